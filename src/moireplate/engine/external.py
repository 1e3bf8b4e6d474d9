"""Potentials that moireplate evaluates itself, and hands to LAMMPS through `fix external`."""

from functools import cache

from moireplate.engine.library import find_file
from moireplate.hnn import source
from moireplate.hnn.parameters import parse
from moireplate.potential import Evaluator, Potential
from moireplate.textfile import read_text


def is_published_hnn(potential: Potential) -> bool:
    """Whether its parameters are the fetched ones, and not files of the user's own."""
    return potential.evaluator == "hnn" and not potential.files


@cache
def evaluator_of(potential: Potential, threads: int = 1) -> Evaluator | None:
    if potential.evaluator is None:
        return None
    from moireplate.hnn.evaluator import Hnn  # Numba is slow to import, and most jobs need none.

    if is_published_hnn(potential):
        return Hnn(parse(*source.parameter_texts()), threads)
    return Hnn(parse(*(read_text(find_file(name, potential)) for name in potential.files)), threads)

"""Potentials that moireplate evaluates itself, and hands to LAMMPS through `fix external`."""

from functools import cache

from moireplate.core.text import read_text
from moireplate.forces.hnn import source
from moireplate.forces.hnn.parameters import parse
from moireplate.forces.lammps.parameter_files import parameter_files
from moireplate.forces.potential import Evaluator, Potential


def is_published_hnn(potential: Potential) -> bool:
    """Whether its parameters are the fetched ones, and not files of the user's own."""
    return potential.evaluator == "hnn" and not potential.files


def evaluator_of(potential: Potential, threads: int = 1) -> Evaluator | None:
    if potential.evaluator is None:
        return None
    if is_published_hnn(potential):
        return _hnn(None, threads)
    paths = parameter_files(potential)
    return _hnn(tuple(read_text(paths[name]) for name in potential.files), threads)


@cache
def _hnn(texts: tuple[str, ...] | None, threads: int) -> Evaluator:
    """Kept by the files' contents, so that an edit between two calls takes effect."""
    # Numba is slow to import, and most jobs need none.
    from moireplate.forces.hnn.evaluator import Hnn

    return Hnn(parse(*(texts or source.parameter_texts())), threads)

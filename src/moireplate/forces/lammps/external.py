"""The potentials that moireplate evaluates itself and hands to LAMMPS through `fix external`.

These are hNN and ASE calculators. DRIP is one too, as a shortcut: the compiled code is many times
faster than the pair style, which still checks every relaxed state of REBO and AIREBO. Over a
valence force field, the same code also evaluates the Kolmogorov–Crespi potential.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.core.files import read_text
from moireplate.forces.drip import parameters as drip_parameters
from moireplate.forces.hnn import source
from moireplate.forces.hnn.parameters import parse
from moireplate.forces.lammps.calculators import calculator_evaluator
from moireplate.forces.lammps.parameter_files import parameter_files, words_of
from moireplate.forces.potential import Evaluation, Evaluator, Potential

if TYPE_CHECKING:
    from moireplate.forces.hnn.evaluator import Hnn

#: DRIP over a style that acts along bonds alone: REBO, or AIREBO without its Lennard-Jones term.
_BONDED = r"rebo|airebo \S+ 0 [01]"
_WITH_DRIP = re.compile(rf"hybrid/overlay (?:drip ({_BONDED})|({_BONDED}) drip)")
#: Over a valence force field, the pair style is DRIP alone, or the tapered Kolmogorov–Crespi.
_INTERLAYER_ALONE = re.compile(r"hybrid/overlay (?:drip|kolmogorov/crespi/full (\S+) 1)")
#: Styles that act along bonds, or else between molecules, by the normal at each atom.
_LOCAL = re.compile(r"(rebo|tersoff|sw|sw/mod|ilp/tmd|ilp/graphene/hbn)(/opt)?")
#: With all those styles, no force constant within a layer extends beyond this, in Å.
BONDED_CUTOFF = 7.5


class Split(NamedTuple):
    """A potential as the sum of a pair style and of compiled code."""

    in_lammps: Potential
    #: It takes the positions, the cell, the layers, and each atom's weight in the energy or None.
    compiled: Callable[[Floats, Floats | None, Integers, Floats | None], Evaluation]
    #: It takes a patch's positions and layers, and returns the compiled forces (N, 3) as a function
    #: of the first atom's position. Only their central differences are meaningful.
    on_patch: Callable[[Floats, Integers], Callable[[Floats], Floats]]


def is_published_hnn(potential: Potential) -> bool:
    """Return whether the potential is hNN with OpenKIM's parameters, not with the user's own."""
    return potential.evaluator == "hnn" and not potential.files


def evaluator_of(potential: Potential) -> Evaluator | None:
    return _hnn(_parameter_texts(potential)) if potential.evaluator else None


def types_of(potential: Potential, sites: Integers | None, count: int) -> Integers:
    """Return each atom's type (N,), counted from 0."""
    if len(potential.elements) == 1:
        return np.zeros(count, dtype=np.int64)
    assert sites is not None
    return sites


def evaluator_for(
    potential: Potential, layers: Integers, sites: Integers | None
) -> Evaluator | None:
    """Return the external evaluator of these atoms, or None if LAMMPS has the whole potential."""
    if not potential.calculator:
        return evaluator_of(potential)
    elements = np.array(potential.elements)[types_of(potential, sites, len(layers))]
    return calculator_evaluator(potential, elements.tolist(), layers)


def bonded_layers(potential: Potential) -> bool:
    """Return whether its terms are known to couple no atoms of a layer beyond BONDED_CUTOFF."""
    known = (_LOCAL.fullmatch(term.style.split()[0]) or term.between for term in potential.terms)
    return bool(potential.terms) and all(known)


def split_of(potential: Potential) -> Split | None:
    """Return the potential as a pair style plus compiled code, or None if none is compiled."""
    if potential.evaluator:
        hnn = _hnn(_parameter_texts(potential))
        return Split(
            potential,
            lambda positions, cell, _, weights: hnn(positions, cell, weights),
            lambda positions, _: hnn.around_first(positions).odd_forces,
        )
    style = " ".join(words_of(potential.pair_style))
    lines = {words[2]: words for words in map(words_of, potential.pair_coeff) if len(words) == 5}
    if len(lines) != len(potential.pair_coeff):
        return None
    if (both := _WITH_DRIP.fullmatch(style)) and len(lines) == 2 and "drip" in lines:
        line, cutoff = lines["drip"], None
        bonded = tuple(one for one in potential.pair_coeff if words_of(one) != line)
        rest = replace(
            potential, pair_style=f"hybrid/overlay {both[1] or both[2]}", pair_coeff=bonded
        )
    elif (alone := _INTERLAYER_ALONE.fullmatch(style)) and len(lines) == 1 and potential.valence:
        (line,), cutoff = lines.values(), alone[1]
        rest = replace(potential, pair_style="none", pair_coeff=())
    else:
        return None
    *types, _, name, element = line
    file = parameter_files(potential).get(name)
    if not (file and {*types} <= {"*", "1"} and element == "C"):
        return None
    text = read_text(file)
    parameters = drip_parameters.from_kc(text, cutoff) if cutoff else drip_parameters.parse(text)
    if parameters is None:
        return None
    from moireplate.forces.drip.evaluator import around_first, drip  # Numba is slow to import.

    return Split(rest, partial(drip, parameters), partial(around_first, parameters))


def _parameter_texts(potential: Potential) -> tuple[str, ...] | None:
    """Return the contents of the user's hNN files. They key the cache, so edits take effect."""
    if is_published_hnn(potential):
        return None
    paths = parameter_files(potential)
    return tuple(read_text(paths[name]) for name in potential.files)


@cache
def _hnn(texts: tuple[str, ...] | None) -> "Hnn":
    from moireplate.forces.hnn.evaluator import Hnn  # Numba is slow to import.

    return Hnn(parse(*(texts or source.parameter_texts())))

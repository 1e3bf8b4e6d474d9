"""From a relaxed state, down along its unstable modes, to a stable one."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError
from moireplate.forces.elastic import to_frequency
from moireplate.forces.model import ForceModel
from moireplate.forces.rows import RowSettings
from moireplate.forces.walls import Substrate
from moireplate.relaxation.records import Relaxation, RelaxSettings
from moireplate.relaxation.relax import relax_cell
from moireplate.structure.structure import Structure
from moireplate.vibrations.gamma import STABLE, stability_of
from moireplate.vibrations.settings import ModeRange
from moireplate.vibrations.solver import Solver

log = logging.getLogger(__name__)

_MOST_ROUNDS, _MODES = 10, 12
#: The trial steps along a mode: the furthest that an atom moves, in Å.
_AMPLITUDES = np.geomspace(1e-3, 1.0, 13)
#: A mode keeps an operation that changes it by less than this.
_KEPT = 1e-2
#: Soft modes and no symmetry need far more evaluations than a symmetric relaxation.
_BUDGET = 5000


@dataclass(frozen=True)
class GroundState:
    relaxation: Relaxation
    #: The fall in energy, for the whole cell, in eV.
    gain: float
    #: (rounds, modes), in GHz: the lowest Γ modes of each state on the way, the stable one last.
    frequencies: Floats
    #: What the first state was, as `GammaModes.stability` words it.
    stability: str


def find_ground_state(
    start: Relaxation,
    model: ForceModel,
    settings: RelaxSettings,
    rows: RowSettings,
) -> GroundState:
    """The minimum that this descent reaches. Another, further away, may be lower still."""
    settings = replace(
        settings, method="preconditioned", max_evaluations=settings.max_evaluations or _BUDGET
    )
    state, spectra, kinds = start, [], []
    for _ in range(_MOST_ROUNDS):
        modes = Solver(model.force_constants(state.structure, rows), ModeRange(_MODES)).gamma()
        spectra.append(to_frequency(modes.eigenvalues))
        kinds.append(stability_of(spectra[-1], modes.vectors))
        gain = _enthalpy(start, model.substrate) - _enthalpy(state, model.substrate)
        log.info("%.6f eV down, the lowest mode has %.1f GHz: %s.", gain, spectra[-1][0], kinds[-1])
        if kinds[-1] == STABLE:
            return GroundState(state, gain, np.array(spectra), kinds[0])
        pushed = _pushed(state.structure, modes.vectors[0], model)
        state = relax_cell(pushed, model, settings)
    raise MoireplateError(
        f"No stable state was reached in {_MOST_ROUNDS} rounds: a mode at {spectra[-1][0]:.1f}"
        f" GHz remains.",
        "Check phonons.step, which sets how well soft modes are known.",
    )


def _enthalpy(state: Relaxation, substrate: Substrate) -> float:
    return state.energy + substrate.around(state.structure).work(state.structure.area)


def _pushed(structure: Structure, mode: Floats, model: ForceModel) -> Structure:
    """At the lowest energy along the mode, with exactly those operations that the mode keeps.

    They make the next force constants cheaper, and the next modes show if they too should go.
    """
    whole = model.symmetry_of(structure)
    pairs = zip(whole.rotations, whole.images, strict=True)
    kept = [bool(np.linalg.norm(mode[image] @ turn - mode) < _KEPT) for turn, image in pairs]
    mode = whole.subset(kept).average(mode) / np.sqrt(structure.masses)[:, None]
    mode /= np.linalg.norm(mode, axis=1).max()
    with model.sheet(structure) as sheet:
        energies = [
            sheet.evaluate(structure.positions + size * mode).energy for size in _AMPLITUDES
        ]
    return structure.at(structure.positions + _AMPLITUDES[np.argmin(energies)] * mode)

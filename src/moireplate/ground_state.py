"""From a relaxed state, down along its unstable modes, to a stable one."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from moireplate.cell import area_of
from moireplate.constants import Floats
from moireplate.engine.sheet import Sheet
from moireplate.errors import MoireplateError
from moireplate.plate import to_frequency
from moireplate.potential import Potential
from moireplate.relaxation.records import Relaxation, RelaxSettings
from moireplate.relaxation.relax import relax_cell
from moireplate.substrate import Substrate
from moireplate.symmetry import Symmetry, symmetry_of
from moireplate.vibrations.force_constants import force_constants
from moireplate.vibrations.gamma import STABLE, stability_of
from moireplate.vibrations.settings import RowSettings, Wanted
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
    potential: Potential,
    substrate: Substrate,
    settings: RelaxSettings,
    rows: RowSettings,
) -> GroundState:
    """The minimum that this descent reaches. Another, further away, may be lower still."""
    settings = replace(
        settings, method="preconditioned", max_evaluations=settings.max_evaluations or _BUDGET
    )
    state, spectra, kinds = start, [], []
    for _ in range(_MOST_ROUNDS):
        modes = Solver(
            force_constants(state.atoms, potential, substrate, rows), Wanted(_MODES)
        ).gamma()
        spectra.append(to_frequency(modes.eigenvalues))
        kinds.append(stability_of(spectra[-1], modes.vectors))
        gain = _enthalpy(start, substrate) - _enthalpy(state, substrate)
        log.info("%.6f eV down, the lowest mode has %.1f GHz: %s.", gain, spectra[-1][0], kinds[-1])
        if kinds[-1] == STABLE:
            return GroundState(state, gain, np.array(spectra), kinds[0])
        pushed = _pushed(state.atoms, modes.vectors[0], potential, substrate)
        state = relax_cell(pushed, potential, substrate, settings)
    raise MoireplateError(
        f"No stable state was reached in {_MOST_ROUNDS} rounds: a mode at {spectra[-1][0]:.1f}"
        f" GHz remains.",
        "Check phonons.step, which sets how well soft modes are known.",
    )


def _enthalpy(state: Relaxation, substrate: Substrate) -> float:
    return state.energy + substrate.around(state.atoms).work(area_of(state.atoms))


def _pushed(atoms: Atoms, mode: Floats, potential: Potential, substrate: Substrate) -> Atoms:
    """At the lowest energy along the mode, with exactly those operations that the mode keeps.

    They make the next force constants cheaper, and the next modes show if they too should go.
    """
    whole = symmetry_of(atoms, swap_layers=substrate.is_free)
    pairs = zip(whole.rotations, whole.images, strict=True)
    kept = [np.linalg.norm(mode[image] @ turn - mode) < _KEPT for turn, image in pairs]
    mode = Symmetry(whole.rotations[kept], whole.images[kept]).average(mode)
    mode /= np.linalg.norm(mode, axis=1).max()
    with Sheet(atoms, potential, substrate) as sheet:
        energies = [sheet.evaluate(atoms.positions + size * mode).energy for size in _AMPLITUDES]
    pushed = atoms.copy()
    pushed.positions += _AMPLITUDES[np.argmin(energies)] * mode
    return pushed

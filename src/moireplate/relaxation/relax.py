"""From a rigid cell to a relaxed one."""

import logging

import numpy as np
from ase import Atoms
from threadpoolctl import threadpool_limits

from moireplate.cell import Moire, bond_length_of, build_cell, carbon_sheets
from moireplate.constants import BOTTOM, Floats
from moireplate.engine.sheet import Sheet
from moireplate.errors import MoireplateError, choices
from moireplate.interrupts import interrupts_held
from moireplate.monolayer import monolayer_constants
from moireplate.potential import Evaluation, Potential
from moireplate.projection import deformation_of
from moireplate.reduced.prediction import PREDICTED_ANGLES, predict_state
from moireplate.relaxation.methods import alternate_fire_cg, minimise_preconditioned
from moireplate.relaxation.preconditioner import Preconditioner
from moireplate.relaxation.progress import Progress
from moireplate.relaxation.records import (
    METHODS,
    Checkpoint,
    Checkpoints,
    Relaxation,
    RelaxSettings,
)
from moireplate.substrate import Substrate
from moireplate.symmetry import cell_symmetry, symmetrised, symmetry_of

log = logging.getLogger(__name__)

#: An atom's own force constant in graphene, roughly, in eV/Å².
_ON_SITE = 60.0
#: A force norm is taken as rounding noise within this factor of the measured floor.
_FLOOR_FACTOR = 3.0
#: In degrees. Above it the reduced model saves too little to pay for its tables.
_WARM_BELOW = 1.3
#: In Å. Further than this from its resting height, a sheet is out of the wall's grip or within it.
_NEAR_WALL = (-2.0, 3.0)


def starting_cell(
    moire: Moire, potential: Potential, substrate: Substrate, bond_length: float | None = None
) -> Atoms:
    """The rigid cell, with the potential's bond unless given one, at rest on the substrate."""
    return build_cell(moire, bond_length or potential.bond_length, substrate.resting_height)


def warm_start(
    atoms: Atoms, potential: Potential, substrate: Substrate, settings: RelaxSettings
) -> Atoms:
    """The reduced model's state in place of a large rigid cell. Any other is left as it is."""
    moire = Moire.of(atoms)
    if (
        settings.method != "preconditioned"
        or not PREDICTED_ANGLES[0] < moire.twist_angle < _WARM_BELOW
    ):
        return atoms
    if np.abs(deformation_of(atoms).displacements).max() > 1e-9:
        return atoms
    try:
        state = predict_state(moire.twist_angle, potential, substrate, settings.bond_length).state
    except MoireplateError as error:
        log.info("%s Starting from the rigid cell.", error.cause)
        return atoms
    predicted = state.atoms(moire)
    return symmetrised(predicted, cell_symmetry(moire, swap_layers=substrate.is_free))


def relax_cell(
    rigid: Atoms,
    potential: Potential,
    substrate: Substrate,
    settings: RelaxSettings | None = None,
    threads: int = 1,
    checkpoints: Checkpoints | None = None,
) -> Relaxation:
    """Relaxes a moiré cell within the symmetry that it has, and raises if it does not converge.

    Only the compiled hNN uses `threads`. `parallel.relax_on` serves every potential.
    """
    settings = settings or RelaxSettings()
    if settings.method not in METHODS:
        raise MoireplateError(
            f"There is no method {settings.method!r}.", choices(settings.method, METHODS)
        )
    moire = Moire.of(rigid)
    _require_on_wall(rigid, substrate)
    start = rigid.copy()
    if settings.bond_length is not None:
        scale = settings.bond_length / bond_length_of(rigid)
        start.set_cell(rigid.cell * [[scale], [scale], [1.0]], scale_atoms=True)
    resumed, layers = checkpoints.load() if checkpoints else None, rigid.arrays["layer"]

    def save(positions: Floats, cell: Floats) -> None:
        if checkpoints is not None:
            so_far = sheet.session.evaluations, tuple(progress.history)
            checkpoints.save(Checkpoint(carbon_sheets(positions, cell, layers), *so_far))

    start = resumed.atoms if resumed else start
    symmetry = symmetry_of(start, swap_layers=substrate.is_free)
    start = symmetrised(start, symmetry)
    with (
        interrupts_held(),
        threadpool_limits(1),
        Sheet(start, potential, substrate, threads) as sheet,
    ):
        progress = Progress(sheet, settings, save)
        if resumed:
            progress.resume(resumed)
        state = sheet.evaluate()
        progress.record("start", state)
        floor = _rounding_floor(sheet, state, settings.force_tolerance)
        if _FLOOR_FACTOR * floor > settings.force_tolerance:
            progress.force_target = _FLOOR_FACTOR * floor
            log.warning(
                "Rounding leaves %.1e eV/Å in this cell's force norm, so the relaxation stops at"
                " %.1e instead of %.1e.",
                *(floor, progress.force_target, settings.force_tolerance),
            )
        if settings.method == "preconditioned":
            monolayer = monolayer_constants(potential, potential.bond_length)
            heights = start.positions[:, 2].reshape(2, -1).mean(axis=1)
            walls = substrate.around(start).curvature(heights).clip(min=0)
            precondition = Preconditioner(moire, potential.bond_length, monolayer, walls)
            minimise_preconditioned(sheet, state, precondition, symmetry, progress)
        alternate_fire_cg(sheet, progress)
        atoms = carbon_sheets(sheet.positions, sheet.cell, layers)
    last = progress.history[-1]
    return Relaxation(
        atoms=atoms,
        energy=last.energy,
        box_scale=bond_length_of(atoms) / potential.bond_length,
        force_norm=last.force_norm,
        force_target=progress.force_target,
        force_floor=floor,
        box_gradient=last.box_gradient,
        force_evaluations=last.evaluations,
        history=tuple(progress.history),
    )


def _require_on_wall(atoms: Atoms, substrate: Substrate) -> None:
    height = float(atoms.positions[atoms.arrays["layer"] == BOTTOM, 2].mean())
    if substrate.is_free or _NEAR_WALL[0] < height - substrate.resting_height < _NEAR_WALL[1]:
        return
    raise MoireplateError(
        f"The bottom layer is at z = {height:.2f} Å, far from where it rests on {substrate.name},"
        " whose surface is at z = 0.",
        f"Move the atoms along z, so that it is at {substrate.resting_height:.2f} Å.",
    )


def _rounding_floor(sheet: Sheet, state: Evaluation, tolerance: float) -> float:
    """The noise in the force norm, from how the forces change when the whole sheet slides.

    That costs an evaluation, so it is NaN where an estimate is far below the tolerance.
    """
    positions = sheet.positions
    last_digit = np.spacing(np.abs(positions).max())
    if _ON_SITE * last_digit * np.sqrt(len(positions)) < tolerance / 5:
        return float("nan")
    slid = sheet.evaluate(positions + np.array([0.1234567, 0.7654321, 0.0]))
    sheet.move(positions)
    return float(np.linalg.norm(slid.forces - state.forces) / np.sqrt(2))

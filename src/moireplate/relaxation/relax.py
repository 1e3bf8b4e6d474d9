"""Relax a rigid stack, on one core, on threads for hNN and DRIP, or else on MPI ranks."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from moireplate.continuum.moire import Moire
from moireplate.continuum.prediction import ReducedModel
from moireplate.continuum.stacking_energy import Bilayer, StackingEnergy, stacking_energy_of
from moireplate.continuum.state import predicted_structure
from moireplate.core.constants import BOTTOM, Floats
from moireplate.core.cores import granted_cores, on_cores
from moireplate.core.errors import MoireplateError, choices
from moireplate.core.interrupts import interrupts_held
from moireplate.fields.deformation import deformation_of
from moireplate.forces.lammps.probe import probe_build
from moireplate.forces.lammps.ranks import is_first_rank, run_on_ranks, usable_ranks
from moireplate.forces.lammps.sheet import Box, Sheet, shortcut_for
from moireplate.forces.model import ForceModel
from moireplate.forces.potential import Evaluation, Potential
from moireplate.forces.walls import Substrate
from moireplate.relaxation.minimisers import alternate_fire_cg, minimise_preconditioned
from moireplate.relaxation.preconditioner import Preconditioner
from moireplate.relaxation.records import (
    METHODS,
    Checkpoint,
    Checkpoints,
    Progress,
    Relaxation,
    RelaxSettings,
    StationaryState,
    require_near,
)
from moireplate.relaxation.soft_mode import pushed_along, softest_mode
from moireplate.relaxation.stability import STABLE, verdict_at_gamma
from moireplate.structure.geometry import stretch_and_angle, turned
from moireplate.structure.stack import Interface, Stack
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import stack_symmetry, symmetrised
from moireplate.structure.untwisted import unit_cell_of, widened

log = logging.getLogger(__name__)


#: An atom's own force constant in graphene, roughly, in eV/Å².
_ON_SITE = 60.0
#: A force norm is taken as rounding noise within this factor of the measured floor.
_FLOOR_FACTOR = 3.0
#: In degrees. Above it the reduced model saves too little to pay for its tables. Dichalcogenides
#: reconstruct at larger twists than flat layers do.
_WARM_BELOW, _THICK_WARM_BELOW = 1.3, 2.5
#: In Å. Further than this from its resting height, a sheet is out of the wall's grip or within it.
_NEAR_WALL = (-2.0, 3.0)
#: The descent to a minimum gives up after this many saddles.
_MOST_SADDLES = 10


def starting_cell(stack: Stack, model: ForceModel, bond_length: float | None = None) -> Structure:
    """Return the rigid stack at rest on the substrate, by default at the potential's bond."""
    potential, height = model.potential_for(stack), model.substrate.resting_height
    bond_length = bond_length or potential.bond_length_of(stack)
    return Structure.rigid(stack, bond_length, height, potential.thicknesses_of(stack))


def warm_start(start: Structure, model: ForceModel, settings: RelaxSettings) -> Structure:
    """Replace a large rigid bilayer by the reduced model's state, and leave any other as it is."""
    is_rigid = np.abs(deformation_of(start).displacements).max() <= 1e-9
    if settings.method != "preconditioned" or not is_rigid:
        return start
    if (predicted := _predicted(start.stack, model, settings, ground_state=False)) is None:
        return start
    symmetry = stack_symmetry(start.stack, predicted.cell, model.substrate.is_free)
    return symmetrised(predicted, symmetry)


def _predicted(
    stack: Stack, model: ForceModel, settings: RelaxSettings, ground_state: bool
) -> Structure | None:
    """Return the reduced model's state of a large bilayer, or None for any other stack."""
    if len(stack.layers) != 2 or stack.has_frozen_layer or not _is_large(stack.interfaces[0]):
        return None
    try:
        moire = Moire.of(stack)
        moire.require_predictable()
        reduced = ReducedModel(model.potential, model.substrate, settings.bond_length)
        state = reduced.predict(moire, ground_state, math.inf, keep_axis=True).state
    except MoireplateError as error:
        log.info("%s The relaxation does without the reduced model.", error.cause)
        return None
    return predicted_structure(state, stack, model.potential.thicknesses_of(stack))


def _predicted_bulge(
    saddle: Structure, model: ForceModel, settings: RelaxSettings
) -> Structure | None:
    """Return the reduced model's minimum in the frame of a `saddle`, if it has less symmetry.

    The way down from a large moiré's saddle is a long, curved valley, which this jumps.
    """
    if (bulged := _predicted(saddle.stack, model, settings, ground_state=True)) is None:
        return None
    bulged = bulged.in_cell(saddle.cell * bulged.bond_length / saddle.bond_length)
    bulged = bulged.at(bulged.positions + saddle.offsets().mean(0) - bulged.offsets().mean(0))
    before, after = (len(model.symmetry_of(one).images) for one in (saddle, bulged))
    return bulged if after < before else None


def stacking_energies(
    stack: Stack, model: ForceModel, settings: RelaxSettings
) -> list[StackingEnergy] | None:
    """Return each interface's GSFE, if a moiré is so large that the preconditioner needs it."""
    if settings.method != "preconditioned" or not any(map(_is_large, stack.interfaces)):
        return None
    try:
        return [stacking_energy_of(model.potential, Bilayer.at(one)) for one in stack.interfaces]
    except MoireplateError as error:
        log.info("%s The preconditioner does without the stacking energy.", error.cause)
        return None


def _is_large(interface: Interface) -> bool:
    """Tell whether the interface has a moiré with a small twist."""
    limit = _THICK_WARM_BELOW if interface.lower.material.thickness else _WARM_BELOW
    # A mismatch also buckles the layers, which the reduced model foresees.
    limit = _THICK_WARM_BELOW if interface.mismatch else limit
    return bool(interface.moire_count) and abs(interface.moire_angle) < limit


def relax_cell(
    start: Structure,
    model: ForceModel,
    settings: RelaxSettings | None = None,
    threads: int = 1,
    checkpoints: Checkpoints | None = None,
) -> Relaxation:
    """Relax the atoms and the box of a stack, and raise an error if they do not converge.

    Parameters
    ----------
    start
        The relaxation keeps its symmetry. With `settings.ground_state`, it then goes down from any
        saddle to a minimum.
    threads
        Potentials with compiled terms use them. `relax_on` uses several cores for any potential.
    checkpoints
        The relaxation resumes from these, and saves to them every few seconds.
    """
    settings = settings or RelaxSettings()
    if settings.method not in METHODS:
        raise MoireplateError(
            f"There is no method {settings.method!r}.", choices(settings.method, METHODS)
        )
    _require_on_wall(start, model.substrate)
    stack, own_bond = start.stack, model.potential_for(start.stack).bond_length_of(start.stack)
    require_near(stack, settings.bond_length)
    # A frozen layer holds the box.
    fixed_bond = settings.bond_length or (own_bond if stack.has_frozen_layer else None)
    box: Box = "fixed" if fixed_bond else "size" if stack.has_isotropic_box else "shape"
    resumed = checkpoints.load() if checkpoints else None
    descent = list(resumed.descent) if resumed else []

    def save(positions: Floats, cell: Floats) -> None:
        if checkpoints is not None:
            so_far = sheet.session.evaluations, tuple(progress.history), tuple(descent)
            checkpoints.save(Checkpoint(Structure(stack, positions, cell), *so_far))

    start = resumed.structure if resumed else _in_starting_box(start, fixed_bond)
    symmetry = model.symmetry_of(start)
    start = symmetrised(start, symmetry)
    gsfe = stacking_energies(stack, model, settings)
    with interrupts_held(), on_cores(threads), model.sheet(start) as sheet:
        progress = Progress(sheet, _within_precision(settings, model, len(start)), box, save)
        if resumed:
            progress.resume(resumed)
        if settings.method == "preconditioned":
            sheet.take_shortcut(symmetry)
        state = sheet.evaluate()
        progress.record("start", state)
        floor = _rounding_floor(sheet, state, progress.force_target)
        if _FLOOR_FACTOR * floor > progress.force_target:
            progress.force_target = _FLOOR_FACTOR * floor
            log.log(
                _level_of_raised(settings),
                "Rounding leaves %.1e eV/Å in this cell's force norm, so the relaxation stops at"
                " %.1e instead of %.1e.",
                *(floor, progress.force_target, settings.force_tolerance),
            )
        if settings.method == "preconditioned":
            precondition = Preconditioner(start, model, gsfe)
            minimise_preconditioned(sheet, start, state, precondition, symmetry, progress)
            del precondition  # In the largest cells, there is no room for two.
        else:
            alternate_fire_cg(sheet, progress)
        if settings.ground_state:
            _descend(sheet, stack, model, gsfe, progress, descent)
        # The potential has the last word, on every atom and with no use of symmetry.
        sheet.leave_shortcut()
        progress.record("check", sheet.evaluate())
        alternate_fire_cg(sheet, progress)
        relaxed = Structure(stack, sheet.positions, sheet.cell)
    last = progress.history[-1]
    return Relaxation(
        structure=relaxed,
        energy=last.energy,
        box_scale=relaxed.bond_length / own_bond,
        force_norm=last.force_norm,
        force_target=progress.force_target,
        force_floor=floor,
        box_gradient=last.box_gradient,
        force_evaluations=last.evaluations,
        history=tuple(progress.history),
        descent=tuple(descent),
    )


def _descend(
    sheet: Sheet,
    stack: Stack,
    model: ForceModel,
    gsfe: list[StackingEnergy] | None,
    progress: Progress,
    descent: list[StationaryState],
) -> None:
    """Follow the softest mode of a relaxed `sheet` downhill, until that mode is stable.

    Each state whose mode it has found is added to `descent`.
    """
    while len(descent) <= _MOST_SADDLES:
        state = Structure(stack, sheet.positions, sheet.cell)
        precondition = Preconditioner(state, model, gsfe)
        precondition.follow(np.zeros_like(state.positions))
        frequency, mode = softest_mode(sheet, state, precondition)
        verdict = verdict_at_gamma(state, np.array([frequency]), mode[None])
        enthalpy = progress.history[-1].energy + model.substrate.around(state).work(state.area)
        descent.append(StationaryState(enthalpy, frequency, verdict))
        log.info(
            "%.6f eV below the symmetric state, the softest mode has %.1f GHz: %s.",
            *(descent[0].enthalpy - enthalpy, frequency, verdict),
        )
        # An untwisted stack keeps the stacking that it is named after, also if that is a saddle.
        if verdict == STABLE or stack.is_untwisted:
            return
        predicted = _predicted_bulge(state, model, progress.settings) if len(descent) == 1 else None
        pushed = predicted or pushed_along(state, mode, model.symmetry_of(state))
        symmetry = model.symmetry_of(pushed)
        pushed = symmetrised(pushed, symmetry)
        sheet.take_shortcut(symmetry)
        progress.record("push", forces := sheet.evaluate(pushed.positions, pushed.cell))
        precondition = Preconditioner(pushed, model, gsfe)
        minimise_preconditioned(sheet, pushed, forces, precondition, symmetry, progress)
    raise MoireplateError(
        f"No minimum was reached past {_MOST_SADDLES} saddles: a mode at"
        f" {descent[-1].lowest_mode:.1f} GHz remains.",
        "Add a substrate, or set relax.ground_state to false for the symmetric state.",
    )


def _level_of_raised(settings: RelaxSettings) -> int:
    """A tolerance that is out of reach earns a warning only if the user chose it."""
    is_chosen = settings.force_tolerance != RelaxSettings.force_tolerance
    return logging.WARNING if is_chosen else logging.INFO


def _within_precision(settings: RelaxSettings, model: ForceModel, count: int) -> RelaxSettings:
    """Return the settings with tolerances that a calculator's noise lets it reach."""
    noise = _FLOOR_FACTOR * model.potential.precision
    if (force := noise * math.sqrt(3 * count)) <= settings.force_tolerance:
        return settings
    log.log(
        _level_of_raised(settings),
        "At the precision of %s, the relaxation stops at a force norm of %.1e eV/Å, not %.1e.",
        *(model.potential.name, force, settings.force_tolerance),
    )
    on_box = max(settings.pressure_tolerance, noise)
    return replace(settings, force_tolerance=force, pressure_tolerance=on_box)


def _in_starting_box(start: Structure, bond_length: float | None) -> Structure:
    """Scale the box to the bond asked for, and remove the shear of one that keeps its shape."""
    rigid = start.stack.rigid_cell(bond_length or start.bond_length)
    if not start.stack.has_isotropic_box:
        return start.in_cell(start.cell * (bond_length or start.bond_length) / start.bond_length)
    _, angle = stretch_and_angle(scipy.linalg.solve(rigid, start.cell))
    return start.in_cell(turned(rigid, angle))


def _require_on_wall(start: Structure, substrate: Substrate) -> None:
    height = start.layer_heights[BOTTOM] - start.thicknesses[BOTTOM] / 2
    if substrate.is_free or _NEAR_WALL[0] < height - substrate.resting_height < _NEAR_WALL[1]:
        return
    raise MoireplateError(
        f"The bottom layer is at z = {height:.2f} Å, far from where it rests on {substrate.name},"
        " whose surface is at z = 0.",
        f"Move the atoms along z, so that it is at {substrate.resting_height:.2f} Å.",
    )


def _rounding_floor(sheet: Sheet, state: Evaluation, tolerance: float) -> float:
    """Measure the noise in the force norm, in eV/Å, by sliding the whole sheet.

    That costs an evaluation, so it is NaN where an estimate is far below the tolerance.
    """
    positions = sheet.positions
    last_digit = np.spacing(np.abs(positions).max())
    if _ON_SITE * last_digit * np.sqrt(len(positions)) < tolerance / 5:
        return float("nan")
    slid = sheet.evaluate(positions + np.array([0.1234567, 0.7654321, 0.0]))
    sheet.move(positions)
    return float(np.linalg.norm(slid.forces - state.forces) / np.sqrt(2))


@dataclass(frozen=True)
class _SavedByFirstRank:
    checkpoints: Checkpoints

    def load(self) -> Checkpoint | None:
        return self.checkpoints.load()

    def save(self, checkpoint: Checkpoint) -> None:
        if is_first_rank():
            self.checkpoints.save(checkpoint)


def _has_threads(potential: Potential, atoms: int, settings: RelaxSettings) -> bool:
    """Tell whether threads share all of an evaluation. Unlike ranks, they also share the memory."""
    # With OpenMP, the styles of a valence force field give wrong forces.
    has_patch = settings.method == "preconditioned" and not potential.valence
    is_threaded = (
        has_patch and shortcut_for(potential, atoms) and "OPENMP" in probe_build().packages
    )
    return potential.is_external or bool(is_threaded)


def relax_on(
    cores: int,
    start: Structure,
    model: ForceModel,
    settings: RelaxSettings,
    checkpoints: Checkpoints | None = None,
) -> Relaxation:
    """Run `relax_cell` from a warm start, on as many of `cores` as can be used."""
    if (wide := widened(start)) is not start:
        found, share = relax_cell(wide, model, settings), len(start) / len(wide)
        descent = tuple(one._replace(enthalpy=share * one.enthalpy) for one in found.descent)
        narrow = unit_cell_of(found.structure, start.stack)
        return replace(found, structure=narrow, energy=share * found.energy, descent=descent)
    potential = model.potential
    start = warm_start(start, model, settings)
    used = min(cores, granted_cores())
    has_threads = _has_threads(model.potential_for(start.stack), len(start), settings)
    used = 1 if potential.calculator else used if has_threads else usable_ranks(used)
    kind = "thread" if has_threads else "MPI rank"
    log.info("Relaxing %d atoms on %d %s%s.", len(start), used, kind, "s" * (used > 1))
    if used < cores and not potential.calculator:
        log.warning(
            "Only %d of the %d cores asked for can be used: see `moireplate doctor`.", used, cores
        )
    if used == 1 or has_threads:
        return relax_cell(start, model, settings, used, checkpoints)
    # Cached here, so that the ranks need not measure them.
    stacking_energies(start.stack, model, settings)
    shared = checkpoints and _SavedByFirstRank(checkpoints)
    return run_on_ranks(used, relax_cell, start, model, settings, 1, shared)

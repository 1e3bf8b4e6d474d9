"""The two minimisers: preconditioned L-BFGS, and FIRE alternating with CG in LAMMPS."""

from collections.abc import Callable

import numpy as np

from moireplate.constants import Floats
from moireplate.engine.sheet import Sheet
from moireplate.potential import Evaluation
from moireplate.relaxation.lbfgs import Lbfgs
from moireplate.relaxation.progress import Progress
from moireplate.symmetry import Symmetry

#: d²E/d(ln L)² per atom, in eV.
_BOX_STIFFNESS = 135.0
#: The furthest that an atom moves in one step, in Å, and the largest step of strain.
_LONGEST_STEP, _LARGEST_STRAIN = 0.15, 0.01
#: L-BFGS goes this far below the tolerances, so that rounding in LAMMPS's round cannot undo it.
_MARGIN = 0.7
_FIRE_STEPS, _CG_STEPS = 20_000, 1_000
#: For a converged state. With a tolerance, LAMMPS would stop on it and evaluate once more.
_ONE_STEP = (0.0, 1)


def minimise_preconditioned(
    sheet: Sheet,
    state: Evaluation,
    precondition: Callable[[Floats], Floats],
    symmetry: Symmetry,
    progress: Progress,
) -> None:
    """Relaxes `sheet`, whose forces are `state`, within the subspace of `symmetry`.

    The unknowns are the atoms' displacements before scaling, followed by the box's strain.
    """
    start, cell, count = sheet.positions, sheet.cell, len(sheet.positions)

    def inverse_hessian(forces: Floats) -> Floats:
        return np.append(
            precondition(forces[:-1].reshape(-1, 3)), forces[-1] / count / _BOX_STIFFNESS
        )

    # Both forces and steps are averaged, or rounding noise grows along any unstable mode.
    def symmetric(vector: Floats) -> Floats:
        return np.append(symmetry.average(vector[:-1].reshape(-1, 3)), vector[-1])

    def generalised(state: Evaluation, scale: float) -> Floats:
        on_box = (state.virial[0, 0] + state.virial[1, 1]) / scale if progress.relax_box else 0.0
        return symmetric(np.append(state.forces * [scale, scale, 1.0], on_box))

    solver = Lbfgs(inverse_hessian)
    unknowns = np.zeros(3 * count + 1)
    forces = generalised(state, 1.0)
    while not progress.converged(_MARGIN):
        step = symmetric(solver.step(forces))
        longest = np.linalg.norm(step[:-1].reshape(-1, 3), axis=1).max()
        step /= max(1.0, longest / _LONGEST_STEP, abs(step[-1]) / _LARGEST_STRAIN)
        unknowns += step
        scale = 1 + unknowns[-1]
        positions = (start + unknowns[:-1].reshape(-1, 3)) * [scale, scale, 1.0]
        state = sheet.evaluate(positions, scale * cell)
        progress.record("lbfgs", state)
        previous, forces = forces, generalised(state, scale)
        solver.learn(step, previous - forces)


def alternate_fire_cg(sheet: Sheet, progress: Progress) -> None:
    """Rounds of CG on atoms and box, then FIRE on atoms, until converged: at least one round.

    A round ends on FIRE because near convergence CG can raise the force norm.
    """
    # CG's norm includes dE/d(ln L) of the whole cell, and CG is here for the box.
    box_target = 0.5 * len(sheet.positions) * progress.settings.pressure_tolerance
    cg_target = max(progress.force_target, box_target if progress.relax_box else 0.0)
    if not progress.forces_converged():
        progress.record("fire", sheet.fire(progress.force_target, _FIRE_STEPS))
    while True:
        limits = _ONE_STEP if progress.converged() else (cg_target, _CG_STEPS)
        progress.record("cg", sheet.conjugate_gradients(*limits, progress.relax_box))
        limits = _ONE_STEP if progress.forces_converged() else (progress.force_target, _FIRE_STEPS)
        progress.record("fire", sheet.fire(*limits))
        if progress.converged():
            return

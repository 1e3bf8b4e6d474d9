"""The softest mode at Γ is found without force constants, and shows the way off a saddle."""

from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import GHZ, Floats
from moireplate.core.errors import MoireplateError
from moireplate.fields.deformation import deformation_of
from moireplate.forces.elastic import to_frequency
from moireplate.forces.force_constants import RowSettings
from moireplate.forces.lammps.sheet import Sheet
from moireplate.plates.basis import families_named, mode_sum
from moireplate.relaxation.minimisers import vectors_to_keep
from moireplate.relaxation.preconditioner import Preconditioner
from moireplate.relaxation.stability import THRESHOLD, phason_modes
from moireplate.structure.geometry import reciprocal_vectors
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import Symmetry, no_symmetry

#: The search ends when its estimate of the eigenvalue's relative error falls below this.
_TOLERANCE = 3e-4
#: The most search directions, and the most that are held in memory at once.
_MOST_DIRECTIONS, _MEMORY = 400, 30
#: In Å: the furthest that an atom moves in a difference of forces, and in a push off a saddle.
_STEP, _PUSH = 1e-5, 0.5
#: A mode keeps a symmetry operation if it overlaps its own image by more than this.
_KEPT = 0.9


class SoftMode(NamedTuple):
    #: In GHz. It is negative if the mode is unstable.
    frequency: float
    #: (N, 3): the displacements times √m, of unit length.
    vector: Floats


def softest_mode(sheet: Sheet, state: Structure, precondition: Preconditioner) -> SoftMode:
    """Find the lowest mode at Γ, of any symmetry, other than translations and the moiré's slide.

    This is Davidson's method. The product of the dynamical matrix with a vector is a difference of
    forces, so each search direction costs one evaluation. The next direction is the residual of
    the best mode so far, passed through the relaxation's preconditioner.

    Parameters
    ----------
    sheet
        Evaluates the forces. It is left at `state`.
    state
        A structure on which the forces vanish.
    precondition
        The approximate inverse Hessian of that structure.
    """
    root_masses = np.sqrt(state.masses)[:, None]
    moving = ~state.stack.frozen_atoms()[:, None]
    excluded = _free_motions(state, sheet.substrate.is_free)
    step = RowSettings(step=_STEP).step_for(sheet.session.potential)
    sheet.take_shortcut(no_symmetry(len(state)))
    at_rest = sheet.evaluate(state.positions).forces

    def projected(vector: Floats) -> Floats:
        vector = (vector.reshape(-1, 3) * moving).ravel()
        return vector - excluded @ vector @ excluded

    def dynamical_matrix_times(vector: Floats) -> Floats:
        displacements = vector.reshape(-1, 3) / root_masses
        scale = step / np.abs(displacements).max()
        forces = sheet.evaluate(state.positions + scale * displacements).forces
        return projected((at_rest - forces) / (scale * root_masses))

    def approximate_inverse_times(vector: Floats) -> Floats:
        moves, _ = precondition(vector.reshape(-1, 3) * root_masses, np.zeros((2, 2)))
        return projected(moves * root_masses)

    # Seeded noise holds every symmetry. A second pass is faster, but can hide the lowest mode.
    noise = projected(np.random.default_rng(0).standard_normal(3 * len(state)))
    direction = approximate_inverse_times(noise)
    room = np.empty((2, memory := vectors_to_keep(len(noise), _MEMORY), len(noise)))
    basis, products, matrix = room[0, :0], room[1, :0], np.zeros((0, 0))
    for _ in range(_MOST_DIRECTIONS):
        for _ in range(2):  # A second pass restores the orthogonality that rounding loses.
            direction = projected(direction - basis @ direction @ basis)
            direction /= np.linalg.norm(direction)
        basis, products = room[:, : len(basis) + 1]
        basis[-1], products[-1] = direction, dynamical_matrix_times(direction)
        matrix = np.pad(matrix, (0, 1))
        matrix[-1] = matrix[:, -1] = (basis @ products[-1] + products @ direction) / 2
        values, weights = scipy.linalg.eigh(matrix)
        mode = weights[:, 0] @ basis
        residual = weights[:, 0] @ products
        residual -= basis @ residual @ basis
        direction = approximate_inverse_times(residual)
        # Noise in the forces hides any eigenvalue that is smaller than this.
        hidden = sheet.session.potential.precision * np.abs(mode).max() / step
        if residual @ direction < _TOLERANCE * max(abs(values[0]), (THRESHOLD / GHZ) ** 2) + hidden:
            sheet.move(state.positions)
            return SoftMode(float(to_frequency(values[:1])[0]), mode.reshape(-1, 3))
        if len(basis) == memory:
            kept = memory // 3
            for vectors in room:
                vectors[:kept] = weights[:, :kept].T @ vectors
            (basis, products), matrix = room[:, :kept], np.diag(values[:kept])
    raise MoireplateError(
        f"The search for the softest mode did not converge in {_MOST_DIRECTIONS} evaluations.",
        "Check that the potential's forces are smooth, or set relax.ground_state to false.",
    )


def _free_motions(state: Structure, is_free: bool) -> Floats:
    """Return the translations that cost no energy and the moiré's slides, orthonormal (n, 3N)."""
    axes = 0 if state.stack.has_frozen_layer else 3 if is_free else 2
    translations = np.kron(np.sqrt(state.masses), np.eye(3)[:axes])
    motions = np.vstack([translations, phason_modes(state)])
    return scipy.linalg.orth(motions.T).T if len(motions) else motions


def pushed_along(state: Structure, mode: Floats, symmetry: Symmetry) -> Structure:
    """Push a saddle along its unstable `mode` (N, 3), keeping what the mode keeps of `symmetry`.

    Of the two senses, it takes the one that lifts the layers at AA, so that the same input always
    bulges the same way.
    """
    operations = zip(symmetry.rotations, symmetry.images, strict=True)
    kept = [bool(np.vdot(mode[image] @ matrix, mode) > _KEPT) for matrix, image in operations]
    moves = symmetry.subset(kept).average(mode) / np.sqrt(state.masses)[:, None]
    moire = deformation_of(state)
    (z1,) = families_named("Z1")
    bulge = mode_sum(z1, np.ones(3), moire.sites, reciprocal_vectors(moire.cell))
    sense = np.copysign(1.0, np.vdot(bulge, moves))
    return state.at(state.positions + sense * _PUSH * moves / np.linalg.norm(moves, axis=1).max())

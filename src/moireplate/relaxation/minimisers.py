"""The two minimisers: preconditioned L-BFGS, and FIRE alternating with CG in LAMMPS.

Near the tolerance, energy differences are below rounding, so SciPy's and ASE's line searches stall.

Let every atom advance along its own deformed layer, by the same fraction of that layer's lattice
vectors. The stacking at each place then stays as it was, and only the atoms' graininess changes
the energy: by 1e-7 eV in a whole cell. That valley is 10⁴ times softer than any other mode, and
curved, so straight steps crawl along it. Here it is followed exactly, with steps of its own.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
import scipy

from moireplate.core.constants import Floats
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.potential import Evaluation
from moireplate.relaxation.preconditioner import Preconditioner
from moireplate.relaxation.records import Progress
from moireplate.structure.geometry import (
    in_space,
    in_zone,
    orders_within,
    reciprocal_vectors,
    sixth_turns,
)
from moireplate.structure.layer import Layer
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import Symmetry

#: The most and the fewest steps that are remembered. Between those, they take this many bytes.
_MEMORY, _LEAST_MEMORY, _MOST_BYTES = 20, 8, 2.5e9


def vectors_to_keep(size: int, most: int) -> int:
    """Return how many pairs of vectors of this size a solver may keep."""
    return int(np.clip(_MOST_BYTES / (16 * size), _LEAST_MEMORY, most))


class Lbfgs:
    """This proposes each step from the forces seen so far, by the two-loop recursion.

    The inverse Hessian H starts as `precondition`. From a step s and its drop in force y, it
    becomes (1 − s yᵀ/yᵀs) H (1 − y sᵀ/yᵀs) + s sᵀ/yᵀs. All vectors are flat.
    """

    def __init__(self, precondition: Callable[[Floats], Floats]) -> None:
        self._precondition = precondition
        self._pairs: deque[tuple[Floats, Floats, float]] = deque()

    def learn(self, step: Floats, force_drop: Floats) -> None:
        """Record that `step` lowered the forces by `force_drop`."""
        curvature = float(step @ force_drop)
        # A pair of negative curvature would turn later steps uphill.
        if curvature > 0:
            self._pairs.append((step, force_drop, curvature))
        if len(self._pairs) > vectors_to_keep(len(step), _MEMORY):
            self._pairs.popleft()

    def forget(self) -> None:
        self._pairs.clear()

    def step(self, forces: Floats) -> Floats:
        remainder = forces.copy()
        weights = []
        for step, drop, curvature in reversed(self._pairs):
            weights.append(step @ remainder / curvature)
            remainder = scipy.linalg.blas.daxpy(drop, remainder, a=-weights[-1])
        result = self._precondition(remainder)
        for (step, drop, curvature), weight in zip(self._pairs, reversed(weights), strict=True):
            result = scipy.linalg.blas.daxpy(step, result, a=weight - drop @ result / curvature)
        return result


#: The longest advance in a cell of one moiré, in Å. The pinning repeats with the atoms' lattice.
_LONGEST_ADVANCE = 0.4
#: The pinning force is trusted once a step of the other modes changes it by less than this share.
_SETTLED = 0.2
#: In Å. A direction whose tangent is shorter than this moves no layer against another.
_NO_SLIDE = 1e-6


class Phason:
    """This follows the phason's valley, for displacements (N, 3) from `start` in its own cell."""

    def __init__(self, start: Structure, symmetry: Symmetry) -> None:
        self._start, self._symmetry = start, symmetry
        stack = start.stack
        sixths = np.cumsum([0, *(interface.sixths for interface in stack.interfaces)])
        rotations = [sixth_turns(n) for n in sixths]
        supercells = np.array([layer.matrix for layer in stack.layers]) @ rotations
        #: (layer, 2, 2): each layer's lattice vectors that are nearest to those of the one below.
        aligned = np.linalg.inv(supercells) @ start.cell
        #: (layer, x or y, 2): how far each layer's atoms go, for 1 Å of their mean advance.
        advances = np.linalg.solve(aligned.mean(axis=0), aligned)
        #: (layer, direction, 2): the same along each direction that is free.
        self._advances = self._free_directions(advances) @ advances
        self.is_free = self._advances.size > 0
        if not self.is_free:
            return
        self._offsets = start.offsets()
        self._wave_vectors = [_wave_vectors(layer, start.cell) for layer in stack.layers]
        moires = max(1, *(interface.moire_count for interface in stack.interfaces))
        self._longest = _LONGEST_ADVANCE / math.sqrt(moires)
        self._compliance = 0.0
        self._solver = Lbfgs(lambda pinning: self._compliance * pinning)
        #: The pinning force one evaluation ago, and the last advance with the force that led to it.
        self._seen: Floats | None = None
        self._last: tuple[Floats, Floats] | None = None
        self.follow(np.zeros_like(self._offsets))

    def _free_directions(self, advances: Floats) -> Floats:
        """Return the advances (direction, 2) that keep the symmetry and slide some layer."""
        slides = np.zeros((2, len(self._start), 3))
        slides[..., :2] = advances[self._start.layers].swapaxes(0, 1)
        allowed = np.array([self._allowed(slide).ravel() for slide in slides])
        directions, sizes, _ = scipy.linalg.svd(allowed, full_matrices=False)
        return directions.T[sizes > _NO_SLIDE]

    def follow(self, displacements: Floats) -> None:
        """Find the valley's tangents (direction, 3N) at this state."""
        if not self.is_free:
            return
        # A central difference, over an advance far below any wavelength.
        nudges = 1e-3 * np.eye(self._advances.shape[1])
        self.tangents = (
            np.array(
                [self.moves(displacements, n) - self.moves(displacements, -n) for n in nudges]
            ).reshape(len(nudges), -1)
            / 2e-3
        )
        self._unit_tangents = scipy.linalg.orth(self.tangents.T).T

    def across(self, field: Floats) -> Floats:
        """Return `field` (N, 3) without its component along the valley."""
        if not self.is_free:
            return field
        along = self._unit_tangents @ field.ravel() @ self._unit_tangents
        return field - along.reshape(-1, 3)

    def step(self, displacements: Floats, forces: Floats, negligible: float) -> Floats | None:
        """Return the atoms' moves (N, 3) down the valley, or None if none is due.

        None is due while the force along it is unsettled, or its norm below `negligible`.
        """
        if not self.is_free:
            return None
        pinning = self.tangents @ forces.ravel()
        seen, self._seen = self._seen, pinning
        if (
            seen is None
            or np.linalg.norm(pinning - seen) > _SETTLED * np.linalg.norm(pinning)
            or np.linalg.norm(self._unit_tangents @ forces.ravel()) < negligible
        ):
            return None
        self._learn(pinning)
        advance = self._solver.step(pinning)
        advance /= max(1.0, np.linalg.norm(advance) / self._longest)
        self._seen, self._last = None, (advance, pinning)
        return self.moves(displacements, advance)

    def _learn(self, pinning: Floats) -> None:
        """Update the valley's curvature. Where it is not positive, take the longest advance."""
        self._compliance = self._longest / float(np.linalg.norm(pinning))
        if self._last is None:
            return
        advance, before = self._last
        drop = before - pinning
        if advance @ drop > 0:
            self._solver.learn(advance, drop)
            self._compliance = float(advance @ advance / (advance @ drop))
        else:
            self._solver.forget()
        if advance @ (before + pinning) < 0:
            # It ended higher than it began.
            self._longest = float(np.linalg.norm(advance)) / 2

    def moves(self, displacements: Floats, advance: Floats) -> Floats:
        """Return the moves (N, 3) in Å for an `advance` (direction,), less that of the stack."""
        stack, offsets = self._start.stack, self._offsets + displacements
        moves = np.empty_like(offsets)
        for layer, atoms, wave_vectors, along in zip(
            stack.layers, stack.members, self._wave_vectors, advance @ self._advances, strict=True
        ):
            spectrum = scipy.fft.fft2(offsets[atoms].reshape(-1, *layer.grid.shape, 3), axes=(1, 2))
            spectrum *= np.expm1(1j * wave_vectors @ along)[..., None]
            moves[atoms] = scipy.fft.ifft2(spectrum, axes=(1, 2)).real.reshape(-1, 3)
            moves[atoms, :2] += along
        return self._allowed(moves)

    def _allowed(self, moves: Floats) -> Floats:
        """Symmetrise `moves`, and refer them to the frozen layers or to the whole stack."""
        is_frozen = self._start.stack.frozen_atoms()
        at_rest = moves[is_frozen] if is_frozen.any() else moves
        return self._symmetry.average(moves - at_rest.mean(axis=0)) * ~is_frozen[:, None]


def _wave_vectors(layer: Layer, cell: Floats) -> Floats:
    """Return the wave vector (*grid, 2) of each FFT bin in 1/Å, or 0 on the zone's edge."""
    lattice = layer.lattice(cell)
    corner = np.linalg.norm(reciprocal_vectors(lattice), axis=1).max() / math.sqrt(3)
    orders = orders_within(corner, cell)
    orders = orders[in_zone(orders @ reciprocal_vectors(cell), lattice)]
    wave_vectors = np.zeros((layer.unit_cells, 2))
    wave_vectors[layer.bins(orders)] = orders @ reciprocal_vectors(cell)
    return wave_vectors.reshape(*layer.grid.shape, 2)


#: The furthest that an atom moves in one step, in Å, and the largest step of strain.
_LONGEST_STEP, _LARGEST_STRAIN = 0.15, 0.01
#: L-BFGS goes this far below the tolerances, so that rounding cannot fail the closing check.
_MARGIN = 0.7
#: In eV. A step that raises the energy by more than this is taken back.
_UPHILL = 1e-4
_FIRE_STEPS, _CG_STEPS = 20_000, 1_000


def minimise_preconditioned(
    sheet: Sheet,
    structure: Structure,
    state: Evaluation,
    precondition: Preconditioner,
    symmetry: Symmetry,
    progress: Progress,
) -> None:
    """Relax the atoms and the box by L-BFGS, until `progress` says that they have converged.

    The unknowns are the displacements (N, 3) in Å before the box is strained, and that strain.

    Parameters
    ----------
    sheet, structure, state
        The sheet is at this structure, and has these forces (eV/Å) and this virial (eV).
    symmetry
        Forces and steps are averaged over these operations, so the result keeps them.
    """
    start, cell, count = sheet.positions, sheet.cell, len(sheet.positions)
    phason, is_frozen = Phason(structure, symmetry), structure.stack.frozen_atoms()

    def split(vector: Floats) -> tuple[Floats, Floats]:
        """Return the components of the atoms (N, 3) and of the box (2, 2)."""
        return vector[:-4].reshape(-1, 3), vector[-4:].reshape(2, 2)

    def inverse_hessian(forces: Floats) -> Floats:
        return np.append(*precondition(*split(forces)))

    # Both forces and steps are averaged, or rounding noise grows along any unstable mode.
    def allowed(vector: Floats) -> Floats:
        on_atoms, on_box = split(vector)
        if progress.box == "shape":
            on_box = symmetry.average_tensor(on_box + on_box.T) / 2
        else:
            on_box = _isotropic(on_box) * (progress.box == "size")
        return np.append(symmetry.average(on_atoms) * ~is_frozen[:, None], on_box)

    def generalised(state: Evaluation, stretch: Floats) -> Floats:
        on_box = np.linalg.solve(stretch, state.virial[:2, :2])
        return allowed(np.append(state.forces @ in_space(stretch), on_box))

    def across_valley(vector: Floats) -> Floats:
        on_atoms, on_box = split(vector)
        return np.append(phason.across(on_atoms), on_box)

    solver = Lbfgs(inverse_hessian)
    unknowns = np.zeros(3 * count + 4)
    forces = generalised(state, np.eye(2))
    displacements, strain = split(unknowns)
    trusted = _LONGEST_STEP
    while not progress.converged(_MARGIN):
        precondition.follow(displacements)
        step = allowed(across_valley(solver.step(across_valley(forces))))
        moves, straining = split(step)
        longest = np.linalg.norm(moves, axis=1).max()
        step /= max(1.0, longest / trusted, np.abs(straining).max() / _LARGEST_STRAIN)
        # `displacements` and `strain` are views of the unknowns.
        unknowns += step
        slide = phason.step(displacements, split(forces)[0], progress.force_target / 2)
        if slide is not None:
            displacements += slide
        phason.follow(displacements)
        stretch = np.eye(2) + strain
        state = sheet.evaluate((start + displacements) @ in_space(stretch), cell @ stretch)
        progress.record("lbfgs", state)
        previous, forces = forces, generalised(state, stretch)
        if slide is None:
            solver.learn(step, across_valley(previous - forces))
            # The mean force along the step gives its work, without the energy's rounding.
            if step @ (previous + forces) / 2 < -_UPHILL:
                unknowns -= step
                forces, trusted = previous, min(trusted, longest) / 2
            else:
                trusted = min(1.5 * trusted, _LONGEST_STEP)


def _isotropic(tensor: Floats) -> Floats:
    return np.trace(tensor) / 2 * np.eye(2)


def alternate_fire_cg(sheet: Sheet, progress: Progress) -> None:
    """Alternate CG on atoms and box with FIRE on atoms, until converged.

    A round ends on FIRE because near convergence CG can raise the force norm.
    """
    # CG's norm includes dE/d(ln L) of the whole cell, and CG is here for the box.
    box_target = 0.5 * len(sheet.positions) * progress.settings.pressure_tolerance
    cg_target = max(progress.force_target, box_target if progress.box != "fixed" else 0.0)
    if not progress.forces_converged():
        progress.record("fire", sheet.fire(progress.force_target, _FIRE_STEPS))
    while not progress.converged():
        progress.record("cg", sheet.conjugate_gradients(cg_target, _CG_STEPS, progress.box))
        if not progress.forces_converged():
            progress.record("fire", sheet.fire(progress.force_target, _FIRE_STEPS))

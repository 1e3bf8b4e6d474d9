"""A periodic sheet in LAMMPS.

LAMMPS needs its first box vector along x. `Frame` converts between that frame and the structure's,
so that every argument and result of `Sheet` is in the structure's frame.
"""

import math
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Literal, Self

import numpy as np
import scipy
from ase import Atoms

from moireplate.core.constants import Floats, Integers
from moireplate.forces.lammps.external import Split, evaluator_for, split_of, types_of
from moireplate.forces.lammps.hessian import dynamical_matrix
from moireplate.forces.lammps.orbits import OrbitPatch
from moireplate.forces.lammps.session import Session
from moireplate.forces.potential import Evaluation, Potential
from moireplate.forces.walls import FREE, Substrate
from moireplate.structure.geometry import (
    adjugate,
    area_of,
    in_space,
    nearest_image,
    obtuse_basis,
    rotation,
)
from moireplate.structure.symmetry import Symmetry, orbit_weights

#: The box's lower corner, in cell vectors. A box around the origin halves the coordinates and so
#: their rounding, and the odd digits keep symmetric sites off its faces.
_CORNER = np.array([-0.50012345, -0.49987211])


class Frame:
    """The LAMMPS box `basis @ cell` of a periodic sheet, and the rotation into LAMMPS's frame.

    The box is on the lattice's short vectors, since a skew one has far more ghost atoms and bins. A
    sheet keeps one basis, however its cell is strained.
    """

    def __init__(self, cell: Floats, basis: Integers | None = None) -> None:
        self.cell = np.array(cell)[:2, :2]
        self.basis = obtuse_basis(self.cell) if basis is None else basis
        x, y = self.basis[0] @ self.cell
        to_box = rotation(-math.atan2(y, x))
        if np.linalg.det(self.cell) < 0:
            to_box[1] *= -1
        #: Row vectors go to LAMMPS as `v @ to_box.T`, and come back as `v @ to_box`.
        self.to_box = to_box

    @property
    def box(self) -> Floats:
        """The box's vectors (2, 2) in LAMMPS's frame."""
        return np.tril(self.basis @ self.cell @ self.to_box[:2, :2].T)

    def cell_of(self, box: Floats) -> Floats:
        """Return the sheet's cell (2, 2), once LAMMPS has changed the box to this one."""
        return adjugate(self.basis) @ box @ self.to_box[:2, :2]

    def bounds(self) -> tuple[float, float, float, float, float]:
        """Return LAMMPS's xlo, xhi, ylo, yhi and xy."""
        (width, _), (tilt, depth) = self.box.tolist()
        xlo, ylo = (_CORNER @ self.box).tolist()
        return xlo, xlo + width, ylo, ylo + depth, tilt

    def into_box(self, positions: Floats, margin: float = 0.0) -> Floats:
        """Return positions in LAMMPS's frame, wrapped into the box and `margin` from its faces."""
        rotated = positions @ self.to_box.T
        fractions = rotated[:, :2] @ np.linalg.inv(self.box) - _CORNER
        shifts = -np.floor(fractions)
        if margin:
            shifts = np.clip(fractions + shifts, margin, 1 - margin) - fractions
        rotated[:, :2] += shifts @ self.box
        return rotated


#: What may change of the box: nothing, its size, or its size and its shape.
Box = Literal["fixed", "size", "shape"]

#: Room above and below the atoms, in Å. LAMMPS loses an atom that leaves its box.
_HEADROOM = 15.0
#: On fewer atoms than the first, the pair style is done before Numba has started. Up to the
#: second, it checks the compiled code's result.
_MIN_ATOMS_TO_COMPILE, _MOST_ATOMS_IN_PAIR_STYLE = 1000, 12_000


def shortcut_for(potential: Potential, atoms: int) -> Split | None:
    """Return the potential's compiled terms, if it has any that pay on this many atoms."""
    return split_of(potential) if potential.evaluator or atoms >= _MIN_ATOMS_TO_COMPILE else None


class Sheet:
    """Atoms in LAMMPS, to be evaluated and minimised. `positions` and `cell` are their state.

    A cap that has no height yet follows the atoms, to where they balance its pressure.
    """

    def __init__(self, atoms: Atoms, potential: Potential, substrate: Substrate = FREE) -> None:
        sites = atoms.arrays.get("site")
        evaluator = evaluator_for(potential, atoms.arrays["layer"], sites)
        self.positions: Floats = atoms.positions.copy()
        self._layers, self._has_shortcut = atoms.arrays["layer"], False
        self._patch: OrbitPatch | None = None
        self._frame = Frame(atoms.cell.array)
        self.substrate = substrate.on(atoms.get_chemical_symbols()) if substrate.cap else substrate
        self._cap_follows = bool(substrate.cap) and substrate.cap_height is None
        xlo, xhi, ylo, yhi, xy = self._frame.bounds()
        heights = self.positions[:, 2]
        zlo, zhi = float(heights.min()) - _HEADROOM, float(heights.max()) + _HEADROOM
        self._z_range = zlo, zhi
        region = f"prism {xlo!r} {xhi!r} {ylo!r} {yhi!r} {zlo!r} {zhi!r} {xy!r} 0 0"
        types = types_of(potential, sites, len(atoms))
        terms = potential.bonded_terms(self.positions, self.cell, self._layers, types)
        self.session = Session(potential, substrate, region, periodic=True)
        self.session.set_evaluator(evaluator)
        # An atom on a face of the box can be dropped on creation, so they start off the faces.
        inside = self._frame.into_box(self.positions, margin=1e-6)
        self.session.create_atoms(inside, atoms.arrays["layer"], sites)
        self.session.create_bonds(terms)
        self.move(self.positions)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_patch()
        self.session.close()

    def _close_patch(self) -> None:
        if self._patch:
            self._patch.session.close()
            self._patch = None

    @property
    def cell(self) -> Floats:
        return self._frame.cell

    def freeze(self, layers: list[int]) -> None:
        """Set the forces on these layers to zero from now on."""
        if layers:
            molecules = " ".join(str(layer + 1) for layer in layers)
            self.session.run(f"group held molecule {molecules}", "fix hold held setforce 0 0 0")

    def take_shortcut(self, symmetry: Symmetry) -> None:
        """From now on, evaluate a potential that has a compiled term on one atom of each orbit.

        That is exact but for rounding, as long as the atoms keep this symmetry.
        """
        potential = self.session.potential
        if not (split := shortcut_for(potential, len(self.positions))):
            return
        weights, in_lammps = orbit_weights(symmetry, self.positions, self.cell), split.in_lammps
        self._close_patch()
        if self.session.is_serial and not (potential.evaluator or potential.valence):
            inside = self._frame.into_box(self.positions)
            self._patch = OrbitPatch(in_lammps, inside, self._frame.box, self._layers, weights)
            in_lammps = replace(in_lammps, pair_style="none", pair_coeff=())

        def evaluator(positions: Floats, box: Floats | None) -> Evaluation:
            parts = [split.compiled(positions, box, self._layers, weights)]
            if self._patch and box is not None:
                parts.append(self._patch(positions, box))
            energy, forces, virial = (reduce(add, one) for one in zip(*parts, strict=True))
            to_box = self._frame.to_box
            in_box = Symmetry(to_box @ symmetry.rotations @ to_box.T, symmetry.images)
            return Evaluation(energy, in_box.average(forces), in_box.average_tensor(virial))

        if not self._has_shortcut:
            self.session.set_pair_style(in_lammps)
        self.session.set_evaluator(evaluator)
        self._has_shortcut = True

    def leave_shortcut(self) -> None:
        """Return to the potential as its file gives it, on every atom.

        The compiled code stays, as it does for hNN, where DRIP's pair style would add a third to
        the time and double the memory: in a large cell, and over a valence force field.
        """
        potential, layers = self.session.potential, self._layers
        if not (self._has_shortcut and (split := split_of(potential))):
            return
        self._close_patch()
        self._has_shortcut = False
        if potential.evaluator or potential.valence or len(layers) > _MOST_ATOMS_IN_PAIR_STYLE:
            self.session.set_pair_style(split.in_lammps)
            self.session.set_evaluator(lambda x, box: split.compiled(x, box, layers, None))
        else:
            self.session.set_pair_style(potential)
            self.session.set_evaluator(None)

    def move(self, positions: Floats, cell: Floats | None = None) -> None:
        if cell is not None and not np.array_equal(np.asarray(cell)[:2, :2], self.cell):
            self._frame = Frame(cell, self._frame.basis)
            xlo, xhi, ylo, yhi, xy = self._frame.bounds()
            self.session.run(
                f"change_box all x final {xlo!r} {xhi!r} y final {ylo!r} {yhi!r} xy final {xy!r}"
                " remap units box"
            )
        self.positions = np.array(positions)
        self._make_headroom()
        self.session.set_positions(self._frame.into_box(self.positions))
        self._follow_with_cap()

    def _make_headroom(self) -> None:
        """Make the box taller once a bulge has used up two thirds of the room."""
        low, high = float(self.positions[:, 2].min()), float(self.positions[:, 2].max())
        if min(low - self._z_range[0], self._z_range[1] - high) < _HEADROOM / 3:
            zlo, zhi = self._z_range = low - _HEADROOM, high + _HEADROOM
            self.session.run(f"change_box all z final {zlo!r} {zhi!r} units box")

    def _follow_with_cap(self) -> None:
        if self._cap_follows:
            walls = self.substrate.with_cap_over(self.positions[:, 2], area_of(self.cell))
            self.session.place_cap(walls.cap_height or 0.0)

    def evaluate(self, positions: Floats | None = None, cell: Floats | None = None) -> Evaluation:
        """Return the energy, forces and virial of the given state, or else of the current one."""
        if positions is not None:
            self.move(positions, cell)
        self.session.run("run 0 post no")
        return self._result()

    def force_constant_rows(self, rows: Integers, step: float) -> Floats:
        """Return these atoms' force constants (rows, N, 3, 3), summed over periodic images."""
        to_box = self._frame.to_box
        return to_box.T @ dynamical_matrix(self.session, rows, step) @ to_box

    def fire(self, tolerance: float, steps: int) -> Evaluation:
        """Minimise with LAMMPS's FIRE at fixed box, to a force norm of `tolerance` in eV/Å."""
        self.session.run("min_style fire")
        return self._minimise(tolerance, steps)

    def conjugate_gradients(self, tolerance: float, steps: int, box: Box) -> Evaluation:
        """Minimise with LAMMPS's CG, which also relaxes the in-plane stress as `box` allows."""
        self.session.run("min_style cg", "min_modify line quadratic")
        if box == "fixed":
            return self._minimise(tolerance, steps)
        freedom = "couple xy scalexy yes" if box == "size" else "xy 0 couple none"
        self.session.run(f"fix box all box/relax x 0 y 0 {freedom} fixedpoint 0 0 0")
        result = self._minimise(tolerance, steps)
        self.session.run("unfix box")
        return result

    def _minimise(self, tolerance: float, steps: int) -> Evaluation:
        self.session.minimise(tolerance, steps)
        self.positions, self._frame.cell = self.state_in_lammps()
        self._follow_with_cap()
        return self.evaluate() if self._cap_follows else self._result()

    def state_in_lammps(self) -> tuple[Floats, Floats]:
        """Return the positions and the cell, even in the middle of a minimisation."""
        cell = self._frame.cell_of(self.session.box())
        before = self.positions @ in_space(scipy.linalg.solve(self.cell, cell))
        wrapped = self.session.gather("x") @ self._frame.to_box
        return before + nearest_image(wrapped - before, cell), cell

    def _result(self) -> Evaluation:
        energy, forces, virial = self.session.last_evaluation()
        to_box = self._frame.to_box
        return Evaluation(energy, forces @ to_box, to_box.T @ virial @ to_box)

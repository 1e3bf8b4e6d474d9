"""The force model: a potential between a structure's atoms, and the walls around them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.core.cores import cores, in_threads
from moireplate.core.errors import MoireplateError
from moireplate.forces.force_constants import (
    Blocks,
    ForceConstants,
    RowSettings,
    assemble,
    measure_rows,
)
from moireplate.forces.lammps.external import split_of
from moireplate.forces.lammps.library import in_a_child
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.potential import Evaluation, Potential
from moireplate.forces.walls import FREE, Substrate
from moireplate.resources import shipped
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import Symmetry, no_symmetry, orbit_weights, symmetry_of

#: The fewest rows that are worth a process, and the most that Ctrl-C may have to wait for.
_ROWS_PER_CHILD = (300, 3000)


@dataclass(frozen=True)
class ForceModel:
    """A potential and a substrate. All other packages reach LAMMPS through this class."""

    potential: Potential
    substrate: Substrate = FREE

    def symmetry_of(self, structure: Structure) -> Symmetry:
        """Return the symmetry of the atoms and walls. Only a free stack can be flipped over."""
        return symmetry_of(structure, may_turn_over=self.substrate.is_free)

    def sheet(self, structure: Structure) -> Sheet:
        """Return the structure in LAMMPS, to evaluate or minimise within a `with` block."""
        potential = self.potential_for(structure.stack)
        sheet = Sheet(structure.typed_atoms(), potential, self.substrate)
        sheet.freeze([n for n, layer in enumerate(structure.stack.layers) if layer.frozen])
        return sheet

    def evaluate(self, structure: Structure) -> Evaluation:
        with self.sheet(structure) as sheet:
            return sheet.evaluate()

    @contextmanager
    def lifting(self, structure: Structure) -> Iterator[Callable[[int, float], float]]:
        """Yield the force along z on the layers above an interface, as they are lifted rigidly.

        It is a function of the interface's index and the lift in Å, in eV/Å and without the walls.
        """
        potential = self.potential_for(structure.stack)
        positions, cell, layers = structure.positions, structure.cell, structure.layers

        def force(evaluate: Callable[[Floats], Evaluation], interface: int, lift: float) -> float:
            is_above = layers > interface
            lifted = positions + np.outer(is_above, [0.0, 0.0, lift])
            return float(evaluate(lifted).forces[:, 2] @ is_above)

        if split := split_of(potential):
            # A lift changes no bond. It breaks every flip but that of a bilayer.
            symmetry = symmetry_of(structure, len(structure.stack.layers) == 2)
            weights = orbit_weights(symmetry, positions, cell)
            yield partial(force, lambda lifted: split.compiled(lifted, cell, layers, weights))
        else:
            with Sheet(structure.typed_atoms(), potential) as sheet:
                yield partial(force, sheet.evaluate)

    def row_symmetry(self, structure: Structure, settings: RowSettings) -> Symmetry:
        """Return the symmetry by which rows follow from others. The whole-cell method uses none."""
        is_whole = settings.method == "whole_cell"
        return no_symmetry(len(structure)) if is_whole else self.symmetry_of(structure)

    def rows(self, structure: Structure, atoms: Integers, settings: RowSettings) -> Blocks:
        """Return the force constants of these atoms (in ascending order) within the cutoff."""
        potential = self.potential_for(structure.stack)
        measure = partial(measure_rows, structure, potential, self.substrate, settings=settings)
        if cores() == 1 or len(atoms) < _ROWS_PER_CHILD[0] * cores() or potential.calculator:
            return measure(atoms)
        # Each core gets a process, since LAMMPS's library cannot serve several threads.
        shares = np.array_split(
            atoms, cores() * math.ceil(len(atoms) / cores() / _ROWS_PER_CHILD[1])
        )
        return Blocks.joined(
            in_threads(partial(in_a_child, "measuring force constants", measure), shares)
        )

    def force_constants(
        self, structure: Structure, settings: RowSettings | None = None, rows: Blocks | None = None
    ) -> ForceConstants:
        """Return all force constants, from one row for each orbit, measured here unless given."""
        settings = settings or RowSettings()
        symmetry = self.row_symmetry(structure, settings)
        if rows is None:
            rows = self.rows(structure, symmetry.representatives(), settings)
        return assemble(
            structure, rows, symmetry, self.substrate, settings.step_for(self.potential)
        )

    def potential_for(self, stack: Stack) -> Potential:
        """Return the potential for this stack, or raise unless it and the walls support that."""
        potential = self.potential.for_stack(stack)
        if not self.substrate.supports(stack.materials):
            raise MoireplateError(
                f"The substrate {self.substrate.name} is for {', '.join(self.substrate.materials)}"
                f" alone, and the stack {stack.name} has other layers.",
                f"Choose the substrate free, or add a frozen layer: see"
                f" {shipped('docs/materials.md')}.",
            )
        return potential

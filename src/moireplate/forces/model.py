"""What gives a structure its energy: a potential between its atoms, and the walls around them."""

from dataclasses import dataclass

from moireplate.core.constants import Integers
from moireplate.core.errors import MoireplateError
from moireplate.forces.force_constants import ForceConstants, assemble
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.potential import Evaluation, Potential
from moireplate.forces.rows import Blocks, RowSettings, measure_rows
from moireplate.forces.walls import FREE, Substrate
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import Symmetry, no_symmetry, symmetry_of


@dataclass(frozen=True)
class ForceModel:
    """All that the physics asks of LAMMPS, it asks through this."""

    potential: Potential
    substrate: Substrate = FREE

    @property
    def reach(self) -> float:
        """Of the force constants, in Å."""
        return self.potential.reach

    def symmetry_of(self, structure: Structure) -> Symmetry:
        """That of the atoms and the walls together. Only a free stack can be turned over."""
        return symmetry_of(structure, may_turn_over=self.substrate.is_free)

    def sheet(self, structure: Structure, threads: int = 1) -> Sheet:
        """For many evaluations and for LAMMPS's own minimisers. Use it in a `with` block."""
        self._require_served(structure)
        return Sheet(structure.to_atoms(), self.potential, self.substrate, threads)

    def evaluate(self, structure: Structure) -> Evaluation:
        with self.sheet(structure) as sheet:
            return sheet.evaluate()

    def row_symmetry(self, structure: Structure, settings: RowSettings) -> Symmetry:
        """That by which rows follow from others. The whole-cell method measures them all."""
        is_whole = settings.method == "whole_cell"
        return no_symmetry(len(structure)) if is_whole else self.symmetry_of(structure)

    def rows(self, structure: Structure, atoms: Integers, settings: RowSettings) -> Blocks:
        """The force constants of these atoms, in ascending order, with all within reach."""
        self._require_served(structure)
        return measure_rows(structure, self.potential, self.substrate, atoms, settings)

    def force_constants(
        self, structure: Structure, settings: RowSettings | None = None, rows: Blocks | None = None
    ) -> ForceConstants:
        """From the `rows` of one atom in each orbit, which are measured here if not given."""
        settings = settings or RowSettings()
        symmetry = self.row_symmetry(structure, settings)
        if rows is None:
            rows = self.rows(structure, symmetry.representatives(), settings)
        return assemble(structure, rows, symmetry, self.substrate, settings.step)

    def _require_served(self, structure: Structure) -> None:
        sites = (site for layer in structure.stack.layers for site in layer.material.sites)
        if others := sorted({site.element for site in sites} - {"C"}):
            raise MoireplateError(
                f"The stack holds {', '.join(others)}, and {self.potential.name} is for carbon.",
                "Give layers of graphene.",
            )

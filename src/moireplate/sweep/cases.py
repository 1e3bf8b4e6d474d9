"""A case is one potential, one substrate and one commensurate cell."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from moireplate.cell import Moire
from moireplate.core.errors import MoireplateError
from moireplate.forces.potential import Potential
from moireplate.forces.walls import Substrate
from moireplate.io.catalogue import load_potential, load_substrate

log = logging.getLogger(__name__)

_FAR = 0.05


@dataclass(frozen=True)
class Case:
    potential: Potential
    substrate: Substrate
    moire: Moire
    #: The name of the config's structure that it starts from, if not from the rigid cell.
    origin: str = ""

    @property
    def folder(self) -> str:
        """Relative to the results."""
        angle = f"{self.moire.label}+{self.origin}" if self.origin else self.moire.label
        return f"{self.potential.name}/{self.substrate.name}/{angle}"

    @classmethod
    def from_wildcards(cls, wildcards: Any) -> "Case":
        """The case of a folder, which must be spelt just as the workflow spells it."""
        given = case_folder(wildcards)
        potential, substrate, last = given.split("/")
        label, _, origin = last.partition("+")
        try:
            angle = float(label)
        except ValueError:
            raise MoireplateError(
                f"{label!r} is not an angle.", "Name a folder such as 2.2811/."
            ) from None
        case = cls(
            load_potential(potential), load_substrate(substrate), Moire.nearest(angle), origin
        )
        if case.folder != given:
            raise MoireplateError(
                f"No case has the folder {given}/.",
                f"Folders carry the commensurate angle to four decimals: ask for {case.folder}/.",
            )
        return case


def case_folder(wildcards: Any) -> str:
    """The wildcard `angle` can end in the subfolder for what follows from the ground state."""
    return f"{wildcards.potential}/{wildcards.substrate}/{wildcards.angle.partition('/')[0]}"


def check_size(moire: Moire, max_atoms: int, subject: str) -> None:
    if moire.atom_count > max_atoms:
        raise MoireplateError(
            f"{subject} needs a cell of {moire.atom_count:,} atoms, and max_atoms is"
            f" {max_atoms:,}.",
            "Choose a larger angle, or raise max_atoms if the machine has the memory.",
        )


def snap_angles(angles: Iterable[float], max_atoms: int, key: str) -> list[Moire]:
    """The distinct cells nearest to `angles`, smallest angle first. Logs what became of each."""
    cells: dict[Moire, float] = {}
    for angle in angles:
        check_size(Moire.nearest(angle), max_atoms, f"{angle:g}° in {key}")
        # Through the label, so that a folder always names one cell, however small the angle.
        moire = Moire.nearest(float(Moire.nearest(angle).label))
        outcome = f"{key}: {angle:g}° snaps to {moire.label}° ({moire.atom_count:,} atoms)"
        if moire in cells:
            outcome += f", the same case as {cells[moire]:g}°"
        cells.setdefault(moire, angle)
        if (distance := abs(moire.twist_angle - angle) / angle) > _FAR:
            below, above = Moire.around(angle)
            log.warning(
                "%s, %.0f%% away. The neighbouring cells have %s° and %s°.",
                *(outcome, 100 * distance, below.label, above.label),
            )
        else:
            log.info("%s.", outcome)
    return sorted(cells, key=lambda moire: moire.twist_angle)


def series_label(potential: Potential, substrate: Substrate) -> str:
    return f"{potential.label}, {substrate.label}"

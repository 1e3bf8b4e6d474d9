"""What a phonon calculation is asked for. See `phonons` in config/README.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moireplate.cell import Moire
from moireplate.constants import GHZ, Floats
from moireplate.errors import MoireplateError
from moireplate.potential import Potential
from moireplate.vibrations.zone import DEFAULT_PATH

#: The default reaches this factor past the plate's lowest in-plane frequency.
_PAST_T1 = 1.08


@dataclass(frozen=True)
class RowSettings:
    method: str = "patches"
    #: In Å. Flat AIREBO graphene sits on a spline's knot, so its error is linear in the step.
    step: float = 1e-6


@dataclass(frozen=True)
class BandSettings:
    path: Sequence[str | Sequence[float]] = DEFAULT_PATH
    path_points: int = 60
    dos_mesh: int = 18
    #: The Gaussian's standard deviation, in GHz. None is 1/120 of the highest frequency.
    dos_width: float | None = None


@dataclass(frozen=True)
class Wanted:
    """The lowest `count` modes, or else all up to `frequency`, in GHz."""

    count: int | None = None
    frequency: float = 0.0

    @classmethod
    def asked(
        cls, moire: Moire, potential: Potential, modes: int | str | None, frequency: float | None
    ) -> "Wanted":
        """A number of modes, "all", or a frequency, or else up to the first in-plane group."""
        if modes:
            return cls(count=3 * moire.atom_count if modes == "all" else int(modes))
        wavenumber = np.array(4 * math.pi / (math.sqrt(3) * moire.length(potential.bond_length)))
        first = float(potential.elastic.frequency("T", wavenumber))
        return cls(frequency=frequency or round(_PAST_T1 * first))

    def among(self, eigenvalues: Floats) -> int:
        """How many that is, of ascending eigenvalues (..., modes) at one k or several."""
        below = (eigenvalues <= (self.frequency / GHZ) ** 2).sum(axis=-1).max()
        return min(self.count or max(int(below), 1), eigenvalues.shape[-1])


def check_whole_cell(length: float, potential: Potential) -> None:
    if potential.reach > length / 2:
        raise MoireplateError(
            f"phonons.method whole_cell gives each pair one image, but {potential.name} reaches"
            f" {potential.reach:g} Å, more than half this cell's {length:.1f} Å.",
            "Use the method patches, which is exact at any size, or a smaller angle.",
        )

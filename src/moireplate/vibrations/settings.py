"""What a phonon calculation is asked for. See `phonons` in config/README.md."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moireplate.cell import Moire
from moireplate.constants import CARBON_MASS, GHZ, Floats
from moireplate.errors import MoireplateError
from moireplate.potential import Potential
from moireplate.substrate import Substrate
from moireplate.vibrations.zone import DEFAULT_PATH

log = logging.getLogger(__name__)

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
        cls,
        moire: Moire,
        potential: Potential,
        modes: int | str | None,
        frequency: float | None,
        substrate: Substrate | None = None,
    ) -> "Wanted":
        """A number of modes, "all", or a frequency, or else up to the first in-plane group.

        Refuses what the solver cannot give on `substrate` or, without one, on any substrate.
        """
        if modes and frequency:
            raise MoireplateError(
                "There are both phonons.modes and phonons.max_frequency.", "Give one."
            )
        wavenumber = 4 * math.pi / (math.sqrt(3) * moire.length(potential.bond_length))
        if not (modes or frequency):
            first = float(potential.elastic.frequency("T", np.array(wavenumber)))
            return cls(frequency=round(_PAST_T1 * first))
        every = 3 * moire.atom_count
        if isinstance(modes, int) and modes > every:
            log.warning("The cell at %s° has only %d modes, not %d.", moire.label, every, modes)
        count = every if modes == "all" else int(modes or 0)
        wanted = cls(count=count) if count else cls(frequency=frequency or 0.0)
        wanted._check_solvable(moire, wavenumber, substrate)
        return wanted

    def _check_solvable(self, moire: Moire, unit: float, substrate: Substrate | None) -> None:
        """Above the dense limit, the modes must fit the solver's smallest set of long waves.

        `unit` is |G(1,0)|, in 1/Å.
        """
        # Imported here, since the solver imports this module.
        from moireplate.vibrations.solver import _MARGINS, _MOST_WAVES, LARGEST_DENSE
        from moireplate.vibrations.waves import BENDING, SHEAR, half_plane

        def fits(lift: float) -> bool:
            """`lift` is what the walls add to the eigenvalues of bending."""

            def reach(top: float) -> Floats:
                return np.array([top / SHEAR, max(top - lift, 0) / BENDING]) ** [0.5, 0.25] / unit

            top = BENDING * unit**4 if self.count else (min(self.frequency, 1e6) / GHZ) ** 2
            while 3.6 * reach(top) ** 2 @ [3, 1] < min(self.count or 0, _MOST_WAVES):
                top *= 1.05
            radii = reach(_MARGINS[0] * top).clip(min=1) + 0.6 * _MARGINS[0] ** 0.5
            few = 3.6 * radii**2 @ [4, 2] <= _MOST_WAVES
            return bool(few and moire.resolves(half_plane(radii.max())).all())

        lifts = [0.0, math.inf]
        if substrate is not None and not substrate.cap:
            # Only the bottom layer, half of the atoms, is near the wall.
            lifts = [0.6 * float(substrate.curvature(substrate.resting_height)) / 2 / CARBON_MASS]
        if moire.atom_count > LARGEST_DENSE and not any(map(fits, lifts)):
            asked = f"{self.count:,} modes" if self.count else f"Modes up to {self.frequency:g} GHz"
            raise MoireplateError(
                f"{asked} of {moire.atom_count:,} atoms, at {moire.label}°, need a dense matrix,"
                f" which is formed only up to {LARGEST_DENSE:,} atoms.",
                "Lower phonons.modes or phonons.max_frequency, or choose a larger angle.",
            )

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

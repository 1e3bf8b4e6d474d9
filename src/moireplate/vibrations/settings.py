"""The settings of a phonon calculation. See `phonons` in docs/config.md."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moireplate.core.constants import GHZ, WAVENUMBER, Floats
from moireplate.core.errors import MoireplateError, choices
from moireplate.forces.model import ForceModel
from moireplate.structure.brillouin import DEFAULT_PATH
from moireplate.structure.geometry import area_of, zone_vectors
from moireplate.structure.material import GRAPHENE
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure
from moireplate.vibrations.waves import MARGINS, choose_cutoffs

log = logging.getLogger(__name__)

#: A dense matrix is as fast up to the first number of atoms, and is never formed above the second.
SMALL, LARGEST_DENSE = 200, 2600
#: The default reaches this factor past the cell's lowest in-plane frequency.
_PAST_T1 = 1.08
#: An interlayer spring, in eV/Å⁴, that is a little stiffer than any shipped potential's.
_STIFF_INTERFACE = 0.07
#: The default reaches the breathing modes if no more modes than about this many lie below them.
_AFFORDABLE_MODES = 400
#: The shares of the isotropic and of the traceless Raman spectrum in each polarisation.
POLARISATIONS = {
    "parallel": (1, 1),
    "crossed": (0, 1),
    "co_circular": (1, 0),
    "counter_circular": (0, 2),
}


def cores_for_phonons(atoms: int) -> int:
    """Return how many cores a cell's phonons can use well."""
    return min(1 + atoms // 5000, 16)


def polarisation_named(given: str) -> str:
    if (name := str(given).casefold().replace("-", "_")) not in POLARISATIONS:
        raise MoireplateError(f"There is no polarisation {given!r}.", choices(name, POLARISATIONS))
    return name


@dataclass(frozen=True)
class BandSettings:
    path: Sequence[str | Sequence[float]] = DEFAULT_PATH
    path_points: int = 60
    dos_mesh: int = 18
    #: The Gaussian's standard deviation, in GHz. None is 1/120 of the highest frequency.
    dos_width: float | None = None


@dataclass(frozen=True)
class SpectraSettings:
    """See `spectra` in docs/config.md. A width is a Gaussian's standard deviation, in GHz."""

    width: float = WAVENUMBER
    broad_width: float = 15 * WAVENUMBER
    samples: int = 16
    unfolded_points: int = 24
    #: Of the Raman spectra, in K.
    temperature: float = 300.0


@dataclass(frozen=True)
class ModeRange:
    """The lowest `count` modes, or else all up to `frequency`, in GHz."""

    count: int | None = None
    frequency: float = 0.0

    @classmethod
    def asked(
        cls,
        stack: Stack,
        model: ForceModel,
        modes: int | str | None = None,
        frequency: float | None = None,
    ) -> "ModeRange":
        """Return the range for a number of modes, "all", or a frequency, or else the default.

        A range that the solver cannot compute for this cell is refused.
        """
        if modes and frequency:
            cause = "Both phonons.modes and phonons.max_frequency are given."
            raise MoireplateError(cause, "Give one.")
        if not (modes or frequency) and stack.is_untwisted:
            modes = "all"
        if not (modes or frequency):
            return cls(frequency=round(_default_frequency(stack, model)))
        every = 3 * sum(layer.atom_count for layer in stack.moving_layers)
        if isinstance(modes, int) and modes > every:
            log.warning(
                'The cell at %s° has only %d modes, not %d. Lower phonons.modes, or give "all".',
                *(stack.label, every, modes),
            )
        count = every if modes == "all" else min(int(modes or 0), every)
        wanted = cls(count=count) if count else cls(frequency=frequency or 0.0)
        if stack.atom_count > LARGEST_DENSE:
            wanted._require_foldable(stack, model)
        return wanted

    def _require_foldable(self, stack: Stack, model: ForceModel) -> None:
        substrate, bond_length = model.substrate, model.potential.bond_length_of(stack)
        rigid = Structure.rigid(stack, bond_length, substrate.resting_height)
        wall = float(substrate.layer_curvatures(rigid).mean())
        # Relaxation presses the layers on the walls, whose springs can then be twice as stiff.
        for spring in (wall, 2 * wall):
            if choose_cutoffs(rigid, spring, self.count, self.frequency, MARGINS[0]):
                return
        asked = f"{self.count:,} modes" if self.count else f"Modes up to {self.frequency:g} GHz"
        raise MoireplateError(
            f"{asked} of {stack.atom_count:,} atoms, at {stack.label}°, need a dense matrix,"
            f" which is formed only up to {LARGEST_DENSE:,} atoms.",
            "Lower phonons.modes or phonons.max_frequency, or choose a larger angle.",
        )

    def among(self, eigenvalues: Floats) -> int:
        """Count the wanted ones among ascending eigenvalues (..., modes), at one k or several."""
        below = (eigenvalues <= (self.frequency / GHZ) ** 2).sum(axis=-1).max()
        return min(self.count or max(int(below), 1), eigenvalues.shape[-1])


def _default_frequency(stack: Stack, model: ForceModel) -> float:
    """Return the highest frequency of the default range, in GHz.

    That is past the cell's first shear waves. For other materials than graphene it is also past
    the breathing modes, if that is affordable.
    """
    cell = stack.rigid_cell(model.potential.bond_length_of(stack))
    materials = [layer.material for layer in stack.moving_layers]

    def plate_frequencies(polarisation: str, wavenumber: float) -> Floats:
        """Return each moving layer's frequency as a plate, in GHz."""
        elastic = (model.potential.on(one).elastic for one in materials)
        as_graphene = [one.frequency(polarisation, np.array(wavenumber)) for one in elastic]
        return as_graphene * np.sqrt(GRAPHENE.mass_per_area / masses)

    masses = np.array([one.mass_per_area for one in materials])
    # A strained cell's three first waves differ, and the shortest has the highest frequency.
    first, second = zone_vectors(cell)
    shortest = np.linalg.norm([first, second, first - second], axis=1).max()
    past_shear = _PAST_T1 * float(plate_frequencies("T", shortest).max())

    # The highest mode of a chain of rigid layers.
    chain = 2 + 2 * math.cos(math.pi / len(stack.layers))
    breathing = GHZ * math.sqrt(chain * _STIFF_INTERFACE / masses.min())
    # A layer has one wave of each polarisation for each G within the circle of that frequency.
    in_plane = sum((breathing / plate_frequencies(kind, 1.0)) ** 2 for kind in "TL")
    bending = breathing / plate_frequencies("Z", 1.0)
    count = area_of(cell) / (4 * math.pi) * (in_plane + bending).sum()
    if stack.is_graphene or count > _AFFORDABLE_MODES:
        return past_shear
    return max(past_shear, breathing)

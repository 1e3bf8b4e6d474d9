"""What a phonon calculation is asked for. See `phonons` in docs/config.md."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moireplate.core.constants import GHZ, WAVENUMBER, Floats
from moireplate.core.errors import MoireplateError
from moireplate.forces.model import ForceModel
from moireplate.structure.geometry import zone_vectors
from moireplate.structure.material import GRAPHENE, Material
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure
from moireplate.vibrations.waves import MARGINS, reach_for
from moireplate.vibrations.zone import DEFAULT_PATH

log = logging.getLogger(__name__)

#: In atoms. Up to the first, a dense matrix is as fast; above the second, none is formed.
SMALL, LARGEST_DENSE = 200, 2600
#: The default reaches this factor past the cell's lowest in-plane frequency.
_PAST_T1 = 1.08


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
        """A number of modes, "all", or a frequency, or else up to the first in-plane group.

        Refuses what the solver cannot give.
        """
        if modes and frequency:
            raise MoireplateError(
                "There are both phonons.modes and phonons.max_frequency.", "Give one."
            )
        if not (modes or frequency):
            return cls(frequency=round(_PAST_T1 * _first_shear_wave(stack, model)))
        every = 3 * sum(layer.atom_count for layer in stack.moving_layers)
        if isinstance(modes, int) and modes > every:
            log.warning("The cell at %s° has only %d modes, not %d.", stack.label, every, modes)
        count = every if modes == "all" else min(int(modes or 0), every)
        wanted = cls(count=count) if count else cls(frequency=frequency or 0.0)
        if stack.atom_count > LARGEST_DENSE:
            wanted._require_foldable(stack, model)
        return wanted

    def _require_foldable(self, stack: Stack, model: ForceModel) -> None:
        substrate = model.substrate
        rigid = Structure.rigid(
            stack, model.potential.bond_length_of(stack), substrate.resting_height
        )
        wall = float(substrate.around(rigid).curvature(rigid.layer_heights).mean())
        # Relaxation presses the layers on the walls, whose springs can then be twice as stiff.
        for spring in (wall, 2 * wall):
            if reach_for(stack, rigid.cell, spring, self.count, self.frequency, MARGINS[0]):
                return
        asked = f"{self.count:,} modes" if self.count else f"Modes up to {self.frequency:g} GHz"
        raise MoireplateError(
            f"{asked} of {stack.atom_count:,} atoms, at {stack.label}°, need a dense matrix,"
            f" which is formed only up to {LARGEST_DENSE:,} atoms.",
            "Lower phonons.modes or phonons.max_frequency, or choose a larger angle.",
        )

    def among(self, eigenvalues: Floats) -> int:
        """How many that is, of ascending eigenvalues (..., modes) at one k or several."""
        below = (eigenvalues <= (self.frequency / GHZ) ** 2).sum(axis=-1).max()
        return min(self.count or max(int(below), 1), eigenvalues.shape[-1])


def _first_shear_wave(stack: Stack, model: ForceModel) -> float:
    """Its frequency in GHz, as the plate has it. Of a strained cell's three, it is the highest."""
    first, second = zone_vectors(stack.rigid_cell(model.potential.bond_length_of(stack)))
    wavenumber = np.linalg.norm([first, second, first - second], axis=1).max()

    def of_layer(material: Material) -> float:
        as_graphene = model.potential.on(material).elastic.frequency("T", np.array(wavenumber))
        return float(as_graphene) * math.sqrt(GRAPHENE.mass_per_area / material.mass_per_area)

    return max(of_layer(layer.material) for layer in stack.moving_layers)

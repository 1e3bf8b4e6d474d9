"""The breathing mode and the G band at Γ. These are projections, and not Raman intensities."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from moireplate.core.constants import WAVENUMBER, Floats
from moireplate.forces.elastic import to_frequency
from moireplate.plates.deformation import Deformation, deformation_of
from moireplate.plates.field import Series
from moireplate.plates.local_fields import local_fields
from moireplate.plates.sites import SitedAtoms
from moireplate.plates.stacking import REGIONS, region_of
from moireplate.structure.material import Material
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import symmetry_of
from moireplate.vibrations import seeds
from moireplate.vibrations.block_product import BlockMatrix
from moireplate.vibrations.lanczos import spectral_lines
from moireplate.vibrations.lines import Lines, grid_over

log = logging.getLogger(__name__)

#: A monolayer's G or E2g line in Raman spectra, in cm⁻¹, and the reduced mass of its natural
#: sublattices, in amu.
MEASURED_G = {
    "graphene": (1580.0, 6.0055),
    "hBN": (1366.0, 6.1016),
    "MoS2": (385.0, 38.435),
    "WS2": (356.0, 47.539),
    "MoSe2": (287.0, 59.689),
    "WSe2": (249.0, 84.955),
}
_FAR_OFF = 0.03


@dataclass(frozen=True)
class Raman:
    """Frequencies are in GHz. Each spectrum is per GHz, with an integral of 1."""

    frequencies: Floats
    breathing: Floats
    G: Floats
    #: Their means.
    breathing_GHz: float
    G_GHz: float
    #: A monolayer's, in Raman spectra. It is NaN if none is known.
    G_measured_GHz: float
    #: For each stacking region: its share of the layer's unit cells, the spectrum of the G motion
    #: of those alone, and its mean local frequency. A region with no unit cell has NaN.
    regions: list[str]
    region_shares: Floats
    G_by_region: Floats
    G_GHz_by_region: Floats
    #: (2, 2): one moiré in the frame of the plate basis, in Å. Point (i, j) of a map (n, n) lies at
    #: (i, j) @ cell / n.
    map_cell: Floats
    map_mirrored: bool
    #: The mean of the two local G frequencies, and their difference.
    G_map: Floats
    G_splitting_map: Floats


def _nearest_moire(structure: Structure) -> int:
    top = seeds.outer_layers(structure.stack)[1]
    return min(structure.stack.moire_interfaces, key=lambda lower: abs(lower + 0.5 - top))


def cell_regions(structure: Structure) -> np.ndarray:
    """(N,): for each atom of the top layer, the region of its unit cell. Other atoms have −1."""
    stack, atoms = structure.stack, SitedAtoms.of(structure)
    top = seeds.outer_layers(stack)[1]
    layer, regions = stack.layers[top], np.full(len(structure), -1)
    middle = (layer.thirds[1] - layer.thirds[0]) / 6 @ layer.lattice(structure.cell)
    centres = atoms.sites[stack.members[top]][: layer.unit_cells, :2] + middle
    own = region_of(Series.of(atoms).stacking(_nearest_moire(structure), centres))
    regions[stack.members[top]] = np.tile(own, len(layer.material.sites))
    return regions


def _local_frequencies(moire: Deformation, layer: int, motion: Floats, pushed: Floats) -> Floats:
    """(n, n, 2): those of the restoring force at each place, in the whole layer's G motion.

    `pushed` (N, 3, 2) is D times that motion along the x and the y of the moiré's frame.
    """
    count = int((moire.layers == layer).sum())
    local = count * motion[:, None, None] * moire.in_frame(pushed.swapaxes(1, 2))
    parts = np.column_stack([local[:, 0, 0], local[:, 1, 1], (local[:, 0, 1] + local[:, 1, 0]) / 2])
    smooth = local_fields(replace(moire, displacements=parts)).displacement[layer]
    xx, yy, xy = np.moveaxis(smooth, -1, 0)
    half_split = np.hypot((xx - yy) / 2, xy)
    return to_frequency(np.stack([(xx + yy) / 2 - half_split, (xx + yy) / 2 + half_split], axis=-1))


def _breathing_lines(structure: Structure, matrix: BlockMatrix, width: float) -> Lines:
    """They take the most steps, being so low. But the motion has the whole stack's symmetry."""
    seed, symmetry = (
        seeds.breathing(structure),
        symmetry_of(structure, may_turn_over=matrix.is_free),
    )
    return spectral_lines(matrix.symmetric_product(symmetry), seed[..., None], width)[0].lines


def raman_of(structure: Structure, matrix: BlockMatrix, width: float) -> Raman:
    moire = deformation_of(structure, _nearest_moire(structure))
    motion, regions = seeds.optical(structure), cell_regions(structure)
    shares = np.bincount(regions[regions >= 0], minlength=len(REGIONS)) / (regions >= 0).sum()
    present = np.flatnonzero(shares)
    axes = np.vstack([moire.frame, [0, 0]])
    motions = [motion, *(motion * (regions == region) for region in present)]
    fields = [one[:, None, None] * axes for one in motions]

    breathing = _breathing_lines(structure, matrix, width)
    product = matrix.product_at(np.zeros((2 * len(motions), 2)))
    along = [one.lines for one in spectral_lines(product, np.concatenate(fields, axis=2), width)]
    whole, *parts = (Lines.averaged(along[n : n + 2]) for n in range(0, len(along), 2))

    grid = grid_over([breathing, whole, *parts], width)
    by_region, means = np.full((len(REGIONS), len(grid)), np.nan), np.full(len(REGIONS), np.nan)
    by_region[present] = [one.smeared(grid, width) for one in parts]
    # Not the spectra's means, which are lowered by what the regions' sharp edges excite.
    pushed = product(np.arange(2))(fields[0])
    stiffness = [np.vdot(one, pushed) / np.vdot(one, one) for one in fields[1:]]
    means[present] = to_frequency(np.array(stiffness))
    top = seeds.outer_layers(structure.stack)[1]
    local = _local_frequencies(moire, top, motion, pushed)
    _report_if_far_off(whole.mean, structure.stack.materials[top])
    return Raman(
        grid,
        breathing.smeared(grid, width),
        whole.smeared(grid, width),
        breathing.mean,
        whole.mean,
        measured_g(structure.stack.materials[top]),
        list(REGIONS),
        shares,
        by_region,
        means,
        moire.cell,
        bool(np.linalg.det(moire.frame) < 0),
        local.mean(axis=-1),
        np.ptp(local, axis=-1),
    )


def measured_g(material: Material) -> float:
    """In GHz, scaled to an isotope's masses. It is NaN if none is known."""
    wavenumber, natural = MEASURED_G.get(material.crystal, (math.nan, math.nan))
    first, *rest = (site.mass for site in material.sites)
    return WAVENUMBER * wavenumber * math.sqrt(natural * (1 / first + 1 / sum(rest)))


def _report_if_far_off(frequency: float, material: Material) -> None:
    if abs(excess := frequency / measured_g(material) - 1) > _FAR_OFF:
        log.warning(
            "This potential puts the G band of %s at %.0f cm⁻¹, %.0f%% %s the measured %.0f."
            " Trust its shifts at most, or choose another potential.",
            *(material.name, frequency / WAVENUMBER, 100 * abs(excess)),
            *("above" if excess > 0 else "below", measured_g(material) / WAVENUMBER),
        )

"""The breathing mode and the G band at Γ. These are projections, and not Raman intensities."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from moireplate.core.constants import WAVENUMBER, Floats
from moireplate.fields.deformation import Deformation, deformation_of
from moireplate.fields.displacement import DisplacementField
from moireplate.fields.local_fields import local_fields
from moireplate.fields.sites import SitedAtoms
from moireplate.fields.stacking import REGIONS, region_of
from moireplate.forces.elastic import to_frequency
from moireplate.structure.material import Material
from moireplate.structure.structure import Structure
from moireplate.vibrations import seeds
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix
from moireplate.vibrations.lanczos import Lines, grid_over, lines_at_gamma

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
#: The bonds from the first sublattice to the second, in thirds of a1 and a2.
_BONDS = np.array([(1, 1), (1, -2), (-2, 1)])
_GAMMA = np.zeros(2)


@dataclass(frozen=True)
class Projections:
    """The breathing and G spectra, each per GHz with an integral of 1. Frequencies are in GHz."""

    frequencies: Floats
    breathing: Floats
    G: Floats
    #: The breathing spectrum's strongest peak, leaving out the stack's bounce on a substrate.
    breathing_GHz: float
    #: The centre of the G band, which is its mean, and the strongest of the lines that make it up.
    G_GHz: float
    G_peak_GHz: float
    #: A monolayer's G frequency in Raman spectra, or NaN if none is known.
    G_measured_GHz: float
    #: For each stacking region: its share of the layer's bonds, the spectrum of the G motion
    #: of those alone, and its mean local frequency. A region with no bond has NaN.
    regions: list[str]
    region_shares: Floats
    G_by_region: Floats
    G_GHz_by_region: Floats
    #: One moiré's cell (2, 2) in the frame of the plate basis, in Å. Point (i, j) of a map (n, n)
    #: lies at (i, j) @ cell / n. An untwisted stack's maps are empty.
    map_cell: Floats
    map_mirrored: bool
    #: The mean of the two local G frequencies, and their difference.
    G_map: Floats
    G_splitting_map: Floats


def _nearest_moire(structure: Structure) -> int:
    top = seeds.outer_layers(structure.stack)[1]
    return min(structure.stack.moire_interfaces, key=lambda lower: abs(lower + 0.5 - top))


def region_weights(structure: Structure) -> Floats:
    """Return the fraction of each top-layer atom's three bonds in each region, (regions, N).

    Motion with these weights has no net momentum, and keeps any three-fold axis.
    """
    stack, atoms = structure.stack, SitedAtoms.of(structure)
    top = seeds.outer_layers(stack)[1]
    layer, field = stack.layers[top], DisplacementField.of(atoms)
    first = layer.lattice_points()[0]
    corners = atoms.sites[stack.members[top]][: layer.unit_cells, :2]
    on_sublattices = np.zeros((2, len(REGIONS), layer.unit_cells))
    for bond in _BONDS:
        middles = corners + bond / 6 @ layer.lattice(structure.cell)
        regions = region_of(field.stacking(_nearest_moire(structure), middles))
        neighbours = layer.cell_numbers((first + bond - layer.thirds[1]) // 3)
        on_sublattices[0, regions, np.arange(layer.unit_cells)] += 1 / 3
        on_sublattices[1, regions, neighbours] += 1 / 3
    weights = np.zeros((len(REGIONS), len(structure)))
    others = len(layer.material.sites) - 1
    weights[:, stack.members[top]] = np.hstack(list(on_sublattices.repeat([1, others], axis=0)))
    return weights


def _local_frequencies(moire: Deformation, layer: int, motion: Floats, products: Floats) -> Floats:
    """Return the two local G frequencies (n, n, 2), in GHz, from the local restoring force.

    `products` (N, 3, 2) is D times the G `motion` (N,) along the x and the y of the moiré's frame.
    """
    count = int((moire.layers == layer).sum())
    local = count * motion[:, None, None] * moire.in_frame(products.swapaxes(1, 2))
    tensor = np.column_stack(
        [local[:, 0, 0], local[:, 1, 1], (local[:, 0, 1] + local[:, 1, 0]) / 2]
    )
    smooth = local_fields(replace(moire, displacements=tensor)).displacement[layer]
    xx, yy, xy = np.moveaxis(smooth, -1, 0)
    half_split = np.hypot((xx - yy) / 2, xy)
    return to_frequency(np.stack([(xx + yy) / 2 - half_split, (xx + yy) / 2 + half_split], axis=-1))


def rigid_frequencies(matrix: DynamicalMatrix) -> Floats:
    """Return the rising frequencies of rigid layers along z, in GHz.

    The first is their bounce, which is zero for a free stack. Real layers also bend, so their
    bounce lies below it.
    """
    lifts = seeds.lifts(matrix.structure)
    products = matrix.apply(_GAMMA, lifts)
    return to_frequency(np.linalg.eigvalsh(np.einsum("nia,nib->ab", lifts, products)))


def _moire_of(structure: Structure) -> Deformation | None:
    return (
        None
        if structure.stack.is_untwisted
        else deformation_of(structure, _nearest_moire(structure))
    )


def projection_seeds(structure: Structure) -> dict[str, Floats]:
    """Return the breathing motion (N, 3, 1), and the G motions (N, 3, 2) along x and y.

    Those are of the whole top layer, and of each stacking region that has a share in it.
    """
    moire, motion = _moire_of(structure), seeds.optical(structure)
    along_axes = motion[:, None, None] * np.vstack([moire.frame if moire else np.eye(2), [0, 0]])
    regions = zip(REGIONS, region_weights(structure), strict=True) if moire else ()
    return {
        "breathing": seeds.breathing(structure)[..., None],
        "G": along_axes,
        **{name: one[:, None, None] * along_axes for name, one in regions if one.any()},
    }


def projections_of(
    matrix: DynamicalMatrix,
    width: float,
    motions: Mapping[str, Floats] | None = None,
    lines: Mapping[str, Lines] | None = None,
) -> Projections:
    """Return the breathing and G spectra, smeared by a Gaussian of deviation `width` in GHz.

    The `projection_seeds` and their lines may be given, if they are known.
    """
    structure, stack = matrix.structure, matrix.structure.stack
    motions, moire = motions or projection_seeds(structure), _moire_of(structure)
    lines = lines or lines_at_gamma(matrix, motions, width)
    present = [number for number, name in enumerate(REGIONS) if name in motions]
    names = ["breathing", "G", *(REGIONS[number] for number in present)]
    breathing, whole, *regional = (lines[name].normalised() for name in names)
    fields, shares = [motions[name] for name in names[1:]], np.zeros(len(REGIONS))
    shares[present] = [np.vdot(one, fields[0]) / 2 for one in fields[1:]]

    grid = grid_over([breathing, whole, *regional], width)
    by_region, means = np.full((len(REGIONS), len(grid)), np.nan), np.full(len(REGIONS), np.nan)
    by_region[present] = np.reshape([one.smeared(grid, width) for one in regional], (-1, len(grid)))
    # Each region's restoring force is used, since its sharp edges lower its spectrum's mean.
    products = matrix.apply(_GAMMA, fields[0])
    stiffness = [np.vdot(one, products) / np.vdot(one, fields[0]) for one in fields[1:]]
    means[present] = to_frequency(np.array(stiffness))
    top, bounce = seeds.outer_layers(stack)[1], rigid_frequencies(matrix)[0]
    motion = seeds.optical(structure)
    local = _local_frequencies(moire, top, motion, products) if moire else np.zeros((0, 0, 2))
    return Projections(
        grid,
        breathing.smeared(grid, width),
        whole.smeared(grid, width),
        breathing.strongest_peak(width, bounce + width) if len(stack.layers) > 1 else math.nan,
        whole.mean,
        whole.strongest_peak(width),
        measured_g(structure.stack.materials[top]),
        list(REGIONS),
        shares,
        by_region,
        means,
        moire.cell if moire else structure.cell,
        bool(moire and np.linalg.det(moire.frame) < 0),
        local.mean(axis=-1),
        np.ptp(local, axis=-1),
    )


def measured_g(material: Material) -> float:
    """Return a monolayer's measured G frequency in GHz, scaled to its isotopes, or else NaN."""
    wavenumber, natural = MEASURED_G.get(material.crystal, (math.nan, math.nan))
    first, *rest = (site.mass for site in material.sites)
    return WAVENUMBER * wavenumber * math.sqrt(natural * (1 / first + 1 / sum(rest)))

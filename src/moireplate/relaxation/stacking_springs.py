"""The springs between two layers as they vary over the moiré, from the reduced model's tables.

They are stiff in the AB domains, and negative in the plane on the walls and at AA. Below about
1° they outweigh the plates' own stiffness in the longest waves, and couple those waves.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, linalg

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.plates.reduced.tables import Tables, stars, term_weights
from moireplate.structure.geometry import reciprocal_vectors
from moireplate.structure.material import HOLLOW
from moireplate.structure.structure import Structure


def stacking_springs(
    structure: Structure, interface: int, apart: Floats, tables: Tables, orders: Integers
) -> Complexes:
    """(wave, 3, wave, 3), per atom in eV/Å²: between the waves of these orders (wave, 2).

    `apart` (atoms, 3) is the upper layer's offset less the lower one's, at the lower one's sites.
    """
    lower = structure.stack.layers[interface]
    apart = apart[: lower.unit_cells]
    phases, wave_vectors = _phases(structure, interface, apart[:, :2])
    local = _second_derivatives(tables, phases, wave_vectors, apart[:, 2])
    on_grid = local.reshape(*lower.grid.shape, 3, 3)
    spectrum = fft.fft2(on_grid, axes=(0, 1), norm="forward").reshape(-1, 3, 3)
    differences = orders[:, None] - orders
    to_origin = lower.site_phases(differences)[..., 0].conj()
    return (spectrum[lower.bins(differences)] * to_origin[..., None, None]).swapaxes(1, 2)


def _phases(structure: Structure, interface: int, slides: Floats) -> tuple[Floats, Floats]:
    """K · (the shift from AA) for each unit cell of the lower layer and each spot, and each K."""
    pair, spots = structure.stack.interfaces[interface], np.concatenate(stars())
    lower, upper, cell = pair.lower, pair.upper, structure.cell
    hollows = [np.add(HOLLOW, one.shift) / 3 @ one.lattice(cell) for one in (lower, upper)]
    below, above = (
        spots @ reciprocal_vectors(linalg.solve(matrix, cell))
        for matrix in (lower.matrix, pair.aligned_upper)
    )
    sites = lower.fractions()[: lower.unit_cells] @ cell
    rigid = (sites - hollows[0]) @ below.T - (sites - hollows[1]) @ above.T
    mean = (below + above) / 2
    return rigid + slides @ mean.T, mean


def _second_derivatives(
    tables: Tables, phases: Floats, wave_vectors: Floats, gaps: Floats
) -> Floats:
    """(place, 3, 3): of the stacking energy in the shift and the gap, per atom of one layer."""
    # (Chebyshev order, the mean and then each spot). The table is per atom of both layers.
    by_term = 2 * tables.stacking[0].T
    series = np.column_stack([by_term[:, 0], by_term[:, 1:] @ term_weights(tables.has_sines)])
    powers = chebyshev.chebvander(tables.scaled_gap(gaps.clip(*tables.gaps)), len(series) - 1)
    amplitude, slope, curvature = (
        powers[:, : len(series) - order]
        @ chebyshev.chebder(series, order, scl=2 / np.ptp(tables.gaps))
        for order in range(3)
    )
    waves = np.exp(1j * phases)
    products = wave_vectors[:, :, None] * wave_vectors[:, None]
    springs = np.empty((len(gaps), 3, 3))
    springs[:, :2, :2] = -np.tensordot((amplitude[:, 1:] * waves).real, products, 1)
    springs[:, :2, 2] = springs[:, 2, :2] = -(slope[:, 1:] * waves).imag @ wave_vectors
    springs[:, 2, 2] = (curvature[:, 0] + (curvature[:, 1:] * waves).sum(axis=1)).real
    return springs

"""This is the Hamiltonian of a parallel dichalcogenide bilayer's topmost valence bands.

With φ_j the phase of the upper lattice against the lower one at the three zone corners K_j,

    layer:       −ħ²(k − K)²/2m + 2V Σ_j cos(φ_j − φ_(j+1) ± ψ)
    tunnelling:  w Σ_j exp(iφ_j)

as in Wu et al., Phys. Rev. Lett. 122, 086402 (2019). Spin is locked to the valley.
"""

from collections.abc import Callable

import numpy as np
import scipy

from moireplate.core.constants import Floats
from moireplate.electronic.models import ValenceBands
from moireplate.electronic.valley import (
    CORNERS,
    ValleyHamiltonian,
    orders_near,
    require_affordable,
)
from moireplate.structure.geometry import reciprocal_vectors

#: ħ²/2m of a free electron, in eV Å².
_KINETIC = 3.80998212


def valence_hamiltonian(
    model: ValenceBands,
    cell: Floats,
    lattices: Floats,
    stacking: Callable[[Floats], Floats],
    on_site: Floats,
    radius: float,
) -> ValleyHamiltonian:
    """Return one valley's Hamiltonian, on the waves within a `radius` (1/Å) of the zone corners.

    Parameters
    ----------
    cell, lattices
        The period (2, 2), and the two layers' a1 and a2 (2, 2, 2), in Å.
    stacking
        It takes points (n, 2) to the upper lattice's shift from AA, in units of a1 and a2.
    on_site
        The layers' energies (2,), in eV.
    """
    reciprocal = reciprocal_vectors(cell)
    lower, upper = (CORNERS[0] @ reciprocal_vectors(one) for one in lattices)
    # From this centre, the layers' band edges lie on the corners of the moiré's zone.
    edges = np.array([1, 2])[:, None] * (upper - lower)
    orders = [orders_near(edge, radius, cell) for edge in edges]
    layers, waves = np.repeat([0, 1], [len(one) for one in orders]), np.concatenate(orders)
    require_affordable(len(waves))

    # The grid resolves the harmonics of sharp domain walls, well past those that the basis sees.
    shape = tuple(4 * np.ptp(waves, axis=0) + 1)
    points = np.indices(shape).reshape(2, -1).T / shape @ cell
    phases = -2 * np.pi * stacking(points) @ CORNERS.T
    shifts = phases - np.roll(phases, -1, axis=1)
    psi = np.radians([model.phase, -model.phase])
    potentials = 2 * model.potential * np.cos(shifts + psi[:, None, None]).sum(axis=2)
    tunnelling = model.tunnelling * np.exp(1j * (phases - (points @ (upper - lower))[:, None])).sum(
        1
    )
    fields = np.array([[potentials[0], tunnelling], [tunnelling.conj(), potentials[1]]]) / 1000
    spectra = scipy.fft.fft2(fields.reshape(2, 2, *shape), norm="forward")
    rows, columns = np.moveaxis(waves[:, None] - waves, -1, 0)
    moire = spectra[layers[:, None], layers, rows, columns]

    momenta, kinetic = waves @ reciprocal - edges[layers], -_KINETIC / model.effective_mass
    ones = np.ones(len(waves))
    diagonals = kinetic * np.array([(momenta**2).sum(axis=1), *(2 * momenta.T), ones, ones])
    terms = np.array([np.diag(one) for one in diagonals], dtype=complex)
    terms[0] += moire + np.diag(on_site[layers])
    powers = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (0, 2)])
    distances = np.linalg.norm(momenta, axis=1).round(9)
    return ValleyHamiltonian(powers, terms, len(waves), waves @ reciprocal, layers, distances)

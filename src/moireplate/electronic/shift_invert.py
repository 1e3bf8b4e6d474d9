"""This is the plain solver: sparse shift-invert on all atoms, for both valleys at once."""

import numpy as np
import scipy

from moireplate.core.constants import Floats
from moireplate.electronic.hoppings import SparseHamiltonian

#: Up to this many atoms, a dense matrix is faster.
_DENSE = 700


def plain_levels(hamiltonian: SparseHamiltonian, near: float, k: Floats, bands: range) -> Floats:
    """Return the energies of `bands`, which count from 0 just above neutrality, in eV.

    Shift-invert gives the states `near` an energy. The factorisation's negative pivots count the
    states below that energy, which tells which bands they are.
    """
    matrix, half = hamiltonian.at(k), hamiltonian.size // 2
    if hamiltonian.size <= _DENSE:
        return scipy.linalg.eigvalsh(matrix.toarray())[half + bands.start : half + bands.stop]
    shifted = matrix - near * scipy.sparse.eye_array(hamiltonian.size, format="csc")
    factors = scipy.sparse.linalg.splu(
        shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    inverse = scipy.sparse.linalg.LinearOperator(matrix.shape, factors.solve, dtype=complex)
    below, count = int((factors.U.diagonal().real < 0).sum()), len(bands) + 8
    start = np.random.default_rng(0).standard_normal(hamiltonian.size)
    while True:
        energies = np.sort(
            scipy.sparse.linalg.eigsh(matrix, count, sigma=near, OPinv=inverse, v0=start, tol=1e-9)[
                0
            ]
        )
        first = half + bands.start - (below - int((energies < near).sum()))
        if first >= 0 and first + len(bands) <= count:
            return energies[first : first + len(bands)]
        count *= 2

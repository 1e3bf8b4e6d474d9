"""The folded matrix over the whole zone, from its values at a few wave vectors."""

from itertools import product

import numpy as np
import scipy

from moireplate.core.constants import GHZ, Floats
from moireplate.vibrations.waves import Matrix

#: A combination of waves is left out if it adds less than this to all the samples' low modes
#: together, in eV/Å²/amu.
_UNUSED = 5 / GHZ**2
#: New samples are chosen from a grid with this many steps from Γ to a corner.
_CANDIDATES = 15


class ZonePolynomial:
    """A Hermitian matrix H(k) = Σ C_ij kx^i ky^j, fitted by least squares.

    Time reversal makes its real part even in k and its imaginary part odd. With the point group,
    H(gk) = U_g H(k) U_gᵀ, each sample therefore counts as up to twelve. The low modes hardly use
    some combinations of the waves, such as short breathing waves. The fit is in the `basis` of
    the others, which makes its eigenvalues two or three times cheaper.

    Parameters
    ----------
    corners
        The zone's corners, (6, 2), in 1/Å.
    rotations, representation
        Each operation g as a rotation of k, (operations, 2, 2), and as the real matrix U_g.
    count
        The number of low modes.
    """

    def __init__(
        self,
        corners: Floats,
        rotations: Floats,
        representation: "list[scipy.sparse.csr_array]",
        count: int,
    ) -> None:
        self._radius = float(np.linalg.norm(corners, axis=1).max())
        self._rotations, self._representation = rotations, representation
        self._points: list[Floats] = []
        self._matrices: list[Matrix] = []
        self._fits: list[tuple[int, Floats]] = []
        self.degree, self._count = 0, count
        #: (waves, waves): the sum of the low modes' projectors, over all samples and their images.
        self._occupation = self.basis = np.zeros(representation[0].shape)
        # The hexagon is three quadrilaterals, each with Γ and three corners in a row.
        left, middle, right = corners[::2], corners[1::2], np.roll(corners[::2], -1, axis=0)
        a, b = np.indices((_CANDIDATES + 1,) * 2).reshape(2, -1, 1, 1) / _CANDIDATES
        both = np.minimum(a, b)
        self._candidates = ((a - both) * left + both * middle + (b - both) * right).reshape(-1, 2)

    def _terms(self, points: Floats, degree: int, parity: int) -> Floats:
        """Return the monomials of one parity up to `degree`, with shape (points, terms)."""
        x, y = points.T / self._radius
        orders = range(parity, degree + 1, 2)
        return np.column_stack([x**i * y ** (n - i) for n in orders for i in range(n + 1)])

    def _images(self) -> Floats:
        return np.array(
            [rotation @ point for point in self._points for rotation in self._rotations]
        )

    def least_known(self, degree: int) -> tuple[Floats, float]:
        """Return the k where a fit of this degree is least certain, and its noise gain there."""
        variance = np.zeros(len(self._candidates))
        for parity in (0, 1):
            known = self._terms(self._images(), degree, parity)
            normal = known.T @ known / len(self._rotations) + 1e-12 * np.eye(known.shape[1])
            terms = self._terms(self._candidates, degree, parity)
            variance += (terms * np.linalg.solve(normal, terms.T).T).sum(axis=1)
        # Rounded, so that the choice among equivalent points is the same on every machine.
        worst = np.log(variance).round(3).argmax()
        return self._candidates[worst], float(np.sqrt(variance[worst] / len(self._rotations)))

    def add(self, k: Floats, matrix: Matrix) -> Floats:
        """Take a sample, and return its eigenvalues."""
        values, modes = np.linalg.eigh(matrix)
        low = np.hstack([modes[:, : self._count].real, modes[:, : self._count].imag])
        images = np.hstack([u @ low for u in self._representation])
        self._occupation = self._occupation + images @ images.T / len(self._representation)
        self._points.append(k)
        self._matrices.append(matrix)
        return values

    def fit(self, degree: int) -> None:
        self.degree, self._fits = degree, []
        occupations, combinations = np.linalg.eigh(self._occupation)
        energies = (combinations * (self._matrices[0].real @ combinations)).sum(axis=0)
        is_used = (occupations > 1e-3) | (occupations * energies > _UNUSED)
        self.basis = combinations[:, is_used]
        # Γ is the first sample, and weighs most so that acoustic branches start from zero.
        weights = np.repeat([1e3] + [1.0] * (len(self._points) - 1), len(self._rotations))
        for parity, component in enumerate((np.real, np.imag)):
            terms = weights[:, None] * self._terms(self._images(), degree, parity)
            pseudoinverse = scipy.linalg.pinv(terms) * weights
            rotated = np.empty((len(weights), *self._matrices[0].shape))
            for number, (matrix, u) in enumerate(product(self._matrices, self._representation)):
                rotated[number] = u @ (u @ component(matrix).T).T
            coefficients = np.tensordot(pseudoinverse, rotated, axes=1)
            self._fits.append((parity, self.basis.T @ coefficients @ self.basis))

    def __call__(self, k: Floats) -> Matrix:
        even, odd = (
            np.tensordot(self._terms(k[None], self.degree, parity)[0], coefficients, axes=1)
            for parity, coefficients in self._fits
        )
        return even + 1j * odd

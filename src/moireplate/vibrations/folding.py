"""D(k) folded onto the long waves.

Each long wave is dressed with the short waves and optical motion that minimise its energy, by
conjugate gradients. Rayleigh–Ritz in the dressed waves then gives the low modes. No mode can be
missed below the lowest eigenvalue of what is left once the long waves are removed.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import lobpcg

from moireplate.core.constants import GHZ, Floats
from moireplate.core.errors import MoireplateError
from moireplate.vibrations.mean_layers import MeanLayers
from moireplate.vibrations.operator import Fields, TiledMatrix
from moireplate.vibrations.waves import LongWaves

_COLUMNS_AT_ONCE = 48
_MOST_STEPS = 200
#: The share of the allowed error that dressing may use. Interpolation amplifies it.
_DRESSING_SHARE = 0.03


class SoftRemainder(Exception):
    """The short waves are not all stable, so more of them must count as long."""


def allowed_error(eigenvalues: Floats) -> Floats:
    """0.04% of f², or 100 GHz² if that is more, in eV/Å²/amu."""
    return np.maximum(4e-4 * np.abs(eigenvalues), 100 / GHZ**2)


def _dots(left: Fields, right: Fields) -> Floats:
    """The real part of each column's inner product."""
    flat = (field.view(np.float64).reshape(3 * len(field), -1) for field in (left, right))
    return np.einsum("ij,ij->j", *flat).reshape(left.shape[2], -1).sum(axis=1)


def gram(left: Fields, right: Fields) -> Any:
    """(columns, columns): all inner products."""
    one, other = (field.reshape(3 * len(field), -1) for field in (left, right))
    return linalg.get_blas_funcs("gemm", (one, other))(1.0, other.T, one.T, trans_b=2).T


def combine(fields: Fields, amplitudes: Any) -> Fields:
    return (fields.reshape(3 * len(fields), -1) @ amplitudes).reshape(len(fields), 3, -1)


@dataclass(frozen=True)
class Folded:
    """The dressed waves, D times them, and D in the orthonormal basis `fields @ to_basis`."""

    fields: Fields
    products: Fields
    to_basis: Any
    matrix: Any


class Folding:
    """At one k."""

    def __init__(self, matrix: TiledMatrix, mean: MeanLayers, waves: LongWaves, k: Floats) -> None:
        self._matrix, self._waves, self._k = matrix, waves, k
        self._inverse = mean.inverse(k)
        self._dtype = np.complex128 if k.any() else np.float64

    def _precondition(self, short: Fields) -> Fields:
        return self._waves.remove_from(self._inverse(short))

    def dress(self, fields: Fields, shifts: Floats, tolerances: Floats) -> tuple[Fields, Fields]:
        """Minimises x†(D − shift)x for each column x, in place, to within its tolerance.

        Returns the fields, and D times them.
        """
        products = self._matrix.apply(self._k, fields)
        residual = self._waves.remove_from(shifts * fields - products)
        direction = self._precondition(residual)
        gain = _dots(residual, direction)
        for _ in range(_MOST_STEPS):
            if (gain <= tolerances).all():
                return fields, products
            pushed = self._matrix.apply(self._k, direction)
            curvature = _dots(direction, pushed) - shifts * _dots(direction, direction)
            if (curvature < 0).any():
                raise SoftRemainder
            length = gain / curvature.clip(min=1e-300)
            fields += length * direction
            products += length * pushed
            residual = self._waves.remove_from(shifts * fields - products)
            preconditioned = self._precondition(residual)
            previous, gain = gain, _dots(residual, preconditioned)
            direction *= gain / previous.clip(min=1e-300)
            direction += preconditioned
        raise MoireplateError(
            "The eigensolver did not converge.", "Check that the structure is relaxed."
        )

    def fold(self) -> Folded:
        waves = self._waves
        fields = np.empty((waves.atom_count, 3, waves.size), self._dtype)
        products = np.empty_like(fields)
        tolerances = _DRESSING_SHARE * allowed_error(waves.stiffness)
        # A wave is best dressed at the eigenvalue of the modes that it takes part in.
        shifts = np.minimum(waves.stiffness, 0.7 * waves.top)
        for start in range(0, waves.size, _COLUMNS_AT_ONCE):
            part = slice(start, start + _COLUMNS_AT_ONCE)
            bare = waves.fields(part).astype(self._dtype)
            fields[..., part], products[..., part] = self.dress(
                bare, shifts[part], tolerances[part]
            )
        # Löwdin's orthonormal basis, because it varies smoothly with k.
        overlaps, axes = linalg.eigh(gram(fields, fields), driver="evd")
        to_basis = (axes / np.sqrt(overlaps)) @ axes.conj().T
        matrix = to_basis @ gram(fields, products) @ to_basis
        return Folded(fields, products, to_basis, (matrix + matrix.conj().T) / 2)

    def errors(
        self, modes: Fields, products: Fields, values: Floats, floor: float
    ) -> tuple[Floats, Floats]:
        """Each mode's residual norm, and from it an estimate of its eigenvalue's error."""
        residuals = products - modes * values
        norms = np.sqrt(_dots(residuals, residuals))
        short = self._waves.remove_from(residuals)
        # The inverse is that of D, and the error has that of D − λ.
        return norms, _dots(short, self._precondition(short)) / (1 - values.clip(min=0) / floor)

    def lowest_remainder(self) -> float:
        """The lowest eigenvalue of D once the long waves are removed, by iteration."""
        shape = (self._waves.atom_count, 3, -1)

        def on_short(action: Any) -> Any:
            def apply(block: Any) -> Any:
                fields = self._waves.remove_from(
                    np.array(block, self._dtype, order="C").reshape(shape)
                )
                return self._waves.remove_from(action(fields)).reshape(block.shape)

            return apply

        def stiffness(block: Any) -> Any:
            # The long waves are lifted out of the way, or rounding would find them at zero.
            lifted = block - on_short(lambda fields: fields)(block)
            return on_short(lambda fields: self._matrix.apply(self._k, fields))(block) + lifted

        precondition = on_short(self._inverse)
        noise = np.random.default_rng(0).normal(size=(3 * shape[0], 4))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            start = precondition(precondition(noise))
            values = lobpcg(stiffness, start, M=precondition, largest=False, maxiter=20, tol=1e-5)[
                0
            ]
        return float(values.min())

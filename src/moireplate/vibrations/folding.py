"""D(k) folded onto the long waves, which gives the low modes from a small dense matrix.

Each layer's force constants are averaged over its unit cells, and the layers are uncoupled. That
matrix is a convolution, which an FFT over the unit cells reduces to blocks of side 3 × sites.

Let the columns of W be the long waves, and Q = 1 − W W† the projector onto all other motion. Each
wave is dressed with the short waves and optical motion S that minimise its energy:

    Q (D − σ) Q S = −Q D W,    X = W + S

The shift σ is near the eigenvalues of the modes that hold the wave. Rayleigh–Ritz then gives

    (X† D X) c = λ (X† X) c,    v = X c

No mode below the lowest eigenvalue of Q D Q can be missed. All eigenvalues are in eV/Å²/amu.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import scipy

from moireplate.core.constants import GHZ, Complexes, Floats
from moireplate.core.cores import cores, in_pieces, in_threads
from moireplate.forces.force_constants import ForceConstants
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix, add_and_dot
from moireplate.vibrations.wave_orbits import WaveOrbits
from moireplate.vibrations.waves import Component, Fields, LongWaves, Matrix, dots, gram

Result = TypeVar("Result")

#: This least eigenvalue, in eV/Å²/amu, keeps the inverse positive however soft a layer is.
_FLOOR = 1e-3
_PAIRS_AT_ONCE = 2**16
_LARGEST_QUICK_FACTOR = 40


class ShortWaves:
    """The mean `layers`, restricted to the motion that is orthogonal to the `long` waves."""

    def __init__(self, layers: list[MeanLayer], long: LongWaves) -> None:
        self.long = long
        self._projectors = in_threads(lambda layer: (layer, layer.projector(long)), layers)

    def inverse(self, k: Floats) -> Callable[[Fields], Fields]:
        """Return a function that applies the inverse at `k`, in single precision."""
        inverses = in_threads(lambda one: (one[0], one[0].inverse(k, one[1])), self._projectors)

        def apply(fields: Fields) -> Fields:
            # At Γ the operator is real, so two real columns travel as one complex one.
            columns = fields.shape[2]
            is_odd = not np.iscomplexobj(fields) and columns % 2
            padded = np.pad(fields, ((0, 0), (0, 0), (0, 1))) if is_odd else fields
            packed = padded.view(np.result_type(fields, np.complex64))
            result = np.empty_like(packed)
            for layer, inverse in inverses:
                layer.apply(inverse, packed[layer.atoms], result[layer.atoms])
            return np.ascontiguousarray(result.view(fields.dtype)[..., :columns])

        return apply


def _quick_length(size: int) -> int:
    """Return the FFT length of a cyclic convolution, padded if `size` has a large prime factor."""
    rest = size
    for factor in range(2, _LARGEST_QUICK_FACTOR + 1):
        while rest % factor == 0:
            rest //= factor
    return size if rest == 1 else int(scipy.fft.next_fast_len(2 * size - 1, real=True))


class MeanLayer:
    """One layer's mass-weighted force constants, averaged over its unit cells."""

    def __init__(self, constants: ForceConstants, number: int) -> None:
        structure = constants.structure
        layer, atoms = structure.stack.layers[number], structure.stack.members[number]
        self._grid, self._sites = layer.grid.shape, len(layer.material.sites)
        self.atoms, self._padded = atoms, tuple(map(_quick_length, self._grid))
        by_atom, shape = (self._sites, *self._grid), (self._sites, self._sites, *self._grid)
        places = np.indices(by_atom).reshape(3, -1)
        sums = np.zeros((12, np.prod(shape)))
        start, stop = np.searchsorted(constants.blocks.first, [atoms.start, atoms.stop])
        for begin in range(start, stop, _PAIRS_AT_ONCE):
            seconds = constants.blocks.second[begin : min(begin + _PAIRS_AT_ONCE, stop)]
            is_own = (seconds >= atoms.start) & (seconds < atoms.stop)
            own = constants.blocks.take(begin + np.flatnonzero(is_own))
            source, *here = places.take(own.first - atoms.start, axis=1)
            target, *there = places.take(own.second - atoms.start, axis=1)
            steps = np.subtract(here, there)
            keys = np.ravel_multi_index((source, target, *steps), shape, mode="wrap")
            weighted, vectors = own.mass_weighted(structure), own.vectors(structure)
            columns = [*weighted.reshape(-1, 9).T, *vectors.T[:2], None]
            for total, column in zip(sums, columns, strict=True):
                total += np.bincount(keys, column, len(total))
        #: The mean block and bond vector, by the two sites and the step between their unit cells.
        self._blocks = sums[:9].T.reshape(*shape, 3, 3) / layer.unit_cells
        self._vectors = (sums[9:11] / sums[11].clip(min=1)).T.reshape(*shape, 2)

    def projector(self, waves: LongWaves) -> Complexes:
        """Return W W† in each Fourier bin of this layer, (*grid, 3 × sites, 3 × sites)."""
        projector = np.zeros((*self._grid, self._sites, 3, self._sites, 3), complex)
        own = (one for one in waves.components if one.atoms == self.atoms)
        for _, axis, _, shapes in (few for one in own for few in one.split(64)):
            by_cell = np.moveaxis(shapes.reshape(self._sites, *self._grid, -1), 0, 2)
            spectrum = scipy.fft.fft2(by_cell, axes=(0, 1), norm="ortho")
            projector[..., axis, :, axis] += spectrum @ spectrum.conj().swapaxes(-1, -2)
        return projector.reshape(*self._grid, 3 * self._sites, -1)

    def inverse(self, k: Floats, long: Complexes) -> Complexes:
        """Return the inverse in each bin of the padded grid, outside the projector `long`."""
        phases = np.exp(-1j * (self._vectors @ k))[..., None, None]
        by_bin = scipy.fft.fft2(self._blocks * phases, axes=(2, 3)).transpose(2, 3, 0, 4, 1, 5)
        short = np.eye(3 * self._sites) - long
        values, vectors = np.linalg.eigh(short @ by_bin.reshape(long.shape) @ short + long)
        vectors = short @ vectors
        scaled = vectors / np.maximum(values, _FLOOR)[..., None, :]
        inverse = scaled @ vectors.conj().swapaxes(-1, -2)
        # The padded grid holds the same convolution, with each step forward and back.
        kernel = scipy.fft.ifft2(inverse, axes=(0, 1))
        for axis, (size, padded) in enumerate(zip(self._grid, self._padded, strict=True)):
            steps = np.arange(padded)
            kernel = kernel.take(np.where(steps < size, steps, steps - padded) % size, axis)
        return scipy.fft.fft2(kernel, axes=(0, 1)).astype(np.complex64)

    def apply(self, inverse: Complexes, fields: Complexes, result: Complexes) -> None:
        """Write `inverse` times `fields` (atoms, 3, columns) into `result`."""
        by_site, (rows, columns) = (self._sites, *self._grid, 3, -1), self._grid
        by_cell = np.zeros((*self._padded, self._sites, *fields.shape[1:]), np.complex64)
        by_cell[:rows, :columns] = np.moveaxis(fields.reshape(by_site), 0, 2)
        axes = [axis for axis, size in enumerate(self._grid) if size > 1] or [0]
        flat = by_cell.reshape(*self._padded, 3 * self._sites, -1)
        spectrum = scipy.fft.fftn(flat, axes=axes, overwrite_x=True)
        response = scipy.fft.ifftn(inverse @ spectrum, axes=axes, overwrite_x=True).reshape(
            by_cell.shape
        )
        result.reshape(by_site)[:] = np.moveaxis(response[:rows, :columns], 2, 0)


#: Real columns are dressed this many at a time, and at least this many batches are stored together.
_COLUMNS_AT_ONCE, _BATCHES_AT_ONCE = 32, 6
#: A column whose error is below this fraction of its tolerance takes no more steps.
_EXACT = 1e-6
_MOST_STEPS = 200
#: Single precision errs by about 1 GHz², which only waves below this eigenvalue would feel.
_SOFT = (150 / GHZ) ** 2
#: The share of the allowed error that dressing may use. Interpolation amplifies it.
_DRESSING_SHARE = 0.03


class SoftRemainder(Exception):
    """A short wave is unstable, or as soft as a long one, so more long waves are needed."""


def allowed_error(eigenvalues: Floats) -> Floats:
    """Return each eigenvalue's tolerance: 0.04% of f², or 100 GHz² if that is more."""
    return np.maximum(4e-4 * np.abs(eigenvalues), 100 / GHZ**2)


@dataclass(frozen=True)
class Folded:
    """D(k) in the orthonormal basis X @ `to_basis`, and the dressed waves (N, 3, chosen) of X."""

    matrix: Matrix
    to_basis: Matrix
    orbits: WaveOrbits
    waves: Fields

    def unfold(self, amplitudes: Matrix) -> Fields:
        """Return single-precision fields from their `amplitudes` (waves, columns)."""
        return self.orbits.combined(self.waves, self.to_basis @ amplitudes)


class Folding:
    """The folding of D at one wave vector `k` (2,), in 1/Å."""

    def __init__(self, matrix: DynamicalMatrix, short: ShortWaves, k: Floats) -> None:
        self._matrix, self._waves, self._k = matrix, short.long, k
        self._precondition = short.inverse(k)
        self._single = np.dtype(np.complex64 if k.any() else np.float32)
        self._double = np.dtype(np.complex128 if k.any() else np.float64)
        self._products = {kind: matrix.product_at(k, kind) for kind in (self._single, self._double)}
        self._at_once = _COLUMNS_AT_ONCE // (2 if k.any() else 1)

    def apply(self, fields: Fields) -> Fields:
        return self._products[fields.dtype](fields)

    def dress(self, fields: Fields, products: Fields, shifts: Floats, tolerances: Floats) -> None:
        """Minimise x†(D − σ)x over the short waves in each column x, by conjugate gradients.

        Parameters
        ----------
        fields, products
            The columns x and D x, (N, 3, columns). Both are updated in place.
        shifts, tolerances
            Each column's σ, and how far above its minimum it may end, in eV/Å²/amu.
        """
        # Until the end, `products` hold the gradient, (D − shift)x.
        add_and_dot(products, -shifts, fields, fields)
        direction = self._precondition(products)
        excess = previous = dots(products, direction)
        for _ in range(_MOST_STEPS):
            # A frozen layer's waves are exact from the start, and would divide zero by zero.
            active = excess > _EXACT * tolerances
            product = self.apply(direction)
            curvature = add_and_dot(product, -shifts, direction, direction)
            if (curvature < 0).any():
                raise SoftRemainder
            step = active * excess / np.where(active, curvature, 1.0)
            add_and_dot(fields, -step, direction, direction)
            add_and_dot(products, -step, product, product)
            # A step gains at least the root of what the last one did. `errors` has the last word.
            if (excess**3 <= tolerances**2 * np.abs(previous)).all():
                add_and_dot(products, shifts, fields, fields)
                return
            preconditioned = self._precondition(products)
            previous, excess = excess, dots(products, preconditioned)
            memory = active * excess / np.where(active, previous, 1.0)
            add_and_dot(preconditioned, memory, direction, direction)
            direction = preconditioned
        # A short wave lies so near a shift that rounding swamps the steps.
        raise SoftRemainder

    def _dress_stiff(
        self, fields: Fields, products: Fields, shifts: Floats, tolerances: Floats
    ) -> None:
        """Call `dress` with the products' long waves set aside.

        It does not use them, and for a tilt their rounding would swamp everything else.
        """
        long = products.copy()
        long -= self._waves.remove_from(products)
        self.dress(fields, products, shifts, tolerances)
        products += long

    def _dressed(self, batch: Component, stiffness: Floats) -> list[Fields]:
        """Return some dressed waves X of one component, and D X, each as (N, 3, waves).

        The dressing is small beside the wave, and so single precision is enough for it.
        """
        waves, (atoms, axis, _, shapes) = self._waves, batch
        # Empty columns fill the batch, so that no product has to be padded.
        stiffness = np.resize(stiffness, self._at_once)
        # The forces in the longest waves nearly cancel, so they are summed in double precision.
        is_soft = waves.has_tilts or stiffness.min() < _SOFT
        fields = np.zeros(
            (waves.atom_count, 3, self._at_once), self._double if is_soft else self._single
        )
        fields[atoms, axis, : shapes.shape[1]] = shapes
        products = self._matrix.apply(self._k, fields, atoms).astype(self._single, copy=False)
        fields = fields.astype(self._single, copy=False)
        # A wave is best dressed at the eigenvalue of the modes that it takes part in.
        shifts = np.minimum(stiffness, 0.7 * waves.top)
        dress = self._dress_stiff if waves.has_tilts else self.dress
        dress(fields, products, shifts, _DRESSING_SHARE * allowed_error(stiffness))
        return [one[..., : shapes.shape[1]] for one in (fields, products)]

    def fold(self) -> Folded:
        """Dress every wave, and return (X†X)^(−1/2) X† D X (X†X)^(−1/2) with its basis."""
        orbits, at_once = WaveOrbits(self._waves, self._k), max(_BATCHES_AT_ONCE, 2 * cores())
        size, operations = len(orbits.columns), len(orbits.symmetry.images)
        chosen, estimates = self._waves.only(orbits.columns), self._waves.stiffness[orbits.columns]
        batches = [few for one in chosen for few in one.split(self._at_once)]
        dressed = np.empty((self._waves.atom_count, 3, size), self._single)
        products = np.empty((len(dressed), 3, min(at_once * self._at_once, size)), self._single)
        overlap, stiffness = np.zeros((2, operations, size, size), self._double)

        def store(first: int, batch: Component) -> None:
            own = slice(batch.columns.start - first, batch.columns.stop - first)
            dressed[..., batch.columns], products[..., own] = self._dressed(
                batch, estimates[batch.columns]
            )

        for some in (batches[n : n + at_once] for n in range(0, len(batches), at_once)):
            start, stop = some[0].columns.start, some[-1].columns.stop
            in_threads(partial(store, start), some)
            # The upper triangle needs only the waves so far, so no product has to be kept.
            new = (overlap, dressed[..., start:stop]), (stiffness, products[..., : stop - start])
            for g, (matrix, right) in itertools.product(range(operations), new):
                matrix[g, :stop, start:stop] = gram(
                    dressed[..., :stop], orbits.pulled_back(right, g)
                )
        # Löwdin's orthonormal basis, because it varies smoothly with k.
        overlaps, axes = np.linalg.eigh(orbits.whole(overlap))
        to_basis = (axes / np.sqrt(overlaps)) @ axes.conj().T
        return Folded(to_basis @ orbits.whole(stiffness) @ to_basis, to_basis, orbits, dressed)

    def in_batches(
        self, work: Callable[[slice, Fields, Fields], Result], modes: Fields
    ) -> list[Result]:
        """Return `work` of each few `modes`: of their columns, themselves and their products."""

        def of_few(columns: slice) -> Result:
            few = modes[..., columns].copy()
            return work(columns, few, self.apply(few))

        return in_pieces(of_few, modes.shape[2], self._at_once)

    def errors(self, modes: Fields, values: Floats, floor: float) -> Floats:
        """Return the norm of each mode's residual r = Dv − λv, and the error r†(QDQ − λ)⁻¹r of λ.

        `floor` is the lowest eigenvalue of Q D Q. The shape is (2, modes).
        """

        def of_few(columns: slice, few: Fields, residuals: Fields) -> Floats:
            norms = np.sqrt(add_and_dot(residuals, -values[columns], few, residuals))
            return np.array([norms, dots(residuals, self._precondition(residuals))])

        found = np.hstack(self.in_batches(of_few, modes))
        # The preconditioner inverts Q D Q, and the divisor allows for the shift by λ.
        found[1] /= 1 - values.clip(min=0) / floor
        return found

    def lowest_remainder(self) -> float:
        """Return the lowest eigenvalue of Q D Q among the short waves, by LOBPCG."""
        shape = (self._waves.atom_count, 3, -1)

        def stiffness(block: Matrix) -> Matrix:
            fields = np.array(block, self._double, order="C").reshape(shape)
            short = self._waves.remove_from(fields.copy())
            product = self.apply(short.astype(self._single)).astype(self._double)
            # The long waves are lifted out of the way, or rounding would find them at zero.
            return (self._waves.remove_from(product) + fields - short).reshape(block.shape)

        def precondition(block: Matrix) -> Matrix:
            fields = np.array(block, self._double, order="C").reshape(shape)
            return self._precondition(fields).reshape(block.shape)

        noise = np.random.default_rng(0).normal(size=(3 * shape[0], 4))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            start = precondition(precondition(noise))
            found = scipy.sparse.linalg.lobpcg(
                stiffness, start, M=precondition, largest=False, maxiter=20, tol=1e-5
            )
        return float(found[0].min())

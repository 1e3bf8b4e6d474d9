"""The spectral function S(f) = Σ_n |⟨v|n⟩|² δ(f − f_n) of a seed v, without any eigenvector.

Lanczos's recursion, which starts at v, turns D into a tridiagonal matrix:

    β_j v_(j+1) = D v_j − α_j v_j − β_(j−1) v_(j−1)

After n steps that has the same 2n moments as D, so its eigenvalues and the squares of its
eigenvectors' first components are a Gauss quadrature of S. Rounding makes the v_j lose their
orthogonality, which splits a line into copies and leaves S as it is.
"""

import logging
import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Complexes, Flags, Floats
from moireplate.forces.elastic import to_frequency
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix, add_and_dot
from moireplate.vibrations.sector import Sector
from moireplate.vibrations.waves import Fields

log = logging.getLogger(__name__)

#: Beyond this many widths a Gaussian is below the rounding of its peak.
_TAIL = 9
#: A bump below this share of the highest one is within a spectrum's error, and is no peak.
_FAINT = 0.01
#: The largest error of a spectrum, as a fraction of its peak.
_TOLERANCE = 0.006
#: Convergence is first checked after this many steps, which find the highest frequency within this
#: factor. Each later check comes after at most this many times as many.
_FIRST_CHECK, _HEADROOM, _GROWTH = 16, 1.02, 3


class Lines(NamedTuple):
    """A spectrum as weighted lines, with frequencies in GHz."""

    frequencies: Floats
    weights: Floats

    @property
    def mean(self) -> float:
        return float(self.frequencies @ self.weights / self.weights.sum())

    def strongest_peak(self, width: float, above: float = -math.inf) -> float:
        """Return the frequency at which the smeared spectrum has its highest peak, in GHz.

        Peaks at or below the frequency `above` count only if there is no other.
        """
        grid = grid_over([self], width)
        heights = self.smeared(grid, width)
        peaks = 1 + np.flatnonzero((heights[:-2] < heights[1:-1]) & (heights[1:-1] >= heights[2:]))
        real = peaks[(grid[peaks] > above) & (heights[peaks] > _FAINT * heights.max())]
        # A Gaussian's logarithm is a parabola, whose top follows from three points of the grid.
        around = (real if len(real) else [heights.argmax()]) + np.array([[-1], [0], [1]])
        before, at, after = np.log(heights[around])
        steps = (before - after) / (2 * (before - 2 * at + after))
        tops = at + steps * (after - before) / 4
        return float((grid[around[1]] + steps * (grid[1] - grid[0]))[tops.argmax()])

    def normalised(self) -> "Lines":
        return Lines(self.frequencies, self.weights / self.weights.sum())

    def smeared(self, grid: Floats, width: float) -> Floats:
        """Return the weight per GHz on an even grid. `width` is the standard deviation."""
        window = np.arange(min(math.ceil(2 * _TAIL * width / (grid[1] - grid[0])) + 1, len(grid)))
        starts = np.searchsorted(grid, self.frequencies - _TAIL * width)
        near = starts.clip(max=len(grid) - len(window))[:, None] + window
        heights = np.exp(-0.5 * ((grid[near] - self.frequencies[:, None]) / width) ** 2)
        total = np.bincount(near.ravel(), (self.weights[:, None] * heights).ravel(), len(grid))
        return total / (width * math.sqrt(2 * math.pi))


def grid_over(spectra: list[Lines], width: float) -> Floats:
    """Return frequencies from below zero to past the highest line, half a width apart."""
    frequencies = np.concatenate([[0.0], *(one.frequencies for one in spectra)])
    low, high = 2 * frequencies.min() / width - 10, 2 * frequencies.max() / width + 10
    return width / 2 * np.arange(math.floor(low), math.ceil(high) + 1)


class Quadrature(NamedTuple):
    lines: Lines
    #: The α and β of the first three quarters of the steps, (2, steps).
    shorter: Floats

    @property
    def coarser(self) -> Lines:
        """These lines come from fewer steps, and differ from `lines` where not yet converged."""
        return _lines_of(*self.shorter)


def _lines_of(alpha: Floats, beta: Floats) -> Lines:
    values, vectors = scipy.linalg.eigh_tridiagonal(alpha, beta[:-1])
    return Lines(to_frequency(values), vectors[0] ** 2)


def _steps_needed(lines: Lines, highest: float, width: float) -> int:
    """Return the number of steps that brings the smeared spectrum within the tolerance.

    n steps integrate any polynomial in f² of degree 2n exactly. So a line errs by at most twice
    what such a polynomial leaves of its Gaussian. To wait until the spectrum stops changing would
    not do: the recursion stalls for long on lines that it has not yet split.
    """
    peak = lines.smeared(grid_over([lines], width), width).max() * width * math.sqrt(2 * math.pi)
    allowed = (_TOLERANCE * peak / (2 * lines.weights.clip(min=1e-300))).clip(max=1)
    # The widths are in the angle of Chebyshev's polynomials, where f = highest · sin(angle / 2).
    angular_widths = 2 * width / np.sqrt(highest**2 - lines.frequencies**2)
    return math.ceil((scipy.special.erfcinv(allowed) / (math.sqrt(2) * angular_widths)).max())


def spectral_lines(
    matrix: DynamicalMatrix, k: Floats, seeds: Complexes, width: float
) -> list[Quadrature]:
    """Return the spectral function of each seed, as lines whose weights sum to 1.

    Parameters
    ----------
    k
        The seeds' wave vectors in 1/Å, (columns, 2), or (2,) if they share one.
    seeds
        Mass-weighted displacements, (N, 3, columns).
    width
        The standard deviation, in GHz, of the smearing at which each spectrum must converge.
    """
    start = seeds.astype(np.result_type(matrix.precision, np.complex64), order="C")
    alone, none = np.eye(seeds.shape[2]), np.zeros(seeds.shape[2], bool)
    return _recursion(matrix.product_at(k, start.dtype), start, alone, width, none)


def lines_at_gamma(
    matrix: DynamicalMatrix, seeds: Mapping[str, Floats], width: float, weak: Collection[str] = ()
) -> dict[str, Lines]:
    """Return each seed's spectral function at Γ, whose weights sum to the seed's squared length.

    A seed (N, 3, columns) has the mean spectrum of its columns. All seeds share each pass through
    the force constants. For the seeds named in `weak`, each line converges against its own height,
    and not against the spectrum's peak.
    """
    sector = Sector(matrix, list(seeds.values()))
    is_weak = np.isin(list(seeds), list(weak))
    found = _recursion(sector.times_d, sector.start, sector.owners, width, is_weak)
    return {
        name: Lines(one.lines.frequencies, one.lines.weights * (seed**2).sum() / seed.shape[2])
        for (name, seed), one in zip(seeds.items(), found, strict=True)
    }


def _recursion(
    times_d: Callable[[Fields], Fields], start: Fields, owners: Floats, width: float, is_weak: Flags
) -> list[Quadrature]:
    """Run the recursion of each seed. `owners` (seeds, columns) marks its columns of `start`."""

    def normalised(fields: Fields, lengths: Floats) -> Fields:
        # The recursion ends where the seed holds no further mode.
        scale = (1 / np.where(lengths > 0, lengths, np.inf)) @ owners
        fields.reshape(len(fields), -1)[:] *= np.tile(scale.astype(fields.real.dtype), 3)
        return fields

    current = normalised(start, np.sqrt(owners @ add_and_dot(start, 0 * owners[0], start, start)))
    previous, beta = current, np.zeros(len(owners))
    #: The α and β of every seed, (steps, 2, seeds).
    history: list[Floats] = []
    found: dict[int, Quadrature] = {}
    steps, highest = _FIRST_CHECK, 0.0
    while active := [seed for seed in range(len(owners)) if seed not in found]:
        while len(history) < steps:
            residual = times_d(current)
            alpha = owners @ add_and_dot(residual, -beta @ owners, previous, current)
            beta = np.sqrt(owners @ add_and_dot(residual, -alpha @ owners, current, residual))
            previous, current = current, normalised(residual, beta)
            history.append(np.array([alpha, beta]))
        spectra = [_lines_of(*one) for one in np.transpose(history)[active]]
        highest = max(highest, *(_HEADROOM * np.abs(one.frequencies).max() for one in spectra))
        # No line takes more steps than a lone one at zero.
        at_zero = Lines(np.zeros(1), np.ones(1))
        hardest = (at_zero if is_weak[n] else one for n, one in zip(active, spectra, strict=True))
        needed = np.array([_steps_needed(lines, highest, width) for lines in hardest])
        for index in np.flatnonzero(needed <= steps):
            shorter = np.transpose(history[: 3 * steps // 4])[active[index]]
            found[active[index]] = Quadrature(spectra[index], shorter)
        if (is_open := needed > steps).any():
            # Seeds that need nearly as many steps end together.
            soonest = needed[is_open].min()
            steps = min(needed[needed < 1.2 * soonest].max(), math.ceil(_GROWTH * steps))
    log.info("%d spectra took up to %d Lanczos steps.", len(found), len(history))
    return [found[seed] for seed in sorted(found)]

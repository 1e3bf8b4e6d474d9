"""An image's background and noise, and how its stored values follow the counts.

The gain cancels in every ratio, and the offset is only more background, so the response has two
unknowns, γ and the zero. The peaks measure both. The background's noise gives a first guess of γ:
the variance of counts grows linearly with their mean, so that of y goes as (y − zero)^(2 − 1/γ),
and that of logarithms falls exponentially.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Flags, Floats

_BLOCKS_ACROSS = 48


def blocks(image: np.ndarray, side: int) -> np.ndarray:
    """Return the whole squares of this side, with the shape (rows, side, columns, side)."""
    rows, columns = np.array(image.shape) // side
    return image[: rows * side, : columns * side].reshape(rows, side, columns, side)


def block_means(image: np.ndarray, side: int) -> np.ndarray:
    """Return the blocks' means, by two sums, which is several times as fast as one."""
    return blocks(image, side).sum(axis=1).sum(axis=-1) / side**2


def block_side(shape: tuple[int, ...]) -> int:
    return max(min(shape) // _BLOCKS_ACROSS, 6)


def _spread_over(coarse: Floats, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate the blocks' values to every pixel, linearly between the blocks' middles."""
    rows, columns = (
        np.array(
            [
                np.interp(np.arange(size), side * (np.arange(count) + 0.5) - 0.5, unit)
                for unit in np.eye(count)
            ],
            np.float32,
        )
        for size, count in zip(shape, coarse.shape, strict=True)
    )
    return rows.T @ coarse.astype(np.float32) @ columns


def levels_and_noise(values: Floats, side: int) -> tuple[Floats, Floats]:
    """Return each block's mean, and the variance of its pixels about any slope across it."""
    # Pixels two apart, because a scintillator smooths the noise between neighbours.
    columns = blocks(values, side)[..., ::2]
    bends = columns[..., 2:] - 2 * columns[..., 1:-1] + columns[..., :-2]
    noise = (bends**2).sum(axis=1).sum(axis=-1) / (6 * side * bends.shape[-1])
    return block_means(values, side), noise


def smallest_step(values: Floats) -> float:
    """Return the smallest difference between two values that occur."""
    steps = np.diff(np.unique(values.ravel()[:: 1 + values.size // 100_000]))
    return float(steps.min()) if len(steps) else 0.0


def background_of(values: Floats) -> tuple[Floats, Floats]:
    """Return the background's level and its variance at every pixel."""
    side = block_side(values.shape)
    level, noise = (
        scipy.ndimage.median_filter(x, 5, mode="nearest") for x in levels_and_noise(values, side)
    )
    # Where there are next to no counts, one count is the noise. With no noise, rounding is.
    noise = noise.clip(min=max(smallest_step(values) ** 2 / 4, 1e-14))
    return _spread_over(level, side, values.shape), _spread_over(noise, side, values.shape)


def shadow_of(values: Floats, background: Floats, variance: Floats) -> Flags:
    """Flag a beam stop or a detector's gap, which is far darker than the background nearby."""
    side, step = block_side(values.shape), 2
    padded = np.pad(background[side // 2 :: side, side // 2 :: side], 6, mode="edge")
    coarse = scipy.ndimage.grey_closing(padded, 7)[6:-6, 6:-6]
    lit = _spread_over(coarse, side, values.shape)[:-1:step, :-1:step]
    smooth = scipy.ndimage.uniform_filter(block_means(values, step), 3)
    noise = np.sqrt(np.maximum(variance[:-1:step, :-1:step], np.median(variance[::8, ::8])))
    is_dim = smooth < 0.5 * lit
    darkest = np.quantile(smooth[::3, ::3], 0.005)
    # A trough between two rings is dim too, but not as black as the darkest that there is.
    dark = is_dim & (lit - smooth > noise) & (smooth - darkest < 0.1 * (lit - darkest) + noise)
    shadow = np.zeros(values.shape, dtype=bool)
    if dark.any():
        wide = scipy.ndimage.maximum_filter(dark, 7).repeat(step, axis=0).repeat(step, axis=1)
        shadow[: len(wide), : wide.shape[1]] = wide
    return shadow


_BLOCK, _BINS = 8, 24
_GAMMAS = np.geomspace(0.1, 2.0, 301)
#: A logarithm looks like a gamma of 1 over the logarithm of the counts, which is below this.
_AS_LOGARITHM = 0.3
#: The background must span this factor, in counts.
_LEAST_RANGE = 2.0
#: No bin's variance is trusted to better than this share.
_BIN_ERROR = 0.015
#: The noise suggests a gamma only if its logarithm is further from zero than this.
_CLEAR = 0.18


class Measured(NamedTuple):
    """A measured number has a standard error."""

    value: float = 0.0
    error: float = math.inf

    @property
    def score(self) -> float:
        return self.value / self.error


class Response(NamedTuple):
    """The counts are proportional to (y − zero)^power for a stored value y, so power is 1/γ.

    A change of the response is the pair (Δ ln power, Δ ln knee).
    """

    power: float = 1.0
    zero: float = 0.0
    #: How far the darkest background around the spots lies above the zero, in stored units.
    knee: float = 0.0

    def counts(self, stored: Floats) -> Floats:
        return _powered(stored - np.float32(self.zero), self.power)

    def stored(self, counts: Floats) -> Floats:
        return _powered(counts, 1 / self.power) + np.float32(self.zero)

    def changed(self, change: Floats) -> "Response":
        power, knee = (np.array([self.power, self.knee]) * np.exp(change)).tolist()
        return Response(power, self.zero + self.knee - knee, knee)

    def slopes(self, counts: Floats) -> Floats:
        """Return the derivatives (..., 2) of positive counts with respect to a change.

        Any constant and any multiple of the counts are left out, since no ratio shows them.
        """
        by_zero = self.power * self.knee * (counts ** (1 - 1 / self.power) - 1)
        return np.stack([counts * np.log(counts / np.median(counts)), by_zero], axis=-1)

    def contrast_slopes(self, counts: Floats) -> Floats:
        """Return the derivatives (..., 2) of the logarithm of a small signal on these counts."""
        by_zero = (self.power - 1) * self.knee * counts ** (-1 / self.power)
        return np.stack([np.log(counts), by_zero], axis=-1)


def _powered(values: Floats, power: float) -> Floats:
    return values if power == 1 else np.copysign(np.abs(values) ** np.float32(power), values)


class Evidence(NamedTuple):
    """Evidence on a change of the response is the equation `normal` @ change = `gradient`."""

    normal: Floats
    gradient: Floats

    @classmethod
    def prior(cls, means: tuple[float, float], spreads: tuple[float, float]) -> "Evidence":
        weights = np.array(spreads) ** -2.0
        return cls(np.diag(weights), weights * means)

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(self.normal + other.normal, self.gradient + other.gradient)

    def with_systematic_error(self, of_log_power: float) -> "Evidence":
        """Return what is left if the power may be off by a further standard error of this size."""
        lost = self.normal[0] / (self.normal[0, 0] + of_log_power**-2)
        return Evidence(
            self.normal - np.outer(lost, self.normal[0]), self.gradient - lost * self.gradient[0]
        )

    @property
    def covariance(self) -> Floats:
        return np.linalg.inv(self.normal).astype(float)

    @property
    def change(self) -> Floats:
        return self.covariance @ self.gradient

    @property
    def log_power(self) -> Measured:
        return Measured(float(self.change[0]), math.sqrt(self.covariance[0, 0]))


class NoiseLaw(NamedTuple):
    #: A first guess of the power that makes the values linear.
    power: float = 1.0
    #: If the values are logarithms, the counts go as exp(this × value).
    log_rate: float = 0.0


def _variance_by_level(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the bins' levels, their variances, and those variances' relative errors."""
    step = max(min(values.shape) // 1000, 1)
    levels, noise = (one.ravel() for one in levels_and_noise(values[::step], _BLOCK))
    # Neither a shadow, nor the rare levels that only peaks have.
    lit = (levels > 0.3 * np.median(levels)) & (noise > 0)
    if lit.sum() < 500:
        return np.zeros(0), np.zeros(0), np.zeros(0)
    logs = np.log(levels[lit])
    low, high = np.quantile(logs, [0.03, 0.97])
    bins = np.digitize(logs, np.linspace(low, high, _BINS + 1))
    members = [own for number in range(1, _BINS + 1) if (own := bins == number).sum() >= 25]
    found = [
        (np.median(levels[lit][own]), np.median(noise[lit][own]), 0.6 / math.sqrt(own.sum()))
        for own in members
    ]
    level, variance, error = np.reshape(found, (-1, 3)).T.astype(float)
    return level, variance, np.hypot(error, _BIN_ERROR)


def _misfit(terms: Floats, variance: Floats, error: Floats) -> float:
    """Return χ² of the best sum of `terms` (bins, term)."""
    weighted = terms / (variance * error)[:, None]
    weighted /= np.linalg.norm(weighted, axis=0)
    return float(((weighted @ np.linalg.lstsq(weighted, 1 / error)[0] - 1 / error) ** 2).sum())


def noise_law(values: Floats) -> NoiseLaw:
    """Guess the response from the noise of `values`, whose darkest pixels are at zero."""
    level, variance, error = _variance_by_level(values)
    if len(level) < 8:
        return NoiseLaw()
    y = level / level.max()
    misfits = np.array([_misfit(y[:, None] ** (2 - 1 / g), variance, error) for g in _GAMMAS])
    gamma, scale = float(_GAMMAS[misfits.argmin()]), max(misfits.min() / (len(y) - 2), 1.0)
    if y.min() ** (-1 / gamma) < _LEAST_RANGE:
        return NoiseLaw()
    if gamma < _AS_LOGARITHM:
        return NoiseLaw(log_rate=-float(np.polyfit(level, np.log(variance), 1, w=1 / error)[0]))
    # A linear detector with read noise has a variance that is a constant plus the level.
    may_be_linear = _misfit(np.column_stack([y**0, y]), variance, error) < misfits.min() + 6 * scale
    return NoiseLaw(1.0 if may_be_linear or abs(math.log(gamma)) < _CLEAR else 1 / gamma)

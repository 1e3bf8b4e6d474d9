"""How the stored values follow the counts, as far as the noise of the background tells.

The variance of counts grows linearly with their mean. Values y = counts^γ then have a variance
that goes as y^(2 − 1/γ), and logarithms have one that falls exponentially.
"""

import math
from typing import NamedTuple

import numpy as np

from moireplate.core.constants import Floats
from moireplate.diffraction.detector.background import levels_and_noise

_BLOCK, _BINS = 8, 24
_GAMMAS = np.geomspace(0.1, 2.0, 301)
#: A logarithm looks like a gamma of 1 over the logarithm of the counts, which is below this.
_AS_LOGARITHM = 0.3
#: The background must span this factor, in counts.
_LEAST_RANGE = 2.0
#: No bin's variance, and no gamma from them, is trusted to better than these shares.
_BIN_ERROR, _GAMMA_ERROR = 0.015, 0.045


class Measured(NamedTuple):
    """A number, and its standard error."""

    value: float = 0.0
    error: float = math.inf

    @property
    def score(self) -> float:
        return self.value / self.error

    @classmethod
    def combined(cls, *several: "Measured") -> "Measured":
        """Their weighted mean. Where they disagree, its error grows."""
        values, errors = np.transpose(
            [one for one in several if math.isfinite(one.error)] or [cls(0, 1e9)]
        )
        weights = errors**-2
        mean = float(weights @ values / weights.sum())
        misfit = weights @ (values - mean) ** 2 / max(len(values) - 1, 1)
        return cls(mean, math.sqrt(max(misfit, 1.0) / weights.sum()))


class NoiseLaw(NamedTuple):
    #: ln(1/γ): the power that makes the values linear.
    log_power: Measured = Measured()
    #: Whether the noise is also that of a linear detector, with some offset and read noise.
    may_be_linear: bool = True
    #: If the values are logarithms, the counts go as exp(this × value).
    log_rate: float = 0.0
    #: That linear detector's variance is in proportion to the value plus this.
    offset: float = 0.0

    def odds_by_peaks(self, level: Floats, floor: Floats, model: Floats, squares: Floats) -> float:
        """The logarithm of the odds for the gamma and against that detector, from the noise on the
        peaks, which reach further than the background.

        For each pixel: the background's level and variance, the model, and the squared residual.
        """
        lit = (model > 3 * level) & (model < 60 * level) & (level + self.offset > 0) & (level > 0)
        if lit.sum() < 30:
            return 0.0
        level, scaled = level[lit], squares[lit] / floor[lit]
        as_linear = (model[lit] + self.offset) / (level + self.offset)
        as_gamma = (model[lit] / level) ** (2 - math.exp(self.log_power.value))
        # The fit takes up about a tenth of the noise, whose median χ² would be 0.455.
        linear, gamma = (math.log(np.median(scaled / law) / 0.41) for law in (as_linear, as_gamma))
        return float(linear**2 - gamma**2) / (2 * (0.12**2 + 5.4 / lit.sum()))


def _variance_by_level(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The bins' levels, their variances, and those variances' relative errors."""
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
    """χ² of the best sum of `terms` (bins, term)."""
    weighted = terms / (variance * error)[:, None]
    weighted /= np.linalg.norm(weighted, axis=0)
    return float(((weighted @ np.linalg.lstsq(weighted, 1 / error)[0] - 1 / error) ** 2).sum())


def noise_law(values: Floats) -> NoiseLaw:
    level, variance, error = _variance_by_level(values)
    if len(level) < 8 or np.quantile(values[::5, ::5], 0.02) < 0:
        return NoiseLaw()
    y = level / level.max()
    misfits = np.array([_misfit(y[:, None] ** (2 - 1 / g), variance, error) for g in _GAMMAS])
    gamma, scale = float(_GAMMAS[misfits.argmin()]), max(misfits.min() / (len(y) - 2), 1.0)
    if y.min() ** (-1 / gamma) < _LEAST_RANGE:
        return NoiseLaw()
    if gamma < _AS_LOGARITHM:
        return NoiseLaw(
            Measured(), False, -float(np.polyfit(level, np.log(variance), 1, w=1 / error)[0])
        )
    allowed = np.log(_GAMMAS[misfits < misfits.min() + 4 * scale])
    found = Measured(-math.log(gamma), math.hypot(np.ptp(allowed) / 4, _GAMMA_ERROR))
    as_linear = _misfit(np.column_stack([y**0, y]), variance, error)
    slope, constant = np.polyfit(level, variance, 1, w=1 / (variance * error))
    return NoiseLaw(found, as_linear < misfits.min() + 6 * scale, offset=float(constant / slope))

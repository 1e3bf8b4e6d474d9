"""A spectrum as weighted lines, and as the curve that Gaussians make of them."""

import math
from typing import NamedTuple

import numpy as np

from moireplate.core.constants import Floats

#: In widths. Beyond it a Gaussian is below the rounding of its peak.
_TAIL = 9


class Lines(NamedTuple):
    #: (lines,), in GHz.
    frequencies: Floats
    weights: Floats

    @property
    def mean(self) -> float:
        return float(self.frequencies @ self.weights / self.weights.sum())

    @classmethod
    def averaged(cls, several: list["Lines"]) -> "Lines":
        frequencies, weights = map(np.concatenate, zip(*several, strict=True))
        return cls(frequencies, weights / len(several))

    def smeared(self, grid: Floats, width: float) -> Floats:
        """Weight per GHz on an even grid. `width` is the Gaussian's standard deviation."""
        window = np.arange(min(math.ceil(2 * _TAIL * width / (grid[1] - grid[0])) + 1, len(grid)))
        starts = np.searchsorted(grid, self.frequencies - _TAIL * width)
        near = starts.clip(max=len(grid) - len(window))[:, None] + window
        heights = np.exp(-0.5 * ((grid[near] - self.frequencies[:, None]) / width) ** 2)
        total = np.bincount(near.ravel(), (self.weights[:, None] * heights).ravel(), len(grid))
        return total / (width * math.sqrt(2 * math.pi))


def grid_over(spectra: list[Lines], width: float) -> Floats:
    """From below zero to past the highest line, with two points in a width."""
    frequencies = np.concatenate([[0.0], *(one.frequencies for one in spectra)])
    low, high = 2 * frequencies.min() / width - 10, 2 * frequencies.max() / width + 10
    return width / 2 * np.arange(math.floor(low), math.ceil(high) + 1)

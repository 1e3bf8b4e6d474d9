"""Arrays for the SIMD vectors of `compiled`, each of which is one cache line."""

import math
from typing import Any

import numpy as np

_LINE_BYTES = 64


def lanes_of(dtype: Any) -> int:
    """Return how many numbers of this type one SIMD vector holds."""
    return _LINE_BYTES // np.dtype(dtype).itemsize


def aligned(shape: tuple[int, ...], dtype: Any = np.float64, make: Any = np.empty) -> np.ndarray:
    """Return a new array that starts on a cache line."""
    size, lanes = math.prod(shape), lanes_of(dtype)
    padded = make(size + lanes, dtype)
    start = -padded.ctypes.data // padded.itemsize % lanes
    return padded[start : start + size].reshape(shape)


def aligned_rows(count: int) -> np.ndarray:
    """Return `count` rows of zeros, each one SIMD vector wide."""
    return aligned((count, lanes_of(np.float64)), make=np.zeros)

"""The compiled loops of `dynamical_matrix`. Numba is slow to import, so they load on first use."""

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.forces.compiled import kernel, load, store
from moireplate.vibrations.waves import Fields

#: The rows of this many atoms stay in the processor's cache while all vectors are multiplied.
_ATOMS_AT_ONCE = 32


@kernel
def multiply(
    starts: Integers,
    stops: Integers,
    places: Integers,
    images: Integers,
    values: Fields,
    fields: Fields,
    result: Fields,
    groups: int,
) -> None:
    """Write the `Rows` times `fields` (images × 3 × groups, lanes) into `result`."""
    real = result.dtype.type
    for first in range(0, len(places), _ATOMS_AT_ONCE):
        for group in range(groups):
            for row in range(first, min(first + _ATOMS_AT_ONCE, len(places))):
                x = y = z = load(fields, 0) * real(0)
                for block in range(starts[row], stops[row]):
                    at, d = 3 * groups * np.int64(images[block]) + group, values[block]
                    u, v = load(fields, at), load(fields, at + groups)
                    w = load(fields, at + 2 * groups)
                    x = x + u * real(d[0]) + v * real(d[1]) + w * real(d[2])
                    y = y + u * real(d[3]) + v * real(d[4]) + w * real(d[5])
                    z = z + u * real(d[6]) + v * real(d[7]) + w * real(d[8])
                at = 3 * groups * np.int64(places[row]) + group
                store(result, at, x)
                store(result, at + groups, y)
                store(result, at + 2 * groups, z)


@kernel
def add_and_dot(
    scale: Fields, target: Fields, added: Fields, other: Fields, sums: Floats, recent: Fields
) -> None:
    """Add `scale` times `added` to `target`, and each column's products with `other` to `sums`.

    `recent` is scratch, filled with zeros.
    """
    for row in range(len(target)):
        for column in range(len(scale)):
            target[row, column] += scale[column] * added[row, column]
        for column in range(len(scale)):
            recent[column] += target[row, column] * other[row, column]
        # Only short runs are summed in the fields' own precision.
        if row % 16 == 15 or row == len(target) - 1:
            for column in range(len(scale)):
                sums[column] += recent[column]
                recent[column] = 0

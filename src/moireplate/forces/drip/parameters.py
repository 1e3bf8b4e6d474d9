"""The numbers of Wen et al., Phys. Rev. B 98, 235404 (2018), from a file for `pair_style drip`."""

from contextlib import suppress
from typing import NamedTuple

#: The kernel's exponential is exact to rounding for arguments up to this size.
LARGEST_EXPONENT = 50.0


class Parameters(NamedTuple):
    """In the file's order, and in eV and Å."""

    c0: float
    c2: float
    c4: float
    c: float
    delta: float
    decay: float
    attraction: float
    z0: float
    b: float
    eta: float
    rho_cut: float
    cutoff: float
    #: An atom's normal comes from its three nearest neighbours within this distance.
    normal_cut: float


def parse(text: str) -> Parameters | None:
    """None for any file but one of carbon alone, in metal units, which is then left to LAMMPS."""
    words = [word for line in text.splitlines() for word in line.partition("#")[0].split()]
    header = text.partition("\n")[0]
    if words[:2] == ["C", "C"] and ("UNITS:" not in header or "UNITS: metal" in header):
        with suppress(TypeError, ValueError):
            found = Parameters(*map(float, words[2:]))
            lengths = found.delta, found.rho_cut, found.cutoff - found.normal_cut, found.normal_cut
            exponent = abs(found.decay) * max(found.z0, found.cutoff - found.z0)
            return found if min(lengths) > 0 and exponent < LARGEST_EXPONENT else None
    return None

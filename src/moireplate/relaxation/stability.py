"""One rule tells a minimum from a saddle, for the relaxation and for the phonons.

A state is a saddle if it has a mode at Γ below −5 GHz, where an imaginary frequency counts as
negative. The slide of the moiré pattern across the atoms, its phason, is left out. Only the atoms'
graininess pins that, and following it changes no coefficient.
"""

import numpy as np
import scipy

from moireplate.core.constants import Floats
from moireplate.relaxation.minimisers import Phason
from moireplate.structure.structure import Structure
from moireplate.structure.symmetry import no_symmetry

#: In GHz.
THRESHOLD = -5.0
STABLE = "stable"
#: A state that is stable at Γ, and has a mode below the threshold elsewhere in the zone.
RIPPLES = "stable, but would ripple in a larger cell"


def phason_modes(structure: Structure) -> Floats:
    """Return the slides of the moiré as orthonormal displacements times √m, (0 to 2, 3N)."""
    phason = Phason(structure, no_symmetry(len(structure)))
    if not phason.is_free:
        return np.zeros((0, 3 * len(structure)))
    return scipy.linalg.orth((phason.tangents * np.repeat(np.sqrt(structure.masses), 3)).T).T


def verdict_at_gamma(structure: Structure, frequencies: Floats, modes: Floats) -> str:
    """Return "stable", or "saddle for" followed by "buckling", "sliding" or both.

    `frequencies` (modes,) are in GHz, and `modes` (modes, N, 3) are their unit eigenvectors.
    """
    unstable = modes[frequencies < THRESHOLD]
    if not len(unstable):
        return STABLE
    phasons = phason_modes(structure)
    kinds = {
        "buckling" if (mode[:, 2] ** 2).sum() > 0.5 else "sliding"
        for mode in unstable
        if ((phasons @ mode.ravel()) ** 2).sum() < 0.5
    }
    return f"saddle for {' and '.join(sorted(kinds))}" if kinds else STABLE

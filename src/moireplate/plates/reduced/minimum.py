"""The search for the reduced energy's minimum."""

import numpy as np
from scipy.optimize import minimize

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError
from moireplate.plates.reduced.energy import ReducedEnergy

#: On the gradient in scaled unknowns, in √µeV.
_TOLERANCE = 1e-3
_MOST_STEPS = 5000


def minimum(energy: ReducedEnergy) -> Floats:
    """The unknowns there. It raises if the search does not converge."""
    # The search's first step has unit length, which this makes a small one.
    scale = 1e-3 * energy.curvatures**-0.5
    reference = sum(energy(energy.start)[0].values())

    def in_microelectronvolts(steps: Floats) -> tuple[float, Floats]:
        parts, gradient = energy(energy.start + scale * steps)
        return 1e6 * (sum(parts.values()) - reference), 1e6 * scale * gradient

    options = {"gtol": _TOLERANCE / 5, "ftol": 0.0, "maxiter": _MOST_STEPS, "maxcor": 20}
    result = minimize(
        in_microelectronvolts, 0 * scale, jac=True, method="L-BFGS-B", options=options
    )
    if np.abs(result.jac).max() < _TOLERANCE:
        return energy.start + scale * result.x
    raise MoireplateError(
        "The reduced model found no minimum.", "Relax this case in the workflow instead."
    )

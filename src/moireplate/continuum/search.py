"""The search for a stack's stationary state or minimum, with as many waves as a tolerance needs."""

import logging
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from moireplate.continuum.configuration import ConfigurationSpace
from moireplate.continuum.energy import Parts, StackEnergy
from moireplate.core.constants import Complexes, Floats
from moireplate.core.errors import MoireplateError
from moireplate.structure.geometry import zone_vectors

log = logging.getLogger(__name__)

#: The tolerance on the gradient in the unknowns, in √µeV.
_TOLERANCE = 1e-3
_MOST_STEPS = 5000
#: A state is unstable if its Hessian has an eigenvalue below this. The Hessian is scaled to a
#: diagonal of about 1, and free graphene that buckles at 1.1° has −1.6.
_UNSTABLE = -1e-3
#: The step of the Hessian's differences, in √eV.
_DIFFERENCE = 1e-7
#: The step away from a saddle, likewise, is this times the moiré's wave number in 1/Å. It releases
#: about 0.05 eV in a moiré of any size.
_PUSH = 0.04
_MOST_SADDLES = 12
#: The truncation error is judged by the waves beyond this share of the reach, and a reach that
#: is too short grows by this factor.
_OUTER, _GROWTH = 0.8, 1.35
#: The most independent waves over all layers, which take about 2 GB.
MOST_WAVES = 600_000


class Solution(NamedTuple):
    energy: StackEnergy
    unknowns: Floats

    @property
    def amplitudes(self) -> Complexes:
        """The waves (layer, T L or Z, wave) in Å, about the torus's origin."""
        return self.energy.grid.amplitudes(self.energy.shape(self.unknowns).waves)

    def regridded(self, reach: Floats, fold: int) -> "Solution":
        """Return the same state with more waves, or with less symmetry."""
        old = self.energy
        new = StackEnergy(old.parts, old.space, reach, fold, old.curved, old.points)
        waves = new.grid.modes(old.grid.orders, self.amplitudes)
        return Solution(new, new.unknowns(old.shape(self.unknowns)._replace(waves=waves)))

    def truncation(self) -> Floats:
        """Return for each pair of axes the most that its outermost waves move any point, in Å."""
        energy, grid, found = self.energy, self.energy.grid, []
        for reaches, reach in zip(energy.space.reaches(grid.orders), energy.reach, strict=True):
            outer = grid.modes(grid.orders, self.amplitudes * (reaches > _OUTER * reach))
            in_plane = grid.fields(outer[:, 1] + 1j * outer[:, 0], 1)
            found.append(np.hypot(np.abs(in_plane), grid.fields(outer[:, 2], 0).real).max())
        return np.array(found)


def minimum(energy: StackEnergy, start: Floats | None = None) -> Floats:
    """Return the unknowns where the search downhill from `start` ends, or raise if it does not.

    The search keeps every symmetry of its start, so it may end on a saddle.
    """
    origin = np.zeros(energy.size) if start is None else start
    reference = sum(energy(origin)[0].values())

    # The search's first step has unit length, which these units make a small one.
    def in_microelectronvolts(steps: Floats) -> tuple[float, Floats]:
        terms, gradient = energy(origin + 1e-3 * steps)
        return 1e6 * (sum(terms.values()) - reference), 1e3 * gradient

    options = {"gtol": _TOLERANCE / 5, "ftol": 0.0, "maxiter": _MOST_STEPS, "maxcor": 20}
    result = scipy.optimize.minimize(
        in_microelectronvolts, 0 * origin, jac=True, method="L-BFGS-B", options=options
    )
    if np.abs(result.jac).max() < _TOLERANCE:
        return origin + 1e-3 * result.x
    raise _no_minimum()


def _hessian(energy: StackEnergy, unknowns: Floats, shift: float = 0.0) -> Any:
    """Return the Hessian plus a shift as SciPy's operator, from differences of gradients."""
    gradient = energy(unknowns)[1]

    def product(vector: Floats) -> Floats:
        step = _DIFFERENCE / (np.linalg.norm(vector) or 1.0)
        return (energy(unknowns + step * vector)[1] - gradient) / step + shift * vector

    return scipy.sparse.linalg.LinearOperator((energy.size,) * 2, product, dtype=float)


def polished(energy: StackEnergy, unknowns: Floats) -> Floats:
    """Take one step of Newton's method, which goes on where energies are lost in rounding."""
    hessian, gradient = _hessian(energy, unknowns), energy(unknowns)[1]
    better = unknowns - scipy.sparse.linalg.minres(hessian, gradient, rtol=1e-4, maxiter=200)[0]
    return min(better, unknowns, key=lambda one: np.linalg.norm(energy(one)[1]))


def lowest_curvature(energy: StackEnergy, unknowns: Floats) -> tuple[float, Floats]:
    """Return the Hessian's lowest eigenvalue, and its direction, by Lanczos's method."""
    # The solver's tolerance is relative, so the eigenvalues are moved away from zero by 1.
    hessian = _hessian(energy, unknowns, 1.0)
    start = np.random.default_rng(0).normal(size=energy.size)
    values, vectors = scipy.sparse.linalg.eigsh(hessian, 1, which="SA", v0=start, tol=1e-2)
    return float(values[0]) - 1, vectors[:, 0]


def stable_minimum(energy: StackEnergy, unknowns: Floats) -> Floats:
    """Follow unstable directions down from a stationary state, until there is none.

    A state that is already stable is returned as it is. A search ends on a saddle only where a
    symmetry makes both ways down alike, and the way in which the layers bulge up at AA is taken.
    """
    size = _PUSH * np.linalg.norm(zone_vectors(energy.parts.moire.cell()), axis=1).min()
    for _ in range(_MOST_SADDLES):
        curvature, direction = lowest_curvature(energy, unknowns)
        if curvature > _UNSTABLE:
            return unknowns
        upward = math.copysign(size, _bulge(energy, direction)) * direction
        ends = [minimum(energy, unknowns + upward)]
        if _bulge(energy, ends[0]) < 0:
            ends.append(minimum(energy, unknowns - upward))
        unknowns = max(ends, key=lambda end: _bulge(energy, end))
    raise _no_minimum()


def _bulge(energy: StackEnergy, unknowns: Floats) -> float:
    """Return the layers' mean Z1, in Å, which is positive if they bulge up at AA."""
    space, orders = energy.space, energy.grid.orders
    first, second = space.windings[energy.parts.moire.main]
    star = np.array([first, second, first + second])
    is_first = (orders == np.concatenate([star, -star])[:, None]).all(axis=-1).any(axis=0)
    lifts = Solution(energy, unknowns).amplitudes[:, 2, is_first] * space.phases(orders[is_first])
    return float(lifts.real.mean())


def is_affordable(
    parts: Parts, space: ConfigurationSpace, reach: Floats, fold: int, most: int = MOST_WAVES
) -> bool:
    """Tell whether the waves of all layers, less those that symmetry fixes, are few enough."""
    return len(space.orders_within(reach)) * len(parts.plates) <= most * fold


def without_saddle(solution: Solution, may_lose_axis: bool) -> Solution:
    """Return a minimum below a stationary state. It keeps its axis only if it is stable so."""
    energy = solution.energy
    solution = Solution(energy, stable_minimum(*solution))
    if not may_lose_axis or energy.grid.fold == 1:
        return solution
    if not is_affordable(energy.parts, energy.space, energy.reach, 1):
        log.warning("The stack is so large that only states with its symmetry were searched.")
        return solution
    general, same = solution.regridded(energy.reach, 1)
    lower = stable_minimum(general, same)
    return solution if lower is same else Solution(general, lower)


def refined(solution: Solution, tolerance: float, most: int) -> tuple[Solution, float]:
    """Add up to `most` waves until the truncation error, which it returns, is within tolerance."""
    while (errors := solution.truncation()).max() > tolerance:
        energy = solution.energy
        reach, fold = energy.reach * np.where(errors > tolerance, _GROWTH, 1.0), energy.grid.fold
        if not is_affordable(energy.parts, energy.space, reach, fold, most):
            break
        finer, start = solution.regridded(reach, fold)
        # The new waves start from their linear response, however weak each one's force is.
        start -= np.where(start, 0.0, finer(start)[1])
        solution = Solution(finer, minimum(finer, start))
    return solution, float(errors.max())


def _no_minimum() -> MoireplateError:
    return MoireplateError(
        "The reduced model found no minimum.", "Add a substrate, or relax this case's atoms."
    )

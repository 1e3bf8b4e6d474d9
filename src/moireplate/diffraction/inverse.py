"""Fitting the plate coefficients to the six ratios."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError, check_range
from moireplate.diffraction.forward import RatioModel
from moireplate.diffraction.records import MODELS, Estimate, Fit, FitSettings
from moireplate.structure.brillouin import bragg_length

#: A ratio's error where none is given, as a share of it.
_DEFAULT_ERROR = 0.05
#: The paper's tolerance on the gradient of its cost.
_GRADIENT_NORM = 1e-6
#: A χ² with less than this chance gets a warning.
_UNLIKELY = 1e-3
#: The limits of the largest ratio. A T1 of 1e-6 Å gives the lower one.
_LARGEST, _FAINTEST = 1e3, 1e-12
#: The range of errors, and of ratios other than zero, that the fit's arithmetic can square.
_TINY, _HUGE = 1e-40, 1e40


def check_twist(twist_angle: float) -> None:
    check_range("The twist angle", twist_angle, 0.01, 30, "°")


def starting_t1(ratio: float, bond_length: float) -> float:
    """Return the T1 in Å that solves [J₁(2b T1)/J₀(2b T1)]² = spot 3's second ratio."""
    root = math.sqrt(min(max(ratio, 1e-8), 100))
    argument = scipy.optimize.brentq(
        lambda x: scipy.special.j1(x) - root * scipy.special.j0(x), 0, 2.4
    )
    return float(argument) / (2 * bragg_length(bond_length))


def covariance_of(jacobian: Floats) -> Floats:
    """Return (JᵀJ)⁻¹ of a weighted fit. What the data leave free gets a huge variance."""
    scale = np.linalg.norm(jacobian, axis=0).clip(min=1e-30)
    _, singular, axes = np.linalg.svd(jacobian / scale, full_matrices=False)
    return (axes.T / singular.clip(min=1e-9) ** 2) @ axes / np.outer(scale, scale)


def weighted_fit(
    model: RatioModel, names: Sequence[str], ratios: Floats, errors: Floats, start: float
) -> Estimate:
    """Minimise χ² = Σ ((model − measured) / error)², from several starts near T1 = `start`."""
    remembered = lru_cache(maxsize=1)(lambda values: model(np.array(values)))
    is_t1, is_t4 = (np.equal(names, name) for name in ("T1", "T4"))
    # Strong relaxation has false minima, so a start with a narrower domain wall competes.
    results = [
        scipy.optimize.least_squares(
            lambda x: (remembered(tuple(x))[0] - ratios) / errors,
            start * factor * (is_t1 + t4_share * is_t4),
            lambda x: remembered(tuple(x))[1] / errors[:, None],
            method="lm",
            **dict.fromkeys(("xtol", "ftol", "gtol"), 1e-13),
        )
        for factor, t4_share in ((1.0, 0.0), (1.0, 0.25), (0.75, 0.1), (1.25, 0.1))
    ]
    valid = [result for result in results if result.success and result.x[0] > 0]
    if not valid:
        raise _no_minimum()
    best = min(valid, key=lambda result: round(result.cost, 12))
    return Estimate(tuple(names), best.x, covariance_of(best.jac), 2 * best.cost, 6 - len(names))


def paper_fit(
    model: RatioModel, names: Sequence[str], ratios: Floats, errors: Floats, start: float
) -> Estimate:
    """Minimise φ = Σ (model − measured)² by CG. The errors enter only the error bars."""

    def cost(values: Floats) -> tuple[float, Floats]:
        fitted, slopes = model(values)
        return float(((fitted - ratios) ** 2).sum()), 2 * (fitted - ratios) @ slopes

    values = start * np.equal(names, "T1")
    options = {"gtol": _GRADIENT_NORM, "norm": 2, "maxiter": 20_000}
    # A line search can stall on rounding, and a restart along the gradient frees it.
    for _ in range(5):
        values = scipy.optimize.minimize(cost, values, jac=True, method="CG", options=options).x
    if np.linalg.norm(cost(values)[1]) > _GRADIENT_NORM or values[0] <= 0:
        raise _no_minimum()
    fitted, slopes = model(values)
    response = covariance_of(slopes) @ slopes.T * errors
    chi_squared = float((((fitted - ratios) / errors) ** 2).sum())
    return Estimate(tuple(names), values, response @ response.T, chi_squared, 6 - len(names))


def _no_minimum() -> MoireplateError:
    return MoireplateError(
        "The fit to these ratios did not converge to a positive T1.",
        "Check their order: spot 1 first and second, then spot 2, then spot 3.",
    )


def fit_ratios(
    twist_angle: float,
    ratios: Sequence[float] | Floats,
    errors: Sequence[float] | Floats | None = None,
    settings: FitSettings | None = None,
) -> Fit:
    """Fit the top layer's coefficients to six ratios.

    Parameters
    ----------
    twist_angle
        In degrees.
    ratios, errors : shape (6,)
        In the order of `RATIO_NAMES`. An error of NaN, or none at all, stands for 5% of the ratio.
    """
    settings = settings or FitSettings()
    check_twist(twist_angle)
    measured, spread = _checked(ratios, errors)
    start = starting_t1(measured[5] or measured.max() / 4, settings.bond_length)
    solve = weighted_fit if settings.method == "weighted" else paper_fit
    estimates = {
        key: solve(
            RatioModel(twist_angle, names, settings.bond_length), names, measured, spread, start
        )
        for key, names in MODELS.items()
        if key in (settings.model, "pld")
    }
    estimate = estimates[settings.model]
    doubts: tuple[str, ...] = ()
    if scipy.special.chdtrc(estimate.degrees_of_freedom, estimate.chi_squared) < _UNLIKELY:
        doubts = (
            f"The model misses these ratios by more than their errors (χ² is"
            f" {estimate.chi_squared:.3g} for {estimate.degrees_of_freedom} degrees of freedom)."
            " Check their order, and do not trust the error bars.",
        )
    return Fit(
        twist_angle, None, measured, spread, settings, estimate, estimates["pld"], doubts=doubts
    )


def _six(subject: str, values: object) -> Floats:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.empty(0)
    if numbers.shape != (6,):
        raise MoireplateError(
            f"The {subject} are {' '.join(repr(values).split())[:100]}.",
            "Give six numbers: spot 1 first and second, then spots 2 and 3.",
        )
    return numbers


def _checked(ratios: object, errors: object) -> tuple[Floats, Floats]:
    measured = _six("ratios", ratios)
    if not (measured >= 0).all() or not measured.any():
        raise MoireplateError(
            f"The ratios are {measured.tolist()}.", "Give six, none negative and not all zero."
        )
    meaning = "Give each as a superlattice peak's intensity over its Bragg peak's"
    if measured.max() >= _LARGEST:
        raise MoireplateError(
            f"A ratio of {measured.max():g} is too large: the limit is {_LARGEST:g}.", f"{meaning}."
        )
    weakest = measured[measured > 0].min()
    if measured.max() < _FAINTEST or weakest < _TINY:
        raise MoireplateError(
            f"A ratio of {weakest:g} is too small to have been measured.",
            f"{meaning}, and 0 for a peak too weak to see. One must exceed {_FAINTEST:g}.",
        )
    given = np.full(6, np.nan) if errors is None else _six("errors", errors)
    if ((given < _TINY) | (given > _HUGE)).any():
        raise MoireplateError(
            f"The errors are {given.tolist()}.",
            f"Give six positive numbers, from {_TINY:g} to {_HUGE:g}.",
        )
    # A ratio of zero is a peak too weak to see, so it is as uncertain as the weakest that was seen.
    default = np.where(measured > 0, _DEFAULT_ERROR * measured, weakest)
    return measured, np.where(np.isnan(given), default, given)

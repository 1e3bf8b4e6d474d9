"""The whole way from a picture to its fit."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from moireplate.core.constants import Flags
from moireplate.core.errors import MoireplateError
from moireplate.diffraction.detector import report
from moireplate.diffraction.detector.cleaning import clean, darkness
from moireplate.diffraction.detector.intensity_fit import ImageEstimate, VolumeFit, doubt_of
from moireplate.diffraction.detector.intensity_model import LOG_POWER
from moireplate.diffraction.detector.measurement import DEMANDED, Hints, Measurement
from moireplate.diffraction.detector.picture import Picture
from moireplate.diffraction.detector.relative_volumes import Volumes
from moireplate.diffraction.detector.response import Measured
from moireplate.diffraction.inverse import fit_ratios
from moireplate.diffraction.records import MODELS, Fit, FitSettings
from moireplate.structure.material import Material

#: The bound on T1 lies this many standard errors above the estimate of T1².
_BOUND = 3.0
#: The peaks' shapes tell the logarithm of a gamma no better than this, and their volumes no better
#: than that, since neither model is exact.
_BY_SHAPES, _BY_VOLUMES = 0.025, 0.01
#: The share of T1 by which a substrate makes the two layers' differ. A pattern gives their mean.
_LAYERS_DIFFER = 0.004
#: In radians. The phase between antiparallel layers mixes T1 with the waves of the other phase, and
#: bonding changes the form factors that set it by about 5%.
_STRUCTURE_PHASE = 0.09
_MOST_CORRECTIONS = 5


class _Found(NamedTuple):
    volumes: Volumes
    best: ImageEstimate
    #: The logarithm of the power that makes the stored values linear, fitted or not.
    log_power: Measured
    #: Of T1, from the models that were not chosen.
    further_variance: float


def fit_picture(
    picture: Picture,
    settings: FitSettings,
    hints: Hints,
    mask: Flags | None = None,
) -> tuple[Fit, Measurement]:
    if mask is not None and mask.shape != picture.pixels.shape:
        raise MoireplateError(
            f"The mask has the shape {mask.shape}, and the image {picture.pixels.shape}.",
            "Give a mask of the image's size.",
        )
    material = settings.material
    measured, energy = _measured(picture, hints, mask, material), hints.energy or picture.energy
    volumes, found = Volumes(measured, settings.bond_length), None
    if volumes.are_seen() and settings.method == "weighted":
        found = _with_response(measured, volumes, material, energy, hints.gamma is None)
        volumes = found.volumes
    geometry = measured.geometry
    fit = Fit(geometry.twist, measured.twist_error, *volumes.ratios(), settings, None, None)
    details: dict[str, Any] = report.of_image(measured, settings.bond_length)
    doubts = [*picture.doubts, *report.doubts_of_image(measured)]
    if found:
        fit = _with_estimates(
            fit, found, VolumeFit(volumes, material, energy, found.best.model.flip)
        )
        details |= report.of_specimen(
            found.best, geometry, found.log_power, hints.gamma, found.further_variance
        )
        doubts += report.doubts_of_estimate(fit, found.best, found.log_power, measured, hints.gamma)
    elif volumes.are_seen():
        fit = _by_the_papers_method(fit)
        doubts += [*fit.doubts, *report.doubts_of_six_ratios(measured, volumes)]
    else:
        square, error = volumes.weak_limit()
        fit = replace(fit, upper_bound=math.sqrt(max(square, 0) + _BOUND * error))
    notes = [*picture.warnings, *report.notes_on(measured, picture, details)]
    return replace(
        fit, details=details | {"energy_keV": energy}, notes=tuple(notes), doubts=tuple(doubts)
    ), measured


def _measured(
    picture: Picture, hints: Hints, mask: Flags | None, material: Material
) -> Measurement:
    """As it is or inverted, whichever is darker. A middling image gets both tries."""
    dark = darkness(picture.pixels)
    try:
        return Measurement(clean(picture.pixels, mask, hints.gamma, dark < 0.4), hints, material)
    except MoireplateError as first:
        if not 0.2 < dark < 0.8:
            raise
        try:
            return Measurement(
                clean(picture.pixels, mask, hints.gamma, dark >= 0.4), hints, material
            )
        except MoireplateError:
            raise first from None


def _best_stacking(
    volumes: Volumes, material: Material, energy: float | None
) -> tuple[ImageEstimate, float]:
    """Parallel layers or antiparallel ones, and the variance of T1 from that choice."""
    flips = (0,) if material.has_half_turn else (0, 1, -1)
    tried = [VolumeFit(volumes, material, energy, flip).first(MODELS["plate"]) for flip in flips]
    # Each has its own scatter, so its likelihood has the determinant of its weights.
    costs = np.array([one.deviance for one in tried])
    # Antiparallel layers have more terms to use.
    costs[1:] += DEMANDED**2
    # The two antiparallel ones differ by less than the model is sure of, so the odds are tempered.
    best, odds = tried[int(costs.argmin())], np.exp((costs.min() - costs) / 40)
    by_choice = float(odds @ [(one.t1 - best.t1) ** 2 for one in tried] / odds.sum())
    return best, by_choice + _STRUCTURE_PHASE**2 * (best.size**2 - best.t1**2)


def _power_by_peaks(volumes: Volumes, best: ImageEstimate) -> tuple[Measured, Measured]:
    """The further logarithm of the power that the peaks' shapes ask for, and their volumes.

    The volumes' word counts only near the truth: far from it, a wrong T1 and tilt mimic a gamma.
    """
    shapes, own = volumes.log_power, best.probe(LOG_POWER)[0]
    shapes = Measured(shapes.value, math.hypot(shapes.error, _BY_SHAPES))
    is_near = abs(shapes.value) < max(0.08, 2 * shapes.error)
    return shapes, Measured(
        own.value, math.hypot(own.error, _BY_VOLUMES)
    ) if is_near else Measured()


def _chance_of_gamma(measured: Measurement, by_peaks: Measured) -> float:
    """That the noise shows a gamma, where read noise would explain it as well."""
    if abs((law := measured.image.noise).log_power.score) < 2:
        return 0.0
    apart = (by_peaks.value - law.log_power.value) / math.hypot(by_peaks.error, law.log_power.error)
    return float(special.expit((by_peaks.score**2 - apart**2) / 2 + measured.odds_of_gamma() - 0.5))


def _with_response(
    measured: Measurement,
    volumes: Volumes,
    material: Material,
    energy: float | None,
    may_correct: bool,
) -> _Found:
    """Corrects for a gamma for as long as the noise, the shapes and the volumes ask for one."""
    best, variance = _best_stacking(volumes, material, energy)
    law, slope = measured.image.noise, best.probe(LOG_POWER)[1]
    by_noise, by_peaks = law.log_power, Measured.combined(*_power_by_peaks(volumes, best))
    may_correct &= not law.log_rate
    is_fitted = may_correct and measured.image.power != 1
    if may_correct and not is_fitted:
        chance = _chance_of_gamma(measured, by_peaks)
        variance += min(chance, 1 - chance) * (slope * by_noise.value) ** 2 if chance else 0.0
        is_fitted = chance > 0.5
        by_noise = by_noise if is_fitted or abs(by_noise.score) < 2 else Measured()
    for number in range(_MOST_CORRECTIONS + 1):
        applied, (by_shapes, by_volumes) = (
            math.log(measured.image.power),
            _power_by_peaks(volumes, best),
        )
        prior = Measured.combined(Measured(by_noise.value - applied, by_noise.error), by_shapes)
        change = Measured.combined(prior, by_volumes)
        is_fitted |= may_correct and abs(change.score) > DEMANDED and abs(change.value) > 0.04
        if not is_fitted or abs(change.value) < 0.03 or number == _MOST_CORRECTIONS:
            break
        measured.raise_to(math.exp(float(np.clip(change.value, -0.5, 0.5))))
        volumes = Volumes(measured, volumes.bond_length)
        best = VolumeFit(volumes, material, energy, best.model.flip).first(MODELS["plate"])
    if is_fitted:
        fitter = VolumeFit(volumes, material, energy, best.model.flip)
        best = fitter.after(best, MODELS["plate"], with_power=prior)
        change, slope = best.probe(LOG_POWER)
        variance += (slope * _BY_VOLUMES) ** 2
    elif may_correct:
        variance += doubt_of(slope * change.value, change.score)
    return _Found(
        volumes,
        best,
        Measured(applied + change.value, change.error),
        variance + _other_doubts(best),
    )


def _other_doubts(best: ImageEstimate) -> float:
    """The variance of T1 from the optional effects that were left out, and from the substrate."""
    left_out = (best.probe(place) for place in best.optional() if not best.solution.free[place])
    doubts = (doubt_of(slope * one.value, one.score) for one, slope in left_out if one.value > 0)
    return sum(doubts) + (_LAYERS_DIFFER * best.t1) ** 2


def _with_estimates(fit: Fit, found: _Found, fitter: VolumeFit) -> Fit:
    """Those of the model that was asked for, and of the PLD model. Parallel layers need T1 > 0."""
    if not (found.best.t1 > 0 or found.best.model.flip):
        return fit
    plate = found.best.estimate(MODELS["plate"], found.further_variance)
    pld = fitter.after(found.best, MODELS["pld"]).estimate(MODELS["pld"], found.further_variance)
    return replace(fit, estimate=pld if fit.settings.model == "pld" else plate, pld=pld)


def _by_the_papers_method(fit: Fit) -> Fit:
    if np.isnan(fit.ratios).any():
        raise MoireplateError(
            "The paper's method needs all three rings, and this image lacks one.",
            "Use the method weighted.",
        )
    plain = fit_ratios(fit.twist_angle, fit.ratios.clip(min=0), fit.ratio_errors, fit.settings)
    return replace(fit, estimate=plain.estimate, pld=plain.pld, doubts=plain.doubts)

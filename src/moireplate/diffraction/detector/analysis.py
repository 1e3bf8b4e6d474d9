"""The whole way from a picture to its fit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from moireplate.core.constants import Flags
from moireplate.core.errors import MoireplateError
from moireplate.diffraction.detector.cleaning import clean
from moireplate.diffraction.detector.geometry import Geometry
from moireplate.diffraction.detector.intensity_fit import ImageEstimate, Volumes, fit_volumes
from moireplate.diffraction.detector.measurement import Hints, Measurement, measure_image
from moireplate.diffraction.detector.picture import Picture
from moireplate.diffraction.inverse import fit_ratios
from moireplate.diffraction.records import MODELS, Fit, FitSettings
from moireplate.plates.basis import IN_PLANE
from moireplate.structure.reflections import bragg_length

#: The bound on T1 lies this many standard errors above the estimate of T1².
_BOUND = 3.0


def fit_picture(
    picture: Picture, settings: FitSettings, hints: Hints, mask: Flags | None = None
) -> tuple[Fit, Measurement]:
    if mask is not None and mask.shape != picture.pixels.shape:
        raise MoireplateError(
            f"The mask has the shape {mask.shape}, and the image {picture.pixels.shape}.",
            "Give a mask of the image's size.",
        )
    measured = measure_image(clean(picture.pixels, mask), hints)
    geometry = measured.geometry.rescaled(measured.image.binning)
    volumes = Volumes(measured.spots, geometry.twist, settings.bond_length)
    energy = hints.energy or picture.energy
    details = _geometry_details(measured, geometry, settings.bond_length)
    details["energy_keV"] = energy
    notes = [*picture.warnings, *_warnings(measured, picture, details["scale_per_A"])]
    fit = Fit(geometry.twist, measured.twist_error, *volumes.ratios(), settings, None, None)
    if not volumes.are_seen():
        square, error = volumes.weak_limit()
        fit = replace(fit, upper_bound=math.sqrt(max(square, 0) + _BOUND * error))
    elif settings.method == "paper":
        if np.isnan(fit.ratios).any():
            raise MoireplateError(
                "The paper's method needs all three rings, and this image lacks one.",
                "Use the method weighted.",
            )
        plain = fit_ratios(geometry.twist, fit.ratios.clip(min=0), fit.ratio_errors, settings)
        fit = replace(fit, estimate=plain.estimate, pld=plain.pld)
        notes += plain.warnings
    else:
        pld = fit_volumes(volumes, MODELS["pld"], energy, extend=False)
        best = pld if settings.model == "pld" else fit_volumes(volumes, IN_PLANE, energy, True)
        fit = replace(fit, estimate=best.estimate, pld=pld.estimate)
        details |= _tilt_details(best, geometry)
        if best.scatter > 0.25:
            notes.append(
                f"The volumes scatter by {best.scatter:.0%} about the model, so kinematic theory"
                " describes this image poorly, or its counts are not linear. Do not trust T1."
            )
    return replace(fit, details=details, warnings=tuple(notes)), measured


def _geometry_details(measured: Measurement, geometry: Geometry, bond: float) -> dict[str, Any]:
    ellipse = complex(*geometry.ellipticity)
    half_width = np.median([fit.half_widths.mean() for fit in measured.spots])
    return {
        "centre": geometry.centre.tolist(),
        "radius": geometry.radius,
        "scale_per_A": bragg_length(bond) / geometry.radius,
        "rotation_deg": geometry.rotation % 60,
        "ellipticity": abs(ellipse),
        "ellipticity_angle_deg": float(np.angle(ellipse, deg=True)) / 2 % 180,
        "strain": geometry.strain.tolist(),
        "other_lattices": measured.other_lattices,
        "peak_shape": measured.shape,
        "peak_fwhm": 2 * float(half_width) * measured.image.binning,
        "spots_used": len(measured.spots),
        "saturated_spots": sum(fit.saturated for fit in measured.spots),
    }


def _tilt_details(best: ImageEstimate, geometry: Geometry) -> dict[str, Any]:
    slope = complex(*best.slope)
    along = best.slope / (abs(slope) or 1.0)
    return {
        "tilt_deg": math.degrees(math.atan(abs(slope))),
        "tilt_error_deg": math.degrees(math.sqrt(along @ best.slope_covariance @ along)),
        "tilt_direction_deg": (float(np.angle(slope, deg=True)) + geometry.rotation) % 180,
        "extra_scatter": best.scatter,
        "higher_families": best.higher_families,
    }


def _warnings(measured: Measurement, picture: Picture, scale: float) -> Iterator[str]:
    if count := sum(fit.saturated for fit in measured.spots):
        yield (
            f"A Bragg peak is saturated in {count} of the spots. Its volume comes from its flanks"
            " alone, so a shorter exposure would be safer."
        )
    if picture.scale and abs(picture.scale / scale - 1) > 0.05:
        yield (
            f"The file's calibration is {picture.scale / scale:.3g} times what graphene's lattice"
            " gives. The fit uses the lattice."
        )

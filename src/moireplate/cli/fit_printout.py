"""What `moireplate fit` prints of one specimen."""

import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

from moireplate.diffraction.records import Estimate, Fit
from moireplate.diffraction.specimen import is_strained

log = logging.getLogger(__name__)


def describe(fit: Fit, title: str) -> str:
    for warning in fit.warnings:
        log.warning("%s: %s", title, warning)
    error = "" if fit.twist_error is None else f" ± {fit.twist_error:.4f}"
    lines = [f"{title}:", f"twist = {fit.twist_angle:.4f}{error}°"]
    if fit.estimate:
        lines += _coefficients(fit.estimate)
    elif fit.upper_bound is not None:
        lines.append(f"T1 < {fit.upper_bound:.4f} Å")
    lines.append("reliable: yes" if fit.is_reliable else f"reliable: NO. {fit.reason}")
    if predicted := [f"{name} {t1:.5f}" for name, t1 in fit.predicted.items() if math.isfinite(t1)]:
        lines.append(
            f"predicted T1 (Å), substrate {fit.details['substrate']}: {', '.join(predicted)}"
        )
    if "tilt_deg" in fit.details:
        lines += _specimen(fit.details)
    if "centre" in fit.details:
        lines += _image(fit.details)
    return "\n  ".join(lines)


def _coefficients(estimate: Estimate) -> Iterator[str]:
    columns = estimate.names, estimate.values, estimate.errors, estimate.correlations
    for name, value, spread, row in zip(*columns, strict=True):
        correlations = " ".join(f"{one:5.2f}" for one in row)
        yield f"{name} = {value:8.5f} ± {spread:.5f} Å   correlations {correlations}"
    if estimate.undetermined:
        yield f"The data do not fix {', '.join(estimate.undetermined)}: each may be zero."


def _specimen(found: Mapping[str, Any]) -> Iterator[str]:
    def kept(effect: str) -> str:
        return "" if found[f"{effect}_fitted"] else " (not needed)"

    if is_strained(found):
        for wave in found["first_waves"]:
            both = (f"{key} = {wave[key]:.5f} ± {wave[f'{key}_error']:.5f} Å" for key in "TL")
            yield f"wave ({wave['m']}, {wave['n']}): {', '.join(both)}"
    if found["antiparallel"]:
        yield "The layers are antiparallel: the twist counts from 60°."
    yield f"tilt = {found['tilt_deg']:.1f} ± {found['tilt_error_deg']:.1f}°"
    yield f"coverage = {found['coverage']:.2f} ± {found['coverage_error']:.2f}{kept('coverage')}"
    disorder = f"{found['disorder_deg']:.3f} ± {found['disorder_error_deg']:.3f}°"
    yield f"twist disorder = {disorder}{kept('disorder')}"
    if found["gamma_error"]:
        yield f"gamma = {found['gamma']:.2f} ± {found['gamma_error']:.2f}{kept('gamma')}"


def _image(found: Mapping[str, Any]) -> Iterator[str]:
    x, y = found["centre"]
    yield "strain between the layers (xx, yy, xy) = " + ", ".join(
        f"{s:.3%}" for s in found["strain"]
    )
    yield (
        f"centre ({x:.1f}, {y:.1f}), first ring {found['radius']:.1f} pixels, rotation"
        f" {found['rotation_deg']:.2f}°, ellipticity {found['ellipticity']:.2%}"
    )
    yield "{spots_used} spots, {peak_shape} peaks, other lattices: {other_lattices}".format(**found)

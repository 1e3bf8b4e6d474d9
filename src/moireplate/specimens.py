"""Fitting a user's file, be it an image or a table of ratios."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from moireplate.constants import BOND_LENGTH
from moireplate.errors import MoireplateError, check_range, choices
from moireplate.imaging.analysis import fit_picture
from moireplate.imaging.formats import LARGEST_SIDE, reader_of
from moireplate.imaging.geometry import ellipse_components
from moireplate.imaging.measurement import Hints, Measurement
from moireplate.imaging.reading import Picture, read_picture
from moireplate.imaging.shapes import SHAPES
from moireplate.scattering.inverse import check_twist, fit_ratios
from moireplate.scattering.ratio_table import read_ratio_table
from moireplate.scattering.records import Fit, FitSettings
from moireplate.textfile import decode, read_bytes

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FitOptions:
    """The options of `moireplate fit`, which are also the keys of an entry in `experiments`."""

    method: str = "weighted"
    model: str = "plate"
    bond_length: float = BOND_LENGTH
    dataset: str | None = None
    frame: int | str | None = None
    mask: str | Path | None = None
    energy: float | None = None
    shape: str | None = None
    twist: float | None = None
    centre: Sequence[float] | None = None
    radius: float | None = None
    rotation: float | None = None
    #: The ring's long axis over its short one, less 1, and the long axis's direction.
    ellipticity: Sequence[float] | None = None
    strain: Sequence[float] | None = None
    hold: bool = False

    def settings(self) -> FitSettings:
        return FitSettings(self.method, self.model, self.bond_length)

    def hints(self) -> Hints:
        if self.twist is not None:
            check_twist(self.twist)
        if self.radius is not None:
            check_range("The first ring's radius", self.radius, 8, LARGEST_SIDE, " pixels")
        if self.energy is not None:
            check_range("The beam energy", self.energy, 10, 3000, " keV")
        for value in [*(self.strain or []), *(self.ellipticity or [])[:1]]:
            check_range("A strain or an ellipticity", value, -0.2, 0.2)
        if self.shape is not None and self.shape not in SHAPES:
            raise MoireplateError(f"There is no shape {self.shape!r}.", choices(self.shape, SHAPES))
        given: dict[str, Any] = {
            key: getattr(self, key) for key in ("twist", "centre", "radius", "rotation")
        }
        given["ellipticity"] = self.ellipticity and ellipse_components(*self.ellipticity)
        given["strain"] = self.strain and np.array(self.strain)
        geometry = {key: value for key, value in given.items() if value is not None}
        return Hints(geometry, self.hold, self.shape, self.energy)


class Fitted(NamedTuple):
    """An image, or a row of a table: its fit, or else why it has none."""

    label: str
    fit: Fit | None = None
    measurement: Measurement | None = None
    error: MoireplateError | None = None


def is_table(path: Path) -> bool:
    """Text that is in no image format."""
    head = decode(read_bytes(path, 4096))
    return bool(head) and reader_of(path) is None and not re.search(r"[\x00-\x08]", head)


def fit_image(image: Path | Picture, options: FitOptions) -> tuple[Fit, Measurement]:
    settings, hints = options.settings(), options.hints()
    mask = None if options.mask is None else read_picture(Path(options.mask)).pixels != 0
    picture = (
        image if isinstance(image, Picture) else read_picture(image, options.dataset, options.frame)
    )
    return fit_picture(picture, settings, hints, mask)


def fit_file(path: Path, options: FitOptions) -> Iterator[Fitted]:
    """What cannot be fitted comes with its error, and does not stop the rest."""
    try:
        if not is_table(path):
            yield Fitted(path.stem, *fit_image(path, options))
            return
        specimens = read_ratio_table(path)
    except MoireplateError as error:
        yield Fitted(path.stem, error=_naming(error, path, ""))
        return
    for specimen in specimens:
        try:
            yield Fitted(specimen.label, fit_ratios(*specimen.measurements(), options.settings()))
        except MoireplateError as error:
            yield Fitted(specimen.label, error=_naming(error, path, f", {specimen.label}"))


def fit_whole_file(path: Path, options: FitOptions) -> list[Fitted]:
    """Raises the first error, and logs the warnings."""
    results = list(fit_file(path, options))
    for one in results:
        if one.error:
            raise one.error
        for warning in one.fit.warnings if one.fit else ():
            log.warning("%s: %s", one.label, warning)
    return results


def _naming(error: MoireplateError, path: Path, row: str) -> MoireplateError:
    named = str(path) in error.cause
    return error if named else MoireplateError(f"{path}{row}: {error.cause}", error.fix)

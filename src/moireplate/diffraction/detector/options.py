"""The options of a fit, checked alike for the config, the command and Python."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from moireplate.core.constants import BOND_LENGTH
from moireplate.core.errors import MoireplateError, check_range, choices
from moireplate.diffraction.detector.geometry import ellipse_components
from moireplate.diffraction.detector.measurement import Hints
from moireplate.diffraction.detector.picture import LARGEST_SIDE
from moireplate.diffraction.detector.shapes import SHAPES
from moireplate.diffraction.inverse import check_twist
from moireplate.diffraction.records import FitSettings
from moireplate.structure.material import GRAPHENE, Material

_GEOMETRY = ("twist", "centre", "radius", "rotation", "ellipticity", "strain")
#: The options that also have a meaning for ratios.
FOR_TABLES = ("method", "model", "bond_length", "material", "compare", "potentials", "substrate")
_FOR_RATIOS = (*FOR_TABLES, "twist")


class _Unstated(float):
    """Graphene's bond as a default, which gives way to another material's own."""


USUAL_BOND = _Unstated(BOND_LENGTH)


@dataclass(frozen=True)
class FitOptions:
    """The options of `moireplate fit`, which are also the keys of an entry in `experiments`."""

    method: str = "weighted"
    model: str = "plate"
    bond_length: float = USUAL_BOND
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
    #: The stored values are the counts to this power.
    gamma: float | None = None
    material: str = GRAPHENE.name
    #: Whether to predict T1 too, by default with every potential that serves the material.
    compare: bool = False
    potentials: Sequence[str] | None = None
    substrate: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        known = [item.name for item in fields(cls)]
        for key in options:
            if key not in known:
                raise MoireplateError(f"fit has no option {key!r}.", choices(key, known))
        return cls(**options)

    def __post_init__(self) -> None:
        self._check_types()
        self._check_ranges()
        if self.hold and all(getattr(self, key) is None for key in _GEOMETRY):
            raise MoireplateError(
                "The option hold has nothing to hold.",
                f"Leave it out, or give any of {', '.join(_GEOMETRY)}.",
            )

    def _check_types(self) -> None:
        def require(key: str, is_right: bool, kind: str) -> None:
            value = getattr(self, key)
            is_left_out = value is None and getattr(FitOptions, key) is None
            if not (is_right or is_left_out):
                shown = " ".join(repr(value).split())[:60]
                raise MoireplateError(f"The option {key} is {shown}.", f"Give {kind}.")

        for key in ("method", "model", "dataset", "shape", "material", "substrate"):
            require(key, isinstance(getattr(self, key), str), "a name, as text")
        for key in ("bond_length", "energy", "twist", "radius", "rotation", "gamma"):
            require(key, _is_number(getattr(self, key)), "a number")
        for key, count in (("centre", 2), ("ellipticity", 2), ("strain", 3)):
            require(key, _are_numbers(getattr(self, key), count), f"{count} numbers")
        frame = str(self.frame)
        is_frame = frame == "sum" or (frame.isdecimal() and int(frame) > 0)
        require("frame", is_frame, "a whole number from 1 up, or sum")
        require("mask", isinstance(self.mask, str | os.PathLike), "the path of an image")
        for key in ("hold", "compare"):
            flag = getattr(self, key)
            require(
                key,
                isinstance(flag, int | np.bool_ | None) and flag in (0, 1, None),
                "true or false",
            )
        names = self.potentials
        require(
            "potentials",
            isinstance(names, list | tuple) and all(isinstance(n, str) for n in names),
            "a list of names",
        )

    def _check_ranges(self) -> None:
        FitSettings(self.method, self.model)
        if self.material == GRAPHENE.name:
            self.settings()
        if self.twist is not None:
            check_twist(self.twist)
        if self.radius is not None:
            check_range("The first ring's radius", self.radius, 8, LARGEST_SIDE, " pixels")
        if self.gamma is not None:
            check_range("The gamma", self.gamma, 0.1, 4)
        if self.energy is not None:
            check_range("The beam energy", self.energy, 10, 3000, " keV")
        for value in () if self.centre is None else self.centre:
            reach = (-LARGEST_SIDE, 2 * LARGEST_SIDE)
            check_range("A coordinate of the centre", value, *reach, " pixels")
        for value in () if self.strain is None else self.strain:
            check_range("A strain", value, -0.2, 0.2)
        if self.ellipticity is not None:
            check_range("The ellipticity", self.ellipticity[0], -0.2, 0.2)
        if self.shape is not None and self.shape not in SHAPES:
            raise MoireplateError(f"There is no shape {self.shape!r}.", choices(self.shape, SHAPES))

    @property
    def predicts(self) -> bool:
        """To name a potential or a substrate is to ask for the comparison."""
        return bool(self.compare or self.potentials or self.substrate)

    def settings(self, material: Material = GRAPHENE) -> FitSettings:
        """With the `material` that the options name."""
        is_unstated = isinstance(self.bond_length, _Unstated)
        return FitSettings(
            self.method,
            self.model,
            material.bond_length if is_unstated else self.bond_length,
            material,
        )

    def hints(self) -> Hints:
        geometry = {key: getattr(self, key) for key in _GEOMETRY if getattr(self, key) is not None}
        if self.ellipticity is not None:
            geometry["ellipticity"] = ellipse_components(*self.ellipticity)
        if self.strain is not None:
            geometry["strain"] = np.array(self.strain, dtype=float)
        return Hints(geometry, bool(self.hold), self.shape, self.energy, self.gamma)

    def for_images(self) -> list[str]:
        """The names of those that are given, and that only an image can honour."""
        given = (key for key, value in vars(self).items() if value is not None)
        return [key for key in given if key not in _FOR_RATIOS and (key != "hold" or self.hold)]

    def check_for_ratios(self, source: str) -> None:
        if names := self.for_images():
            raise MoireplateError(
                f"Only an image can be fitted with {', '.join(names)}, and {source}.",
                f"Leave {'that option' if len(names) == 1 else 'those options'} out.",
            )


def _is_number(value: object) -> bool:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        return False
    return bool(-math.inf < value < math.inf)


def _are_numbers(values: object, count: int) -> bool:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    return isinstance(values, Sequence) and len(values) == count and all(map(_is_number, values))

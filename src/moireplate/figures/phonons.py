"""Data of the figures of bands, of the Γ modes' weights, and of their shapes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from moireplate.figures.sweep import series_names
from moireplate.plates.basis import IN_PLANE
from moireplate.plates.deformation import deformation_of
from moireplate.plates.local_fields import local_fields
from moireplate.vibrations.bands import Bands
from moireplate.vibrations.gamma import REMAINDER, RIGID, GammaModes
from moireplate.vibrations.plate_models import group_members

_SHAPES = 8


def band_data(
    potential: str, by_substrate: Mapping[str, Bands], labels: Mapping[str, str]
) -> dict[str, Any]:
    datasets: dict[str, Any] = {}
    for number, (substrate, bands) in enumerate(by_substrate.items()):
        group = f"series/{number:02d}/"
        datasets |= series_names(potential, substrate, labels[substrate], group)
        # As fractions of the path, since each substrate has a box of its own.
        datasets |= {
            group + "place": (bands.distance / bands.distance[-1], "1"),
            group + "frequencies": (bands.frequencies, "GHz"),
            group + "dos_frequencies": (bands.dos_frequencies, "GHz"),
            group + "dos": (bands.dos, "1/GHz"),
            group + "stability": (bands.stability, "1"),
            "labels": (bands.labels, "1"),
            "label_places": (bands.label_distances / bands.distance[-1], "1"),
        }
    return datasets


def _shown_as(component: str) -> str:
    name = component.rstrip("abcd")
    if name in (*IN_PLANE, "Z1", "Z3", "Z4", "Z7", REMAINDER):
        return name
    return "rigid" if name in RIGID else "higher Z" if name[0] == "Z" else "other in-plane"


def weight_data(modes: GammaModes) -> dict[str, Any]:
    """Modes 6 to 35, and those around the first in-plane group."""
    shown = np.array([_shown_as(component) for component in modes.components])
    names = list(dict.fromkeys(shown.tolist()))
    weights = np.stack([modes.weights[..., shown == name].sum(axis=-1) for name in names], axis=-1)
    count = len(weights)
    windows = [np.arange(5 if count > 5 else 0, min(35, count))]
    if "T1" in modes.names:
        first = int(group_members("T1", 6, modes.frequencies, modes.names)[0])
        windows.append(np.arange(max(first - 9, 0), min(first + 20, count)))
    datasets: dict[str, Any] = {"components": (names, "1")}
    for number, window in enumerate(windows):
        datasets |= {
            f"windows/{number}/modes": (window + 1, "1"),
            f"windows/{number}/frequencies": (modes.frequencies[window], "GHz"),
            f"windows/{number}/weights": (weights[window], "1"),
        }
    return datasets


def shape_data(modes: GammaModes) -> dict[str, Any]:
    """The lowest mode of each kind, on a grid over the cell."""
    kinds = ("shear", "bounce", "breathing", "Z1", "Z3", "Z4", "Z7", "T1", "L1")
    found = sorted(modes.names.index(kind) for kind in kinds if kind in modes.names)
    chosen = found[:_SHAPES] or [0]
    rigid = deformation_of(modes.structure)
    fields = [
        local_fields(replace(rigid, displacements=modes.eigenvectors[index])).displacement
        for index in chosen
    ]
    return {
        "cell": (rigid.cell, "Å"),
        "modes": (np.add(chosen, 1), "1"),
        "names": ([modes.names[index] for index in chosen], "1"),
        "frequencies": (modes.frequencies[chosen], "GHz"),
        "fields": (np.array([field / np.abs(field).max() for field in fields], np.float32), "1"),
    }

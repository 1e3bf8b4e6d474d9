"""Results for a notebook: mappings with a short repr, which draw their own figure."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from moireplate.continuum.given_constants import stacking_names
from moireplate.core.constants import FREQUENCY_UNITS
from moireplate.core.errors import MoireplateError, choices
from moireplate.core.schema import checked_as
from moireplate.fields.local_fields import LocalFields, local_fields
from moireplate.figures import (
    bands,
    electrons,
    maps,
    measured_map,
    mode_shapes,
    pattern,
    raman,
    spectra,
    weights,
)
from moireplate.figures.catalogue import drawn
from moireplate.figures.style import house_style, in_unit
from moireplate.io.number_tables import read_spectrum
from moireplate.io.results import diffraction, phonons, predicted, projections
from moireplate.io.results.any_result import Result, read_figure_data
from moireplate.io.results.hdf5 import Datasets
from moireplate.io.structures.reading import read_stack
from moireplate.plates.projection import project
from moireplate.vibrations.settings import polarisation_named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from moireplate.continuum.prediction import Prediction
    from moireplate.continuum.state import StackState
    from moireplate.diffraction.forward import Diffraction
    from moireplate.plates.projection import Projection
    from moireplate.structure.stack import Stack
    from moireplate.vibrations.bands import Bands
    from moireplate.vibrations.gamma import GammaModes


def shown(name: str, data: Mapping[str, Any]) -> Figure:
    """Draw a figure so that a notebook shows it as a picture, although pyplot is not used."""
    figure = drawn(name, data)

    def as_png() -> bytes:
        with house_style():
            figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
        return picture.getvalue()

    vars(figure)["_repr_png_"] = as_png
    return figure


def _in_checked_unit(datasets: Datasets, unit: str, is_optical: bool = False) -> Datasets:
    return in_unit(datasets, checked_as("frequency_unit", unit, "unit"), is_optical)


def map_datasets(
    projection: Projection, stack: Stack | None, label: str, local: LocalFields | None = None
) -> Datasets:
    """Return the data of a projection's maps. `local` saves computing its local fields again."""
    main, others = projection.deformation, [other.deformation for other in projection.others]
    return maps.data(local or local_fields(main), main, label, others, stack)


def plot_maps(projection: Projection, stack: Stack | None, label: str) -> Figure:
    return shown("maps", map_datasets(projection, stack, label))


def state_maps(state: StackState, label: str) -> Datasets:
    """Return the data of a predicted state's maps, which are those of its main moiré."""
    frame, moire = state.frame, state.moire
    others = [
        replace(frame, cell=moire.cell(state.bond_length, n), interface=n)
        for n in moire.moire_interfaces[1:]
    ]
    datasets = maps.data(LocalFields.of(state.field, frame.bond_length), frame, label, others)
    if moire.bilayer.is_elemental:
        return datasets
    return {**datasets, "stackings": (list(stacking_names(moire.bilayer)), "1")}


def plot_state(state: StackState, label: str = "From its waves") -> Figure:
    return shown("maps", state_maps(state, label))


def plot_modes(modes: GammaModes, label: str, kind: str, unit: str) -> Figure:
    kinds = {"shapes": ("mode_shapes", mode_shapes.data), "weights": ("weights", weights.data)}
    if kind not in kinds:
        raise MoireplateError(f"Modes have no figure {kind!r}.", choices(kind, kinds))
    name, data_of = kinds[kind]
    return shown(name, _in_checked_unit(data_of(modes, label), unit))


def plot_bands(found: Bands, label: str, twist_angle: float, unit: str) -> Figure:
    datasets = bands.data("", {"": found}, {"": label}, twist_angle)
    return shown("bands", _in_checked_unit(datasets, unit))


def plot_pattern(diffraction: Diffraction, label: str) -> Figure:
    return shown("pattern", pattern.data(diffraction, label))


def spectra_datasets(
    values: Mapping[str, Any], units: Mapping[str, str], label: str, unit: str
) -> Datasets:
    """Return the data of the figure of spectra, from a result's values and their units."""
    stored = {
        name: (np.asarray(one) if isinstance(one, list) else one, units[name])
        for name, one in values.items()
    }
    return _in_checked_unit(spectra.data(stored, label), unit, is_optical=True)


def plot_spectra(result: Result, label: str, unit: str) -> Figure:
    return shown("spectra", spectra_datasets(result, result.units, label, unit))


#: A repr shows those of these keys that the result has.
_HEADLINE = (
    *("twist_deg", "T1", "T1_error", "T1_top", "Z1_top"),
    *("interlayer_distance_A", "aa_rotation_deg", "reliable"),
)


class Values(dict[str, Any]):
    """This dictionary's repr shows its main values, and `dict(values)` shows them all."""

    def __init__(
        self,
        values: Mapping[str, Any] | None = None,
        title: str = "Values",
        draw: Callable[[], Figure] | None = None,
        state: StackState | None = None,
        prediction: Prediction | None = None,
    ) -> None:
        super().__init__(values or {})
        self._title, self._draw = title, draw
        #: The whole state that was predicted or measured, for `moireplate.field`.
        self.state = state
        #: The model and the solution of a predicted state, for `moireplate.phonons`.
        self.prediction = prediction

    def __repr__(self) -> str:
        shown = {key: self[key] for key in _HEADLINE if key in self}
        words = [f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in shown.items()]
        return f"<{self._title}: {', '.join([*words, f'{len(self) - len(shown)} more keys'])}>"

    def plot(self) -> Figure:
        """Draw the maps of a projection or a prediction, or the check figure of a fitted image."""
        if self._draw is None:
            raise MoireplateError("Only an image or a map has a figure.", "Give one.")
        return self._draw()


# PyYAML writes these as it writes a plain dictionary.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_multi_representer(Values, lambda dumper, values: dumper.represent_dict(values))


class Loaded(Result):
    """This maps a result's datasets by path. It has `kind`, `units`, `provenance` and `atoms`."""

    @property
    def _label(self) -> str:
        names = self.get("stack/name"), self.provenance["potential"], self.provenance["substrate"]
        return ", ".join(name for name in names if name not in (None, "none")) or self.kind

    def plot_raman(
        self,
        polarisation: str | None = None,
        measured: str | os.PathLike[str] | None = None,
        unit: str = "auto",
    ) -> Figure:
        """Draw the Raman spectra of a spectra.h5, for one polarisation or for all four.

        `measured` is a file of two columns to lay over them: the shift in `unit`, which is cm⁻¹ by
        default, and the intensity.
        """
        if self.kind != "spectra":
            raise MoireplateError(f"A {self.kind} has no Raman spectra.", "Load a spectra.h5.")
        datasets = dict(_in_checked_unit(raman.data(self, self.units, self._label), unit, True))
        if polarisation is not None:
            datasets["polarisation"] = polarisation_named(polarisation), "1"
        if measured is not None:
            shifts, intensities = read_spectrum(Path(measured))
            size = FREQUENCY_UNITS[str(datasets["frequency_unit"][0])].size
            datasets["measured/frequencies"] = size * shifts, "GHz"
            datasets["measured/intensities"] = intensities, "1"
            datasets["measured/label"] = f"Measured: {Path(measured).name}", "1"
        return shown("raman", datasets)

    def plot(self, unit: str = "auto") -> Figure:
        """Draw the workflow's figure of this result, with any frequencies in `unit`.

        By default spectra are in cm⁻¹, and the low modes and bands in GHz.
        """
        label = self._label
        match self.kind, self.path:
            case "spectra", _:
                return plot_spectra(self, label, unit)
            case "electrons", _:
                return shown("electrons", electrons.data(self, self.units, label))
            case predicted.KIND, _:
                return plot_state(predicted.state_from(self), label)
            case "measured_map", _:
                stored = {name: (one, self.units[name]) for name, one in self.items()}
                return shown("measured_map", measured_map.data(stored, "The map"))
            case "figure", Path() as path:
                return shown(*read_figure_data(path))
            case "rigid" | "relaxed", Path() as path:
                structure = read_stack(path).structure
                return plot_maps(project(structure), structure.stack, label)
            case "projection", Path() as path:
                stack = projections.read_projected_stack(path) if "stack/name" in self else None
                return plot_maps(projections.read_projection(path)[0], stack, label)
            case "diffraction", Path() as path:
                return plot_pattern(diffraction.read_diffraction(path)[0], label)
            case "gamma_modes", Path() as path:
                return plot_modes(phonons.read_gamma_modes(path)[0], label, "shapes", unit)
            case "bands", Path() as path:
                bands = phonons.read_bands(path)[0]
                return plot_bands(bands, label, phonons.twist_in(path), unit)
        raise MoireplateError(
            f"A result of the kind {self.kind!r} has no figure.",
            "These have one: spectra, rigid, relaxed, projection, diffraction, gamma_modes, bands,"
            " electrons, predicted, measured_map, figure.",
        )

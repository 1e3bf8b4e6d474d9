"""From results to the data of figures, and from those to pictures.

A job imports the readers and figures that it needs, since the imports take longer than the work.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from moireplate.figures.render import render
from moireplate.figures.style import in_unit
from moireplate.io.results.figures import read_figure_data, write_figure_data
from moireplate.io.results.hdf5 import Datasets, Provenance

if TYPE_CHECKING:
    from moireplate.io.results.any_result import Result
    from moireplate.plates.projection import Projection
    from moireplate.structure.stack import Stack


def draw_figure(data: str, outputs: Iterable[str]) -> None:
    """One figure from its data alone, in the format of each output's suffix."""
    render(*read_figure_data(Path(data)), map(Path, outputs))


def draw_maps(projection: "Projection", stack: "Stack", label: str, output: Path) -> None:
    """A projection's local fields, straight to a picture."""
    from moireplate.api.plotting import map_datasets

    render("maps", map_datasets(projection, stack, label), [output])


def draw_spectra(found: "Result", unit: str, output: Path) -> None:
    from moireplate.api.plotting import spectra_datasets

    label = "{potential}, {substrate}".format(**found.provenance)
    render("spectra", spectra_datasets(found, found.units, label, unit), [output])


def write_plate_modes(output: str) -> None:
    from moireplate.figures import plate_modes

    write_figure_data(Path(output), "plate_modes", plate_modes.data(), Provenance())


def write_against_angle(
    figure: str,
    output: str,
    labels: Mapping[str, str],
    summary: str,
    fits: Iterable[str] = (),
    structures: Iterable[str] = (),
    predictions: Iterable[str] = (),
    unit: str = "GHz",
) -> None:
    """`summary` holds the summary's rows, and `labels` is by `Series.key`."""
    from moireplate.api.summary import read_summary, structure_row
    from moireplate.figures import (
        domains,
        frequencies,
        in_plane,
        interlayer_distance,
        interlayer_spring,
        out_of_plane,
        ratios,
    )
    from moireplate.figures.against_angle import Sources
    from moireplate.io.results.diffraction import read_fits
    from moireplate.io.results.projections import read_curves

    data_of = {
        "in_plane": in_plane.data,
        "out_of_plane": out_of_plane.data,
        "interlayer_distance": interlayer_distance.data,
        "interlayer_spring": interlayer_spring.data,
        "ratios": ratios.data,
        "domains": domains.data,
        "frequencies": frequencies.data,
    }
    rows, provenance = read_summary(summary)
    sources = Sources(
        rows,
        labels,
        fits=[row for file in fits for row in read_fits(Path(file))[0]],
        structures=[structure_row(file) for file in structures],
        curves=[read_curves(Path(file)) for file in predictions],
    )
    write_figure_data(Path(output), figure, in_unit(data_of[figure](sources), unit), provenance)


def write_residuals(projections: Iterable[str], output: str, label: str) -> None:
    """Of the projection.h5 of each case in one series."""
    from moireplate.figures import residuals
    from moireplate.io.results.projections import read_projection

    cases = {path.parent.name: read_projection(path) for path in map(Path, projections)}
    datasets = residuals.data([case[0] for case in cases.values()], list(map(_twist, cases)), label)
    provenance = Provenance.merged({folder: case[2] for folder, case in cases.items()})
    write_figure_data(Path(output), "residuals", datasets, provenance)


def write_maps(
    source: str, output: str, label: str, folder: str | None = None, checks: Iterable[str] = ()
) -> None:
    """From a projection.h5. A case has a `folder` under its substrate's, and `checks`, which are
    the files that tell of its stability. A structure that was only projected has neither.
    """
    from moireplate.figures import maps
    from moireplate.io.results.projections import read_projected_stack, read_projection

    projection, local, provenance = read_projection(Path(source))
    others = [other.deformation for other in projection.others]
    datasets = maps.data(
        local, projection.deformation, label, others, read_projected_stack(Path(source))
    )
    if folder is not None:
        datasets = {**datasets, **_of_case(folder, checks, provenance)}
    write_figure_data(Path(output), "maps", datasets, provenance)


def write_pattern(source: str, output: str, label: str, folder: str, checks: Iterable[str]) -> None:
    """From a case's diffraction.h5."""
    from moireplate.figures import pattern
    from moireplate.io.results.diffraction import read_diffraction

    diffraction, provenance = read_diffraction(Path(source))
    datasets = {**pattern.data(diffraction, label), **_of_case(folder, checks, provenance)}
    # The pattern is that of the right-handed image, as the projection is.
    datasets["mirrored"] = (_twist(folder) % 60 > 30, "1")
    write_figure_data(Path(output), "pattern", datasets, provenance)


def write_modes(
    source: str,
    of_weights: str,
    of_shapes: str,
    label: str,
    checks: Iterable[str],
    unit: str = "GHz",
) -> None:
    """The data of two figures, from a case's gamma_modes.h5."""
    from moireplate.api.stability import caption_of
    from moireplate.figures import mode_shapes, weights
    from moireplate.io.results.phonons import read_gamma_modes

    modes, provenance = read_gamma_modes(Path(source))
    stability = caption_of([source, *checks], provenance)
    for output, name, datasets in (
        (of_weights, "weights", weights.data(modes, label)),
        (of_shapes, "mode_shapes", mode_shapes.data(modes, label)),
    ):
        write_figure_data(Path(output), name, in_unit({**datasets, **stability}, unit), provenance)


def write_bands(
    sources: Sequence[str],
    output: str,
    labels: Mapping[str, str],
    potential: str,
    folder: str,
    unit: str = "GHz",
) -> None:
    """From the bands.h5 in `folder` on each substrate, in the order of `labels`."""
    from moireplate.figures import bands
    from moireplate.io.results.phonons import read_bands

    cases = {name: read_bands(Path(file)) for name, file in zip(labels, sources, strict=True)}
    by_substrate = {name: case[0] for name, case in cases.items()}
    datasets = bands.data(potential, by_substrate, labels, _twist(folder))
    provenance = Provenance.merged({name: case[1] for name, case in cases.items()})
    write_figure_data(Path(output), "bands", in_unit(datasets, unit), provenance)


def write_spectra(
    source: str, output: str, made_from: Mapping[str, str], checks: Iterable[str]
) -> None:
    """From a case's spectra.h5."""
    from moireplate.api.stability import caption_of
    from moireplate.figures import spectra
    from moireplate.io.results.migration import read_current

    found = read_current(Path(source), "spectra")
    datasets = spectra.data({n: (found[n], u) for n, u in found.units.items()}, made_from["label"])
    datasets = in_unit({**datasets, **caption_of(checks, found.provenance)}, made_from["unit"])
    write_figure_data(Path(output), "spectra", datasets, found.provenance)


def _twist(folder: str) -> float:
    """In degrees, of a case's folder such as "1.1213" or "-2.0046+trilayer/ground_state"."""
    return float(re.split("[+/]", folder)[0])


def _of_case(folder: str, checks: Iterable[str], provenance: Provenance) -> Datasets:
    from moireplate.api.stability import caption_of

    return {"stack_twist": (_twist(folder), "degree"), **caption_of(checks, provenance)}

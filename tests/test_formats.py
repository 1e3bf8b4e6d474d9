"""Results of each format version, as it wrote them. They must open in every later release."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np
import pytest
from ase import Atoms
from conftest import ROOT
from format_1_contents import DATASETS

import moireplate
from moireplate.drawing.render import render
from moireplate.io.results.checkpoints import read_checkpoint
from moireplate.io.results.diffraction import read_diffraction, read_fits
from moireplate.io.results.figures import read_figure_data
from moireplate.io.results.phonons import (
    read_bands,
    read_force_constants,
    read_gamma_modes,
    read_monolayer,
    read_rows,
    read_springs,
)
from moireplate.io.results.projections import read_curves, read_projection
from moireplate.io.results.structures import read_descent, read_relaxation, read_rigid
from moireplate.vibrations.gamma import gamma_modes
from moireplate.vibrations.settings import ModeRange

FOLDER = ROOT / "tests" / "format_1"
READERS = {
    "rigid": read_rigid,
    "relaxed": read_relaxation,
    "ground_state": read_descent,
    "checkpoint": read_checkpoint,
    "projection": read_projection,
    "diffraction": read_diffraction,
    "springs": read_springs,
    "elastic": read_monolayer,
    "rows": read_rows,
    "force_constants": read_force_constants,
    "gamma_modes": read_gamma_modes,
    "bands": read_bands,
    "prediction": read_curves,
    "figure": read_figure_data,
}
#: The datasets that a reader computes anew, rearranges or has no use for. `load` gives these too,
#: and test_released_interface.py holds them all to their values.
NOT_AS_STORED = {
    "relaxed": "history/.*|force_floor",
    "checkpoint": "history/.*",
    "ground_state": "(?!gain|frequencies|stability).*",
    "projection": "aliased|coefficients|orders|other_phase|residual_max|spread",
    "diffraction": "ratio_names",
    "gamma_modes": "stability",
}


def arrays_in(thing):
    """Every array, list of text and scalar that a reader's result holds, however it is nested."""
    if isinstance(thing, Atoms):
        thing = [thing.positions, thing.cell.array, *thing.arrays.values()]
    elif dataclasses.is_dataclass(thing):
        thing = vars(thing)
    if isinstance(thing, Mapping):
        thing = list(thing.values())
    if isinstance(thing, list | tuple):
        for part in thing:
            yield from arrays_in(part)
        if all(np.isscalar(part) for part in thing):
            yield np.asarray(thing)
    else:
        yield np.asarray(thing)


@pytest.mark.parametrize("name", READERS)
def test_each_stage_reads_the_stored_values(name):
    path = FOLDER / f"{name}.h5"
    read = list(arrays_in(READERS[name](path)))
    stored = moireplate.load(path).datasets
    left_out = f"twist_angle|{NOT_AS_STORED.get(name, '')}"
    keys = [key for key in DATASETS[name] if not re.fullmatch(left_out, key)]
    assert keys
    assert [key for key in keys if not any(np.array_equal(stored[key], r) for r in read)] == []


def test_the_stored_fits_are_read_by_row():
    stored = moireplate.load(FOLDER / "fits.h5").datasets
    rows = read_fits(FOLDER / "fits.h5")[0]
    for key in DATASETS["fits"].keys() - {"details"}:
        np.testing.assert_array_equal([row[key] for row in rows], stored[key])


def test_old_results_still_feed_the_next_stage(tmp_path):
    stored = moireplate.load(FOLDER / "projection.h5")["coefficients"][1, 0]
    assert moireplate.project(FOLDER / "relaxed.h5")["T1_top"] == pytest.approx(stored, abs=1e-9)
    modes = gamma_modes(read_force_constants(FOLDER / "force_constants.h5")[0], ModeRange(6))
    assert modes.frequencies == pytest.approx(
        moireplate.load(FOLDER / "gamma_modes.h5")["frequencies"], abs=0.01
    )
    render(*read_figure_data(FOLDER / "figure.h5"), [tmp_path / "a.png"])
    assert (tmp_path / "a.png").stat().st_size > 10_000

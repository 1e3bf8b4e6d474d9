"""Results of each format version, as it wrote them. They must open in every later release."""

import h5py
import numpy as np
import pytest
from conftest import ROOT

import moireplate
from moireplate.drawing.render import render
from moireplate.storage.checkpoints import read_checkpoint
from moireplate.storage.diffraction import read_diffraction, read_fits
from moireplate.storage.figures import read_figure_data
from moireplate.storage.phonons import (
    read_bands,
    read_force_constants,
    read_gamma_modes,
    read_monolayer,
    read_rows,
    read_springs,
)
from moireplate.storage.projections import read_curves, read_projection
from moireplate.storage.structures import read_descent, read_relaxation, read_rigid
from moireplate.vibrations.gamma import gamma_modes
from moireplate.vibrations.settings import Wanted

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
    "fits": read_fits,
    "figure": read_figure_data,
}


@pytest.mark.parametrize("name", READERS)
def test_each_kind_opens_whole(name):
    path = FOLDER / f"{name}.h5"
    assert READERS[name](path)
    result = moireplate.load(path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        stored = []
        file.visititems(lambda key, item: stored.append(key) if hasattr(item, "dtype") else None)
        assert sorted(result.datasets) == sorted(stored)
        for key in stored:
            if file[key].dtype.kind != "O":
                np.testing.assert_array_equal(result[key], file[key][()])


def test_old_results_still_feed_the_next_stage(tmp_path):
    stored = moireplate.load(FOLDER / "projection.h5")["coefficients"][1, 0]
    assert moireplate.project(FOLDER / "relaxed.h5")["T1_top"] == pytest.approx(stored, abs=1e-9)
    modes = gamma_modes(read_force_constants(FOLDER / "force_constants.h5")[0], Wanted(6))
    assert modes.frequencies == pytest.approx(
        moireplate.load(FOLDER / "gamma_modes.h5")["frequencies"], abs=0.01
    )
    render(*read_figure_data(FOLDER / "figure.h5"), [tmp_path / "a.png"])
    assert (tmp_path / "a.png").stat().st_size > 10_000

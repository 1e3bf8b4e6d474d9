"""Several cores, and the thrift of the largest cells, give the results of the plain way."""

import subprocess
import sys

import numpy as np
import pytest
from conftest import model_of

import moireplate
from moireplate.core.cores import cores, in_shares, in_threads, on_cores
from moireplate.forces import model as model_module
from moireplate.forces.lammps import sheet
from moireplate.relaxation import minimisers
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_cell, starting_cell
from moireplate.structure.spec import twisted_bilayer
from moireplate.vibrations import dynamical_matrix, waves
from moireplate.vibrations.bands import band_structure
from moireplate.vibrations.gamma import gamma_modes
from moireplate.vibrations.settings import BandSettings, ModeRange, SpectraSettings
from moireplate.vibrations.spectra import spectra_of


def test_work_is_divided_once():
    with on_cores(3):
        assert in_shares(lambda part: part, 10) == [slice(0, 3), slice(3, 6), slice(6, 10)]
        assert in_shares(lambda part: part, 10, least=6) == [slice(0, 10)]
        assert cores() == 3 and in_threads(lambda _: cores(), range(2)) == [1, 1]
    assert cores() == 1


def test_phonons_on_threads(constants, monkeypatch):
    monkeypatch.setattr(dynamical_matrix, "_ROWS_PER_THREAD", 10)
    monkeypatch.setattr(waves, "_ROWS", 100)
    own, wanted = constants("hnn", "hBN", 7), ModeRange(12)

    def everything(count):
        with on_cores(count):
            spectra = spectra_of(own, SpectraSettings(300, samples=2, unfolded_points=0))
            bands = band_structure(own, wanted, BandSettings(path_points=5, dos_mesh=2))
            modes = gamma_modes(own, wanted).frequencies
        peaks = [spectra.projections.breathing_GHz, spectra.projections.G_GHz]
        return np.concatenate([modes, bands.frequencies[1:-1].ravel(), peaks])

    assert everything(3) == pytest.approx(everything(1), rel=1e-5)


@pytest.mark.slow
def test_force_constants_in_several_processes(monkeypatch):
    monkeypatch.setattr(model_module, "_ROWS_PER_CHILD", (1, 8))
    children, start = [], model_module.in_a_child
    monkeypatch.setattr(
        model_module, "in_a_child", lambda *call: children.append(0) or start(*call)
    )
    atoms = moireplate.relax(moireplate.build(13.2, substrate="hBN"))
    one, two = (moireplate.phonons(atoms, cores=n).dynamical_matrix([0.1, 0]) for n in (1, 2))
    assert len(children) == 4 and abs(one - two).max() < 1e-7


def test_a_relaxation_in_little_memory(monkeypatch):
    """The largest cells remember few steps, and never run DRIP's pair style."""
    model, settings = model_of(), RelaxSettings(ground_state=True)
    start = starting_cell(twisted_bilayer(7), model)
    monkeypatch.setattr(sheet, "_MIN_ATOMS_TO_COMPILE", 0)
    usual = relax_cell(start, model, settings)
    monkeypatch.setattr(sheet, "_MOST_ATOMS_IN_PAIR_STYLE", 0)
    monkeypatch.setattr(minimisers, "_MOST_BYTES", 0)
    lean = relax_cell(start, model, settings)
    assert np.linalg.norm(model.evaluate(lean.structure).forces) < 1e-8
    assert lean.energy == pytest.approx(usual.energy, abs=1e-9)
    assert lean.descent[-1].lowest_mode == pytest.approx(usual.descent[-1].lowest_mode, rel=0.01)


@pytest.mark.parametrize("module", ["cli.predict", "cli.fit", "sweep.stages"])
def test_help_and_planning_load_no_solver(module):
    slow = {
        "numba",
        "matplotlib",
        "scipy.linalg",
        "scipy.sparse",
        "scipy.optimize",
        "scipy.special",
    }
    code = f"import sys, moireplate.{module}; print(*sys.modules)"
    assert not slow & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())

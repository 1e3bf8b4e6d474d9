"""LAMMPS under signals and under other launchers."""

import gc
import json
import logging
import os
import signal
import subprocess
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

from moireplate.core.errors import MoireplateError
from moireplate.forces.lammps import hessian, library
from moireplate.forces.lammps.ranks import run_on_ranks
from moireplate.forces.model import ForceModel
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.relaxation import records
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_cell, starting_cell
from moireplate.structure.spec import twisted_bilayer

MODEL = ForceModel(load_potential("airebo_drip"), load_substrate("hBN"))
RIGID = starting_cell(twisted_bilayer(1), MODEL)


@pytest.fixture
def on_ctrl_c():
    """Sets the handler. A shell's background job starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, before)


@pytest.mark.slow
def test_a_signal_at_any_moment_interrupts():
    program = [sys.executable, Path(__file__).with_name("interrupted.py"), "72"]
    done = subprocess.run(program, capture_output=True, text=True, timeout=200)
    assert done.stderr == ""
    assert json.loads(done.stdout) == [["interrupted"] * 72, True]


def test_an_interrupt_leaves_nothing_whose_collection_could_swallow_the_next(on_ctrl_c):
    def interrupted():
        with pytest.raises(KeyboardInterrupt), MODEL.sheet(RIGID) as sheet:
            sheet.session.on_evaluation = lambda: signal.raise_signal(signal.SIGINT)
            sheet.fire(0.0, 5)
        return weakref.ref(sheet.session)

    gc.disable()
    try:
        assert interrupted()() is None
    finally:
        gc.enable()


def test_a_handler_that_does_not_raise_leaves_the_result_alone(on_ctrl_c):
    calls = []
    on_ctrl_c(lambda *_: calls.append(1))
    with MODEL.sheet(RIGID) as quiet, MODEL.sheet(RIGID) as signalled:
        signalled.session.on_evaluation = lambda: signal.raise_signal(signal.SIGINT)
        assert signalled.fire(0.0, 5).energy == quiet.fire(0.0, 5).energy
        assert len(calls) == quiet.session.evaluations


def test_another_thread_can_relax():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(relax_cell, RIGID, MODEL).result().force_norm < 1e-8


def test_rows_in_batches_are_those_of_one_command(monkeypatch):
    with MODEL.sheet(RIGID) as sheet:
        whole = sheet.force_constant_rows(np.arange(3), 1e-4)
        monkeypatch.setattr(hessian, "_LARGEST_BATCH", 2 * len(RIGID))
        assert sheet.force_constant_rows(np.arange(3), 1e-4) == pytest.approx(whole, abs=1e-8)


def test_an_interrupt_leaves_no_ranks(on_ctrl_c, caplog):
    started = []

    def interrupt(_record):
        started.extend(set(psutil.Process().children(recursive=True)) - others)
        signal.raise_signal(signal.SIGINT)

    others, log = set(psutil.Process().children(recursive=True)), "moireplate.forces.lammps.ranks"
    caplog.set_level(logging.INFO, log)
    logging.getLogger(log).addFilter(interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            large = starting_cell(twisted_bilayer(14), MODEL)
            run_on_ranks(2, relax_cell, large, MODEL, RelaxSettings("fire_cg"))
    finally:
        logging.getLogger(log).removeFilter(interrupt)

    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 5
    while any(map(alive, started)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert len(started) >= 3 and not any(map(alive, started))


@pytest.mark.parametrize("method", ["preconditioned", "fire_cg"])
def test_an_interrupted_relaxation_goes_on(method, monkeypatch, on_ctrl_c):
    class Interrupting:
        saves, last = 0, None

        def load(self):
            return self.last

        def save(self, checkpoint):
            self.saves, self.last = self.saves + 1, checkpoint
            if self.saves == 2:
                signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(records, "_INTERVAL", 0)
    monkeypatch.setattr(records, "_WRITES_APART", 0)
    monkeypatch.setattr(records, "_REPORT_EVERY", 7)
    saved, settings = Interrupting(), RelaxSettings(method, 1.4, force_tolerance=3e-3)
    with pytest.raises(KeyboardInterrupt):
        relax_cell(RIGID, MODEL, settings, 1, saved)
    whole = relax_cell(RIGID, MODEL, RelaxSettings(bond_length=1.4))
    history = saved.load().history
    resumed = relax_cell(RIGID, MODEL, settings, 1, saved)
    assert resumed.history[: len(history)] == history
    assert resumed.history[len(history)].energy < history[0].energy
    assert resumed.energy == pytest.approx(whole.energy, abs=1e-4)


@pytest.mark.parametrize("lift", [17.0, -6.0])
def test_a_sheet_off_its_wall_is_told_so(lift):
    lifted = RIGID.at(RIGID.positions + np.array([0, 0, lift]))
    with pytest.raises(MoireplateError, match=r"far from where it rests on hBN.* at 2\.92 Å"):
        relax_cell(lifted, MODEL)


def test_a_stalled_relaxation_is_not_told_to_go_on():
    with MODEL.sheet(RIGID) as sheet:
        stuck = records.Progress(sheet, RelaxSettings(max_evaluations=1), "size")
        state = sheet.evaluate()
        for _ in range(300):
            stuck.record("lbfgs", state)
        with pytest.raises(MoireplateError, match="more are unlikely to help"):
            sheet.evaluate()


@pytest.mark.slow
def test_all_works_under_an_outer_launcher(tmp_path):
    program = """
import os
from moireplate.forces.lammps import probe, ranks
before = dict(os.environ)
assert "PMI_RANK" in before
assert probe.probe_build() == probe.this_build()
assert ranks.run_on_ranks(2, ranks.world_size) == 2
assert all(os.environ[name] == value for name, value in before.items() if "PMI" in name)
print(ranks.world_size())
"""
    done = subprocess.run(
        [*library.launcher(), "-n", "1", sys.executable, "-c", program],
        env=os.environ | {"MOIREPLATE_CACHE": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (done.returncode, done.stdout) == (0, "1\n"), done.stderr

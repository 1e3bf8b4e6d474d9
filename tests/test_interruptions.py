"""Kills, full disks, damaged files and changed inputs."""

import http.server
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import h5py
import pytest
from conftest import ROOT, Workflow, model_of, rigid

from moireplate.core.errors import MoireplateError
from moireplate.forces.hnn import source
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.phonons import read_force_constants
from moireplate.io.results.structures import CheckpointFile, read_relaxation
from moireplate.plates.projection import project
from moireplate.relaxation.records import Checkpoint, RelaxSettings
from moireplate.relaxation.relax import relax_on, starting_cell
from moireplate.structure.spec import twisted_bilayer

SMALL = "results/airebo_drip/hBN/13.1736"


def kill_when(workflow, ready, how, *words, env=None):
    """Starts Snakemake in a process group of its own, and signals that group once `ready()`."""
    child = subprocess.Popen(
        workflow.command(*words),
        cwd=workflow.folder,
        env=os.environ | (env or {}),
        start_new_session=True,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        while not ready():
            assert child.poll() is None, "The run ended before it could be interrupted."
            time.sleep(0.02)
    finally:
        os.killpg(child.pid, how)
        child.wait()
    if how != signal.SIGINT:
        workflow.run("--unlock")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "potential", "index", "used"),
    [
        (signal.SIGKILL, "rebo_kc", 29, "2 MPI ranks"),
        (signal.SIGINT, "rebo_kc", 29, "2 MPI ranks"),
        (signal.SIGTERM, "airebo_drip", 79, "2 threads"),
    ],
)
def test_a_killed_relaxation_resumes(workflow, relaxed, how, potential, index, used):
    # Each is large enough for its first checkpoint to come well before its end.
    stack, options = twisted_bilayer(index), {"cores": 2, "ground_state": False}
    case = workflow.results / potential / "hBN" / stack.label
    workflow.configure(
        twist_angles=stack.twist_angle, potentials=potential, substrates="hBN", relax=options
    )
    kill_when(workflow, (case / "checkpoint.h5").exists, how, "relax")
    assert not (case / "relaxed.h5").exists()
    workflow.run("relax")
    log = (case / "logs/relax.log").read_text()
    assert "Resuming from the checkpoint" in log and f"on {used}" in log
    resumed, whole = read_relaxation(case / "relaxed.h5")[0], relaxed(potential, "hBN", index)
    assert project(resumed.structure).coefficients == pytest.approx(
        project(whole.structure).coefficients, abs=1e-6
    )
    assert resumed.force_evaluations <= whole.force_evaluations + 5
    assert not (case / "checkpoint.h5").exists()


@pytest.mark.parametrize("potential", ["hnn", "airebo_drip", "rebo_drip"])
def test_two_threads_give_the_coefficients_of_one(relaxed, caplog, potential):
    caplog.set_level("INFO")
    model = model_of(potential)
    two = relax_on(2, starting_cell(twisted_bilayer(14), model), model, RelaxSettings())
    one = relaxed(potential, "free", 14)
    assert "on 2 threads" in caplog.text and two.history[-1].phase == "check"
    assert project(two.structure).coefficients == pytest.approx(
        project(one.structure).coefficients, abs=1e-6
    )


@pytest.mark.slow
def test_an_error_on_the_ranks_reaches_the_caller():
    model = model_of()
    with pytest.raises(MoireplateError, match="did not converge"):
        relax_on(
            2, starting_cell(twisted_bilayer(5), model), model, RelaxSettings(max_evaluations=3)
        )


def test_only_a_sound_checkpoint_of_the_same_inputs_is_resumed(tmp_path, relaxed):
    state, path = relaxed("airebo_drip", "hBN", 2), tmp_path / "checkpoint.h5"
    own = CheckpointFile.of(path, state.structure, Provenance({"tolerance": 1}))
    own.save(Checkpoint(state.structure, 7, state.history))
    assert own.load().force_evaluations == 7
    assert CheckpointFile.of(path, state.structure, Provenance({"tolerance": 2})).load() is None
    assert CheckpointFile.of(path, rigid(2, 1.4), Provenance({"tolerance": 1})).load() is None
    path.write_bytes(path.read_bytes()[:999])
    assert own.load() is None


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    workflow = Workflow(tmp_path_factory.mktemp("finished") / "study")
    workflow.configure(twist_angles=13.2, substrates=["free", "hBN"], phonons={"rows_per_chunk": 7})
    workflow.run("project", f"{SMALL}/force_constants.h5")
    return workflow


@pytest.fixture
def copied(finished, tmp_path):
    """The same results, without Snakemake's record of how they were made."""
    shutil.copytree(finished.folder, tmp_path / "copy", ignore=shutil.ignore_patterns(".snakemake"))
    return Workflow(tmp_path / "copy")


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_chunk_is_all_that_is_lost(copied, finished, how):
    case, target = copied.folder / SMALL, f"{SMALL}/force_constants.h5"
    (case / "force_constants.h5").unlink()
    shutil.rmtree(case / "logs/chunks")
    kill_when(copied, lambda: len(list(case.glob("logs/chunks/*"))) > 2, how, target)
    assert copied.planned(target)["force_constant_chunk"] <= 3
    copied.run(target)
    ours, whole = (read_force_constants(w.folder / target)[0].blocks for w in (copied, finished))
    assert (ours.values == whole.values).all()


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_an_interrupted_rerun_leaves_the_old_result(copied, how):
    target, log = f"{SMALL}/relaxed.h5", copied.folder / SMALL / "logs/relax.log"
    before, slowly = (copied.folder / target).read_bytes(), ("--config", "relax={method: fire_cg}")
    log.unlink()
    kill_when(copied, log.exists, how, target, *slowly)
    assert (copied.folder / target).read_bytes() == before
    assert copied.planned(target, *slowly) == {"relax_case": 1}
    assert copied.planned(target) == {}


@pytest.mark.slow
def test_a_result_that_was_whole_when_snakemake_was_killed_is_kept(copied):
    """Snakemake marks a job's outputs as incomplete until it has seen the job end."""
    (relaxed := copied.folder / SMALL / "relaxed.h5").unlink()
    script = f"{ROOT / 'Snakefile'}"
    copied.snakefile = copied.folder / "Snakefile"
    copied.snakefile.write_text(
        f"include: {script!r}\nimport os, snakemake.jobs\n"
        "snakemake.jobs.Job.postprocess = lambda *_, **__: os.kill(os.getpid(), 9)\n"
    )
    copied.run(f"{SMALL}/relaxed.h5", ok=False)
    assert relaxed.exists() and list(copied.folder.glob(".snakemake/incomplete/*"))
    copied.snakefile = ROOT / "Snakefile"
    assert copied.planned(f"{SMALL}/relaxed.h5") == {}


@pytest.mark.slow
def test_a_killed_download_leaves_nothing_half_done(workflow, tmp_path):
    asked = threading.Event()

    class Stalling(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 99999\r\n\r\npart")
            asked.set()
            self.rfile.read(1)

    cache = {"MOIREPLATE_CACHE": str(tmp_path / "cache")}
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Stalling) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        mirror = {source.MIRROR: f"http://127.0.0.1:{server.server_port}", "no_proxy": "127.0.0.1"}
        kill_when(workflow, asked.is_set, signal.SIGKILL, "fetch_hnn", env=cache | mirror)
        server.shutdown()
    assert not list(tmp_path.rglob("*.params"))
    workflow.run("fetch_hnn", env=cache)
    fetched = tmp_path / "cache" / source.MODEL / "ANN.params"
    assert fetched.read_text().rstrip() == source.parameter_texts()[0]


@pytest.mark.slow
def test_a_change_reruns_just_what_depends_on_it(copied):
    no_effect = "relax={max_evaluations: 99, cores: 2}", "phonons={rows_per_chunk: 9}"
    assert copied.planned("project", f"{SMALL}/force_constants.h5", "--config", *no_effect) == {}
    (copied.folder / "potentials").mkdir()
    deeper = (ROOT / "substrates/hBN.yaml").read_text().replace("0.00324", "0.00325")
    (copied.folder / "potentials/hBN.yaml").write_text(deeper)
    assert copied.planned("project")["relax_case"] == 1


def _truncate(path):
    path.write_bytes(path.read_bytes()[:2000])


def _foreign(path):
    h5py.File(path, "w").close()


def _newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("spoil", "cause"), [(_truncate, "truncated"), (_foreign, "did not write"), (_newer, "Upgrade")]
)
@pytest.mark.slow
def test_an_unreadable_result_is_named_and_left_alone(copied, spoil, cause):
    spoil(path := copied.folder / SMALL / "relaxed.h5")
    before = path.read_bytes()
    assert cause in copied.run("project", ok=False)
    assert path.read_bytes() == before


def test_a_full_disk_leaves_the_old_file_whole(tmp_path):
    """A limit on the size of files makes writes fail as they do on a full disk."""
    (path := tmp_path / "a.tif").write_text(old := '{"simulated": true}')
    words = [
        sys.executable,
        "-m",
        "moireplate",
        "simulate",
        "--twist",
        "2",
        "--size",
        "512",
        "-o",
        path,
    ]
    done = subprocess.run(
        ["bash", "-c", 'ulimit -f 50; exec "$@"', "-", *words], capture_output=True, text=True
    )
    assert "Free some space" in done.stderr and "Traceback" not in done.stderr
    assert [p.read_text() for p in tmp_path.iterdir()] == [old]


@pytest.mark.slow
def test_a_relaxation_that_does_not_converge_fails_and_the_rest_goes_on(workflow):
    workflow.configure(twist_angles=13.2, substrates="hBN", relax={"max_evaluations": 3})
    text = workflow.run("relax", "basis_tables", "--keep-going", ok=False, cores="1")
    assert "did not converge" in text
    assert "did not converge" in (workflow.folder / SMALL / "logs/relax.log").read_text()
    assert not list(workflow.results.rglob("relaxed*"))
    assert (workflow.results / "tables/basis_modes.csv").exists()

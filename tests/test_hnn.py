import http.server
import os
import subprocess
import sys
import threading

import h5py
import numpy as np
import pytest
from conftest import KIM_PYTHON, ROOT, needs_kim
from hnn_structures import evaluate, structures

from moireplate.core.cores import on_cores
from moireplate.core.errors import MoireplateError
from moireplate.forces.hnn import source
from moireplate.forces.hnn.evaluator import Hnn
from moireplate.forces.hnn.parameters import parse

STRUCTURES = structures()
#: From OpenKIM's driver: the energy per atom, and the force on the last atom.
FROZEN = {
    "rattled": (-7.739619638744543, [5.64153699920114, 5.611743982664687, 1.1555819701708623]),
    "strained": (-8.011917054604892, [1.4215848714682018, -2.266826751865304, -0.5199358829379594]),
    "tiny": (-7.854291921642246, [4.574025097997702, 4.584670541498023, -1.158276091317519]),
    "open": (-7.015182193859605, [5.038145255893171, -3.1248888587110044, -1.148165679151241]),
    "dense": (-3.6933236214147342, [-4.946080860190531, 3.549569894099122, -2.535948708134206]),
}
SMALL = "cos 4  2  g2 1 2  0.1 0  g4 1 3  3 -1 0.05  center_and_normalize False  2  2 1  tanh  1 1"
SMALL += "  0.5 -0.2 0.3 0.9  0.1 0.2  1.5 -2.5  0.7"
NO_ATTRACTION = "C 0 2 4 9 10 10"


@pytest.fixture(scope="module")
def texts():
    return source.parameter_texts()


@needs_kim
@pytest.mark.slow
def test_against_the_openkim_driver(tmp_path):
    script = ROOT / "tests" / "hnn_structures.py"
    subprocess.run([KIM_PYTHON, script, tmp_path / "kim.npz"], check=True, cwd=tmp_path)
    driver = np.load(tmp_path / "kim.npz")
    for name, atoms in STRUCTURES.items():
        ours = evaluate("hnn", atoms)
        assert abs(ours.energy - driver[f"{name}/energy"]) / len(atoms) < 1e-11
        assert ours.forces == pytest.approx(driver[f"{name}/forces"], abs=1e-10)
        assert ours.virial == pytest.approx(driver[f"{name}/virial"], abs=1e-9)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", FROZEN)
def test_against_values_frozen_from_the_driver(texts, name, threads):
    atoms = STRUCTURES[name]
    cell = None if name == "open" else atoms.cell[:2, :2]
    with on_cores(threads):
        result = Hnn(parse(*texts))(atoms.positions, cell)
    assert result.energy / len(atoms) == pytest.approx(FROZEN[name][0], abs=1e-11)
    assert result.forces[-1] == pytest.approx(FROZEN[name][1], abs=1e-10)


def test_another_network_is_read_from_its_file():
    r = 1.5
    cut = (1 + np.cos(np.pi * r / 4)) / 2
    inputs = [2 * np.exp(-0.1 * r**2) * cut, 0.5**3 / 4 * np.exp(-0.15 * r**2) * cut**3]
    each = np.tanh(inputs @ np.array([[0.5, -0.2], [0.3, 0.9]]) + [0.1, 0.2]) @ [1.5, -2.5] + 0.7
    triangle = r / np.sqrt(2) * np.eye(3)
    assert Hnn(parse(SMALL, NO_ATTRACTION))(triangle, None).energy == pytest.approx(3 * each, 1e-13)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("cos", "exp", "cutoff function"),
        ("g4", "g5", "kind 'g5'"),
        ("tanh", "relu", "activation"),
        ("tanh  1 1", "tanh  1 0.9", "dropout"),
        ("3 -1 0.05", "7 -1 0.05", "ζ = 7"),
        ("0.1 0 ", "0.1 1 ", "Rs"),
        ("  0.7", "", "ends early"),
    ],
)
def test_what_is_not_supported_is_refused(old, new, cause):
    with pytest.raises(MoireplateError, match=cause):
        Hnn(parse(SMALL.replace(old, new), NO_ATTRACTION))


def test_a_users_folder_is_checked(texts, tmp_path, monkeypatch):
    monkeypatch.setenv(source.OWN_FOLDER, str(tmp_path))
    with pytest.raises(MoireplateError, match=r"holds no ANN\.params"):
        source.parameter_texts()
    for name, text in zip(source.CHECKSUMS, texts, strict=True):
        (tmp_path / name).write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert source.parameter_texts() == texts
    (tmp_path / "LJ.params").write_text(texts[1].replace("8.3427", "8.3428"))
    with pytest.raises(MoireplateError, match=r"LJ\.params is damaged"):
        source.parameter_texts()


class Garbage(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"<html>Please log in</html>")


def test_a_bad_download_and_no_network_say_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setenv("MOIREPLATE_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Garbage) as server:
        monkeypatch.setenv(source.MIRROR, f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(MoireplateError, match="arrived damaged"):
            source.parameter_texts()
    with pytest.raises(MoireplateError, match=r"could not be fetched.*hnn_parameters"):
        source.parameter_texts()
    assert not source.is_present()


@pytest.mark.slow
def test_jobs_that_start_at_once_fill_one_cache(texts, tmp_path):
    program = (
        "from moireplate.forces.hnn import evaluator, moments, parameters;"
        f"evaluator.compile_kernels(parameters.parse({SMALL!r}, {NO_ATTRACTION!r}));"
        "print(len(moments.pair_derivatives.stats.cache_hits))"
    )
    options = {"env": os.environ | {"MOIREPLATE_CACHE": str(tmp_path)}, "stdout": subprocess.PIPE}
    jobs = [subprocess.Popen([sys.executable, "-c", program], **options) for _ in range(2)]
    # On a busy machine, the slower job can find what the faster one has just compiled.
    assert sorted(job.communicate()[0] for job in jobs) in ([b"0\n", b"0\n"], [b"0\n", b"1\n"])
    assert subprocess.run([sys.executable, "-c", program], **options).stdout == b"1\n"
    assert not list((ROOT / "src").rglob("*.nbi"))


@pytest.mark.slow
def test_the_workflow_fetches_first_and_records_the_model(workflow):
    workflow.configure(twist_angles=13.2, substrates="hBN", potentials="hNN")
    assert workflow.planned("relax")["fetch_hnn"] == 1
    workflow.run("relax")
    with h5py.File(workflow.results / "hnn/hBN/13.1736/relaxed.h5") as file:
        assert file.attrs["potential_version"] == source.MODEL
    (workflow.results / "hnn_model.txt").unlink()
    assert workflow.planned("relax") == {}


def test_the_driver_is_refused_without_kim(workflow):
    assert "envs/kim.yaml" in workflow.run("--config", "potentials=[hnn_kim]", ok=False)
    assert not workflow.results.exists()


@needs_kim
@pytest.mark.slow
def test_the_driver_passes_the_suite_and_runs_the_workflow(workflow):
    workflow.configure(twist_angles=21.8, substrates="hBN", potentials=["hnn", "hnn_kim"])
    subprocess.run([KIM_PYTHON, *workflow.command("relax")[1:]], check=True, cwd=workflow.folder)
    ours, driver = (h5py.File(path) for path in workflow.results.rglob("relaxed.h5"))
    assert ours["energy"][()] == pytest.approx(driver["energy"][()], abs=1e-9)
    suite = [
        KIM_PYTHON,
        "-m",
        "pytest",
        "-o",
        "addopts=",
        "tests/test_potentials.py",
        "-k",
        "hnn_kim",
    ]
    subprocess.run(suite, check=True, cwd=ROOT)

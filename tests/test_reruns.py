"""A result is current exactly when the contents that made it are unchanged."""

import os
import re
import shutil
import tempfile
from pathlib import Path

import ase.io
import pytest
from conftest import ROOT, Workflow
from hypothesis import example, given, settings
from hypothesis import strategies as st

import moireplate
from moireplate.forces.lammps.library import find_file
from moireplate.io.catalogue import load_potential

OWN, STARTED = "results/mine/hBN/21.7868", "results/mine/hBN/21.7868+s"
RELAXED = {f"{OWN}/relaxed.h5", f"{STARTED}/relaxed.h5", f"{OWN}/relaxed.extxyz"}
FITTED = {"results/fits/tables/r.h5", "results/tables/fits.csv"}
PROJECTED = {"results/structures/s/projection.h5", "results/tables/structures.csv"}
#: For each thing that can be edited, the files that are made from it.
FOLLOWS = {
    "tolerance": RELAXED,
    "parameter file": RELAXED,
    "bond": RELAXED | {f"{OWN}/rigid.h5"},
    "structure": PROJECTED | {f"{STARTED}/rigid.h5", f"{STARTED}/relaxed.h5"},
    "ratios": FITTED,
    "fit option": FITTED,
    "families": PROJECTED,
    "revision": RELAXED,
}
FILES = sorted(set().union(*FOLLOWS.values()))


def lay_out(folder, state):
    """The user's files and the installed workflow, with each thing in its version 0 or 1."""
    for name in ("workflow", "scripts", "profiles"):
        shutil.copytree(ROOT / name, folder / name, copy_function=shutil.copy, dirs_exist_ok=True)
    revision = "from moireplate.sweep.stages import REVISIONS\nREVISIONS['relax'] += {revision}"
    (folder / "Snakefile").write_text(
        f"{(ROOT / 'Snakefile').read_text()}\n{revision.format(**state)}\n"
    )
    (folder / "potentials").mkdir(exist_ok=True)
    potential = (ROOT / "potentials/airebo_drip.yaml").read_text()
    (folder / "potentials/mine.yaml").write_text(potential.replace("[C.drip, ", "["))
    drip = find_file("C.drip", load_potential("airebo_drip")).read_text()
    (folder / "potentials/C.drip").write_text(drip + "\n" * state["parameter file"])
    atoms = moireplate.build(21.8, substrate="hBN")
    atoms.positions[:, 2] += 0.01 * state["structure"] * atoms.arrays["layer"]
    ase.io.write(folder / "s.extxyz", atoms)
    ratios = f"1.1,.0232,.0212,.120,.0300,.198,.06{state['ratios']}"
    (folder / "r.csv").write_text(f"twist_deg,R1,R2,R3,R4,R5,R6\n{ratios}\n")
    for name in ("s.extxyz", "r.csv", "potentials/C.drip"):
        os.utime(folder / name, (1e9, 1e9))
    workflow = Workflow(folder, folder / "Snakefile")
    workflow.configure(
        twist_angles=21.8,
        potentials="mine",
        substrates="hBN",
        relax={
            "force_tolerance": [1e-8, 1e-7][state["tolerance"]],
            "bond_length": [1.4, 1.41][state["bond"]],
        },
        projection={"up_to_family": [0, 7][state["families"]]},
        structures=[{"file": "s.extxyz", "potential": "mine", "substrate": "hBN"}],
        experiments=[{"file": "r.csv", "model": ["plate", "pld"][state["fit option"]]}],
    )
    return workflow


def to_be_made(workflow, *words):
    lines = re.findall(r"^    output: (.*)", workflow.run(*words, "--dry-run"), re.MULTILINE)
    return {file for line in lines for file in line.split(", ")}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Two studies: with everything in version 0, and with everything in version 1."""
    folders = [tmp_path_factory.mktemp("made") for _ in range(2)]
    for version, folder in enumerate(folders):
        lay_out(folder, dict.fromkeys(FOLLOWS, version)).run(*FILES)
    return folders


EDITS = st.one_of(
    st.tuples(st.just("edit"), st.sampled_from(sorted(FOLLOWS))),
    st.tuples(st.just("copy over"), st.sampled_from(FILES)),
    st.tuples(st.just("date"), st.sampled_from(FILES), st.sampled_from([1e9, 4e9])),
    st.tuples(st.sampled_from(["forget", "copy all over", "edit all"])),
)
TRIGGERS = st.sampled_from([(), ("--rerun-triggers", "mtime"), ("--rerun-triggers", "params")])


@pytest.mark.slow
@settings(max_examples=6)
@given(edits=st.lists(EDITS, min_size=2, max_size=6), triggers=TRIGGERS)
@example(edits=[("date", f"{OWN}/rigid.h5", 4e9), ("date", FILES[0], 1e9)], triggers=())
@example(edits=[("edit all",), ("copy all over",)], triggers=())
@example(edits=[("copy over", f"{OWN}/rigid.h5"), ("copy over", FILES[-2])], triggers=())
@example(edits=[("edit", "bond"), ("edit", "ratios")], triggers=("--rerun-triggers", "mtime"))
@example(edits=[("edit", "structure"), ("edit", "fit option"), ("forget",)], triggers=())
@example(edits=[("edit", "parameter file"), ("edit", "families")], triggers=())
@example(edits=[("edit", "revision")], triggers=())
def test_any_edits_rerun_just_what_they_outdate(made, edits, triggers):
    state, version_of = dict.fromkeys(FOLLOWS, 0), dict.fromkeys(FILES, 0)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(made[0], Path(scratch, "study")))
        for edit in edits:
            match edit:
                case "edit", thing:
                    state[thing] ^= 1
                case ("edit all",):
                    state = dict.fromkeys(FOLLOWS, 1)
                case "copy over", file:
                    shutil.copy(made[1] / file, folder / file)
                    # A table that is copied alone leaves its recipe behind.
                    is_known = file.endswith(".h5") or version_of[file] == 1
                    version_of[file] = 1 if is_known else None
                case ("copy all over",):
                    shutil.copytree(made[1] / "results", folder / "results", dirs_exist_ok=True)
                    version_of = dict.fromkeys(FILES, 1)
                case "date", file, seconds:
                    os.utime(folder / file, (seconds, seconds))
                case ("forget",):
                    shutil.rmtree(folder / ".snakemake", ignore_errors=True)
        outdated = {
            file
            for thing, files in FOLLOWS.items()
            for file in files
            if state[thing] != version_of[file]
        }
        assert to_be_made(lay_out(folder, state), *FILES, *triggers) == outdated


@pytest.mark.slow
def test_an_input_from_the_future_and_a_forced_rule(made, tmp_path):
    folder = shutil.copytree(made[0], tmp_path / "study")
    workflow = lay_out(folder, dict.fromkeys(FOLLOWS, 0) | {"ratios": 1})
    os.utime(folder / "r.csv", (4e9, 4e9))
    before = (folder / "results/tables/fits.csv").read_text()
    workflow.run(*FILES)
    assert (folder / "results/tables/fits.csv").read_text() != before
    assert to_be_made(workflow, *FILES, "--forcerun", "relax_case") == RELAXED


@pytest.mark.slow
def test_the_first_releases_results_are_taken_up(tmp_path):
    """tests/first_release/ is a study as moireplate 0.1.0 left it."""
    workflow = Workflow(shutil.copytree(ROOT / "tests/first_release", tmp_path / "study"))
    stored = sorted(
        str(path.relative_to(workflow.folder)) for path in workflow.folder.rglob("*.h5")
    )
    case = "results/airebo_drip/hBN/21.7868"
    workflow.run(*stored, f"{case}/bands.h5", "--config", "phonons={dos_mesh: 1, path_points: 2}")
    for file in stored:
        assert (workflow.folder / file).read_bytes() == (
            ROOT / "tests/first_release" / file
        ).read_bytes()
    assert to_be_made(workflow, *stored, "--config", "phonons={step: 2e-6}") >= {
        f"{case}/force_constants.h5",
        f"{case}/gamma_modes.h5",
        f"{case}/ground_state.h5",
    }
    atoms = ase.io.read(start := workflow.folder / "start.extxyz")
    atoms.positions[:, 2] *= 1.01
    atoms.write(start)
    assert to_be_made(workflow, *stored) == {file for file in stored if "+start" in file}

"""The workflow on a trilayer, and on a strained and left-handed bilayer, under a pressed cap."""

import csv

import ase.io
import pytest

import moireplate

pytestmark = pytest.mark.slow

STRAINED = {
    "name": "my_strained",
    "label": "$2% strain",
    "layers": [
        {"material": "graphene", "supercell": [[5, -3], [-4, 9]]},
        {"material": "graphene", "supercell": [[5, -2], [-6, 9]]},
    ],
}
PRESSED = "results/airebo_drip/Si3N4_hBN@0.5GPa"
TRILAYER = f"{PRESSED}/21.7868+mirror-trilayer"


@pytest.fixture(scope="module")
def done(shared_workflow):
    shared_workflow.configure(
        twist_angles=21.8,
        stacks=["mirror_trilayer", STRAINED],
        substrates="Si3N4_hBN",
        pressures=[0.5],
        phonons={"stacks": "mirror_trilayer", "dos_mesh": 2, "path_points": 4, "modes": 12},
    )
    shared_workflow.run()
    return shared_workflow


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_summary_tells_the_stacks_apart(done):
    trilayer, strained = rows(done.results / "summary.csv")
    assert [trilayer[key] for key in ("stack", "layers", "heterostrain", "pressure_GPa")] == [
        *("mirror_trilayer", "3", "0.0", "0.5")
    ]
    gaps = [float(trilayer[f"gap{n}_A"]) for n in (1, 2)]
    assert float(trilayer["interlayer_distance_A"]) == pytest.approx(sum(gaps) / 2)
    assert trilayer["stability_checked"] == "over the zone"
    assert (strained["stack"], strained["gap1_A"]) == ("my_strained", "")
    built = moireplate.build(stack=STRAINED)
    assert float(strained["heterostrain"]) == built.info["heterostrain"] != 0
    assert trilayer["ratio_spot1_first"] == strained["ratio_spot1_first"] == "nan"
    assert "six ratios" in (done.folder / TRILAYER / "logs/diffraction.log").read_text()


def test_the_pressure_is_that_of_python(done):
    ours = moireplate.load(done.folder / TRILAYER / "relaxed.h5")
    for pressure, is_same in ((0.5, True), (0, False)):
        rigid = moireplate.build(
            21.8, substrate="Si3N4_hBN", stack="mirror_trilayer", pressure=pressure
        )
        height = moireplate.relax(rigid).positions[:, 2].max()
        assert (abs(ours.atoms.positions[:, 2].max() - height) < 1e-6) == is_same


def test_each_stack_has_its_figures(done):
    figures = {path.name for path in (done.results / "figures").rglob("*.pdf")}
    kinds = ("maps", "pattern", "bands", "weights", "mode_shapes")
    assert figures >= {f"21.7868+mirror-trilayer_{kind}.pdf" for kind in kinds}
    assert figures >= {"residuals+mirror-trilayer.pdf", "residuals+my-strained.pdf"}


def test_plan_and_a_target_outside_the_config(done, command):
    cases = command("plan --config stacks=[double_bilayer] twist_angles=[-9.4]")[0]["cases"]
    assert (cases[0]["layers"], cases[0]["atoms"]) == (4, 296)
    assert done.planned(f"{cases[0]['folder']}/relaxed.h5") == {"build_case": 1, "relax_case": 1}


def test_a_strained_structure_starts_a_case_as_it_is(done, workflow):
    (source,) = (done.folder / PRESSED).glob("*strained/relaxed.extxyz")
    atoms = ase.io.read(source)[::-1]
    atoms.rotate(33, "z", rotate_cell=True)
    atoms.write(workflow.folder / "POSCAR")
    entry = {"file": "POSCAR", "label": "theirs", "substrate": "Si3N4_hBN@0.5GPa"}
    workflow.configure(twist_angles=21.8, structures=[entry])
    target = source.parent.name.replace("my-strained", "theirs")
    workflow.run(path := f"{PRESSED}/{target}/relaxed.h5", "results/tables/structures.csv")
    before, after = (
        moireplate.load(one) for one in (source.with_suffix(".h5"), workflow.folder / path)
    )
    assert after["energy"] == pytest.approx(before["energy"], abs=1e-7)
    (row,) = rows(workflow.results / "tables/structures.csv")
    assert float(row["heterostrain"]) == pytest.approx(
        moireplate.build(stack=STRAINED).info["heterostrain"]
    )

"""The continuum model's phonons: against its own dense matrix, closed forms, and atoms."""

import csv
import functools

import numpy as np
import pytest

import moireplate
from moireplate.continuum.hessian import Hessian
from moireplate.core.constants import GHZ
from moireplate.core.errors import MoireplateError
from moireplate.forces.elastic import to_frequency

FEW = {"path_points": 13, "dos_mesh": 3}
STRAINED = {
    "layers": [
        {"material": "graphene", "twist": -0.5},
        {"material": "graphene", "twist": 0.5, "strain": 0.003},
    ]
}
THICK = {"layers": [{"material": "graphene", "count": 40}, {"material": "graphene", "twist": 1}]}
predict = functools.cache(moireplate.predict)


def dense(hessian, k):
    every = np.eye(hessian.size, dtype=complex)
    return hessian.plates_at(k)(every) + hessian.springs_at(k)(every)


@pytest.mark.parametrize(
    ("twist", "keys", "motion"),
    [
        (1.12, {"ground_state": False}, "all"),
        pytest.param(1.12, {}, "all", marks=pytest.mark.slow),
        pytest.param(1.5, {"substrate": "hBN", "stack": STRAINED}, "all", marks=pytest.mark.slow),
        pytest.param(2.0, {"stack": "mirror_trilayer"}, "all", marks=pytest.mark.slow),
        (1.12, {"substrate": "hBN"}, "breathing"),
    ],
    ids=["saddle", "buckled", "strained", "trilayer", "breathing"],
)
def test_the_bands_are_those_of_the_dense_matrix(twist, keys, motion):
    found = moireplate.predict(twist, **keys)
    bands = moireplate.phonons(found).bands(motion, **FEW)
    hessian = Hessian(found.prediction.solution, motion)
    for k, frequencies in zip(bands.k[[0, 2, 7]], bands.frequencies[[0, 2, 7]], strict=True):
        matrix = dense(hessian, k)
        assert np.abs(matrix - matrix.conj().T).max() < 1e-12
        exact = np.linalg.eigvalsh(matrix)[:12] * GHZ**2
        assert frequencies * np.abs(frequencies) == pytest.approx(exact, rel=3e-3, abs=10)


def test_the_verdict_tells_a_saddle_from_its_minimum():
    for is_minimum, verdict in ((False, "saddle for buckling"), (True, "stable")):
        bands = moireplate.phonons(predict(1.12, ground_state=is_minimum)).bands(**FEW)
        assert bands.stability == verdict
    # Three translations and two phasons cost nothing.
    assert np.abs(bands.frequencies[0, :5]).max() < 2 < bands.frequencies[0, 5]


def test_flat_layers_have_the_sound_of_their_moduli():
    """Layers that move together feel no stacking. Carr et al. give K and G for a unit cell."""
    bands = moireplate.phonons(predict(1.0, "gsfe_carr"), modes=8).bands(**FEW)
    k, found = np.linalg.norm(bands.k[1]), bands.frequencies[1]
    for modulus in (47.352, 47.352 + 69.518):
        assert np.abs(found / to_frequency(np.array(modulus * k**2 / 24.022)) - 1).min() < 1e-3
    assert bands.frequencies.shape[1] == 8 and not bands.out_of_plane.any()
    # Waves of the walls are slower than the shear wave.
    assert found[0] < 0.9 * to_frequency(np.array(47.352 * k**2 / 24.022))


def test_a_frequency_sets_the_number_of_bands():
    phonons = moireplate.phonons(predict(1.0, "gsfe_carr"), max_frequency=2000)
    bands = phonons.bands(**FEW)
    more = phonons.bands(modes=bands.frequencies.shape[1] + 1, **FEW)
    lowest = np.vstack([more.frequencies, more.mesh_frequencies]).min(axis=0)
    assert len(lowest) > 13 and lowest[-2] < 2000 < lowest[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("potential", "substrate"), [("airebo_drip", "hBN"), ("hnn", "free")])
def test_against_atoms_at_2_28_degrees(potential, substrate):
    atoms = moireplate.relax(moireplate.build(2.28, potential, substrate), ground_state=False)
    found = moireplate.predict(atoms.info["twist_deg"], potential, substrate, ground_state=False)
    of_atoms, predicted = (moireplate.phonons(one, modes=12) for one in (atoms, found))
    # Γ is left out, where the atoms' graininess pins the phasons.
    exact, ours = (one.bands(**FEW).frequencies[1:-1] for one in (of_atoms, predicted))
    assert ours == pytest.approx(exact, rel=0.05, abs=3)
    if substrate == "hBN":
        peak = of_atoms.spectra(samples=0, unfolded_points=0)["breathing_GHz"]
        assert predicted.bands("breathing", **FEW).frequencies[0] == pytest.approx(peak, rel=0.05)
        flexural = predicted.bands("flexural", **FEW).frequencies[0, 0]
        assert flexural == pytest.approx(of_atoms.gamma_modes().frequencies[4], rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: moireplate.phonons(p, "hnn"), "of its own model"),
        (lambda p: moireplate.phonons(p, modes="all"), "at most its lowest 100"),
        (lambda p: moireplate.phonons(p, modes=3, max_frequency=50), "Give one"),
        (lambda p: moireplate.phonons(p).bands("breathe"), "breathing"),
        (lambda p: moireplate.phonons(p).bands("breathing"), "stay flat"),
        (lambda _: moireplate.phonons(predict(3.0)).bands("flexural"), "among its lowest"),
        (
            lambda _: moireplate.phonons(moireplate.predict(3, "gsfe_carr", stack=THICK)).bands(),
            "fewer layers",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(MoireplateError, match=message):
        call(predict(1.0, "gsfe_carr"))


@pytest.mark.slow
def test_two_moires_have_no_zone():
    found = moireplate.predict(3.0, "gsfe_carr", stack="helical_trilayer")
    with pytest.raises(MoireplateError, match="share no cell"):
        moireplate.phonons(found).bands()


def test_the_command_writes_them(command, tmp_path):
    line = "predict --twist 2 --potential gsfe_carr --modes 4 --phonons"
    for name in ("bands.csv", "bands.h5"):
        command(f"{line} {name}")
    stored = moireplate.load(tmp_path / "bands.h5")
    with (tmp_path / "bands.csv").open() as table:
        assert [float(row["band4_GHz"]) for row in csv.DictReader(table)] == pytest.approx(
            stored["frequencies"][:, 3]
        )
    assert "2.0000°" in stored.plot().get_suptitle()
    (tmp_path / "mine.csv").write_text("my,data\n")
    assert "would be lost" in command(f"{line} mine.csv", 1)[1]
    assert "--phonons" in command("predict --twist 2 --modes 4", 1)[1]


@pytest.mark.slow
def test_the_workflow_makes_them_by_target(workflow):
    workflow.configure(twist_angles=1.0, potentials="gsfe_carr", phonons={"modes": 8} | FEW)
    target = "results/gsfe_carr/free/1.0000/bands.h5"
    workflow.run(target)
    expected = moireplate.phonons(predict(1.0, "gsfe_carr"), modes=8).bands(**FEW).frequencies
    assert moireplate.load(workflow.folder / target)["frequencies"] == pytest.approx(
        expected, abs=1
    )
    assert workflow.planned(target) == {}

"""Untwisted stacks, the symmetry of modes, and Raman intensities."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from phonopy import Phonopy
from phonopy.structure.atoms import PhonopyAtoms

import moireplate
from moireplate import MoireplateError
from moireplate.core.constants import BOLTZMANN, PLANCK, WAVENUMBER
from moireplate.io.number_tables import read_spectrum
from moireplate.structure.symmetry import no_symmetry
from moireplate.vibrations.polarisability import Polarisability

QUICK = {"samples": 0, "unfolded_points": 0, "width": "3 cm-1"}


@functools.cache
def phonons_of(stack, twist=None, substrate="free", potential=None):
    atoms = moireplate.relax(moireplate.build(twist, potential, substrate, stack=stack))
    return moireplate.phonons(atoms, modes="all")


def by_phonopy(phonons):
    """The labels of the modes that it can name, by their place in rising frequency."""
    atoms, matrix = phonons.atoms, phonons.dynamical_matrix([0, 0]).toarray().real
    count, roots = len(atoms), np.sqrt(atoms.get_masses()).repeat(3)
    cell = PhonopyAtoms(atoms.get_chemical_symbols(), cell=atoms.cell, positions=atoms.positions)
    other = Phonopy(cell, np.eye(3, dtype=int), np.eye(3))
    constants = (matrix * np.outer(roots, roots)).reshape(count, 3, count, 3)
    other.force_constants = np.ascontiguousarray(constants.transpose(0, 2, 1, 3))
    other.masses = atoms.get_masses()
    other.run_irreps([0, 0, 0], degeneracy_tolerance=1e-4)
    irreps = other.irreps
    pairs = zip(irreps.band_indices, irreps._ir_labels, strict=True)
    return {band: label for bands, label in pairs for band in bands if label}


@pytest.mark.parametrize(
    ("stack", "twist", "group"),
    [
        ("monolayer", None, "D6h"),
        ("bernal", None, "D3d"),
        ("ABA trilayer", None, "D3h"),
        ("AA", None, "D6h"),
        ("AA'", None, "D3d"),
        ("monolayer_MoS2", None, "D3h"),
        ("2H_MoS2", None, "D3d"),
        ("MoS2-3R", None, "C3v"),
        ("graphene", 21.8, "D3"),
    ],
)
def test_labels_agree_with_phonopy_and_silent_modes_have_no_intensity(stack, twist, group):
    phonons = phonons_of(stack, twist)
    modes, theirs = phonons.gamma_modes(), by_phonopy(phonons)
    ours = [one.replace("′", "'").replace("″", "''") for one in modes.irreps]
    assert modes.point_group == group and len(theirs) >= 0.8 * (len(ours) - 3)
    assert {band: ours[band] for band in theirs} == theirs
    strengths = (modes.raman_tensors**2).sum(axis=(1, 2))
    is_active = np.array(["Raman" in one for one in modes.activities])
    assert strengths[~is_active].max(initial=0) < 1e-10 * strengths[is_active].max()


def test_graphenes_modes_have_their_known_activities():
    assert phonons_of("monolayer").gamma_modes().activities == [
        *["infrared"] * 3,
        *("silent", "Raman", "Raman"),
    ]


def test_a_substrate_takes_away_the_flips():
    modes = phonons_of("bernal", None, "hBN").gamma_modes()
    assert modes.point_group == "C3v" and set(modes.irreps) == {"A1", "E"}


def test_a_and_e_modes_have_their_depolarisation_ratios():
    spectra = phonons_of("2H_MoS2").spectra(**QUICK)

    def at(peak):
        place = np.abs(spectra["raman/frequencies"] - spectra[f"raman/peaks/{peak}"]).argmin()
        names = "parallel", "crossed", "co_circular", "counter_circular"
        return [spectra[f"raman/{n}"][place] / spectra["raman/parallel"][place] for n in names]

    assert at("A1g") == pytest.approx([1, 0, 1, 0], abs=1e-9)
    assert at("E2g") == pytest.approx([1, 1, 0, 2], abs=1e-9)
    assert "raman/peaks/G" not in spectra


@pytest.mark.parametrize(
    ("stack", "twist"), [("graphene", 13.2), pytest.param("MoS2", 9.4, marks=pytest.mark.slow)]
)
def test_intensities_against_dense_modes_and_finite_differences(stack, twist):
    phonons, width, kelvin = phonons_of(stack, twist), 3 * WAVENUMBER, 120
    modes, spectra = phonons.gamma_modes(), phonons.spectra(temperature=kelvin, **QUICK)
    structure, grid = modes.structure, spectra["raman/frequencies"]
    model, is_seen = Polarisability(structure), modes.frequencies > 10 * WAVENUMBER
    moves = 1e-4 * modes.eigenvectors[is_seen] / np.sqrt(structure.masses)[:, None]
    tensors = np.array([model.at(one) - model.at(-one) for one in moves]) / 2e-4
    assert modes.raman_tensors[is_seen] == pytest.approx(tensors, abs=1e-6)

    f = modes.frequencies[is_seen]
    quanta = 1 / np.expm1(PLANCK * f / (BOLTZMANN * kelvin))
    lines = sum(
        factor / f * np.exp(-0.5 * ((grid[:, None] - sign * f) / width) ** 2)
        for sign, factor in ((1, quanta + 1), (-1, quanta))
    ) / (width * np.sqrt(2 * np.pi) * structure.stack.layers[-1].unit_cells)
    x, y = np.eye(3)[:2]
    right, left = (x + 1j * y) / 2**0.5, (x - 1j * y) / 2**0.5
    pairs = {"parallel": (x, x), "crossed": (x, y)}
    pairs |= {"co_circular": (right, right), "counter_circular": (right, left)}
    for name, (incoming, outgoing) in pairs.items():
        plain = lines @ np.abs(outgoing.conj() @ tensors @ incoming) ** 2
        for low, high in ((-200, -20), (20, 200), (200, 2000)):
            inside = (low < grid / WAVENUMBER) & (grid / WAVENUMBER < high)
            error = np.abs(spectra[f"raman/{name}"] - plain)[inside].max()
            assert error < 0.01 * plain[inside].max() + 1e-6 * plain.max(), (name, low)


def test_the_shortcut_by_symmetry_changes_nothing(monkeypatch):
    phonons = phonons_of("graphene", 13.2)
    fast = phonons.spectra(**QUICK)["raman/parallel"]
    without = "moireplate.vibrations.sector.symmetry_of"
    monkeypatch.setattr(without, lambda structure, **_: no_symmetry(len(structure)))
    assert phonons.spectra(**QUICK)["raman/parallel"] == pytest.approx(fast, abs=1e-3 * fast.max())


@pytest.mark.parametrize("name", ["bernal", "2H_MoS2"])
@pytest.mark.slow
def test_shear_and_breathing_modes_follow_the_linear_chain(name):
    def frequencies(count, kind):
        modes = phonons_of(f"{name}_{count}" if count > 2 else name).gamma_modes()
        return modes.frequencies[np.array(modes.names) == kind][:: 2 if kind == "shear" else 1]

    for kind in ("shear", "breathing"):
        found = np.concatenate([frequencies(count, kind) for count in range(2, 6)])
        chain = np.concatenate([np.sin(np.arange(1, n) * np.pi / (2 * n)) for n in range(2, 6)])
        # The chain has one spring for all thicknesses.
        assert found == pytest.approx(chain * np.mean(found / chain), rel=0.03)


def test_a_shift_counts_from_the_untwisted_stack():
    spectra = phonons_of("graphene", 21.8).spectra(**QUICK)
    modes = phonons_of("bernal").gamma_modes()
    for name, place in {"shear": 3, "breathing": 5, "G": 8}.items():
        assert spectra[f"raman/untwisted/{name}"] == pytest.approx(
            modes.frequencies[place], abs=0.5
        )
    twisted = phonons_of("graphene", 21.8).gamma_modes()
    assert spectra["raman/peaks/breathing"] == pytest.approx(twisted.frequencies[5], abs=0.5)
    assert np.isnan(spectra["raman/peaks/shear"])


def test_an_untwisted_stacks_shear_peak_counts_however_faint():
    phonons = phonons_of("AA'")
    shear = phonons.gamma_modes().frequencies[3]
    assert phonons.spectra(**QUICK)["raman/peaks/shear"] == pytest.approx(shear, abs=0.5)


def test_aa_stays_aa_and_is_called_a_saddle():
    atoms = moireplate.relax(moireplate.build(stack="AA", potential="valence_drip"))
    assert atoms.info["stability"] == "saddle for sliding"
    assert atoms.positions[:2, :2] == pytest.approx(atoms.positions[2:, :2])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("2H", "names no material"),
        ("2H_graphene", "no stacking 2H"),
        ("bernal_1", "cannot have 1"),
        ("monolayer_3", "cannot have 3"),
        ("3R_MoS3", "no material 'MoS3'"),
    ],
)
def test_names_that_are_refused(name, cause):
    with pytest.raises(MoireplateError, match=cause):
        moireplate.build(stack=name)


def test_a_measured_spectrum_with_its_columns_swapped_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text("10 370\n90 372\n20 374\n")
    with pytest.raises(MoireplateError, match="first column"):
        read_spectrum(tmp_path / "a.txt")


@pytest.mark.slow
def test_the_workflow_and_the_command(workflow, command):
    stacks = ["MoS2", "2H_MoS2", "3R_MoS2", "monolayer_MoS2"]
    phonons = {"path_points": 6, "dos_mesh": 3}
    settings = {"phonons": phonons, "spectra": {"width": "2 cm-1", "samples": 4}}
    workflow.configure(stacks=stacks, twist_angles=21.8, substrates="free", **settings)
    workflow.run()
    rows = pd.read_csv(workflow.results / "summary.csv").set_index("stack")
    assert rows["twist_deg"].round().tolist() == [22, 60, 0, 0]
    shifts = rows["raman_breathing_GHz"] - rows["raman_breathing_GHz"]["2H_MoS2_2"]
    assert rows["raman_breathing_shift_GHz"][:3].tolist() == pytest.approx(shifts[:3], abs=0.01)
    assert "raman_G_GHz" not in rows and rows["raman_A1g_GHz"].notna().all()
    assert (workflow.results / "figures/raman_peaks.png").exists() and not workflow.planned()

    case = workflow.results / "sw_ilp/free/21.7868+MoS2"
    assert set(moireplate.load(case / "gamma_modes.h5")["irreps"]) <= {"A1", "A2", "E"}
    Path("mine.csv").write_text("Shift (1/cm);Counts\r\n370,5;10\r\n372,0;90\r\n374,5;20\r\n")
    line = f"spectra {case}/spectra.h5 --raman crossed -o a.csv --measured mine.csv --figure a.png"
    found, _ = command(line)
    table = pd.read_csv("a.csv").set_index("frequency_cm-1")["raman_crossed_per_cm-1"]
    assert table[300:].idxmax() == pytest.approx(found["raman_E2g_GHz"] / WAVENUMBER, abs=1)
    figure = moireplate.load(case / "spectra.h5").plot_raman(measured="mine.csv")
    assert "MoS2" in figure.get_suptitle() and "Non-resonant" in figure.get_suptitle()
    assert [370.5, 372, 374.5] in [
        np.round(one.get_xdata(), 6).tolist() for one in figure.axes[1].lines
    ]
    assert "parallel" in command(f"spectra {case}/spectra.h5 --raman paralel", 1)[1]

import functools
from dataclasses import replace

import numpy as np
import pytest
from independent_states import STATES
from moireplate.cell import Moire, area_of, build_cell, build_monolayer

from moireplate.core.constants import GHZ
from moireplate.core.errors import MoireplateError
from moireplate.forces.elastic import to_frequency
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.monolayer import monolayer_of
from moireplate.forces.walls import FREE
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.plates.basis import families_named
from moireplate.plates.chain import Springs, plate_chain, springs_of
from moireplate.structure.geometry import reciprocal_vectors
from moireplate.structure.wedge import wedge_of
from moireplate.vibrations import solver as solver_module
from moireplate.vibrations import zone
from moireplate.vibrations.bands import band_structure
from moireplate.vibrations.folding import allowed_error
from moireplate.vibrations.gamma import decompose, gamma_modes
from moireplate.vibrations.settings import BandSettings, ModeRange
from moireplate.vibrations.solver import Solver

#: The lowest 12 at 4.408455°, at Γ, M and K, by an independent dense calculation.
INDEPENDENT = {
    ("airebo_drip", "free"): (
        "0 0 0 11.14 11.14 263.37 311.88 311.88 421.85 421.85 480.02 1082.57",
        "47.91 92.70 266.76 282.48 616.56 633.69 636.50 657.30 865.86 866.26 1133.07 1135.45",
        "46.05 137.98 137.98 481.13 481.13 499.34 797.96 797.96 825.53 919.80 939.96 939.96",
    ),
    ("airebo_drip", "hBN"): (
        "0 0 12.17 12.17 1117.27 1144.04 1166.40 1166.40 1194.12 1194.12 1215.41 1551.25",
        """1112.06 1122.43 1146.77 1152.93 1270.31 1278.63
        1280.80 1293.46 1407.17 1407.67 1584.20 1585.76""",
        """1111.43 1127.09 1127.09 1213.51 1213.53 1220.91
        1366.55 1366.60 1382.91 1440.53 1453.60 1453.62""",
    ),
    ("hnn", "free"): (
        "-72.69 -72.69 0 0 0 506.17 520.21 520.21 574.93 574.93 610.85 1595.99",
        "133.60 137.95 412.87 414.87 946.81 952.32 957.00 963.32 1230.60 1231.21 1716.03 1717.51",
        "162.94 192.90 192.90 729.13 729.13 735.80 1235.93 1235.93 1242.80 1297.55 1302.78 1302.78",
    ),
    ("hnn", "hBN"): (
        "0 0 58.09 58.09 1105.17 1232.53 1233.87 1233.87 1242.04 1242.04 1259.98 1953.45",
        """1096.04 1109.81 1176.58 1181.35 1463.51 1465.96
        1470.65 1475.80 1662.08 1663.71 2054.47 2056.30""",
        """1106.99 1107.59 1120.76 1329.06 1330.60 1333.28
        1669.93 1670.85 1675.30 1714.11 1714.74 1715.97""",
    ),
}


@pytest.fixture(autouse=True)
def never_dense(monkeypatch):
    """Or a fallback would be compared with itself."""
    monkeypatch.setattr(solver_module, "LARGEST_DENSE", solver_module.SMALL)


def wanted(potential, index=7):
    return ModeRange.asked(Moire(index), load_potential(potential), None, None)


def dense(constants, k):
    return np.linalg.eigvalsh(constants.dynamical_matrix(k).toarray())


@pytest.fixture(scope="module")
def dense_off_symmetry(constants):
    """A k of no symmetry and the eigenvalues there, once for each case of 676 atoms."""

    @functools.cache
    def solve(*case):
        measured = constants(*case, 7)
        k = np.array([0.83, -0.29]) @ reciprocal_vectors(measured.atoms.cell.array)
        return k, dense(measured, k)

    return solve


def weights_by_least_squares(modes):
    """Fits all the components' fields at once, and so assumes neither their norms nor that they
    are orthogonal. The remainder is what the fit leaves.
    """
    rigid = build_cell(Moire.of(modes.atoms), 1.42)
    reciprocal = 2 * np.pi * np.linalg.inv(rigid.cell[:2, :2]).T
    assert reciprocal == pytest.approx(reciprocal_vectors(rigid.cell.array))
    weights = np.zeros((len(modes.frequencies), 2, len(modes.components)))
    for layer in (0, 1):
        inside = rigid.arrays["layer"] == layer
        sites = rigid.positions[inside, :2]
        fields = [np.outer(np.ones(len(sites)), axis) for axis in np.eye(3)]
        owners = ["rigid_xy", "rigid_xy", "rigid_z"]
        for name in modes.components[2:-1]:
            for x, y in families_named(name)[0].orders @ reciprocal:
                direction = {"L": (x, y, 0), "T": (-y, x, 0), "Z": (0, 0, 1)}[name[0]]
                fields += [np.outer(wave(sites @ (x, y)), direction) for wave in (np.sin, np.cos)]
                owners += [name, name]
        basis = np.reshape(fields, (len(fields), -1)).T
        vectors = modes.eigenvectors[:, inside].reshape(len(weights), -1).T
        amplitudes, weights[:, layer, -1], *_ = np.linalg.lstsq(basis, vectors)
        for column, name in enumerate(modes.components[:-1]):
            own = np.array(owners) == name
            weights[:, layer, column] = ((basis[:, own] @ amplitudes[own]) ** 2).sum(axis=0)
    return weights


@pytest.mark.parametrize("case", INDEPENDENT, ids=str)
def test_bands_against_independent_values_and_dense_diagonalisation(
    constants, dense_off_symmetry, case
):
    measured, (anywhere, exact) = constants(*case, 7), dense_off_symmetry(*case)
    special = [[0, 0], [0.5, 0], [1 / 3, 1 / 3]] @ reciprocal_vectors(measured.atoms.cell.array)
    k = np.vstack([special, anywhere])
    fast = Solver(measured, wanted(case[0])).spectrum(k).eigenvalues
    assert to_frequency(fast)[:, -1].min() > 0.9 * wanted(case[0]).frequency
    expected = np.array([row.split() for row in INDEPENDENT[case]], dtype=float)
    ours = to_frequency(fast[:3, :12])
    high = np.abs(expected) > 100
    assert ours[high] == pytest.approx(expected[high], abs=0.1)
    assert (ours * abs(ours))[~high] == pytest.approx((expected * abs(expected))[~high], abs=100)
    exact = exact[: fast.shape[1]]
    assert (np.abs(fast[3] - exact) < allowed_error(exact)).all()


@pytest.mark.parametrize("case", INDEPENDENT, ids=str)
def test_gamma_modes_against_dense_diagonalisation(constants, case):
    measured = constants(*case, 7)
    modes = gamma_modes(measured, wanted(case[0]))
    values, vectors = np.linalg.eigh(measured.dynamical_matrix(np.zeros(2)).toarray())
    count = len(modes.frequencies)
    assert count == (to_frequency(values) < wanted(case[0]).frequency).sum()
    ours = modes.frequencies * np.abs(modes.frequencies) / GHZ**2
    assert (np.abs(ours - values[:count]) < allowed_error(values[:count])).all()
    assert modes.frequencies[:5] == pytest.approx(to_frequency(values[:5]), abs=1)
    # Degenerate vectors are compared through the space that they span.
    overlaps = modes.eigenvectors.reshape(count, -1)[:11] @ vectors[:, :11]
    assert np.linalg.svd(overlaps)[1] == pytest.approx(1, abs=1e-4)
    assert np.linalg.norm(modes.eigenvectors, axis=(1, 2)) == pytest.approx(1)
    np.testing.assert_allclose(modes.weights, weights_by_least_squares(modes), atol=1e-9)
    assert modes.weights.min() > -1e-9
    rigid = ["translation"] * 3 if case[1] == "free" else ["translation"] * 2 + ["bounce"]
    assert sorted(modes.names[:11]) == sorted(rigid + ["shear"] * 2 + ["Z1"] * 6)
    assert {"breathing", "T1"} <= set(modes.names)
    assert modes.stability == ("saddle for sliding" if case == ("hnn", "free") else "stable")


def test_a_number_of_modes_and_a_state_without_symmetry(constants, dense_off_symmetry):
    measured = constants("hnn", "free", 7)
    nudged = measured.atoms.copy()
    nudged.positions[3] += 1e-6
    solver = Solver(replace(measured, atoms=nudged), ModeRange(20))
    assert len(solver.symmetry.rotations) == 1
    k, exact = dense_off_symmetry("hnn", "free")
    exact = exact[:20]
    assert (np.abs(solver.spectrum(k[None]).eigenvalues[0] - exact) < allowed_error(exact)).all()


@pytest.mark.parametrize("at_gamma", [True, False])
def test_too_few_waves_are_noticed_and_more_are_tried(constants, monkeypatch, at_gamma):
    measured = constants("hnn", "hBN", 7)
    corner = np.array([[1 / 3, 1 / 3]]) @ reciprocal_vectors(measured.atoms.cell.array)

    def solve(*margins):
        monkeypatch.setattr(solver_module, "_MARGINS", margins)
        solver = Solver(measured, ModeRange(12))
        found = solver.gamma() if at_gamma else solver.spectrum(corner)
        return to_frequency(found.eigenvalues.ravel())

    with pytest.raises(MoireplateError, match="dense matrix"):
        solve(0.05)
    expected = np.array(INDEPENDENT["hnn", "hBN"][0 if at_gamma else 2].split(), dtype=float)
    assert solve(0.05, 2.0, 4.0) == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("k", [(0, 0), (0.05, -0.07)], ids=str)
def test_a_larger_cell_against_dense_diagonalisation(constants, k):
    measured, asked = constants("hnn", "hBN", 8), wanted("hnn", 8)
    assert len(measured.atoms) == 868
    solver, k = Solver(measured, asked), np.array(k, dtype=float)
    fast = (solver.spectrum(k[None]) if k.any() else solver.gamma()).eigenvalues.ravel()
    exact = dense(measured, k)
    exact = exact[to_frequency(exact) < asked.frequency]
    assert len(fast) == len(exact) > 30
    assert (np.abs(fast - exact) < allowed_error(exact)).all()


def test_a_large_cell_is_never_dense(constants):
    with pytest.raises(MoireplateError, match="dense matrix"):
        gamma_modes(constants("hnn", "free", 7), ModeRange(2000))


def test_the_whole_spectrum_and_the_reduced_mesh(constants):
    measured = constants("hnn", "free", 1)
    result = band_structure(
        measured, ModeRange(84), BandSettings(["g", [0.2, 0.1], "K"], 7, 6, 300)
    )
    assert result.frequencies.shape == (7, 84)
    assert np.trapezoid(result.dos, result.dos_frequencies) == pytest.approx(84, abs=0.01)
    mesh = np.indices((6, 6)).reshape(2, -1).T / 6 @ reciprocal_vectors(measured.atoms.cell.array)
    full = to_frequency(np.array([dense(measured, k) for k in mesh]))
    expected = zone.density_of_states(full, np.full(36, 1 / 36), result.dos_frequencies, 300)
    assert len(result.mesh_k) == 7
    assert result.dos == pytest.approx(expected, abs=1e-6)


def test_weights_of_a_known_field():
    atoms = build_cell(Moire(7), 1.42)
    vector = np.zeros((len(atoms), 3))
    top = atoms.arrays["layer"] == 1
    wave = np.array([1, 1]) @ reciprocal_vectors(atoms.cell.array)
    vector[top, 2] = np.sqrt(0.7 * 2 / top.sum()) * np.sin(atoms.positions[top, :2] @ wave + 0.4)
    vector[~top, 0] = np.sqrt(0.3 / top.sum())
    names, weights = decompose(atoms, vector[None])
    assert weights[0, 1, names.index("Z3")] == pytest.approx(0.7)
    assert weights[0, 0, names.index("rigid_xy")] == pytest.approx(0.3)


def test_the_double_plate():
    elastic, springs = load_potential("hnn").elastic, Springs(53.94e-3, -0.77e-3, 65.96e-3)
    lower = (1095.195, 1100.741, 1144.146, 1180.817, 1340.249)
    upper = (2789.848, 2792.030, 2809.425, 2824.558, 2894.834)
    for number, *expected in zip((0, 1, 3, 4, 7), lower, upper, strict=True):
        frequencies, vectors = plate_chain(
            elastic, springs, 4 * np.pi * np.sqrt(number / 3) / 61.7822
        )
        assert frequencies == pytest.approx(expected, abs=2e-3)
        assert vectors[0] == pytest.approx([0.873514, 0.486799], abs=1e-6)


@pytest.mark.parametrize("case", [case for case in STATES if case[2] == 7], ids=str)
def test_springs_against_independent_values(relaxed, case):
    springs = springs_of(relaxed(*case).atoms, load_potential(case[0]), load_substrate(case[1]))
    assert 1000 * (springs.k_int + springs.k1) == pytest.approx(STATES[case][0][4], abs=0.02)


@pytest.mark.parametrize("name", ["airebo_drip", "hnn"])
def test_elastic_constants_against_a_stretched_and_a_bent_sheet(name):
    potential = load_potential(name)
    bond, elastic = monolayer_of(potential)
    flat = build_monolayer(24, bond)
    wave = reciprocal_vectors(flat.cell.array)[0]
    bent = flat.positions + np.outer(0.01 * np.sin(flat.positions[:, :2] @ wave), [0, 0, 1])
    with Sheet(flat, potential) as sheet:
        rest = sheet.evaluate().energy
        bending = (sheet.evaluate(bent).energy - rest) / area_of(flat)
        both = [
            sheet.evaluate(s * flat.positions, s * flat.cell[:2, :2]).energy
            for s in (0.9999, 1.0001)
        ]
    assert bending == pytest.approx(
        elastic.bending_rigidity * (0.01 * wave @ wave) ** 2 / 4, rel=0.03
    )
    biaxial = (sum(both) - 2 * rest) / 1e-8 / area_of(flat)
    assert biaxial == pytest.approx(
        2 * elastic.extensional_rigidity * (1 + elastic.poisson_ratio), rel=1e-3
    )


def test_a_wedge_gives_the_springs_of_the_whole_cell(relaxed):
    atoms, potential = relaxed("hnn", "free", 29).atoms, load_potential("hnn")
    assert len(wedge_of(atoms, potential.reach).atoms) < 0.7 * len(atoms)
    lifted = np.outer(atoms.arrays["layer"], [0, 0, 1e-3])
    with Sheet(atoms, potential) as sheet:
        down, up = (
            sheet.evaluate(atoms.positions + s).forces[len(atoms) // 2 :, 2].sum()
            for s in (-lifted, lifted)
        )
    assert springs_of(atoms, potential, FREE).k_int == pytest.approx(
        (down - up) / 2e-3 / area_of(atoms), rel=1e-9
    )

"""What a potential says of a perfect monolayer and an untwisted bilayer, for the scorecard.

Each quantity's name ends in its unit, and docs/scorecard.md defines them all.
"""

import math
from functools import cache

import numpy as np
import scipy

from moireplate.core.constants import GPA, WAVENUMBER, Floats
from moireplate.core.errors import MoireplateError
from moireplate.forces.elastic import to_frequency
from moireplate.forces.force_constants import RowSettings
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.model import ForceModel
from moireplate.forces.monolayer import monolayer_of, relaxed_lengths, step_above_noise, under_shear
from moireplate.forces.potential import Potential
from moireplate.structure.geometry import HEXAGONAL
from moireplate.structure.layer import Layer, as_supercell
from moireplate.structure.material import Material
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure, untwisted

#: 1 eV/Å² in N/m.
_N_PER_M = 0.1 / GPA
#: The Grüneisen parameter is the slope between this stretch and its negative.
_STRETCH = 0.005
#: The shear modulus is taken at this εxx − εyy, which is typical of a moiré. REBO and AIREBO
#: stiffen in proportion to it, by 3% here, and smooth potentials do not.
_SHEAR = 0.004
#: The side of the periodic cells, in unit cells.
_REPEATS = 3
#: The upper layer's shift from AA, in units of a1 + a2.
_SHIFTS = {"aa": 0.0, "ab": 1 / 3, "sp": 1 / 2}
#: A gap is sought this far on either side of the material's spacing, in Å.
_GAP_RANGE = 0.7
#: The step of the differences that give the bilayer's modes, in Å.
_STEP = 1e-3


def monolayer_scores(potential: Potential, material: Material) -> dict[str, float]:
    """Return the lattice constant, the moduli and the phonons of a layer without stress."""
    bond, thickness = lengths = relaxed_lengths(potential, material)
    elastic = monolayer_of(potential, material).elastic
    bulk = elastic.extensional_rigidity - elastic.shear_rigidity

    def stretched_g(strain: float) -> float:
        length = bond * (1 + strain)
        thinned = _thickness_at(potential, material, length, thickness)
        return _phonons(potential, material, length, thinned)["G_per_cm"]

    softening = math.log(stretched_g(-_STRETCH) / stretched_g(_STRETCH)) / (2 * _STRETCH)
    return {
        "lattice_constant_A": math.sqrt(3) * bond,
        **({"thickness_A": thickness} if thickness else {}),
        "bulk_modulus_N_m": _N_PER_M * bulk,
        "shear_modulus_N_m": _N_PER_M * under_shear(potential, material, lengths, _SHEAR)[0],
        "bending_rigidity_eV": elastic.bending_rigidity,
        **_phonons(potential, material, bond, thickness),
        "gruneisen_G": softening / 2,
    }


def _thickness_at(potential: Potential, material: Material, bond: float, guess: float) -> float:
    """Return the thickness in Å that a layer takes when it is held at this bond."""

    def force_apart(thickness: float) -> float:
        layer = untwisted(_REPEATS, bond, material=material, thickness=thickness)
        forces = ForceModel(potential).evaluate(layer).forces
        return float(forces[:, 2] @ np.sign(layer.positions[:, 2]))

    return guess and float(
        scipy.optimize.newton(force_apart, guess, x1=guess + 0.01, tol=1e-5, disp=False)
    )


def _phonons(
    potential: Potential, material: Material, bond: float, thickness: float
) -> dict[str, float]:
    """Return the modes at Γ, M and K in cm⁻¹. An unstable one has a negative frequency.

    The mirror in the layer's plane parts the Z branches, which are odd, from the others. Within
    each part the names go by rising frequency.
    """
    layer = untwisted(1, bond, material=material, thickness=thickness)
    settings = RowSettings(step=step_above_noise(potential))
    constants = ForceModel(potential).force_constants(layer, settings)
    sites = len(layer)
    mirror = np.kron(np.eye(sites)[[0, 2, 1] if thickness else [0, 1]], np.diag([1, 1, -1]))

    def modes(k: list[float], parity: int, axes: tuple[int, int, int] = (1, 1, 1)) -> list[float]:
        basis = scipy.linalg.orth((np.eye(3 * sites) + parity * mirror) * np.tile(axes, sites))
        matrix = basis.T @ constants.dynamical_matrix(np.array(k)).toarray() @ basis
        return list(map(float, to_frequency(np.linalg.eigvalsh(matrix)) / WAVENUMBER))

    found = {"G": modes([0, 0], 1, (1, 1, 0))[-1], "ZO": modes([0, 0], -1, (0, 0, 1))[-1]}
    if thickness:
        found["A1"] = modes([0, 0], 1, (0, 0, 1))[0]
    points = {"M": [0, 2 * np.pi / (3 * bond)], "K": [4 * np.pi / (3 * math.sqrt(3) * bond), 0]}
    # A dichalcogenide's six optical branches mix at the zone's edge, and have no such names.
    names = (["ZA"], ["TA", "LA"]) if thickness else (["ZA", "ZO"], ["TA", "LA", "LO", "TO"])
    for point, k in points.items():
        for parity, branches in zip((-1, 1), names, strict=True):
            found |= {f"{point}_{n}": f for n, f in zip(branches, modes(k, parity), strict=False)}
    return {f"{name}_per_cm": frequency for name, frequency in found.items()}


def bilayer_scores(potential: Potential, material: Material) -> dict[str, float]:
    """Return the gaps and energies of two rigid layers, and the modes in which they move rigidly.

    AA, AB and SP are those of parallel layers. The binding and the modes are those of the natural
    crystal's stacking, which is AB in graphene, AA′ in hBN and 2H in a dichalcogenide.
    """
    bond, thickness = relaxed_lengths(potential, material)
    model, side = ForceModel(potential), _REPEATS * np.eye(2, dtype=int)
    alone = untwisted(_REPEATS, bond, material=material, thickness=thickness)
    lower, cells = alone.stack.layers[0], _REPEATS**2

    def rest(upper: Layer, shift: float) -> tuple[Structure, float]:
        """Return the bilayer at its best gap, and its energy per unit cell in meV."""
        stack = Stack((lower, upper))
        flat = np.column_stack(
            [stack.fractions() @ alone.cell, stack.site_heights([thickness] * 2)]
        )
        along = shift * math.sqrt(3) * bond * HEXAGONAL.sum(axis=0)
        apart = flat + np.outer(stack.layer_numbers(), [*along, material.spacing])
        with model.sheet(pair := Structure(stack, apart.astype(float), alone.cell)) as sheet:
            pair = pair.at(_at_best_gap(sheet, pair))
            return pair, 1e3 * sheet.evaluate(pair.positions).energy / cells

    pairs, energies = {}, {}
    for name, shift in _SHIFTS.items():
        pairs[name], energies[name] = rest(lower, shift)
    natural = "ab" if material.has_half_turn else "natural"
    if not material.has_half_turn:
        # A rotation by 180° takes a hexagon's centre to an atom, and a shift by −1 takes it back.
        pairs[natural], energies[natural] = rest(Layer(material, as_supercell(-side), -1), 0.0)
    separate = 2e3 * model.evaluate(alone).energy / cells
    gaps = {name: float(np.ptp(pair.layer_heights)) for name, pair in pairs.items()}
    return {
        **{f"gap_{name}_A": gaps[name] for name in ("ab", "aa", natural)},
        "binding_meV_per_atom": (separate - energies[natural]) / (2 * len(material.sites)),
        **{f"gsfe_{name}_meV_per_cell": energies[name] - energies["ab"] for name in ("aa", "sp")},
        "shear_per_cm": _rigid_mode(model, pairs[natural], axis=0),
        "breathing_per_cm": _rigid_mode(model, pairs[natural], axis=2),
    }


def _at_best_gap(sheet: Sheet, pair: Structure) -> Floats:
    """Return the positions (N, 3) with the upper layer lifted until no force is on it."""
    lifted = np.outer(pair.layers, [0.0, 0.0, 1.0])

    @cache
    def force(lift: float) -> float:
        return float((sheet.evaluate(pair.positions + lift * lifted).forces * lifted).sum())

    if not force(-_GAP_RANGE) > 0 > force(_GAP_RANGE):
        material = pair.stack.materials[0]
        raise MoireplateError(
            f"Under {sheet.session.potential.name}, untwisted layers of {material.name} do not rest"
            f" within {_GAP_RANGE} Å of {material.spacing} Å.",
            "Check its term between the layers.",
        )
    return (
        pair.positions + scipy.optimize.brentq(force, -_GAP_RANGE, _GAP_RANGE, xtol=1e-6) * lifted
    )


def _rigid_mode(model: ForceModel, pair: Structure, axis: int) -> float:
    """Return the frequency in cm⁻¹ at which the layers move against each other along an axis.

    Each sublattice is free to move, so a thick layer gives a little.
    """
    sites, step = pair.stack.site_numbers(), step_above_noise(model.potential, _STEP)
    members = (sites == np.unique(sites)[:, None]).astype(float)
    with model.sheet(pair) as sheet:

        def forces(moved: Floats) -> Floats:
            positions = pair.positions + np.outer(moved, np.eye(3)[axis])
            return members @ sheet.evaluate(positions).forces[:, axis]

        springs = np.array([forces(-step * one) - forces(step * one) for one in members]) / step / 2
    masses = members @ pair.masses
    # The layers' common translation is left out.
    basis = scipy.linalg.null_space(np.sqrt(masses)[None]) / np.sqrt(masses)[:, None]
    eigenvalues = np.linalg.eigvalsh(basis.T @ (springs + springs.T) @ basis / 2)
    return float(to_frequency(eigenvalues)[0]) / WAVENUMBER

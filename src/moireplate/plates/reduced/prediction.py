"""The reduced model's minimum, and atoms from plate coefficients."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from moireplate.core.constants import BOTTOM, LAYER_THICKNESS, LAYERS, TOP, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.forces.potential import Potential
from moireplate.forces.walls import Substrate
from moireplate.plates.basis import Family, families_up_to, layer_signs, select_families
from moireplate.plates.deformation import deformation_of
from moireplate.plates.reduced.energy import ReducedEnergy
from moireplate.plates.reduced.grid import family_waves, seeds_within
from moireplate.plates.reduced.tables import GAPS, tables_of
from moireplate.structure.geometry import reciprocal_vectors
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure

log = logging.getLogger(__name__)

#: In degrees.
PREDICTED_ANGLES = (0.05, 5.0)
#: On the gradient in scaled unknowns, in √µeV.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class PlateState:
    """A bilayer of six-fold symmetry. `amplitudes` are (layer, T L or Z, family), in Å."""

    twist_angle: float
    bond_length: float
    interlayer_distance: float
    seeds: Integers
    amplitudes: Floats
    height: float = LAYER_THICKNESS

    @classmethod
    def from_fit(cls, twist_angle: float, top: Sequence[float], bond_length: float) -> "PlateState":
        """Flat layers, from the top one's T1, L1, T3 and T4."""
        seeds, families = seeds_within(2), select_families()[:4]
        amplitudes = np.zeros((2, 3, len(seeds)))
        for family, signed in zip(families, (layer_signs(families) * top).T, strict=True):
            amplitudes[(..., *_place(seeds, family))] = signed
        return cls(twist_angle, bond_length, LAYER_THICKNESS, seeds, amplitudes)


def predicted_structure(state: PlateState, stack: Stack) -> Structure:
    """A bilayer of the default series in this state, by one FFT for each site."""
    structure = Structure.rigid(stack, state.bond_length, state.height)
    reciprocal = reciprocal_vectors(structure.cell)
    orders, factors = family_waves(state.seeds, state.amplitudes, reciprocal)
    resolved = deformation_of(structure).resolves(orders)
    for layer, atoms, of_layer in zip(stack.layers, stack.members, factors, strict=True):
        structure.positions[atoms] += layer.wave_sum(orders[resolved], of_layer[resolved])
    structure.positions[stack.members[TOP], 2] += state.interlayer_distance - LAYER_THICKNESS
    return structure


def _place(seeds: Integers, family: Family) -> tuple[int, int]:
    """Where a family is in a layer's amplitudes."""
    signed = np.concatenate([family.orders, -family.orders])
    return "TLZ".index(family.polarisation), int(
        (seeds[:, None] == signed).all(axis=2).any(axis=1).argmax()
    )


@dataclass(frozen=True)
class Prediction:
    state: PlateState
    potential: Potential
    substrate: Substrate
    #: In eV per atom: "stacking", "substrate", "elastic" and "anharmonic".
    energies: Mapping[str, float]
    #: (T L or Z, family): the elastic energy of both layers, likewise.
    mode_energies: Floats

    def columns(self) -> dict[str, Any]:
        """Under the names of summary.csv."""
        state = self.state
        places = {family.name: _place(state.seeds, family) for family in select_families()}
        return {
            "twist_deg": state.twist_angle,
            "potential": self.potential.name,
            "substrate": self.substrate.name,
            "atoms": round(1 / math.sin(math.radians(state.twist_angle) / 2) ** 2),
            "energy_per_atom_eV": sum(self.energies.values()),
            "box_scale": state.bond_length / self.potential.bond_length,
            "interlayer_distance_A": state.interlayer_distance,
            **{
                f"{name}_{LAYERS[layer]}": float(state.amplitudes[layer][place])
                for layer in (TOP, BOTTOM)
                for name, place in places.items()
            },
            "bond_length_A": state.bond_length,
        }

    def as_dict(self) -> dict[str, Any]:
        """Also the energy's parts, and the elastic part by family, with the rest as "others"."""
        families = families_up_to(16)
        by_mode = {f.name: float(self.mode_energies[_place(self.state.seeds, f)]) for f in families}
        by_mode["others"] = self.energies["elastic"] - sum(by_mode.values())
        return self.columns() | {
            "families": self.mode_energies.size,
            "energy_parts_eV": dict(self.energies),
            "energy_by_mode_eV": by_mode,
        }


def _minimum(energy: ReducedEnergy) -> Floats:
    # The search's first step has unit length, which this makes a small one.
    scale = 1e-3 * energy.curvatures**-0.5
    reference = sum(energy(energy.start)[0].values())

    def in_microelectronvolts(steps: Floats) -> tuple[float, Floats]:
        parts, gradient = energy(energy.start + scale * steps)
        return 1e6 * (sum(parts.values()) - reference), 1e6 * scale * gradient

    options = {"gtol": _TOLERANCE / 5, "ftol": 0.0, "maxiter": 5000, "maxcor": 20}
    result = minimize(
        in_microelectronvolts, 0 * scale, jac=True, method="L-BFGS-B", options=options
    )
    if np.abs(result.jac).max() < _TOLERANCE:
        return energy.start + scale * result.x
    raise MoireplateError(
        "The reduced model found no minimum.", "Relax this case in the workflow instead."
    )


def predict_state(
    twist_angle: float, potential: Potential, substrate: Substrate, bond_length: float | None = None
) -> Prediction:
    """`bond_length` fixes the box."""
    tables = tables_of(potential)
    # The rigidities depend on the gap, which a small cell gives well enough.
    gap = _minimum(ReducedEnergy(tables, substrate, 5.0, LAYER_THICKNESS, bond_length))[-2]
    energy = ReducedEnergy(tables, substrate, twist_angle, gap, bond_length)
    unknowns = _minimum(energy)
    together, opposed = coefficients = unknowns[:-3].reshape(energy.stiffness.shape)
    middle, gap, strain = unknowns[-3:].tolist()
    if not GAPS[0] + 0.1 < gap < GAPS[1] - 0.2:
        raise MoireplateError(
            f"The layers are {gap:.2f} Å apart, at the edge of the reduced model's table.",
            "Relax this case in the workflow instead.",
        )
    amplitudes = np.array([together - opposed, together + opposed])
    state = PlateState(
        twist_angle,
        tables.bond_length * (1 + strain),
        gap,
        energy.seeds,
        amplitudes,
        middle - gap / 2,
    )
    by_mode = (energy.stiffness * coefficients**2).sum(axis=0) / 2
    return Prediction(state, potential, substrate, energy(unknowns)[0], by_mode)


def predict_curves(
    potential: Potential, substrate: Substrate, smallest: float, bond_length: float | None
) -> list[dict[str, Any]]:
    """Rows from the largest angle down, as far as the model finds a minimum."""
    rows = []
    for angle in np.geomspace(PREDICTED_ANGLES[1], max(smallest, PREDICTED_ANGLES[0]), 36):
        try:
            rows.append(predict_state(float(angle), potential, substrate, bond_length).columns())
        except MoireplateError as error:
            log.warning("At %.3g°: %s The curves end there.", angle, error.cause)
            break
    return rows

"""The continuum model of any stack, and what it predicts."""

import itertools
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from moireplate.continuum.configuration import ConfigurationSpace
from moireplate.continuum.energy import Parts, StackEnergy
from moireplate.continuum.moire import Moire
from moireplate.continuum.search import (
    MOST_WAVES,
    Solution,
    is_affordable,
    minimum,
    refined,
    without_saddle,
)
from moireplate.continuum.stacking_energy import (
    Bilayer,
    Constants,
    MeasuredConstants,
    StackingEnergy,
)
from moireplate.continuum.state import StackState
from moireplate.core.constants import Complexes, Floats
from moireplate.core.errors import MoireplateError
from moireplate.fields.displacement import layer_numbers
from moireplate.forces.potential import Potential
from moireplate.forces.walls import Substrate
from moireplate.plates.basis import Family, families_up_to, select_families
from moireplate.plates.projection import size_columns
from moireplate.structure.spec import bilayer_spec

log = logging.getLogger(__name__)

#: The default tolerance on the truncation error in Å, with one moiré or a cell, and with two.
DEFAULT_TOLERANCES = (0.002, 0.02)
_USUAL_WAVES = 80_000
#: In degrees. The curves start at the first, and the few others take them down to the smallest
#: twist whose domains were measured.
_LARGEST_OF_CURVES, _SMALL_ANGLES = 5.0, (0.22, 0.16, 0.115)
#: In Å: how far inside its table's narrowest and widest gap a mean gap must lie.
_MARGINS = (0.1, 0.2)


@dataclass(frozen=True)
class Prediction:
    """A relaxed state, with its energies and what it was predicted from."""

    state: StackState
    #: The name of the potential, or of the user's constants.
    name: str
    solution: Solution
    #: In eV per atom: "stacking", "substrate", "elastic" and "anharmonic".
    energies: Mapping[str, float]
    #: (T L or Z, wave): all layers' elastic energy in each of the state's waves, likewise.
    wave_energies: Floats
    #: The most that the outermost waves move any point, in Å.
    truncation: float
    #: The interfaces whose moiré is so fine that its waves are left out.
    averaged: Sequence[int]

    @property
    def parts(self) -> Parts:
        return self.solution.energy.parts

    @property
    def substrate(self) -> Substrate:
        return self.parts.substrate

    def waves(self, families: Sequence[Family]) -> dict[str, Complexes]:
        """Return each layer's amplitudes (family, mode), on its nearest moiré, by its name."""
        state, found = self.state, {}
        moires = {n: state.family_waves(n, families) for n in state.moire.moire_interfaces}
        for name, layer in layer_numbers(len(state.heights)).items():
            nearest = min(moires, key=lambda interface: abs(interface + 0.5 - layer))
            is_unknown = nearest in self.averaged and not state.moire.frozen[layer]
            found[name] = moires[nearest][layer] * (math.nan if is_unknown else 1.0)
        return found

    def columns(self, families: Sequence[Family] = select_families()) -> dict[str, Any]:
        """Return the results under the names of summary.csv."""
        state, gaps = self.state, np.diff(self.state.heights).tolist()
        nominal = [one.nominal_bond_length for one in self.parts.plates]
        return {
            "twist_deg": state.twist_angle,
            "potential": self.name,
            "substrate": self.substrate.name,
            "atoms": state.moire.atom_count,
            "energy_per_atom_eV": sum(self.energies.values()),
            "box_scale": state.bond_length / float(np.mean(nominal, where=~state.moire.frozen)),
            "interlayer_distance_A": state.interlayer_distance,
            **{
                f"{family.name}_{layer}": float(modes.real.mean()) + 0.0
                for layer, waves in self.waves(families).items()
                for family, modes in zip(families, waves, strict=True)
            },
            **{f"gap{n}_A": gap for n, gap in enumerate(gaps, start=1) if len(gaps) > 1},
            "bond_length_A": state.bond_length,
            **state.domain_columns(),
        }

    def as_dict(self, families: Sequence[Family] = select_families()) -> dict[str, Any]:
        """Return the columns, the errors, the energy's terms, and each family's elastic energy."""
        is_own, orders = self.state.on_moire(self.state.moire.main)
        by_mode = {
            family.name: float(self.wave_energies[:, is_own][family.index_in(orders)].sum())
            for family in families_up_to(16)
        }
        by_mode["others"] = self.energies["elastic"] - sum(by_mode.values())
        fits = [one.residual for one in self.parts.stacking_energies if one.residual is not None]
        return self.columns(families) | {
            **size_columns(families, self.waves(families)),
            "layers": len(self.state.heights),
            "families": len(self.state.orders),
            "truncation_A": self.truncation,
            **({"gsfe_residual_meV": max(fits)} if fits else {}),
            "energy_parts_eV": dict(self.energies),
            "energy_by_mode_eV": by_mode,
        }


class ReducedModel:
    """Elastic plates between walls, each joined to the next by a stacking energy (GSFE).

    Parameters
    ----------
    constants
        The plates and the stacking energies, or a potential from which they are measured.
    bond_length
        If it is given, the box is fixed at this mean bond, in Å.
    """

    def __init__(
        self,
        constants: Constants | Potential,
        substrate: Substrate,
        bond_length: float | None = None,
    ) -> None:
        self._constants: Constants = (
            MeasuredConstants(constants) if isinstance(constants, Potential) else constants
        )
        self._substrate, self._bond_length = substrate, bond_length
        self._gaps: dict[Bilayer, float] = {}

    def parts(self, moire: Moire) -> Parts:
        """Return the constants of a stack's layers and interfaces."""
        constants, materials = self._constants, moire.materials
        bilayers = [touch.bilayer for touch in moire.touches]
        tables = {one: constants.stacking_energy(one) for one in dict.fromkeys(bilayers)}
        plates = {one: constants.plate(one) for one in dict.fromkeys(materials)}
        heights = np.cumsum([0.0, *(one.spacing for one in bilayers)])
        pairs = {
            (lower, upper): (
                materials[lower],
                materials[upper],
                round(heights[upper] - heights[lower], 6),
            )
            for lower, upper in itertools.combinations(range(len(materials)), 2)
            if upper > lower + 1
        }
        far = {key: constants.attraction(*key) for key in dict.fromkeys(pairs.values())}
        # A frozen layer holds the box, where the moving ones have their stated bond.
        stated = [plates[one].nominal_bond_length for one in materials]
        held = float(np.mean(stated, where=~moire.frozen)) if moire.frozen.any() else None
        return Parts(
            moire,
            [plates[one] for one in materials],
            [tables[one] for one in bilayers],
            {pair: far[key] for pair, key in pairs.items() if far[key].energy},
            self._substrate,
            np.array([self._typical_gap(tables[one]) for one in bilayers]),
            self._bond_length or held,
        )

    def _typical_gap(self, gsfe: StackingEnergy) -> float:
        """Return the starting gap. Where rigidities depend on it, a small moiré gives it."""
        bilayer = gsfe.bilayer
        if not gsfe.stiffening.any():
            return gsfe.resting_gap
        if bilayer not in self._gaps:
            self._gaps[bilayer] = bilayer.spacing
            small = Moire.specified(bilayer_spec(bilayer.lower), _LARGEST_OF_CURVES)
            space = ConfigurationSpace.of(small)
            energy = StackEnergy(self.parts(small), space, np.ones(1), space.fold, curved=False)
            self._gaps[bilayer] = float(np.ptp(energy.shape(minimum(energy)).heights))
        return self._gaps[bilayer]

    def predict(
        self,
        moire: Moire,
        ground_state: bool = False,
        tolerance: float | None = None,
        *,
        keep_axis: bool = False,
        space: ConfigurationSpace | None = None,
    ) -> Prediction:
        """Return the state that has the stack's symmetry, or with `ground_state` a minimum.

        Parameters
        ----------
        tolerance
            The most that the outermost waves may move any point, in Å.
        keep_axis
            Whether a minimum is sought only among the states that have the stack's axis. With two
            moirés that share no cell, it always is.
        space
            The configuration space, if not the smallest one with the most symmetry.
        """
        parts, space = self.parts(moire), space or ConfigurationSpace.of(moire)
        if parts.is_flat and self._substrate.pressure:
            raise MoireplateError(
                f"The layers of {self._constants.name} have fixed gaps, which no pressure changes.",
                "Leave the pressure out, or give the model gaps and bending rigidities.",
            )
        if parts.is_flat and not self._substrate.is_free:
            message = "The layers of %s stay flat, so the substrate %s changes nothing."
            log.warning(message, self._constants.name, self._substrate.name)
        pairs, fold = len(space.pairs), space.fold
        if fold % 2 == 0 and any(one.has_sines for one in parts.stacking_energies):
            fold //= 2
        if not is_affordable(parts, space, np.ones(pairs), fold):
            raise MoireplateError(
                f"{len(parts.plates)} layers at {moire.twist_angle:g}° need more waves than the"
                f" reduced model's limit of {MOST_WAVES:,}.",
                "Give fewer layers, or a larger twist.",
            )
        curved = ground_state or not _stays_level(moire)
        energy = StackEnergy(parts, space, np.ones(pairs), fold, curved)
        solution = Solution(energy, minimum(energy))
        if ground_state:
            solution = without_saddle(solution, may_lose_axis=pairs == 1 and not keep_axis)
        return self._prediction(*_converged(solution, tolerance))

    def _prediction(self, solution: Solution, truncation: float) -> Prediction:
        energy, amplitudes = solution.energy, solution.amplitudes
        parts, space, grid = energy.parts, energy.space, energy.grid
        moire, shape = parts.moire, energy.shape(solution.unknowns)
        for gap, gsfe in zip(np.diff(shape.heights), parts.stacking_energies, strict=True):
            if not gsfe.gaps[0] + _MARGINS[0] < gap < gsfe.gaps[1] - _MARGINS[1]:
                raise MoireplateError(
                    f"The layers are {gap:.2f} Å apart, at the edge of the reduced model's table.",
                    "Lower any pressure, or relax this case's atoms instead.",
                )
        slides = np.append(0, np.cumsum(shape.slides))
        state = StackState(
            moire,
            parts.bond_length * float(1 + shape.strain),
            grid.orders,
            space.basis @ moire.cell().T / (2 * np.pi),
            amplitudes * space.phases(grid.orders),
            shape.heights,
            (slides - slides[moire.main]).view(float).reshape(-1, 2),
            np.array([plate.sublattice_shift for plate in parts.plates]),
        )
        by_kind = amplitudes.swapaxes(0, 1)
        squares = (by_kind.conj() * (energy.layers.rigidities @ by_kind)).real.sum(axis=1)
        wave_numbers = np.linalg.norm(grid.orders @ space.basis, axis=1)
        wave_numbers /= moire.scale(parts.bond_length)
        by_wave = squares * wave_numbers ** np.array([[2], [2], [4]]) / 4
        terms, averaged = energy(solution.unknowns)[0], np.flatnonzero(space.is_averaged).tolist()
        name = self._constants.name
        return Prediction(state, name, solution, terms, by_wave, truncation, averaged)


def _converged(solution: Solution, asked: float | None) -> tuple[Solution, float]:
    """Return the solution with enough waves, and its truncation error in Å.

    The slow beat of two moirés can need waves without end. So unless a tolerance was asked for,
    those stop early, and say so.
    """
    pairs = len(solution.energy.reach)
    tolerance, may_stop = asked or DEFAULT_TOLERANCES[pairs - 1], pairs > 1 and not asked
    solution, error = refined(solution, tolerance, _USUAL_WAVES if may_stop else MOST_WAVES)
    if error > tolerance:
        cause = (
            f"With {len(solution.energy.grid.orders):,} waves in each layer, the shortest still"
            f" move a point by {error:.2g} Å, which is above the tolerance of {tolerance:g} Å."
        )
        if not may_stop:
            raise MoireplateError(
                f"{cause} More would pass the reduced model's limit.", "Give a larger tolerance."
            )
        log.warning("%s For more waves, which take minutes, give a tolerance.", cause)
    return solution, error


def _stays_level(moire: Moire) -> bool:
    """Tell whether slopes do not matter unless the layers buckle: two thin ones of one crystal."""
    lower, upper, _ = moire.bilayer
    return len(moire.materials) == 2 and lower.crystal == upper.crystal and not lower.thickness


def predict_curves(
    potential: Potential,
    substrate: Substrate,
    smallest: float,
    bond_length: float | None,
    ground_state: bool = False,
) -> list[dict[str, Any]]:
    """Return rows from the largest angle down, as far as the model finds a minimum.

    The states keep the moiré's axis. Free layers that buckle lose it near 0.3°, and their minima
    then take many seconds each, so their curves do not go on to the small angles.
    """
    rows, model = [], ReducedModel(potential, substrate, bond_length)
    angles = np.geomspace(_LARGEST_OF_CURVES, max(smallest, 0.05), 36)
    further = () if ground_state and substrate.is_free else _SMALL_ANGLES
    for angle in [*angles, *(angle for angle in further if angle < angles[-1])]:
        try:
            moire = Moire.twisted(float(angle))
            rows.append(model.predict(moire, ground_state, keep_axis=True).columns())
        except MoireplateError as error:
            # The relaxed cases are unaffected, and no setting would extend the curves.
            log.info("The predicted curves end at %.3g°. %s", angle, error.cause)
            break
    return rows

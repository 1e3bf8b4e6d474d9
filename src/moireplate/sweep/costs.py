"""A step's time and memory, from its case's atoms. docs/clusters.md gives the measurements."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from moireplate.forces.potential import Potential
from moireplate.sweep.cases import Case
from moireplate.sweep.predicted_cases import PredictedCase
from moireplate.vibrations.settings import LARGEST_DENSE, SMALL, ModeRange, cores_for_phonons

_BASE_MB, _RANK_MB = 250, 150
#: The seconds to start Snakemake and its jobs, to draw a figure, and to compile hNN once.
_START_SECONDS, FIGURE_SECONDS, _COMPILING_SECONDS = 10.0, 1.0, 20.0
#: Each step takes these µs and kB for each atom.
_PER_ATOM = {
    "build": (5.0, 0.3),
    "project": (6.0, 1.5),
    "force_constants": (200.0, 45.0),
    "gamma": (500.0, 50.0),
    "bands": (2500.0, 70.0),
    "spectra": (1500.0, 45.0),
}
#: A force evaluation takes these µs and kB for each atom, and a row of force constants these ms.
_PAIR_STYLE, _COMPILED, _KIM = (80.0, 5.5, 45.0), (25.0, 3.0, 7.0), (1200.0, 5.5, 1800.0)
#: Symmetry leaves this share of a compiled potential's time in a relaxation.
_BY_SYMMETRY = 0.3
_FIRE_CG_EVALUATIONS = 15_000
#: A strained stack, whose pattern no symmetry pins, takes this many times the evaluations.
_UNPINNED = 2
#: Going on from the symmetric state to the minimum multiplies the evaluations by these factors.
_TO_MINIMUM_FREE, _TO_MINIMUM_SUPPORTED = 3.0, 1.6
#: The default asks for about this many modes at 1°, in inverse proportion to the angle.
_USUAL_MODES, _WAVES_PER_MODE = 180, 3
#: A complex matrix's eigenvalues take this time, multiplied by the cube of its side.
_EIGENVALUE_SECONDS = 3e-10
#: The share of a relaxation that runs on one core however many there are.
_SERIAL = 0.08
#: The limits asked of a cluster are these factors above the estimates, for slower nodes.
_TIME_MARGIN, _MEMORY_MARGIN = 4, 1.5
#: By default a case has electrons up to this twist in degrees, and this many Bloch waves.
_FLAT_BANDS_UP_TO, _WAVES_BY_DEFAULT = 5.0, 1000
#: The electrons' seconds go with the cube of the waves, and their MB with the square.
_ELECTRON_SECONDS, _ELECTRON_MB = 4e-8, 1e-3
#: A prediction takes these µs and kB for each atom of its moiré, and this factor more with two.
_PREDICTED, _TWO_MOIRES = (2.0, 0.05), 100
_ATOMS_PER_CORE, _MOST_CORES, _LARGE = 20_000, 16, 200_000


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    @property
    def time_limit(self) -> int:
        """The minutes to ask of a cluster."""
        return 5 + math.ceil(_TIME_MARGIN * self.seconds / 60)

    @property
    def memory_limit(self) -> int:
        """The MB to ask of a cluster, with room for the Snakemake that starts a job on its node."""
        return 400 + math.ceil(_MEMORY_MARGIN * self.megabytes)


def _of_potential(potential: Potential) -> tuple[float, float, float]:
    if potential.evaluator or "drip" in potential.pair_style.split():
        return _COMPILED
    return _KIM if "KIM" in potential.packages else _PAIR_STYLE


def _evaluations(case: Case, method: str) -> float:
    if method == "fire_cg":
        return _FIRE_CG_EVALUATIONS
    return (13 + 3 / _cell_angle(case)) * (1 if case.stack.has_isotropic_box else _UNPINNED)


def _cell_angle(case: Case) -> float:
    """Return the twist in degrees of the default bilayer with as many atoms in a layer."""
    return math.degrees(case.stack.layers[0].unit_cells ** -0.5)


def _row_count(case: Case, method: str) -> int:
    has_rotations = method != "whole_cell" and case.stack.has_isotropic_box
    orbit = 1 if not has_rotations else 6 if case.substrate.is_free else 3
    return math.ceil(case.stack.atom_count / orbit)


def chunk_count(case: Case, section: Mapping[str, Any]) -> int:
    """Return the number of chunks that the config's `phonons` section cuts the rows into."""
    return math.ceil(_row_count(case, section["method"]) / section["rows_per_chunk"])


def estimate(stage: str, case: Case, config: Mapping[str, Any], cores: int = 1) -> Cost:
    """Return the cost of one step of a case."""
    atoms, base = case.stack.atom_count, _BASE_MB
    # An inner layer has two neighbours to feel.
    interfaces = 2 * len(case.stack.interfaces) / len(case.stack.layers)
    microseconds, kilobytes, per_row = (interfaces * one for one in _of_potential(case.potential))
    if stage == "relax":
        method = config["relax"]["method"]
        microseconds *= _evaluations(case, method) * (_SERIAL + (1 - _SERIAL) / cores)
        if config["relax"]["ground_state"]:
            microseconds *= _TO_MINIMUM_FREE if case.substrate.is_free else _TO_MINIMUM_SUPPORTED
        is_compiled = _of_potential(case.potential) is _COMPILED
        if is_compiled and method == "preconditioned" and case.stack.has_isotropic_box:
            microseconds *= _BY_SYMMETRY
        if not is_compiled:
            # Every rank holds all positions, and the minimiser's memory of them.
            base, kilobytes = base + _RANK_MB * (cores - 1), kilobytes + 1.5 * (cores - 1)
    elif stage == "ground_state":
        # Three rounds of force constants without symmetry, and of relaxation along soft modes.
        microseconds = 3 * (1000 * per_row + 200 * microseconds + _PER_ATOM["gamma"][0])
        kilobytes = _PER_ATOM["gamma"][1]
    elif stage == "springs":
        microseconds *= 0.6
    elif stage == "rows":
        phonons = config["phonons"]
        rows = min(_row_count(case, phonons["method"]), phonons["rows_per_chunk"])
        whole = phonons["method"] == "whole_cell"
        microseconds = rows * (6 * microseconds if whole else 1000 * per_row / atoms)
    elif stage in ("gamma", "bands"):
        return _of_modes(stage, case, config["phonons"])
    elif stage == "electrons":
        waves = _bloch_waves(case)
        seconds = 1 + 1e-4 * atoms + _ELECTRON_SECONDS * waves**3
        return Cost(seconds, _BASE_MB + 15 * atoms / 1000 + _ELECTRON_MB * waves**2)
    else:
        microseconds, kilobytes = _PER_ATOM[stage]
    return Cost(microseconds * atoms / 1e6, base + kilobytes * atoms / 1000)


def _of_modes(stage: str, case: Case, section: Mapping[str, Any]) -> Cost:
    """Return the cost of folding, which grows with the modes, and of a small matrix at each k."""
    atoms, usual = case.stack.atom_count, _USUAL_MODES / _cell_angle(case)
    modes = 3 * atoms if section["modes"] == "all" else section["modes"] or usual
    if frequency := section["max_frequency"]:
        default = ModeRange.asked(case.stack, case.model).frequency
        modes = usual * (frequency / default) ** 1.5
    # Symmetry leaves a sixth of the mesh.
    points = section["path_points"] + section["dos_mesh"] ** 2 / 6 if stage == "bands" else 1
    side = min(_WAVES_PER_MODE * modes + 100, 3 * atoms)
    if atoms <= SMALL or (2 * side > atoms and atoms <= LARGEST_DENSE):
        side, microseconds, kilobytes = 3 * atoms, 0.0, _PER_ATOM["force_constants"][1]
    else:
        microseconds, kilobytes = (max(modes / usual, 0.5) * cost for cost in _PER_ATOM[stage])
    seconds = microseconds * atoms / 1e6 + points * _EIGENVALUE_SECONDS * side**3
    return Cost(seconds, _BASE_MB + kilobytes * atoms / 1000 + 48 * side**2 / 1e6)


def _bloch_waves(case: Case | PredictedCase) -> float:
    """Return about how many waves the electrons' first basis has, as a share of the atoms."""
    if isinstance(case, Case):
        atoms, twists = case.stack.atom_count, [one.moire_angle for one in case.stack.interfaces]
    else:
        atoms, twists = case.moire.atom_count, [one.moire_angle for one in case.moire.touches]
    radius = 0.1 + 0.14 * max(map(abs, twists))
    return atoms * min(math.pi * radius**2 / 7.5, 1)


def has_electrons_by_default(case: Case | PredictedCase) -> bool:
    """Tell whether a case is in the range of flat bands, and takes no more than about a minute."""
    needs_cell = isinstance(case, PredictedCase) and len(case.spec.layers) > 2
    is_small = case.moire_angle <= _FLAT_BANDS_UP_TO and _bloch_waves(case) <= _WAVES_BY_DEFAULT
    return is_small and not needs_cell


def of_prediction(stage: str, case: PredictedCase) -> Cost:
    """Return the cost of one step of a continuum model's case, whose waves go with its area."""
    if stage == "electrons":
        waves = _bloch_waves(case)
        return Cost(1 + _ELECTRON_SECONDS * waves**3, _BASE_MB + _ELECTRON_MB * waves**2)
    atoms = case.moire.atom_count * (_TWO_MOIRES if len(case.moire.moire_interfaces) > 1 else 1)
    microseconds, kilobytes = _PREDICTED if stage == "relax" else (0.3, _PREDICTED[1])
    return Cost(0.3 + microseconds * atoms / 1e6, _BASE_MB + kilobytes * atoms / 1000)


def of_predicted_case(case: PredictedCase, electrons: bool) -> Cost:
    stages = ["relax", "project"] + ["electrons"] * electrons
    seconds, megabytes = zip(*(of_prediction(stage, case) for stage in stages), strict=True)
    return Cost(sum(seconds), max(megabytes))


def of_case(case: Case, config: Mapping[str, Any], phonons: bool, electrons: bool) -> Cost:
    """Return the time of all a case's steps on one core, and the largest of their memories."""
    stages = ["build", "relax", "springs", "project", "project"] + ["electrons"] * electrons
    if phonons:
        stages += ["rows"] * chunk_count(case, config["phonons"])
        stages += ["force_constants", "gamma", "bands", "spectra"]
    seconds, megabytes = zip(*(estimate(stage, case, config) for stage in stages), strict=True)
    return Cost(sum(seconds), max(megabytes))


def besides_cases(cases: Sequence[Case], figures: int) -> float:
    """Return the seconds of a first run that belong to no case."""
    compiling = _COMPILING_SECONDS if any(case.potential.evaluator for case in cases) else 0.0
    return _START_SECONDS + compiling + figures * FIGURE_SECONDS


def cores(case: Case, sweep: Sequence[Case]) -> int:
    """Return a relaxation's cores, which is one unless the case would be left running alone."""
    atoms = case.stack.atom_count
    if atoms < _LARGE and 3 * atoms < sum(one.stack.atom_count for one in sweep):
        return 1
    return min(max(atoms // _ATOMS_PER_CORE, 1), _MOST_CORES)


def phonon_cores(case: Case, sweep: Sequence[Case]) -> int:
    """Return the cores of a case's modes, likewise. Its bands and spectra also run side by side."""
    atoms = case.stack.atom_count
    is_alone = 4 * atoms > _LARGE or 2 * atoms > sum(one.stack.atom_count for one in sweep)
    return cores_for_phonons(atoms) if is_alone else 1

"""The sweep that a config describes, as the Snakefile sees it."""

import functools
import itertools
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from snakemake.io import ancient

from moireplate._version import __version__
from moireplate.cell import Moire, build_cell
from moireplate.core.constants import BOND_LENGTH
from moireplate.core.errors import MoireplateError
from moireplate.core.schema import checked
from moireplate.forces.characterisation import require_sound
from moireplate.forces.hnn import source as hnn_source
from moireplate.forces.lammps.external import is_published_hnn
from moireplate.forces.lammps.probe import potential_version, probe_build
from moireplate.forces.potential import Potential
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.plates.basis import select_families
from moireplate.sweep import costs
from moireplate.sweep.cases import Case, case_folder, check_size, series_label, snap_angles
from moireplate.sweep.experiments import Experiments
from moireplate.sweep.job import console_handler, logging_to, refusing
from moireplate.sweep.phonon_plan import SMALLEST_DEFAULT_ANGLE, PhononPlan
from moireplate.sweep.structures import Structures
from moireplate.sweep.targets import VALIDATED, VALIDATED_SERIES, figure_names

Value = TypeVar("Value")

#: The keys of `relax` that change no converged result, and so rerun nothing.
_NO_EFFECT = ("cores", "max_evaluations", "ground_state")

# The rules ask for these again for every job.
_potential, _substrate = functools.cache(load_potential), functools.cache(load_substrate)


def _each(key: str, load: Callable[[str], Value], names: Iterable[str]) -> list[Value]:
    """The distinct things that `names` name, with the config's key in any error."""
    try:
        return list(dict.fromkeys(load(name) for name in names))
    except MoireplateError as error:
        raise MoireplateError(f"In the config's {key}: {error.cause}", error.fix) from error


class Study:
    """A checked config and its cases. Methods that take wildcards are for the rules."""

    @refusing
    def __init__(
        self, config: Mapping[str, Any], is_main: bool = True, level: int = logging.INFO
    ) -> None:
        """Snakemake reads the config again in each job on a cluster, which is not the main one."""
        level = level if is_main else logging.ERROR
        # A second `use rule` of a module sees the config as the first one left it.
        given = {key: value for key, value in config.items() if key != "made_with"}
        self.config = checked(given, "config", "The config")
        self.results = Path(self.config["results"]).expanduser()
        if self.results.is_file():
            raise MoireplateError(f"results is {self.results}, a file.", "Name a folder.")
        self.hnn_receipt = self.path("hnn_model.txt")
        self._locate_hnn(is_main)
        self.relax_settings = {
            key: value for key, value in self.config["relax"].items() if key not in _NO_EFFECT
        }
        self.experiments = Experiments(self.config["experiments"], self.path)
        projection = self.config["projection"]
        _each(
            "projection.extra_families",
            lambda n: select_families([n]),
            projection["extra_families"],
        )
        families = select_families(projection["extra_families"], projection["up_to_family"])
        self.families = [family.name for family in families]
        with logging_to(console_handler(level)):
            self.cases = self._cases_of(self.config)
            section = self.config["phonons"]
            self.structures = Structures(self.config["structures"], self.path, is_main)
            with_phonons = self._cases_of(section, "phonons.") + self.structures.phonon_cases
            self.phonons = PhononPlan(section, with_phonons, self.case)
        self.cells = list(dict.fromkeys(case.moire for case in self.cases))
        self.cases += self.structures.cases
        #: The folders, within a case's, of the states whose projection and phonons are wanted.
        self._states = ["", "ground_state/"] if self.config["relax"]["ground_state"] else [""]
        self._by_folder = {case.folder: case for case in self.cases + self.phonons.cases}
        self.every_case = list(self._by_folder.values())
        self.potentials = list(dict.fromkeys(case.potential for case in self.every_case))
        #: The summary's cases whose phonons tell if they are stable.
        self.checked_cases = [case for case in self.cases if case in self.phonons.cases]
        if is_main:
            self._check_limits()

    def _check_limits(self) -> None:
        """Whatever would otherwise stop a job."""
        for potential in self.potentials:
            require_sound(potential)
        for substrate in dict.fromkeys(case.substrate for case in self.every_case):
            substrate.around(build_cell(Moire(1), BOND_LENGTH, substrate.resting_height))

    @refusing
    def validated(self, wildcards: Any) -> list[str]:
        """What the validation reads. Other targets need no whole sweep, so it is checked here."""
        series = {(case.potential.name, case.substrate.name) for case in self.cases}
        if not series >= set(VALIDATED_SERIES):
            raise MoireplateError(
                "The validation needs the paper's whole sweep.",
                "Use --configfile config/paper.yaml.",
            )
        return [self.path(name) for name in VALIDATED]

    def _cases_of(self, section: Mapping[str, Any], prefix: str = "") -> list[Case]:
        """Those of the sweep, or of a section whose missing lists are the sweep's."""
        potentials, substrates = (
            _each(prefix + key, load, section[key] or self.config[key])
            for key, load in (("potentials", load_potential), ("substrates", load_substrate))
        )
        if (angles := section["twist_angles"]) is None:
            sweep = dict.fromkeys(case.moire for case in self.cases)
            cells = [moire for moire in sweep if moire.twist_angle >= SMALLEST_DEFAULT_ANGLE]
        else:
            cells = snap_angles(angles, self.config["max_atoms"], prefix + "twist_angles")
        combinations: Any = itertools.product(potentials, substrates, cells)
        return [Case(*combination) for combination in combinations]

    def _locate_hnn(self, is_main: bool) -> None:
        if self.config["hnn_parameters"]:
            os.environ[hnn_source.OWN_FOLDER] = self.config["hnn_parameters"]
            hnn_source.parameter_texts()
        elif is_main and not hnn_source.is_present() and Path(self.hnn_receipt).is_file():
            # The cache was emptied, and a compute node may be unable to fill it.
            Path(self.hnn_receipt).unlink(missing_ok=True)

    @refusing
    def fetched(self, wildcards: Any) -> list[str]:
        """What must be fetched before a potential can run. Its date never reruns a job."""
        needs_hnn = is_published_hnn(_potential(wildcards.potential))
        return [ancient(self.hnn_receipt)] if needs_hnn else []

    def made_with(self) -> str:
        potentials = (f"{one.name} ({potential_version(one)})" for one in self.potentials)
        return ", ".join(
            [f"moireplate {__version__}", f"LAMMPS {probe_build().version}", *potentials]
        )

    def path(self, pattern: str) -> str:
        """A path under the results, which may hold wildcards."""
        return (self.results / pattern).as_posix()

    def in_case(self, name: str) -> str:
        """The pattern of a file in any case's folder."""
        return self.path("{potential}/{substrate}/{angle}/" + name)

    def each_case(self, *names: str, of: list[Case] | None = None) -> list[str]:
        cases = self.cases if of is None else of
        return [self.path(f"{case.folder}/{name}") for case in cases for name in names]

    def each_state(self, *names: str, of: list[Case] | None = None) -> list[str]:
        """The same for the relaxed state, and for the ground state if the config asks for it."""
        return self.each_case(*(state + name for state in self._states for name in names), of=of)

    def ground_states(self, *suffixes: str) -> list[str]:
        names = [f"ground_state.{suffix}" for suffix in suffixes or ["h5"]]
        return self.each_case(*names) if self.config["relax"]["ground_state"] else []

    def checks(self, wildcards: Any) -> list[str]:
        """Those of the config's results that tell whether a state is stable."""
        case, is_ground_state = self.case(wildcards), "/" in wildcards.angle
        state = "ground_state/" * is_ground_state
        names = []
        if case in self.phonons.cases and state in self._states:
            names += [state + "gamma_modes.h5", state + "bands.h5"]
        if case in self.cases and self.config["relax"]["ground_state"] and not is_ground_state:
            names += ["ground_state.h5"]
        return self.each_case(*names, of=[case])

    @refusing
    def exportable(self, wildcards: Any) -> str:
        """The force constants, unless they are sure to be too large for phonopy's format."""
        from moireplate.io.phonopy_files import check_phonopy_size  # Slow to import.

        check_phonopy_size(self.case(wildcards).moire.atom_count)
        return self.in_case("force_constants.h5").format(**dict(wildcards.items()))

    def state(self, wildcards: Any) -> str:
        """The structure that the results in a folder follow from."""
        name = "ground_state.h5" if "/" in wildcards.angle else "relaxed.h5"
        return self.path(f"{self.case(wildcards).folder}/{name}")

    @refusing
    def start(self, wildcards: Any) -> list[str]:
        case = self.case(wildcards)
        return [str(self.structures.start_of(case).path)] if case.origin else []

    def predictions(self) -> list[str]:
        return [self.path(f"{series}/prediction.h5") for series in self.labels()]

    def each_potential(self, name: str) -> list[str]:
        return [self.path(f"{potential.name}/{name}") for potential in self.potentials]

    @refusing
    def case(self, wildcards: Any) -> Case:
        """Any case can be a target, so one that the config does not list is checked here."""
        folder = case_folder(wildcards)
        if folder not in self._by_folder:
            case = Case.from_wildcards(wildcards)
            check_size(case.moire, self.config["max_atoms"], f"The target in {folder}/")
            require_sound(case.potential)
            self._by_folder[folder] = case
        return self._by_folder[folder]

    def potential(self, name: str) -> Potential:
        """Any potential can be a target's, so one that the config does not list is checked here."""
        if (potential := _potential(name)) not in self.potentials:
            require_sound(potential)
        return potential

    @refusing
    def chunks(self, wildcards: Any) -> list[str]:
        case = self.case(wildcards)
        self.phonons.check(case)
        count = self.phonons.chunk_count(case)
        pattern = self.in_case("chunks/{n}_of_{count}.h5")
        return [
            pattern.format(n=n + 1, count=count, **dict(wildcards.items())) for n in range(count)
        ]

    @refusing
    def label(self, wildcards: Any) -> str:
        """What a figure calls one potential on one substrate."""
        return series_label(_potential(wildcards.potential), _substrate(wildcards.substrate))

    def labels(self) -> dict[str, str]:
        """The same for the whole sweep, by "potential/substrate"."""
        return {
            f"{case.potential.name}/{case.substrate.name}": series_label(
                case.potential, case.substrate
            )
            for case in self.cases
        }

    @refusing
    def band_labels(self, wildcards: Any) -> dict[str, str]:
        """The same for one potential, by each substrate that has phonons."""
        names = self.config["phonons"]["substrates"] or self.config["substrates"]
        if "+" in wildcards.angle:
            own = self.structures.phonon_cases
            names = [
                c.substrate.name for c in own if f"+{c.origin}/" in f"{wildcards.angle}/"
            ] or names
        potential = _potential(wildcards.potential)
        return {one.name: series_label(potential, one) for one in map(_substrate, names)}

    def band_series(self, wildcards: Any) -> list[str]:
        folders = (
            f"{wildcards.potential}/{name}/{wildcards.angle}"
            for name in self.band_labels(wildcards)
        )
        return [self.path(f"{folder}/bands.h5") for folder in folders]

    def elastic_constants(self) -> dict[str, dict[str, float]]:
        """Those of each potential, and the config's own, for the basis tables."""
        constants = {potential.name: asdict(potential.elastic) for potential in self.potentials}
        own = self.config["basis"]["elastic"]
        return constants | ({"config": own} if own else {})

    def series(self, wildcards: Any) -> list[str]:
        """The projections of one potential and substrate, at each of the sweep's angles."""
        folder = f"{wildcards.potential}/{wildcards.substrate}"
        return [self.path(f"{folder}/{moire.label}/projection.h5") for moire in self.cells]

    def figures(self) -> list[str]:
        """Every figure of the sweep, as PNG and PDF."""
        names = figure_names(self.cases, self.phonons.cases, len(self._states) > 1)
        names += [f"fits/{name}" for name in self.experiments.images]
        names += [f"structures/{name}_maps" for name in self.structures.names]
        stems = [self.path(f"figures/{name}") for name in names]
        return [f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf")]

    def cores(self, wildcards: Any) -> int:
        """Of a relaxation. Snakemake lowers it to what --cores allows."""
        return self.config["relax"]["cores"] or costs.cores(self.case(wildcards), self.cases)

    def memory(self, stage: str) -> Callable[[Any, int, int], int]:
        """A rule's `mem_mb`, from the case's size. It grows with each retry."""
        return lambda wildcards, threads, attempt: (
            costs.estimate(stage, self.case(wildcards), self.config, threads).memory_limit * attempt
        )

    def runtime(self, stage: str) -> Callable[[Any, int, int], int]:
        """A rule's `runtime`, likewise."""
        return lambda wildcards, threads, attempt: (
            costs.estimate(stage, self.case(wildcards), self.config, threads).time_limit * attempt
        )

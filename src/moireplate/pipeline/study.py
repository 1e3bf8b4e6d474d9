"""The sweep that a config describes, as the Snakefile sees it."""

import functools
import logging
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from snakemake.io import ancient

from moireplate.basis import select_families
from moireplate.catalogue import load_potential, load_substrate
from moireplate.engine.external import is_published_hnn
from moireplate.engine.probe import potential_version, require_potential
from moireplate.errors import MoireplateError
from moireplate.hnn import source as hnn_source
from moireplate.pipeline import costs
from moireplate.pipeline.cases import Case, check_size, snap_angles
from moireplate.pipeline.job import console_handler, logging_to
from moireplate.schema import checked

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

#: Snakemake does not see edits to this package. Raise a stage's number with any change that
#: alters its results, and the stage reruns.
REVISIONS = {"relax": 1, "project": 1, "tables": 1, "figures": 1}


def refusing(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Ends the run on bad input with the message alone. Snakemake would add stack frames."""

    @functools.wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        try:
            return function(*args, **kwargs)
        except MoireplateError as error:
            sys.exit(f"Error: {error}")

    return guarded


def _each(key: str, load: Callable[[str], Value], names: Iterable[str]) -> list[Value]:
    """The distinct things that `names` name, with the config's key in any error."""
    try:
        return list(dict.fromkeys(load(name) for name in names))
    except MoireplateError as error:
        raise MoireplateError(f"In the config's {key}: {error.cause}", error.fix) from error


class Study:
    """A checked config and its cases. Methods that take wildcards are for the rules."""

    @refusing
    def __init__(self, config: Mapping[str, Any], announce: bool = True) -> None:
        self.config = checked(config, "config", "The config")
        self.results = Path(self.config["results"]).expanduser()
        if self.results.is_file():
            raise MoireplateError(f"results is {self.results}, a file.", "Name a folder.")
        self.hnn_receipt = self.path("hnn_model.txt")
        self._locate_hnn()
        self.potentials = _each("potentials", load_potential, self.config["potentials"])
        self.substrates = _each("substrates", load_substrate, self.config["substrates"])
        projection = self.config["projection"]
        _each(
            "projection.extra_families",
            lambda n: select_families([n]),
            projection["extra_families"],
        )
        families = select_families(projection["extra_families"], projection["up_to_family"])
        self.families = [family.name for family in families]
        with logging_to(console_handler(logging.INFO if announce else logging.ERROR)):
            self.cells = snap_angles(
                self.config["twist_angles"], self.config["max_atoms"], "twist_angles"
            )
        for potential in self.potentials:
            require_potential(potential)
        self.cases = [
            Case(potential, substrate, moire)
            for potential in self.potentials
            for substrate in self.substrates
            for moire in self.cells
        ]
        self._by_folder = {case.folder: case for case in self.cases}

    def _locate_hnn(self) -> None:
        if self.config["hnn_parameters"]:
            os.environ[hnn_source.OWN_FOLDER] = self.config["hnn_parameters"]
            hnn_source.parameter_texts()
        elif not hnn_source.is_present() and Path(self.hnn_receipt).is_file():
            # The cache was emptied, and a compute node may be unable to fill it.
            Path(self.hnn_receipt).unlink(missing_ok=True)

    def fetched(self, wildcards: Any) -> list[str]:
        """What must be fetched before a potential can run. Its date never reruns a job."""
        needs_hnn = is_published_hnn(self.case(wildcards).potential)
        return [ancient(self.hnn_receipt)] if needs_hnn else []

    def path(self, pattern: str) -> str:
        """A path under the results, which may hold wildcards."""
        return (self.results / pattern).as_posix()

    def in_case(self, name: str) -> str:
        """The pattern of a file in any case's folder."""
        return self.path("{potential}/{substrate}/{angle}/" + name)

    def each_case(self, *names: str) -> list[str]:
        return [self.path(f"{case.folder}/{name}") for case in self.cases for name in names]

    @refusing
    def case(self, wildcards: Any) -> Case:
        """Any case can be a target, so one that the config does not list is checked here."""
        folder = f"{wildcards.potential}/{wildcards.substrate}/{wildcards.angle}"
        if folder not in self._by_folder:
            case = Case.from_wildcards(wildcards)
            check_size(case.moire, self.config["max_atoms"], f"The target in {folder}/")
            require_potential(case.potential)
            self._by_folder[folder] = case
        return self._by_folder[folder]

    def geometry(self, wildcards: Any) -> dict[str, Any]:
        """All that a case's rigid cell depends on."""
        case = self.case(wildcards)
        return {
            "bond_length": self.config["relax"]["bond_length"] or case.potential.bond_length,
            "height": round(case.substrate.resting_height, 9),
        }

    def model(self, wildcards: Any) -> dict[str, Any]:
        """All that a case's energy depends on, so that a change to it reruns the case."""
        case = self.case(wildcards)
        return {
            "potential_version": potential_version(case.potential),
            "potential_bond_length": case.potential.bond_length,
            "substrate_species": [asdict(kind) for kind in case.substrate.species],
        }

    @refusing
    def label(self, wildcards: Any) -> str:
        """What a figure calls one potential on one substrate."""
        potential, substrate = wildcards.potential, wildcards.substrate
        return f"{load_potential(potential).label}, {load_substrate(substrate).label}"

    def labels(self) -> dict[str, str]:
        """The same for the whole sweep, by "potential/substrate"."""
        return {
            f"{potential.name}/{substrate.name}": f"{potential.label}, {substrate.label}"
            for potential in self.potentials
            for substrate in self.substrates
        }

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
        names = ["plate_modes", "in_plane", "interlayer_distance", "out_of_plane"]
        for case in self.cases:
            series = f"{case.potential.name}/{case.substrate.name}"
            names += [f"{series}/residuals", f"{case.folder}_maps"]
        stems = [self.path(f"figures/{name}") for name in dict.fromkeys(names)]
        return [f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf")]

    def memory(self, stage: str) -> Callable[[Any, int], int]:
        """A rule's `mem_mb`, from the case's size. It grows with each retry."""
        return lambda wildcards, attempt: costs.memory(stage, self.case(wildcards)) * attempt

    def runtime(self, stage: str) -> Callable[[Any, int], int]:
        """A rule's `runtime`, likewise."""
        method = self.config["relax"]["method"]
        return lambda wildcards, attempt: (
            costs.minutes(stage, self.case(wildcards), method) * attempt
        )

"""What each stage's result depends on, so that a change reruns it and nothing else.

A rule has these as its `params`, and its script stores them in the result.
"""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from snakemake.io import ancient

from moireplate.catalogue import load_substrate
from moireplate.engine.probe import potential_version
from moireplate.pipeline.job import refusing
from moireplate.pipeline.study import Study
from moireplate.storage import hdf5
from moireplate.substrate import Substrate

#: Snakemake does not see edits to this package. Raise a stage's number with any change that
#: alters its results, and the stage reruns.
REVISIONS = dict.fromkeys(
    ("relax", "project", "force_constants", "modes", "plates", "diffraction", "tables", "figures"),
    1,
)

#: An empty file that every run dates anew. It counts only where it is not marked as ancient.
_STARTED = Path(".snakemake", "moireplate-started")

Parameters = dict[str, Any]


class Stages:
    """Each method takes a rule's wildcards."""

    def __init__(self, study: Study, is_main: bool) -> None:
        self._study = study
        if is_main:
            _STARTED.parent.mkdir(exist_ok=True)
            _STARTED.touch()

    def build(self, wildcards: Any) -> Parameters:
        case = self._study.case(wildcards)
        if case.origin:
            file = self._study.structures.start_of(case)
            start = {"file": str(file.path), "frame": file.options.get("frame", -1)}
            return {"start": start, "height": round(case.substrate.resting_height, 9)}
        bond_length = self._study.config["relax"]["bond_length"] or case.potential.bond_length
        return {
            "cell": {"bond_length": bond_length, "height": round(case.substrate.resting_height, 9)}
        }

    def relax(self, wildcards: Any) -> Parameters:
        case = self._study.case(wildcards)
        model = {
            "potential_version": potential_version(case.potential),
            "potential_bond_length": case.potential.bond_length,
            **_walls(case.substrate),
        }
        return {
            "model": model,
            "relax": self._study.relax_settings,
            "relax_revision": REVISIONS["relax"],
        }

    def ground_state(self, wildcards: Any) -> Parameters:
        return {"ground_state": self.rows(wildcards) | {"revision": REVISIONS["modes"]}}

    @refusing
    def prediction(self, wildcards: Any) -> Parameters:
        smallest = min(0.8 * min(moire.twist_angle for moire in self._study.cells), 0.3)
        return {
            "potential_version": self._study.potential_version(wildcards),
            **_walls(load_substrate(wildcards.substrate)),
            "curves": {
                "smallest": smallest,
                "bond_length": self._study.config["relax"]["bond_length"],
            },
            "plates_revision": REVISIONS["plates"],
        }

    def project(self, wildcards: Any) -> Parameters:
        return {"families": self._study.families, "project_revision": REVISIONS["project"]}

    def rows(self, wildcards: Any) -> Parameters:
        return {
            "force_constants": self._study.phonons.rows,
            "reach": self._study.case(wildcards).potential.reach,
            "force_constants_revision": REVISIONS["force_constants"],
        }

    def gamma(self, wildcards: Any) -> Parameters:
        return {
            "modes": self._study.phonons.wanted(wildcards),
            "modes_revision": REVISIONS["modes"],
        }

    def bands(self, wildcards: Any) -> Parameters:
        return self.gamma(wildcards) | {"bands": self._study.phonons.bands}


def _walls(substrate: Substrate) -> Parameters:
    walls = {"substrate_species": [asdict(kind) for kind in substrate.species]}
    cap = {"species": [asdict(kind) for kind in substrate.cap], "pressure": substrate.pressure}
    return walls | {"cap": cap if substrate.cap else None}


def outdated(pattern: str, parameters: Callable[[Any], Parameters]) -> Callable[[Any], str]:
    """A rule's input that is newer than its result if that was made with other parameters.

    Snakemake's own record of `params` is lost when results are copied or .snakemake/ is deleted.
    A result that cannot be read stops the run here, before anything could overwrite it.
    """

    @refusing
    def marker(wildcards: Any) -> str:
        wanted = json.loads(json.dumps(parameters(wildcards)))
        path = Path(pattern.format(**dict(wildcards.items())))
        stored = hdf5.read(path, only=()).provenance.parameters if path.is_file() else wanted
        is_current = all(stored.get(key) == value for key, value in wanted.items())
        return ancient(str(_STARTED)) if is_current else str(_STARTED)

    return marker

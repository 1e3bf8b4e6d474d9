"""Potentials and substrates by name: the files in ./potentials, then the shipped ones."""

import math
import re
from pathlib import Path
from typing import Any

from moireplate.core.constants import BOND_LENGTH
from moireplate.core.errors import MoireplateError, choices
from moireplate.core.schema import checked
from moireplate.core.text import read_yaml
from moireplate.forces.elastic import ElasticConstants
from moireplate.forces.potential import Potential
from moireplate.forces.walls import Species, Substrate
from moireplate.resources import workflow_root

#: A name becomes a folder and a cell of summary.csv.
NAME = r"[A-Za-z0-9][A-Za-z0-9_.+-]*"
_UNKNOWN = ElasticConstants(math.nan, math.nan, math.nan)


def _files() -> dict[str, Path]:
    found: dict[str, Path] = {}
    for folder in (workflow_root() / "potentials", Path("potentials")):
        for path in sorted(folder.glob("[!.]*")):
            if path.suffix.casefold() in (".yaml", ".yml"):
                found[path.stem] = path
    return found


def names(kind: str) -> list[str]:
    """Those of the kind "potential" or "substrate". A broken file is reported only when used."""

    def is_of_kind(path: Path) -> bool:
        try:
            return str(read_yaml(path)["kind"]).casefold() == kind
        except (MoireplateError, KeyError, TypeError):
            return False

    return [name for name, path in _files().items() if is_of_kind(path)]


def _read(given: str, kind: str) -> tuple[Path, dict[str, Any]]:
    def folded(name: str) -> str:
        return re.sub(r"[-+]", "_", name.casefold())

    files = _files()
    matches = [given] if given in files else [n for n in files if folded(n) == folded(given)]
    if len(matches) != 1:
        raise MoireplateError(f"There is no {kind} {given!r}.", choices(given, names(kind)))
    path = files[matches[0]]
    if not re.fullmatch(NAME, path.stem):
        raise MoireplateError(
            f"{path} cannot give its name to a folder of results.",
            "Rename it with letters, digits and _ . + - only.",
        )
    content = read_yaml(path)
    stated = str(content.get("kind")).casefold() if isinstance(content, dict) else ""
    if stated in {"potential", "substrate"} - {kind}:
        raise MoireplateError(f"{given!r} is a {stated}, not a {kind}.", choices("", names(kind)))
    return path, checked(content, kind, str(path))


def load_potential(name: str) -> Potential:
    path, fields = _read(name, "potential")
    pair = {key: fields[key] for key in ("pair_style", "pair_coeff") if key in fields}
    if len(pair) != (0 if "evaluator" in fields else 2):
        raise MoireplateError(
            f"{path} does not say how to compute its energy, or says it twice.",
            "Give both pair_style and pair_coeff, or else evaluator.",
        )
    if "evaluator" in fields and len(fields["files"]) not in (0, 2):
        raise MoireplateError(
            f"{path} names {len(fields['files'])} files for its evaluator.",
            "Give the network's file and then the attraction's, or none for the published hNN.",
        )
    potential = Potential(
        name=path.stem,
        label=fields.get("label", path.stem),
        bond_length=fields.get("bond_length", BOND_LENGTH),
        reach=fields.get("reach", math.nan),
        elastic=ElasticConstants(**fields["elastic"]) if "elastic" in fields else _UNKNOWN,
        pair_style=pair.get("pair_style", Potential.pair_style),
        pair_coeff=tuple(pair.get("pair_coeff", Potential.pair_coeff)),
        evaluator=fields.get("evaluator"),
        files=tuple(fields["files"]),
        packages=tuple(package.upper() for package in fields["packages"]),
        folder=path.resolve().parent,
    )
    if missing := [key for key in ("bond_length", "reach", "elastic") if key not in fields]:
        from moireplate.forces.characterisation import (
            characterised,
        )  # It brings the phonons with it.

        return characterised(potential, missing)
    return potential


def load_substrate(name: str) -> Substrate:
    path, fields = _read(name, "substrate")
    cap = fields.get("cap", {"species": [], "pressure": 0.0})
    below, above = (tuple(Species(**kind) for kind in wall["species"]) for wall in (fields, cap))
    if above and not below:
        raise MoireplateError(f"{path} has a cap and nothing below.", "Give species as well.")
    return Substrate(path.stem, fields.get("label", path.stem), below, above, cap["pressure"])

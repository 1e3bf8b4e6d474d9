"""Potentials, substrates and stacks by name: the files in ./potentials, then the shipped ones."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from moireplate.core.constants import BOND_LENGTH
from moireplate.core.errors import MoireplateError, choices
from moireplate.core.schema import checked, checked_as
from moireplate.core.text import read_yaml
from moireplate.forces.elastic import ElasticConstants
from moireplate.forces.potential import Potential
from moireplate.forces.walls import Species, Substrate
from moireplate.io.stacks import MATERIALS, NAME, material_named, wish_from
from moireplate.resources import workflow_root
from moireplate.structure.wish import StackWish, bilayer_wish

_KINDS = {"potential", "substrate", "stack"}
_UNKNOWN = ElasticConstants(math.nan, math.nan, math.nan)


def _files() -> dict[str, Path]:
    found: dict[str, Path] = {}
    for folder in (workflow_root() / "potentials", Path("potentials")):
        for path in sorted(folder.glob("[!.]*")):
            if path.suffix.casefold() in (".yaml", ".yml"):
                found[path.stem] = path
    return found


def _kind_of(path: Path) -> str:
    try:
        return str(read_yaml(path)["kind"]).casefold()
    except (MoireplateError, KeyError, TypeError):
        return ""


def names(kind: str) -> list[str]:
    """Those of "potential", "substrate" or "stack". A broken file is reported only when used."""
    bilayers = list(MATERIALS) if kind == "stack" else []
    return bilayers + [name for name, path in _files().items() if _kind_of(path) == kind]


def _find(given: str) -> Path | None:
    def folded(name: str) -> str:
        return re.sub(r"[-+]", "_", name.casefold())

    files = _files()
    matches = [given] if given in files else [n for n in files if folded(n) == folded(given)]
    return files[matches[0]] if len(matches) == 1 else None


def _read(given: str, kind: str) -> tuple[Path, dict[str, Any]]:
    path = _find(given)
    if path is None:
        raise MoireplateError(f"There is no {kind} {given!r}.", choices(given, names(kind)))
    if not re.fullmatch(NAME, path.stem):
        raise MoireplateError(
            f"{path} cannot give its name to a folder of results.",
            "Rename it with letters, digits and _ . + - only.",
        )
    return path, _fields(path, given, kind)


def _fields(path: Path, given: str, kind: str) -> dict[str, Any]:
    content = read_yaml(path)
    stated = str(content.get("kind")).casefold() if isinstance(content, dict) else ""
    if stated in _KINDS - {kind}:
        raise MoireplateError(f"{given!r} is a {stated}, not a {kind}.", choices("", names(kind)))
    return checked(content, kind, str(path))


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
    """A file's name, or that with a pressure on its cap, as in "Si3N4_hBN@0.5GPa"."""
    plain, at, pressure = name.partition("@")
    if at:
        gigapascals = checked_as("pressures", pressure, "pressure", f"The substrate {name!r}")
        return under_pressure(load_substrate(plain.strip()), gigapascals)
    path, fields = _read(name, "substrate")
    cap = fields.get("cap", {"species": [], "pressure": 0.0})
    below, above = (tuple(Species(**kind) for kind in wall["species"]) for wall in (fields, cap))
    if above and not below:
        raise MoireplateError(f"{path} has a cap and nothing below.", "Give species as well.")
    return Substrate(path.stem, fields.get("label", path.stem), below, above, cap["pressure"])


def under_pressure(substrate: Substrate, pressure: float) -> Substrate:
    """With this pressure on its cap, in GPa. At its file's own, it keeps its plain name."""
    pressure = checked_as("pressures", pressure, "pressure") + 0.0
    if "@" in substrate.name:
        substrate = load_substrate(substrate.name.partition("@")[0])
    if not substrate.cap:
        raise MoireplateError(
            f"The substrate {substrate.name} has no cap to bear a pressure.",
            f"Choose one that has: {', '.join(filter(_has_cap, names('substrate')))}.",
        )
    if pressure == substrate.pressure:
        return substrate
    number = np.format_float_positional(pressure, trim="-")
    name, label = f"{substrate.name}@{number}GPa", f"{substrate.label} at {number} GPa"
    return replace(substrate, name=name, label=label, pressure=pressure, cap_height=None)


def _has_cap(name: str) -> bool:
    try:
        return bool(load_substrate(name).cap)
    except MoireplateError:
        return False


def load_stack(entry: str | os.PathLike[str] | Mapping[str, object]) -> StackWish:
    """From a material's name, a data file's name, a YAML file's path, or a file's keys."""
    given = checked_as("stacks", entry, "stack")
    if isinstance(given, Mapping):
        source = f"The stack {given['name']!r}" if "name" in given else "The stack"
        return wish_from({"name": "custom"} | checked(given, "stack", source), source)
    if given.casefold().endswith((".yaml", ".yml")):
        path = Path(given).expanduser()
        return wish_from({"name": path.stem} | _fields(path, given, "stack"), str(path))
    # hBN is a material and a substrate too.
    found = _find(given)
    if not (found and _kind_of(found) == "stack") and (material := material_named(given)):
        return bilayer_wish(material)
    path, fields = _read(given, "stack")
    if fields.setdefault("name", path.stem) != path.stem:
        raise MoireplateError(
            f"{path} calls itself {fields['name']!r}, but its name is the file's.",
            "Leave the name out, or rename the file.",
        )
    return wish_from(fields, str(path))

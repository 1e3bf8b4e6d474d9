"""moireplate plan"""

import functools
import logging
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from moireplate.cli.common import Outcome
from moireplate.core.errors import MoireplateError
from moireplate.sweep import costs
from moireplate.sweep.config_files import settings_in
from moireplate.sweep.study import Study


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", type=Path, metavar="CONFIG", help="as --configfile")
    parser.add_argument(
        "--configfile", nargs="+", type=Path, default=[], help="on top of config/config.yaml"
    )
    parser.add_argument(
        "--config", nargs="+", default=[], metavar="KEY=VALUE", help="on top of those"
    )


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


def _setting(word: str) -> dict[str, Any]:
    key, equals, value = word.partition("=")
    with suppress(yaml.YAMLError):
        if equals:
            return {key: yaml.load(value, yaml.BaseLoader)}
    raise MoireplateError(f"{word!r} is not KEY=VALUE.", "Write it as in twist_angles=[1.12].")


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def run(arguments: Namespace) -> Outcome:
    own = [path for path in [Path("config", "config.yaml")] if path.is_file()]
    layers = [settings_in(path) for path in [*own, *arguments.files, *arguments.configfile]]
    study = Study(
        functools.reduce(_merged, [*layers, *map(_setting, arguments.config)], {}),
        level=logging.WARNING,
    )
    cases = []
    lines = [
        f"{'Twist (°)':>10} {'Strain':>8} {'Atoms':>10} {'Phonons':>8} {'Time':>8} {'Memory':>8}"
        "  Folder"
    ]
    for case in study.every_case:
        phonons, folder = case in study.phonons.cases, study.path(case.folder)
        cost = costs.of_case(case, study.config, phonons)
        angle, atoms = case.stack.twist_angle, case.stack.atom_count
        names = {
            "potential": case.potential.name,
            "substrate": case.substrate.name,
            "folder": folder,
            "stack": case.stack.name,
            "layers": len(case.stack.layers),
            "heterostrain": case.stack.heterostrain,
            "pressure_GPa": case.substrate.pressure,
        }
        cases.append(
            {"twist_deg": angle, **names, "atoms": atoms, "phonons": phonons, **cost._asdict()}
        )
        lines.append(
            f"{angle:10.6f} {case.stack.heterostrain:8.3%} {atoms:10,}"
            f" {'yes' if phonons else 'no':>8}"
            f" {_duration(cost.seconds):>8}"
            f" {cost.megabytes / 1000:5.1f} GB  {folder}"
        )
    figures = sum(path.endswith(".png") for path in study.figures())
    total = sum(one["seconds"] for one in cases) + costs.besides_cases(study.every_case, figures)
    lines.append(
        f"Cases: {len(cases)}. Estimated time on one core, with start-up and {figures} figures:"
        f" {_duration(total)}."
    )
    return Outcome({"cases": cases, "seconds": total}, "\n".join(lines))

"""What the subcommands share."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from moireplate.errors import MoireplateError


class Outcome(NamedTuple):
    """What to print with --json, what to print without, and whether any part failed."""

    values: Mapping[str, Any]
    text: str
    failed: bool = False


def number(text: str) -> float:
    """As people type it: with a degree sign, a true minus or a decimal comma."""
    value = float(text.replace("−", "-").rstrip("°º,").replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def protect_inputs(output: Path | None, inputs: Iterable[Path]) -> None:
    if output is not None and output.resolve() in {path.resolve() for path in inputs}:
        raise MoireplateError(f"{output} is an input, and would be lost.", "Name another file.")

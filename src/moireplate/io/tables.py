"""CSV tables, at full precision."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from moireplate.core.files import whole_file

Row = Mapping[str, object]


def _cell(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value
    return value


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """The columns are every row's keys, in order of first appearance."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with whole_file(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)


def write_columns(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """The same, from an array for each column."""
    with whole_file(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(map(_cell, one.tolist()) for one in columns.values()), strict=True))

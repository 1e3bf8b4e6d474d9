"""A table of measured ratios, one specimen a row, as a spreadsheet saves it."""

import csv
import io
import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from moireplate.errors import MoireplateError
from moireplate.scattering.peaks import RATIO_NAMES
from moireplate.textfile import read_text

_LAYOUT = (
    f"The header needs twist_deg and {', '.join(RATIO_NAMES)}. A label, and errors such as"
    " spot1_first_error, are optional."
)
_TWIST = r"(twist|twistangle|theta|θ|angle)(deg|degrees?)?"
_LABEL = r"label|name|specimen|sample|id"
_RATIO = r"(?:ratio)?(?:spot|s)([123])(first|1st|1|second|2nd|2)|(?:ratio|r)([1-6])"
#: The first cell of a row that sums the others up.
_SUMMARY = r"(total|sum|mean|average)s?:?"
_ERROR = r"(?:errors?|err|sigma|std)"


class Specimen(NamedTuple):
    """A row as it was typed, by column. Its numbers are read when it is fitted."""

    label: str
    line: int
    cells: dict[str, str]

    def number(self, column: str) -> float:
        text = self.cells.get(column, "").strip()
        if not text and column.endswith("_error"):
            return math.nan
        digits = unicodedata.normalize("NFKC", text.rstrip("°%º "))
        digits = digits.replace("−", "-").replace(",", ".")
        try:
            value = float(digits)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise MoireplateError(
                f"Line {self.line} has {repr(text) if text else 'no value'} for {column}.",
                "Give a number.",
            )
        if not text.endswith("%"):
            return value
        of = self.number(column.removesuffix("_error")) if column.endswith("_error") else 1.0
        return value / 100 * of

    def measurements(self) -> tuple[float, list[float], list[float]]:
        """The twist angle, the ratios and their errors."""
        if "" in self.cells:
            raise MoireplateError(
                f"Line {self.line} has more values than the header has columns.",
                "With decimal commas, separate the columns by semicolons.",
            )
        ratios, errors = ([self.number(n + end) for n in RATIO_NAMES] for end in ("", "_error"))
        return self.number("twist_deg"), ratios, errors


def _column(title: str) -> str | None:
    word = re.sub(r"[\W_º]", "", title.casefold())
    if re.fullmatch(_TWIST, word):
        return "twist_deg"
    if re.fullmatch(_LABEL, word):
        return "label"
    bare = re.sub(f"^{_ERROR}|{_ERROR}$", "", word, count=1)
    if not (match := re.fullmatch(_RATIO, bare)):
        return None
    index = int(match[3]) - 1 if match[3] else 2 * int(match[1]) - 2 + (match[2][0] in "s2")
    return RATIO_NAMES[index] + ("" if bare == word else "_error")


def read_ratio_table(path: Path) -> list[Specimen]:
    text = read_text(path)
    readings = [_rows(path, text, delimiter) for delimiter in ",;\t| "]
    # The header is the row, under whichever delimiter, that names the most columns.
    headers = [(rows, n) for rows in readings for n in range(min(len(rows), 50))]
    if not headers:
        raise MoireplateError(f"{path} is empty.", _LAYOUT)
    rows, top = max(headers, key=lambda at: len(set(map(_column, at[0][at[1]][1])) - {None}))
    titles = rows[top][1]
    columns = list(map(_column, titles))
    if missing := [name for name in ("twist_deg", *RATIO_NAMES) if name not in columns]:
        raise MoireplateError(f"{path} has no column for {', '.join(missing)}.", _LAYOUT)
    if twice := [name for name in columns if name and columns.count(name) > 1]:
        raise MoireplateError(f"{path} has two columns for {twice[0]}.", "Keep one.")
    width = max(n for n, title in enumerate(titles) if title) + 1
    specimens: list[Specimen] = []
    for line, row in rows[top + 1 :]:
        if (row[0].startswith("#") and not any(row[1:])) or list(map(_column, row)) == columns:
            continue
        cells = {name: cell for name, cell in zip(columns, row, strict=False) if name}
        is_units = not specimens and not re.search(r"\d", "".join(cells.values()))
        if is_units or re.fullmatch(_SUMMARY, row[0].casefold()):
            continue
        cells |= {"": "surplus"} if any(row[width:]) else {}
        specimens.append(Specimen(cells.get("label") or f"row {len(specimens) + 1}", line, cells))
    if not specimens:
        raise MoireplateError(f"{path} has a header and no rows.", "Add a row for each specimen.")
    return specimens


def _rows(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Those that are not blank, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise MoireplateError(f"{path} is not a CSV table: {error}.", _LAYOUT) from error
    return [(line, row) for line, row in rows if any(row)]

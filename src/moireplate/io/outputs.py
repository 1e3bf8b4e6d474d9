"""What the commands write, and how each knows an earlier output from a file that it must keep."""

import csv
import mmap
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from moireplate.core.errors import MoireplateError
from moireplate.core.files import is_stream, reading, whole_file, writing


class Output(NamedTuple):
    """This describes one kind of file that a command writes."""

    name: str
    #: The suffixes of the formats that it can be written in.
    suffixes: tuple[str, ...]
    #: A regular expression that matches such a file from its start.
    signature: bytes
    #: The attribute `kind` of such a file in HDF5.
    kind: str = ""


_TABLE = (".csv",)
_HDF5 = (".h5", ".hdf5")
PROJECTION = Output("projection", (*_HDF5, *_TABLE), rb"twist_deg,handedness,atoms,", "projection")
ELECTRONS = Output("band structure", (*_HDF5, *_TABLE), rb"valley,distance_per_A,", "electrons")
BANDS = Output("phonon band structure", (*_HDF5, *_TABLE), rb"distance_per_A,kx_per_A,", "bands")
MEASUREMENT = Output("measured map", _HDF5, rb"(?!)", "measured_map")
#: A table in which every fit failed has no columns of coefficients.
FITS = Output("table of fits", _TABLE, rb"[^\n]*,T1_upper_bound,|file,label,reliable,error\n")
AMPLITUDES = Output("table of amplitudes", _TABLE, rb"layer,sublattice,family,")
SITES = Output("table of sites", _TABLE, rb"atom,element,layer,sublattice,")
SPECTRA = Output("table of spectra", _TABLE, rb"frequency_[^,\n]*,(breathing|raman_\w+)_per_")
#: The workflow's relaxed.extxyz is a result, and names no source.
ATOMS = Output(
    "export",
    (".xyz", ".extxyz"),
    rb"[^\n]* from moireplate\. [^\n]*moireplate_version="
    rb"|\d+\n[^\n]* source=[^\n]* moireplate_version=",
)
#: Our PNG figures are compressed at level 1, which shows after IDAT. That tells them from a
#: measured image that was saved with Matplotlib's defaults.
FIGURE = Output(
    "figure",
    (".png", ".pdf", ".svg"),
    rb"(?s)\x89PNG.{,99}Matplotlib.{,200}IDAT\x78\x01"
    rb"|%PDF.*/Creator \(Matplotlib|<\?xml.{,999}Matplotlib",
)
SIMULATION = Output(
    "simulated image", (".tif", ".tiff", ".png", ".npy"), rb'(?s).*"simulated": true'
)

#: Each of these promises a format, so a file of another format may not bear it.
_KNOWN_SUFFIXES = {".json", ".xlsx", ".tsv"}.union(
    *(kind.suffixes for kind in (PROJECTION, ATOMS, FIGURE, SIMULATION))
)


def require_writable(path: Path | None, kind: Output) -> None:
    """Refuse a name that promises another format, and a file that holds data of another kind."""
    if path is None:
        return
    if kind != ATOMS and path.suffix.lower() in _KNOWN_SUFFIXES - {*kind.suffixes}:
        raise MoireplateError(
            f"{path} names a format in which a {kind.name} is not written.",
            f"End it in {' or '.join(kind.suffixes)}.",
        )
    with writing(path):
        if not path.is_file() or is_stream(path):
            return
    if not os.access(path, os.W_OK):
        raise MoireplateError(f"{path} is write-protected.", "Name another file.")
    if path.stat().st_size and not _holds(path, kind):
        raise MoireplateError(
            f"{path} exists and is not an earlier {kind.name} from moireplate, so its data would be"
            " lost.",
            "Name another file to write, or delete this one first.",
        )


def _holds(path: Path, kind: Output) -> bool:
    with reading(path) as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if not kind.kind or content[:4] != b"\x89HDF":
            return re.match(kind.signature, content) is not None
    from moireplate.io.results import hdf5  # Slow to import.

    with suppress(MoireplateError):
        return hdf5.read(path, only=()).kind == kind.kind
    return False


Row = Mapping[str, object]


def _cell(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value
    return value


def _write(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with whole_file(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(map(_cell, row) for row in rows)


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """Write rows, with a column for each of their keys in the order of first appearance."""
    header = dict.fromkeys(key for row in rows for key in row)
    _write(path, header, (map(row.get, header) for row in rows))


def write_columns(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    _write(path, columns, zip(*(one.tolist() for one in columns.values()), strict=True))

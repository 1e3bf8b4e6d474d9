"""A structure from a file of any name. The content tells the format."""

import bz2
import gzip
import lzma
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from moireplate.errors import MoireplateError
from moireplate.foreign import crystal_files, lammps_files
from moireplate.foreign.text import Raw
from moireplate.storage import hdf5
from moireplate.textfile import decode, read_bytes

_FORMATS = {
    "LAMMPS dump": (lammps_files.is_dump, lammps_files.read_dump),
    "CIF": (crystal_files.is_cif, crystal_files.read_cif),
    "POSCAR": (crystal_files.is_poscar, crystal_files.read_poscar),
    "XYZ": (crystal_files.is_xyz, crystal_files.read_xyz),
    "LAMMPS data": (lammps_files.is_data, lammps_files.read_data),
}
_PACKED: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh9": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}


def read_structure(path: Path, frame: int = -1) -> Raw:
    """By default the last frame."""
    data = read_bytes(path)
    if data.startswith(b"\x89HDF"):
        contents = hdf5.read(path)
        if "positions" not in contents.values:
            raise MoireplateError(f"{path} holds no structure.", "Give a case's relaxed.h5.")
        return Raw(contents["positions"], contents["cell"])
    try:
        data = next(
            (unpack(data) for mark, unpack in _PACKED.items() if data.startswith(mark)), data
        )
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise MoireplateError(
            f"{path} is truncated or damaged: {error}.", "Copy it again."
        ) from error
    text = decode(data)
    # A first line can be a blank title, or just a blank line.
    for lines in (text.split("\n"), text.lstrip().split("\n")):
        for name, (is_of_format, read) in _FORMATS.items():
            if is_of_format(lines):
                return _parsed(path, name, partial(read, lines, frame))
    raise MoireplateError(
        f"{path} is {'in no known format' if text.strip() else 'empty'}.",
        "Give LAMMPS data or a dump, a POSCAR, extxyz or CIF, gzipped or not.",
    )


def _parsed(path: Path, name: str, read: Callable[[], Raw]) -> Raw:
    try:
        with warnings.catch_warnings(action="ignore"):
            return read()
    except (ValueError, IndexError, KeyError, AssertionError, RuntimeError) as error:
        raise MoireplateError(
            f"{path} looks like {name}, but is truncated or damaged: {error}.",
            "Write it again. Of a trajectory, an earlier --frame may be whole.",
        ) from error

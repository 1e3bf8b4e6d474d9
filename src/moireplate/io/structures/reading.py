"""A structure from a file of any name. The content tells the format, or else the name does."""

import bz2
import gzip
import lzma
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from moireplate.core.errors import MoireplateError
from moireplate.core.text import decode, read_bytes
from moireplate.io.results.migration import read_current
from moireplate.io.results.stacks import structure_from
from moireplate.io.structures import ase_files, crystal_files, lammps_files
from moireplate.io.structures.text import Raw, chosen_frame, raw_of
from moireplate.structure.structure import Structure

_PACKED: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9]": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}


def is_result(path: Path) -> bool:
    """Whether the file is HDF5, as moireplate's results are."""
    return read_bytes(path, 4) == b"\x89HDF"


def read_stored(path: Path) -> Structure:
    """That in a result of any kind."""
    contents = read_current(path)
    if "positions" not in contents.values:
        raise MoireplateError(f"{path} holds no structure.", "Give a case's relaxed.h5.")
    return structure_from(contents)


def read_structure(path: Path, frame: int = -1) -> Raw:
    """`frame` counts from 1, or back from −1, which is the last."""
    data = _unpacked(path)
    if is_result(path):
        stored = read_stored(path)
        own = raw_of(stored.to_atoms())._replace(stack_name=stored.stack.name)
        return chosen_frame([own], frame)
    failures = []
    for name, read in _readers(path, data):
        try:
            with warnings.catch_warnings(action="ignore"):
                return read(frame)
        except MoireplateError:
            raise
        except Exception as error:  # ASE's readers raise every kind, and bare Exception too.
            failures.append((name, error))
    if re.search(rb"\x1b\[[\d;]+m", data):
        raise MoireplateError(
            f"{path} holds a terminal's colour codes.",
            "Give the file itself, not what a terminal showed of it.",
        )
    if not failures:
        raise MoireplateError(
            f"{path} is {'in no known format' if data.strip() else 'empty'}.",
            "Give LAMMPS data or a dump, a POSCAR, extxyz, CIF, SIESTA's input, or a file that ASE"
            " reads, under its usual name.",
        )
    name, first = failures[0]
    raise MoireplateError(
        f"{path} looks like {name}, but is truncated, damaged or in a form that is not read:"
        f" {_reason(first)}.",
        "Write it again, or as extxyz. Of a trajectory, an earlier --frame may be whole.",
    ) from first


def _reason(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"{error} is missing or unknown"
    if isinstance(error, IndexError) or "StopIteration" in repr(error):
        return "it or one of its lines ends too soon"
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__


def _unpacked(path: Path) -> bytes:
    data = read_bytes(path)
    try:
        return next(
            (unpack(data) for mark, unpack in _PACKED.items() if re.match(mark, data)), data
        )
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise MoireplateError(
            f"{path} is truncated or damaged: {error}.", "Copy it again."
        ) from error


def _readers(path: Path, data: bytes) -> Iterator[tuple[str, Callable[[int], Raw]]]:
    """Each format that the file may be in, the likeliest first, and what reads a frame of it."""
    own: dict[str, tuple[Callable[[list[str]], bool], Callable[[list[str], int], Raw]]] = {
        "LAMMPS dump": (lammps_files.is_dump, lammps_files.read_dump),
        "CIF": (crystal_files.is_cif, crystal_files.read_cif),
        "POSCAR": (crystal_files.is_poscar, crystal_files.read_poscar),
        "XYZ": (crystal_files.is_xyz, crystal_files.read_xyz),
        "XYZ after a cell": (crystal_files.is_cell_first, crystal_files.read_cell_first),
        "LAMMPS data": (lammps_files.is_data, lammps_files.read_data),
        "SIESTA input": (ase_files.is_fdf, partial(ase_files.read_fdf, path)),
    }
    text = decode(data)
    # A first line can be a blank title, or just a blank line.
    versions = dict.fromkeys([text, text.lstrip()])
    for lines in (version.split("\n") for version in versions):
        for name, (is_of_format, read) in own.items():
            if is_of_format(lines):
                yield name, partial(read, lines)
    if not text.strip():
        return
    # ASE decodes by the locale, so text reaches it as ASCII.
    contents = (
        [data]
        if "\0" in text[:4096]
        else (f"{version.rstrip()}\n".encode("ascii", "replace") for version in versions)
    )
    name = re.sub(r"(?<=.)\.(gz|bz2|xz)$", "", path.name)
    for content in contents:
        for form in ase_files.formats_of(name, content):
            yield f"ASE's format {form}", partial(ase_files.read_by_ase, form, name, content)

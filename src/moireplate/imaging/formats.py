"""The arrays in a microscope's file, listed from its header. The content tells the format."""

import glob
import math
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from moireplate.errors import MoireplateError
from moireplate.textfile import read_bytes


@dataclass(frozen=True)
class Stored:
    """An image or a stack. `read` takes an index into `frames`, and gives (rows, columns[,
    colour]).
    """

    name: str
    frames: tuple[int, ...]
    size: tuple[int, ...]
    read: Callable[[tuple[int, ...]], Any]
    #: k per pixel in 1/Å, and the beam's energy in keV, if the file states them.
    scale: float | None = None
    energy: float | None = None


def _stored(
    name: str, shape: Sequence[int], load: Callable[[], Any], frames_last: bool = False
) -> Stored:
    """Any array of two or more axes. A short last axis is colour, or else a stack."""
    shape = tuple(shape)
    colour = len(shape) > 2 and shape[-1] in (1, 3, 4)
    if (frames_last or (len(shape) == 3 and shape[2] < _SMALLEST <= shape[0])) and not colour:
        return Stored(name, shape[2:], shape[:2], lambda index: load()[(..., *index)])
    end = len(shape) - colour
    return Stored(name, shape[: max(end - 2, 0)], shape[:end][-2:], lambda index: load()[index])


#: In pixels. A smaller array is a table or a thumbnail.
_SMALLEST = 48
_PER_ANGSTROM = {"1/nm": 0.1, "1/Å": 1.0, "1/A": 1.0, "1/µm": 1e-4, "1/m": 1e-10}


def _tiff(path: Path) -> Iterator[Stored]:
    import tifffile

    def page(series: int, frames: tuple[int, ...], index: tuple[int, ...]) -> Any:
        with tifffile.TiffFile(path) as file:
            whole = file.series[series]
            if frames and len(whole.pages) == math.prod(frames):
                return file.asarray(key=int(np.ravel_multi_index(index, frames)), series=series)
            array = whole.asarray()
            return (np.moveaxis(array, whole.axes.find("S"), -1) if "S" in whole.axes else array)[
                index
            ]

    with tifffile.TiffFile(path) as file:
        energy = (file.shaped_metadata or [{}])[0].get("beam_energy_keV")
        for number, series in enumerate(file.series):
            if number and series.keyframe.is_reduced:
                continue
            shape = tuple(
                n for n, axis in zip(series.shape, series.axes, strict=True) if axis != "S"
            )
            read = partial(page, number, shape[:-2])
            yield Stored(str(number + 1), shape[:-2], shape[-2:], read, energy=energy)


def _png(path: Path) -> Iterator[Stored]:
    from PIL import PngImagePlugin

    def read(_: tuple[int, ...]) -> Any:
        with PngImagePlugin.PngImageFile(path) as image:
            return np.asarray(image.convert("RGB") if image.mode in ("P", "PA", "LA") else image)

    with PngImagePlugin.PngImageFile(path) as header:
        yield Stored("1", (), header.size[::-1], read)


def _npy(path: Path) -> Iterator[Stored]:
    array = np.load(path, mmap_mode="r")
    yield _stored("1", array.shape, lambda: array)


def _hdf5(path: Path) -> Iterator[Stored]:
    def dataset(name: str) -> Any:
        return h5py.File(path, "r", locking=False)[name]

    with h5py.File(path, "r", locking=False) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            if isinstance(file[name], h5py.Dataset) and file[name].dtype.kind in "biuf":
                yield _stored(name, file[name].shape or (), partial(dataset, name))


def _mat(path: Path) -> Iterator[Stored]:
    from scipy.io import loadmat, whosmat

    def variable(name: str) -> Any:
        return loadmat(path, variable_names=[name])[name]

    for name, shape, kind in whosmat(path):
        if kind not in ("char", "cell", "struct", "sparse"):
            yield _stored(name, shape, partial(variable, name), frames_last=True)


def _rosetta(signals: Iterable[Mapping[str, Any]]) -> Iterator[Stored]:
    for number, signal in enumerate(signals, start=1):
        data, axis = signal["data"], (signal["axes"] or [{}])[-1]
        unit = str(axis.get("units")).replace(" ", "")
        microscope = signal["metadata"].get("Acquisition_instrument", {}).get("TEM", {})
        tags = signal["original_metadata"].get("ImageList", {}).get("TagGroup0", {})
        volts = tags.get("ImageTags", {}).get("Microscope Info", {}).get("Voltage", 0)
        yield replace(
            _stored(str(number), data.shape, partial(lambda array: array, data)),
            scale=2 * np.pi * abs(axis["scale"]) * _PER_ANGSTROM[unit]
            if unit in _PER_ANGSTROM
            else None,
            energy=microscope.get("beam_energy") or volts / 1000 or None,
        )


def _dm(path: Path) -> Iterator[Stored]:
    from rsciio.digitalmicrograph import file_reader

    try:
        return _rosetta(file_reader(str(path), lazy=True))
    except Exception as error:
        if "RGB" not in str(error):
            raise
        return _rosetta(file_reader(str(path)))  # Colour images can only be read at once.


def _mrc(path: Path) -> Iterator[Stored]:
    from rsciio.mrc import file_reader

    return _rosetta(file_reader(str(path), lazy=True, metadata_file=None))


def _ser(path: Path) -> Iterator[Stored]:
    from rsciio.tia._api import ser_reader  # The public reader goes by the file's suffix.

    # RosettaSciIO reads all of a series at once, so the frame's size is looked up first.
    with path.open("rb") as file:
        version, kind = struct.unpack("<4xhi", file.read(10))
        pointer = struct.Struct("<i" if version <= 0x210 else "<q")
        file.seek(22)
        for _ in range(2):
            file.seek(pointer.unpack(file.read(pointer.size))[0])
        size = struct.unpack("<42x2i", file.read(50))[::-1] if kind == 0x4122 else (0, 0)
    if math.prod(size) > LARGEST_SIDE**2 or not all(size):
        return iter([Stored("1", (), size, lambda _: None)])
    return _rosetta(ser_reader(str(path)))


def _emi(path: Path) -> Iterator[Stored]:
    series = sorted(path.parent.glob(f"{glob.escape(path.stem)}_[0-9].[sS][eE][rR]"))
    if not series:
        raise MoireplateError(
            f"{path} holds no image itself.", f"Put its {path.stem}_1.ser beside it."
        )
    for one in series:
        yield from (replace(stored, name=one.stem[-1]) for stored in _ser(one))


#: In pixels: an image may have as many as a square of this side.
LARGEST_SIDE = 8192
FORMATS = "DM3, DM4, SER, EMI, MRC, TIFF, PNG, NPY, HDF5 or MAT"
#: Where a format's signature is, and what it may be.
_SIGNATURES: list[tuple[int, tuple[bytes, ...], Callable[[Path], Iterator[Stored]]]] = [
    (0, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _tiff),
    (0, (b"\x89PNG",), _png),
    (0, (b"\x93NUMPY",), _npy),
    (0, (b"\x89HDF", b"MATLAB 7.3"), _hdf5),
    (0, (b"MATLAB",), _mat),
    (0, (b"II\x97\x01",), _ser),
    (208, (b"MAP",), _mrc),
    (0, (b"\0\0\0\3", b"\0\0\0\4"), _dm),
]
_UNSIGNED = {".emi": _emi, ".mrc": _mrc, ".mrcs": _mrc, ".mat": _mat}


def reader_of(path: Path) -> Callable[[Path], Iterator[Stored]] | None:
    head = read_bytes(path, 256)
    found = (reader for at, marks, reader in _SIGNATURES if head[at:].startswith(marks))
    return next(found, _UNSIGNED.get(path.suffix.lower()))


def images_in(path: Path) -> list[Stored]:
    if (reader := reader_of(path)) is None:
        head = read_bytes(path, 4)
        cause = {b"": "is empty", b"\0\5\x16\7": "is macOS's note on another file, not an image"}
        raise MoireplateError(
            f"{path} {cause.get(head, 'is in no known format')}.",
            f"Give an image as {FORMATS}, or a table of ratios as CSV.",
        )
    return [one for one in reader(path) if len(one.size) == 2 and min(one.size) >= _SMALLEST]

"""The arrays in a microscope's file, listed by the reader that the file's content calls for.

RosettaSciIO and SciPy's readers are slow to import, so only their own formats import them.
"""

import glob
import json
import math
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy
import tifffile
from PIL import ImageSequence
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from moireplate.core.errors import MoireplateError
from moireplate.core.files import read_bytes

#: An array with a side of fewer pixels than this is a table or a thumbnail.
SMALLEST_SIDE = 48


@dataclass(frozen=True)
class Stored:
    """This describes an image or a stack in a file, whose pixels are read only on demand."""

    name: str
    shape: tuple[int, ...]
    #: A letter for each axis: F counts frames, Y rows, X columns and C colours.
    axes: str
    #: It returns the array, or something that can be indexed like one.
    load: Callable[[], Any]
    #: The file holds the axes in the opposite order, as MATLAB 7.3 does.
    is_transposed: bool = False
    #: k per pixel in 1/Å, and the beam's energy in keV, if the file states them.
    scale: float | None = None
    energy: float | None = None
    #: The value that stands for black, if the file says that zero is white.
    black: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def frames(self) -> tuple[int, ...]:
        return tuple(n for n, axis in zip(self.shape, self.axes, strict=True) if axis == "F")

    @property
    def size(self) -> tuple[int, ...]:
        return tuple(n for n, axis in zip(self.shape, self.axes, strict=True) if axis in "YX")

    @property
    def may_be_colour(self) -> bool:
        """There are three or four frames along the last axis, where colours would be too."""
        return self.axes == "YXF" and self.shape[2] in (3, 4)

    def read(self, index: tuple[int, ...]) -> np.ndarray:
        """Return the frame at an index into `frames`, as (rows, columns), with any colours last."""
        numbers = iter(index)
        where = tuple(next(numbers) if axis == "F" else slice(None) for axis in self.axes)
        frame = np.asarray(self.load()[where[::-1]].T if self.is_transposed else self.load()[where])
        if "C" in self.axes:
            frame = np.moveaxis(frame, self.axes.replace("F", "").index("C"), -1)
        return frame.astype(frame.dtype.newbyteorder("="))


def frames_first(dimensions: int) -> str:
    return "YX"[:dimensions].rjust(dimensions, "F")


def frames_last(dimensions: int) -> str:
    return "YX"[:dimensions].ljust(dimensions, "F")


def unlabelled(name: str, shape: tuple[int, ...], load: Callable[[], Any]) -> Stored:
    """Describe an array whose axes have no names. Frames come first, if the shape allows."""
    if len(shape) >= 3 and shape[-1] < SMALLEST_SIDE <= min(shape[-3:-1]):
        return Stored(name, shape, frames_first(len(shape) - 1) + "F", load)
    if len(shape) != 3 or shape[0] < SMALLEST_SIDE or shape[1] == shape[2]:
        return Stored(name, shape, frames_first(len(shape)), load)
    axes = "YXF" if shape[0] == shape[1] > shape[2] else "FYX"
    count, rows, columns = (shape[axes.index(axis)] for axis in "FYX")
    doubt = (
        f"Nothing says which axis of {' × '.join(map(str, shape))} counts the frames. It was read"
        f" as {count} frames of {rows} × {columns} pixels. If that is wrong, save the frame that"
        " you want by itself."
    )
    return Stored(name, shape, axes, load, notes=(doubt,))


_PER_ANGSTROM = {"1/nm": 0.1, "1/Å": 1.0, "1/A": 1.0, "1/µm": 1e-4, "1/m": 1e-10}
LOSSY = "This image is compressed as JPEG, which alters weak peaks. For T1, give the raw counts."
PALETTE = "This image has a palette, whose indices were taken for counts. Give the raw counts."


def _scale(step: float, unit: object) -> float | None:
    """Convert a step in spatial frequency into k per pixel, in 1/Å."""
    factor = _PER_ANGSTROM.get(str(unit).replace(" ", ""))
    return factor and 2 * np.pi * abs(step) * factor


@dataclass(frozen=True)
class _TiffSeries:
    """This is indexed like an array, but decodes only the one page of a stack that is needed."""

    path: Path
    number: int

    def __getitem__(self, where: tuple[Any, ...]) -> np.ndarray:
        with tifffile.TiffFile(self.path) as file:
            series = file.series[self.number]
            pages = series.shape[: series.ndim - series.keyframe.ndim]
            page, within = where[: len(pages)], where[len(pages) :]
            if not pages or slice(None) in page or len(series.pages) != math.prod(pages):
                return series.asarray()[where]
            key = int(np.ravel_multi_index(page, pages))
            return file.asarray(key=key, series=self.number)[within]


def _tiff(path: Path) -> Iterator[Stored]:
    kinds = tifffile.PHOTOMETRIC
    with tifffile.TiffFile(path) as file:
        energy = (file.shaped_metadata or [{}])[0].get("beam_energy_keV")
        for number, series in enumerate(file.series):
            page, name, shape = series.keyframe, str(number + 1), series.shape
            if number and page.is_reduced:
                continue
            if page.photometric in (kinds.SEPARATED, kinds.CIELAB, kinds.ICCLAB, kinds.ITULAB):
                raise MoireplateError(
                    f"{path} holds CMYK or Lab colours, which are not counts.", "Export it in grey."
                )
            load = partial(_TiffSeries, path, number)
            if "S" not in series.axes and len(shape) == 3 and shape[2] < SMALLEST_SIDE:
                yield replace(unlabelled(name, shape, load), energy=energy)
                continue
            # Samples, on the axis S, are frames unless the file calls them colours or transparency.
            is_grey = page.photometric in (kinds.MINISBLACK, kinds.MINISWHITE)
            samples = "F" if is_grey and not any(page.extrasamples) else "C"
            others = iter(frames_first(len(series.axes.replace("S", ""))))
            axes = "".join(samples if axis == "S" else next(others) for axis in series.axes)
            notes: tuple[str, ...] = (LOSSY,) if page.compression in (6, 7) else ()
            notes += (PALETTE,) if page.photometric == kinds.PALETTE else ()
            largest = 2**page.bitspersample - 1 if series.dtype.kind in "bu" else 0
            black = largest if page.photometric == kinds.MINISWHITE else None
            yield Stored(name, shape, axes, load, energy=energy, black=black, notes=notes)


def _pillow(opener: type[PngImageFile | JpegImageFile], path: Path) -> Iterator[Stored]:
    """Use one format's own class, since `Image.open` refuses a huge image in its own words."""

    @cache
    def load() -> np.ndarray:
        with opener(path) as image:
            mode = "RGB" if image.mode in ("P", "PA", "CMYK") else image.mode
            frames = ImageSequence.Iterator(image)
            return np.stack([np.atleast_3d(np.asarray(one.convert(mode))) for one in frames])

    with opener(path) as header:
        shape = (getattr(header, "n_frames", 1), *header.size[::-1], len(header.getbands()))
        yield Stored("1", shape, "FYXC", load, notes=(LOSSY,) if opener is JpegImageFile else ())


def _npy(path: Path) -> Iterator[Stored]:
    array = np.load(path, mmap_mode="r")
    yield unlabelled("1", array.shape, lambda: array)


def _hdf5(path: Path) -> Iterator[Stored]:
    with h5py.File(path, "r", locking=False) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            if isinstance(item := file[name], h5py.Dataset) and item.dtype.kind in "biuf":
                # MATLAB and Velox both store text as arrays of numbers.
                is_text = "char" in str(item.attrs.get("MATLAB_class"))
                if not is_text and not re.fullmatch("Data/.+/Metadata", name):
                    yield _hdf5_dataset(path, name, item)


def _hdf5_dataset(path: Path, name: str, dataset: h5py.Dataset) -> Stored:
    """Describe a dataset. Each program that writes HDF5 has its own order of axes."""
    shape, attributes = dataset.shape or (), dataset.attrs
    axes = frames_last(len(shape))
    stored = Stored(name, shape, axes, lambda: h5py.File(path, "r", locking=False)[name])
    if "MATLAB_class" in attributes:
        return replace(stored, shape=shape[::-1], is_transposed=True)
    if re.fullmatch("Data/Image/[^/]+/Data", name):
        return replace(stored, **_velox_calibration(dataset.parent))
    if "TRUECOLOR" in str(attributes.get("IMAGE_SUBCLASS")):
        is_planar = "PLANE" in str(attributes.get("INTERLACE_MODE"))
        return replace(stored, axes="CYX" if is_planar else "YXC")
    return unlabelled(name, shape, stored.load)


def _velox_calibration(image: h5py.Group) -> dict[str, Any]:
    """Read the energy and scale, since RosettaSciIO gives up on a file that lacks any one tag."""
    found: dict[str, Any] = {}
    with suppress(KeyError, ValueError):
        tags = json.loads(image["Metadata"][:, 0].tobytes().rstrip(b"\0"))
        found["energy"] = float(tags["Optics"]["AccelerationVoltage"]) / 1000
        pixel = tags["BinaryResult"]
        found["scale"] = _scale(float(pixel["PixelSize"]["width"]), pixel["PixelUnitX"])
    return found


def _mat(path: Path) -> Iterator[Stored]:
    @cache
    def variable(name: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    for name, shape, kind in scipy.io.whosmat(path):
        if kind not in ("char", "cell", "struct", "sparse"):
            yield Stored(name, shape, frames_last(len(shape)), partial(variable, name))


def _rosetta(signals: Iterable[Mapping[str, Any]]) -> Iterator[Stored]:
    for number, signal in enumerate(signals, start=1):
        data, axis = signal["data"], (signal["axes"] or [{}])[-1]
        microscope = signal["metadata"].get("Acquisition_instrument", {}).get("TEM", {})
        tags = signal["original_metadata"].get("ImageList", {}).get("TagGroup0", {})
        volts = tags.get("ImageTags", {}).get("Microscope Info", {}).get("Voltage", 0)
        scale = _scale(axis.get("scale", 1), axis.get("units"))
        energy = microscope.get("beam_energy") or volts / 1000 or None
        axes, load = frames_first(data.ndim), partial(lambda array: array, data)
        yield Stored(str(number), data.shape, axes, load, scale=scale, energy=energy)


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
    from rsciio.tia import file_reader

    with tempfile.TemporaryDirectory() as folder:  # The reader goes by the file's suffix.
        (link := Path(folder, "image.ser")).symlink_to(path.resolve())
        (signal,) = file_reader(str(link))
    if signal["axes"][-1]["units"] == "eV":  # A series of spectra is no image.
        return iter(())
    # A SER file holds its step in m or in 1/m, without saying which. The reader takes it for m and
    # gives nm, but only a step in 1/m can be this large.
    step = signal["axes"][-1]["scale"] / 1e9
    scale, energy = _scale(step, "1/m") if step > 1e4 else None, _energy_beside(path)
    return (replace(stored, scale=scale, energy=energy) for stored in _rosetta([signal]))


def _energy_beside(series: Path) -> float | None:
    """Return the energy in keV of NAME_2.ser, from the second description in NAME.emi.

    RosettaSciIO's reader of EMI files finds no series whose name has brackets.
    """
    stem, _, number = series.stem.rpartition("_")
    for path in series.parent.glob(f"{glob.escape(stem)}.[eE][mM][iI]"):
        with suppress(LookupError, OSError, ValueError):
            description = path.read_bytes().split(b"<ObjectInfo>")[int(number)]
            return float(re.findall(rb"<AcceleratingVoltage>([^<]*)", description)[0]) / 1000
    return None


def _emi(path: Path) -> Iterator[Stored]:
    series = sorted(path.parent.glob(f"{glob.escape(path.stem)}_[0-9].[sS][eE][rR]"))
    if not series:
        raise MoireplateError(
            f"{path} holds no image itself.", f"Put its {path.stem}_1.ser beside it."
        )
    for one in series:
        yield from (replace(stored, name=one.stem[-1]) for stored in _ser(one))


FORMATS = "DM3, DM4, SER, EMI, EMD, MRC, TIFF, PNG, JPEG, NPY, HDF5 or MAT"
#: Each format has an offset, the signatures that may stand there, and a reader.
_SIGNATURES: list[tuple[int, tuple[bytes, ...], Callable[[Path], Iterator[Stored]]]] = [
    (0, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _tiff),
    (0, (b"\x89PNG",), partial(_pillow, PngImageFile)),
    (0, (b"\xff\xd8\xff",), partial(_pillow, JpegImageFile)),
    (0, (b"\x93NUMPY",), _npy),
    (0, (b"\x89HDF", b"MATLAB 7.3"), _hdf5),
    (0, (b"MATLAB",), _mat),
    (0, (b"II\x97\x01",), _ser),
    (208, (b"MAP",), _mrc),
    (0, (b"\0\0\0\3", b"\0\0\0\4"), _dm),
]
_UNSIGNED = {".emi": _emi, ".mrc": _mrc, ".mrcs": _mrc, ".mat": _mat}


def reader_of(path: Path) -> Callable[[Path], Iterator[Stored]] | None:
    """Return the reader for a file, by its signature or else by its suffix."""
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
    return [one for one in reader(path) if len(one.size) == 2 and min(one.size) >= SMALLEST_SIDE]

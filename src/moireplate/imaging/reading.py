"""One grey image out of a file that may hold several."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from moireplate.errors import MoireplateError
from moireplate.imaging.formats import LARGEST_SIDE, Stored, images_in


@dataclass(frozen=True)
class Picture:
    """`pixels` keep the file's type. `scale` (1/Å per pixel) and `energy` (keV) are its claims."""

    pixels: Any
    scale: float | None = None
    energy: float | None = None
    warnings: tuple[str, ...] = ()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """The libraries raise errors of every kind on a damaged file, and log them too."""
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MoireplateError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise MoireplateError(
            f"{path} is truncated or damaged ({reason}).", "Copy or export it again."
        ) from error
    finally:
        logging.disable(logging.NOTSET)


def read_picture(path: Path, dataset: str | None = None, frame: int | str | None = None) -> Picture:
    """`frame` counts from 1, or is "sum"."""
    with _reading(path):
        stored = _chosen(path, images_in(path), dataset)
        if math.prod(stored.size) > LARGEST_SIDE**2:
            raise MoireplateError(
                f"{path} is too large: {stored.size[1]} × {stored.size[0]} pixels, and the limit"
                f" is {LARGEST_SIDE} × {LARGEST_SIDE}.",
                "Bin or crop it.",
            )
        frames = (np.asarray(stored.read(index)) for index in _frames(path, stored, frame))
        pixels, notes = _grey(path, next(frames))
        for other in frames:
            pixels = np.add(pixels, _grey(path, other)[0], dtype=np.float64)
    energy = stored.energy if stored.energy and 10 <= stored.energy <= 3000 else None
    return Picture(pixels, stored.scale, energy, notes)


def picture_of(array: Any) -> Picture:
    if (array.ndim != 2 and array.shape[2:] not in ((3,), (4,))) or min(array.shape[:2]) < 48:
        raise MoireplateError(
            f"The array has the shape {array.shape}.", "Give one image, at least 48 pixels a side."
        )
    pixels, notes = _grey("The array", array)
    return Picture(pixels, warnings=notes)


def _chosen(path: Path, images: list[Stored], dataset: str | None) -> Stored:
    if not images:
        raise MoireplateError(
            f"{path} holds no image, or is truncated.",
            "Give a 2D array, at least 48 pixels a side.",
        )
    named = [one for one in images if dataset is None or one.name == dataset.lstrip("/")]
    if len(named) == 1:
        return named[0]
    listed = ", ".join(
        f"{one.name} ({' × '.join(map(str, one.frames + one.size))})" for one in images
    )
    cause = f"holds {len(images)} images" if dataset is None else f"has no dataset {dataset!r}"
    raise MoireplateError(f"{path} {cause}.", f"Choose one with --dataset: {listed}.")


def _frames(path: Path, stored: Stored, frame: int | str | None) -> list[tuple[int, ...]]:
    count = math.prod(stored.frames)
    if frame == "sum" or (frame is None and count == 1):
        return list(np.ndindex(stored.frames))
    if not str(frame).isdecimal() or not 1 <= (number := int(str(frame))) <= count:
        cause = f"is a stack of {count} frames" if frame is None else f"has no frame {frame}"
        raise MoireplateError(f"{path} {cause}.", f"Choose with --frame: 1 to {count}, or sum.")
    return [tuple(map(int, np.unravel_index(number - 1, stored.frames)))]


def _grey(path: Path | str, pixels: Any) -> tuple[Any, tuple[str, ...]]:
    notes = []
    if pixels.dtype.names:
        pixels = np.stack([pixels[name] for name in pixels.dtype.names], axis=-1)
    if pixels.dtype.kind not in "biuf":
        raise MoireplateError(
            f"{path} holds values of the type {pixels.dtype}.", "Give real intensities."
        )
    if pixels.dtype.itemsize == 1:
        notes.append("This image has 8 bits. If its contrast was adjusted, the ratios are wrong.")
    if pixels.ndim == 3:
        colours = pixels[..., : 3 if pixels.shape[2] > 2 else 1]
        if (colours == colours[..., :1]).all():
            pixels = colours[..., 0]
        else:
            pixels = colours.mean(axis=2, dtype=np.float32)
            notes.append("This image has colours, which were averaged. A colour map is not linear.")
    # Unsigned counts that were stored as signed wrap round at the brightest pixels.
    short = pixels.dtype.kind == "i" and pixels.dtype.itemsize <= 2
    if short and pixels.min() < np.iinfo(pixels.dtype).min / 2 and (pixels < 0).mean() < 0.02:
        pixels = pixels.astype(f"u{pixels.dtype.itemsize}")
    return pixels, tuple(notes)

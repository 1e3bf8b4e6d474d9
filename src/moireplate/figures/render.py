"""From a figure's data to its files."""

from __future__ import annotations

import io
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from moireplate.core.files import whole_file
from moireplate.figures.catalogue import Data, figure_named
from moireplate.figures.fonts import bare_fonts
from moireplate.figures.layout import add_title, colour_bar, panels
from moireplate.figures.style import house_style
from moireplate.io.results.figures import as_tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def drawn(name: str, data: Data) -> Figure:
    """`data` is what the figure's module makes, or what `read_figure_data` reads of it."""
    with_units = all(isinstance(entry, tuple) for entry in data.values())
    with house_style():
        return figure_named(name).draw(as_tree(data) if with_units else data)


def render(name: str, data: Data, paths: Iterable[Path]) -> None:
    """Saves one figure in the format of each path's suffix."""
    figure = drawn(name, data)
    for path in paths:
        with whole_file(path) as partial:
            _save(figure, partial, path.suffix[1:].lower())


def rehearse() -> None:
    """Draws a small figure for nothing, so that later ones find Matplotlib's caches filled."""
    with house_style():
        figure, [[axes]] = panels([1], 1.0, 1.0, dpi=50)
        colour_bar(axes, axes.imshow([[0.0, 1.0]], interpolation="none"), "Å")
        axes.plot([0, 1], "o-")
        axes.set_title("a")
        add_title(figure, "θ")
    for kind in ("png", "pdf"):
        _save(figure, io.BytesIO(), kind)


def _save(figure: Figure, file: Path | BinaryIO, kind: str) -> None:
    with house_style(), bare_fonts():
        if kind == "png":
            figure.savefig(file, format=kind, pil_kwargs={"compress_level": 1})
        else:
            figure.savefig(file, format=kind)

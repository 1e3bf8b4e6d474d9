"""From a figure's data to its files."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from moireplate.core.files import whole_file
from moireplate.figures.catalogue import Data, figure_named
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
    with house_style():
        for path in paths:
            kind = path.suffix[1:].lower()
            with whole_file(path) as partial:
                if kind == "png":
                    figure.savefig(partial, format=kind, pil_kwargs={"compress_level": 1})
                else:
                    figure.savefig(partial, format=kind)

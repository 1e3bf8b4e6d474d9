"""A figure's data: all that is needed to draw it, and the name of its drawing."""

from pathlib import Path
from typing import Any

from moireplate.storage import hdf5
from moireplate.storage.hdf5 import Datasets, Provenance


def write_figure_data(path: Path, drawing: str, datasets: Datasets, provenance: Provenance) -> None:
    hdf5.write(path, "figure", {"drawing": (drawing, "1"), **datasets}, provenance)


def read_figure_data(path: Path) -> tuple[str, dict[str, Any]]:
    """The drawing's name, and the datasets as nested dictionaries, one for each group."""
    contents = hdf5.read(path, "figure")
    tree: dict[str, Any] = {}
    for name, values in contents.values.items():
        *groups, leaf = name.split("/")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[leaf] = values
    return contents["drawing"], tree

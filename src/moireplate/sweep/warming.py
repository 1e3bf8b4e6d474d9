"""What the warm process does once, so that no job has to. None of it starts a thread or LAMMPS."""

import importlib
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

#: What a job imported of these packages, the warm process imports for the next.
_SHARED = {
    *("moireplate", "snakemake", "numpy", "scipy", "h5py", "ase", "numba", "llvmlite"),
    *("matplotlib", "mpl_toolkits", "fontTools", "PIL", "threadpoolctl"),
    *sys.stdlib_module_names,
}
_ALWAYS = ("snakemake.iocontainers", "threadpoolctl", "moireplate.sweep.recipes")


class Loaded(NamedTuple):
    """What one job had to load for itself."""

    modules: list[str]
    #: Numba's kernels: the module, the name, and the types of the arguments.
    kernels: list[tuple[str, str, object]]


def loaded_since(before: set[str]) -> Loaded:
    """In a job that has ended. `before` are the modules that it started with."""
    new = [name for name in sys.modules if name not in before and name.split(".")[0] in _SHARED]
    return Loaded(new, _cached_kernels() if "numba" in sys.modules else [])


def _cached_kernels() -> list[tuple[str, str, object]]:
    """Those that this process read from the cache, so that to load them is not to compile them."""
    from numba.core.dispatcher import Dispatcher

    return [
        (name, attribute, types)
        for name, module in list(sys.modules.items())
        if name.startswith("moireplate.")
        for attribute, kernel in vars(module).items()
        if isinstance(kernel, Dispatcher)
        for types, hits in kernel.stats.cache_hits.items()
        if hits and (name, attribute, types) not in _kernels
    ]


_kernels: set[tuple[str, str, object]] = set()


def prepare(script: Path, earlier: Iterable[Loaded]) -> None:
    """For this script's job and all later ones. What fails here, the job will meet and explain."""
    with suppress(Exception):
        source = script.read_text(encoding="utf-8")
        _import([*_ALWAYS, *re.findall(r"^ *from (moireplate\S+) import", source, re.MULTILINE)])
        for loaded in earlier:
            _import(loaded.modules)
            for module, name, types in loaded.kernels:
                getattr(sys.modules[module], name).compile(types)
            _kernels.update(loaded.kernels)
        if "import draw_figure" in source:
            _start_drawing()


def _import(names: Iterable[str]) -> None:
    for name in names:
        with suppress(ImportError):
            importlib.import_module(name)


@cache
def _start_drawing() -> None:
    from moireplate.figures.render import rehearse

    rehearse()

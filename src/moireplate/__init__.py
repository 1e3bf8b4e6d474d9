"""Relaxation, plate coefficients, diffraction and phonons of twisted bilayer graphene.

The names here are the Python interface. The submodules are private, and may change.
"""

from typing import TYPE_CHECKING, Any

from moireplate._version import __version__
from moireplate.errors import MoireplateError

if TYPE_CHECKING:
    from moireplate.api import build, fit, load, phonons, predict, project, relax

__all__ = [
    "MoireplateError",
    "__version__",
    "build",
    "fit",
    "load",
    "phonons",
    "predict",
    "project",
    "relax",
]


def __getattr__(name: str) -> Any:
    """Imports the functions on first use, so that each job loads only what it needs."""
    if name not in __all__:
        raise AttributeError(f"module 'moireplate' has no attribute {name!r}")
    import moireplate.api

    return getattr(moireplate.api, name)


def __dir__() -> list[str]:
    return __all__

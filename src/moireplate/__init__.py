"""Relaxation, plate coefficients, diffraction and phonons of twisted bilayer graphene.

The names here are the Python interface. The submodules are private, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from moireplate._version import __version__
from moireplate.core.errors import MoireplateError

if TYPE_CHECKING:
    from moireplate.api.building import build
    from moireplate.api.fields import field
    from moireplate.api.fitting import fit
    from moireplate.api.loading import load
    from moireplate.api.predicting import predict
    from moireplate.api.projecting import project
    from moireplate.api.relaxing import relax
    from moireplate.api.vibrating import phonons

__all__ = [
    "MoireplateError",
    "__version__",
    "build",
    "field",
    "fit",
    "load",
    "phonons",
    "predict",
    "project",
    "relax",
]
_MODULES = {
    "build": "building",
    "field": "fields",
    "fit": "fitting",
    "load": "loading",
    "phonons": "vibrating",
    "predict": "predicting",
    "project": "projecting",
    "relax": "relaxing",
}


def __getattr__(name: str) -> Any:
    """Imports the functions on first use, so that each job loads only what it needs."""
    if name not in _MODULES:
        raise AttributeError(f"module 'moireplate' has no attribute {name!r}")
    return getattr(importlib.import_module(f"moireplate.api.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

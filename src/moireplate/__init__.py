"""Relaxation, plate coefficients, diffraction and phonons of twisted bilayer graphene."""

from moireplate._version import __version__
from moireplate.errors import MoireplateError

__all__ = ["MoireplateError", "__version__"]

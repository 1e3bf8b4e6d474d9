"""From the keys of a material's file, which have passed its schema, to a material."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from moireplate.core.errors import MoireplateError, choices
from moireplate.structure.material import Material, Site

_GEOMETRY = ("elements", "lattice_constant", "thickness", "spacing", "poisson_ratio")
_REQUIRED = ("elements", "lattice_constant", "spacing")
_USUAL_POISSON_RATIO = 0.2
#: In Å: layers must be this much further apart than they are thick.
_LEAST_GAP = 2.5


def material_from(name: str, fields: Mapping[str, Any], source: str) -> Material:
    """A crystal of its own. Errors name `source`."""
    # Here, so that a job which reads no material starts without ASE.
    from ase.data import atomic_masses, atomic_numbers

    if missing := [key for key in _REQUIRED if key not in fields]:
        raise MoireplateError(
            f"{source} lacks {' and '.join(missing)}.",
            "Give elements, lattice_constant and spacing, or else like and masses for an isotope.",
        )
    for element in set(fields["elements"]) - (atomic_numbers.keys() - {"X"}):
        raise MoireplateError(
            f"{source} has the element {element!r}.", "Give symbols, such as [Mo, S]."
        )
    thickness = fields.get("thickness", 0.0)
    if fields["spacing"] < thickness + _LEAST_GAP:
        raise MoireplateError(
            f"{source} has layers {thickness:g} Å thick, whose middles are {fields['spacing']:g} Å"
            " apart.",
            "Give as spacing the distance between the mid-planes of two layers.",
        )
    first, second = fields["elements"]
    heights = (-thickness / 2, thickness / 2) if thickness else (0.0,)
    places = [(first, (0, 0), 0.0), *((second, (1, -2), height) for height in heights)]
    sites = (Site(*one, float(atomic_masses[atomic_numbers[one[0]]])) for one in places)
    poisson_ratio = fields.get("poisson_ratio", _USUAL_POISSON_RATIO)
    natural = Material(
        name, fields["lattice_constant"], tuple(sites), fields["spacing"], poisson_ratio
    )
    return _weighed(natural, fields.get("masses", {}), source)


def isotope_from(name: str, like: Material, fields: Mapping[str, Any], source: str) -> Material:
    """The crystal `like`, with other masses."""
    if stated := [key for key in _GEOMETRY if key in fields]:
        raise MoireplateError(
            f"{source} has {stated[0]} beside like, which fixes that already.",
            "Give an isotope only like and masses.",
        )
    return _weighed(replace(like, name=name, like=like.crystal), fields.get("masses", {}), source)


def _weighed(material: Material, masses: Mapping[str, float], source: str) -> Material:
    for element in masses.keys() - material.elements:
        raise MoireplateError(
            f"{source} gives a mass to {element!r}, which it does not hold.",
            choices(element, material.elements),
        )
    return material.with_masses(tuple(masses.get(s.element, s.mass) for s in material.sites))

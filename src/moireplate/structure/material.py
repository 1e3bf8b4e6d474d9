"""A two-dimensional crystal with a hexagonal lattice."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from moireplate.core.constants import BOND_LENGTH, LAYER_THICKNESS


class Site(NamedTuple):
    """One atom of the unit cell."""

    element: str
    #: In thirds of a1 and a2.
    thirds: tuple[int, int]
    #: Above the layer's mid-plane, in Å.
    height: float
    #: In amu.
    mass: float


@dataclass(frozen=True)
class Material:
    """Lengths are measured ones, in Å. A potential has a lattice constant of its own."""

    name: str
    lattice_constant: float
    sites: tuple[Site, ...]
    #: Between the mid-planes of two rigid layers.
    spacing: float
    #: By which a layer shrinks across a uniaxial strain that is asked of it.
    poisson_ratio: float
    #: The material of which it is an isotope, if any.
    like: str = ""

    @property
    def crystal(self) -> str:
        """The name by which potentials and substrates know it."""
        return self.like or self.name

    @property
    def bond_length(self) -> float:
        """Between the two sublattices, in the plane."""
        return round(self.lattice_constant / math.sqrt(3), 12)

    @property
    def thickness(self) -> float:
        """Between its upper and lower atoms. A flat layer has none."""
        return 2 * max(site.height for site in self.sites)

    @property
    def elements(self) -> list[str]:
        return list(dict.fromkeys(site.element for site in self.sites))

    @property
    def mass_per_area(self) -> float:
        """In amu/Å²."""
        return sum(site.mass for site in self.sites) / (math.sqrt(3) / 2 * self.lattice_constant**2)

    @property
    def has_half_turn(self) -> bool:
        """Whether its sublattices are alike, so that a turn by 60° changes nothing."""
        return len(self.elements) == 1 and not self.thickness

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Material":
        """The reverse of `dataclasses.asdict`, also by way of JSON."""
        sites = (Site(element, (i, j), *rest) for element, (i, j), *rest in fields["sites"])
        return cls(**{**fields, "sites": tuple(sites)})

    def with_masses(self, masses: tuple[float, ...]) -> "Material":
        """An isotope: the same crystal, with a mass for each site."""
        pairs = zip(self.sites, masses, strict=True)
        return replace(self, sites=tuple(site._replace(mass=mass) for site, mass in pairs))


#: In thirds of a1 and a2: the centre of a hexagon, where no material has an atom.
HOLLOW = (2, 2)

#: The second atom is the first one's neighbour along −y.
GRAPHENE = Material(
    name="graphene",
    lattice_constant=math.sqrt(3) * BOND_LENGTH,
    sites=(Site("C", (0, 0), 0.0, 12.011), Site("C", (1, -2), 0.0, 12.011)),
    spacing=LAYER_THICKNESS,
    poisson_ratio=0.16,
)

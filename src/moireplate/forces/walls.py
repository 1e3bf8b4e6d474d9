"""The walls: a half-space of Lennard-Jones atoms below z = 0, and optionally a cap above.

A species of number density n gives an atom at the distance z the energy

    U(z) = (4/3) π n ε σ³ [(σ/z)⁹/15 − (σ/z)³/2]

which is LAMMPS's `fix wall/lj93`, not shifted at any cutoff. The walls have no registry.

A substrate's ε and σ are those with carbon, or with the materials that its file lists. Any other
element X follows by the geometric mixing rule, in which the wall's own element cancels:

    ε(wall, X) = ε(wall, C) √(ε_X / ε_C)        σ(wall, X) = σ(wall, C) √(σ_X / σ_C)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from moireplate.core.constants import GPA, LAYER_THICKNESS, Floats
from moireplate.core.errors import MoireplateError
from moireplate.structure.material import GRAPHENE, Material
from moireplate.structure.structure import Structure

#: Each element's van der Waals distance in Å and well depth in kcal/mol, from the universal force
#: field: Rappé, Casewit, Colwell, Goddard and Skiff, J. Am. Chem. Soc. 114, 10024 (1992).
_UFF = {
    "B": (4.083, 0.180), "C": (3.851, 0.105), "N": (3.660, 0.069), "O": (3.500, 0.060),
    "Al": (4.499, 0.505), "Si": (4.295, 0.402), "P": (4.147, 0.305), "S": (4.035, 0.274),
    "Ti": (3.175, 0.017), "V": (3.144, 0.016), "Cr": (3.023, 0.015), "Zn": (2.763, 0.124),
    "Ga": (4.383, 0.415), "Ge": (4.280, 0.379), "As": (4.230, 0.309), "Se": (4.205, 0.291),
    "Zr": (3.124, 0.069), "Nb": (3.165, 0.059), "Mo": (3.052, 0.056), "In": (4.463, 0.599),
    "Sn": (4.392, 0.567), "Sb": (4.420, 0.449), "Te": (4.470, 0.398), "Hf": (3.141, 0.072),
    "Ta": (3.170, 0.081), "W": (3.069, 0.067), "Re": (2.954, 0.066), "Pt": (2.754, 0.080),
}  # fmt: skip
#: LAMMPS shifts a wall's energy to zero at its cutoff. At this one, in Å, the shift is nothing.
_CUTOFF = 10_000.0


@dataclass(frozen=True)
class Species:
    """One kind of wall atom: ε (eV) and σ (Å) with an atom of the stack, and its density (1/Å³)."""

    element: str
    epsilon: float
    sigma: float
    density: float

    @property
    def wall_epsilon(self) -> float:
        """The ε of `fix wall/lj93`, whose energy is ε [2/15 (σ/z)⁹ − (σ/z)³]."""
        return 2 * math.pi / 3 * self.density * self.epsilon * self.sigma**3


def _coefficients(species: Sequence[Species]) -> tuple[float, float]:
    """Return A and B of U(z) = A/z⁹ − B/z³, summed over the species."""
    repulsion = sum(2 / 15 * kind.wall_epsilon * kind.sigma**9 for kind in species)
    return repulsion, sum(kind.wall_epsilon * kind.sigma**3 for kind in species)


@dataclass(frozen=True)
class Substrate:
    """The walls around a stack, which is free-standing if there are no species.

    `energy`, `slope` and `curvature` return U, dU/dz and d²U/dz² of atoms at any heights, in eV and
    Å. The atoms are carbon, unless `on` or `around` has named their elements.
    """

    name: str
    label: str
    species: tuple[Species, ...] = ()
    cap: tuple[Species, ...] = ()
    #: The pressure on the cap, in GPa.
    pressure: float = 0.0
    #: The height of the cap's surface in Å. The cap has no effect until the atoms have set this.
    cap_height: float | None = None
    #: The materials to which its parameters apply as they are, and their elements.
    materials: tuple[str, ...] = ("graphene",)
    elements: tuple[str, ...] = ("C",)
    #: The factors on A and on B of U(z) = A/z⁹ − B/z³, for each atom or for all.
    factors: tuple[Floats | float, Floats | float] = field(default=(1.0, 1.0), compare=False)

    def is_made_for(self, materials: Sequence[Material]) -> bool:
        """Tell whether its parameters apply to these materials with no mixing rule."""
        return self.is_free or all(one.crystal in self.materials for one in materials)

    def supports(self, materials: Sequence[Material]) -> bool:
        mixes = GRAPHENE.name in self.materials
        return all(
            self.is_made_for([one]) or (mixes and _UFF.keys() >= {*one.elements})
            for one in materials
        )

    def _mixing(self, element: str) -> tuple[float, float]:
        """Return the factors on ε and on σ for an atom of this element."""
        if self.is_free or element in self.elements:
            return 1.0, 1.0
        distance, depth = np.sqrt(np.divide(_UFF[element], _UFF["C"])).tolist()
        return depth, distance

    def on(self, elements: Sequence[str] | np.ndarray) -> "Substrate":
        """Return a copy for heights whose shape is that of `elements`, or broadcasts with it."""
        kinds, places = np.unique(elements, return_inverse=True)
        epsilon, sigma = np.array([self._mixing(kind) for kind in kinds]).T
        if (epsilon == 1).all():
            return replace(self, factors=(1.0, 1.0))
        return replace(self, factors=((epsilon * sigma**12)[places], (epsilon * sigma**6)[places]))

    def fixes(
        self, elements: Sequence[str], floor: str, ceiling: str
    ) -> tuple[list[str], list[str]]:
        """Return LAMMPS's commands that fill the groups of atoms, and those that add the walls.

        `elements` are those of the atom types. `floor` and `ceiling` are the surfaces' heights.
        """
        types: dict[tuple[float, float], list[str]] = {}
        for number, element in enumerate(elements, start=1):
            types.setdefault(self._mixing(element), []).append(str(number))
        walls = [(f"zlo {floor}", kind) for kind in self.species]
        walls += [(f"zhi {ceiling}", kind) for kind in self.cap]
        groups: list[str] = []
        fixes: list[str] = []
        for (epsilon, sigma), numbers in types.items():
            group = "all" if len(types) == 1 else f"element{len(groups) + 1}"
            groups += [f"group {group} type {' '.join(numbers)}"] * (len(types) > 1)
            for side, kind in walls:
                mixed = replace(kind, epsilon=epsilon * kind.epsilon, sigma=sigma * kind.sigma)
                name = f"wall{len(fixes) // 2 + 1}"
                wall = f"{side} {mixed.wall_epsilon!r} {mixed.sigma!r} {_CUTOFF}"
                fixes += [f"fix {name} {group} wall/lj93 {wall} units box"]
                fixes += [f"fix_modify {name} energy yes"]
        return groups, fixes

    @property
    def is_free(self) -> bool:
        return not self.species

    def half_space(
        self, species: Sequence[Species], distance: Floats | float, order: int
    ) -> Floats:
        """Return each atom's U in one wall, or its derivative of this order, in eV and Å."""
        z = np.asarray(distance)
        if not species:
            return np.zeros(z.shape)
        repulsion, attraction = _coefficients(species)
        steep, shallow = ((1, 1), (-9, -3), (90, 12))[order]
        a, b = steep * repulsion * self.factors[0], shallow * attraction * self.factors[1]
        cube = z * z * z
        return (a / (cube * cube) - b) / (cube * z**order)

    def _farthest_rest(self, species: Sequence[Species]) -> float:
        """Return the distance from a wall beyond which it attracts every atom, in Å."""
        repulsion, attraction = _coefficients(species)
        return float(3 * repulsion / attraction * np.max(np.divide(*self.factors))) ** (1 / 6)

    def _walls(self, height: Floats | float, order: int) -> Floats:
        below = self.half_space(self.species, height, order)
        if self.cap_height is None:
            return below
        return below + (-1) ** order * self.half_space(self.cap, self.cap_height - height, order)

    def energy(self, height: Floats | float) -> Floats:
        return self._walls(height, 0)

    def slope(self, height: Floats | float) -> Floats:
        return self._walls(height, 1)

    def curvature(self, height: Floats | float) -> Floats:
        return self._walls(height, 2)

    def load(self, area: float) -> float:
        """Return the force of the pressure on the cap in eV/Å, for an area in Å²."""
        return self.pressure * GPA * area

    def work(self, area: float) -> float:
        """Return the cap's term pV of the enthalpy in eV, for an area in Å²."""
        return self.load(area) * (self.cap_height or 0.0)

    @property
    def resting_height(self) -> float:
        """The height at which the lowest atoms start, which is the minimum of U if there is one."""
        return LAYER_THICKNESS if self.is_free else self._farthest_rest(self.species)

    def with_cap_over(
        self, heights: Floats, area: float, weights: Floats | float = 1.0
    ) -> "Substrate":
        """Return a copy whose cap is where atoms at `heights` (N,) balance its pressure."""
        if not self.cap:
            return self

        def residual_force(cap_height: float) -> float:
            attractions = weights * self.half_space(self.cap, cap_height - heights, 1)
            return float(attractions.sum()) + self.load(area)

        top = float(heights.max())
        low, high = top + 0.3, top + 1.01 * self._farthest_rest(self.cap)
        if residual_force(low) > 0:
            raise MoireplateError(
                f"The cap of {self.name} is too weak to bear {self.pressure:g} GPa.",
                "Lower the pressure.",
            )
        return replace(
            self, cap_height=scipy.optimize.brentq(residual_force, low, high, xtol=1e-15)
        )

    def around(self, structure: Structure) -> "Substrate":
        """Return a copy for this structure's atoms, with its cap placed unless it is already."""
        walls = self.on(structure.stack.per_atom("element"))
        if self.cap_height is not None:
            return walls
        return walls.with_cap_over(structure.positions[:, 2], structure.area)

    def layer_curvatures(self, structure: Structure) -> Floats:
        """Return the mean d²U/dz² (layer,) in eV/Å² of each layer's atoms, were the layer flat."""
        stack = structure.stack
        flat = structure.layer_heights[structure.layers] + stack.site_heights(structure.thicknesses)
        return stack.layer_means(self.around(structure).curvature(flat))


FREE = Substrate("free", "free")

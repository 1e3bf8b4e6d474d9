"""Find the stack in periodic atoms, whatever their order, origin, orientation and cell vectors.

The bonds give the layers, and each one's perfect lattice. The cell over that lattice is the layer's
integer supercell, from which twist and heterostrain follow exactly.

One crystal has many descriptions: graphene rotated by 59° is also graphene rotated by −1°. The
geometry settles the crystal. For atoms in a stack's own order, `as_numbered` finds the description
that this order implies.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.structure.bonds import UNKNOWN, Boundaries, Sheet, find_layers, lay_flat
from moireplate.structure.geometry import (
    HEXAGONAL,
    area_of,
    in_space,
    nearest_image,
    obtuse_basis,
    rotation,
    sixth_turns,
    stretch_and_angle,
)
from moireplate.structure.layer import Layer, as_supercell
from moireplate.structure.material import GRAPHENE, Material
from moireplate.structure.spec import nearest_index, twisted_bilayer
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure

if TYPE_CHECKING:
    from ase import Atoms

#: Where atoms came from: their `source`, `potential`, `substrate` and so on.
Notes = Mapping[str, str | float]


@dataclass(frozen=True, eq=False)
class ImportedStack:
    """This holds a structure, and how it relates to the atoms that it was found in."""

    structure: Structure
    #: Each given atom's index in the structure. The moirés of an averaged supercell share indices.
    places: Integers
    #: A vector v of the given atoms is v @ frame in the structure. Its shape is (3, 3).
    frame: Floats
    #: The atoms as they were given, with their arrays and `info`. A model's structure has none.
    given: "Atoms | None" = None
    #: Whether the structure has the very order and positions of the given atoms.
    is_as_given: bool = False
    provenance: Notes = field(default_factory=dict)
    #: A sentence for each way in which the structure differs from what was given.
    changes: tuple[str, ...] = ()

    @classmethod
    def of(cls, structure: Structure, provenance: Notes) -> "ImportedStack":
        """Wrap a structure that needs no recognition, such as a stored or a predicted one."""
        places = np.arange(len(structure))
        return cls(structure, places, np.eye(3), is_as_given=True, provenance=provenance)

    @property
    def atoms(self) -> "Atoms":
        """These are the given atoms, or the structure's own if none were given."""
        return self.structure.to_atoms() if self.given is None else self.given

    def changed(self, structure: Structure, *changes: str) -> "ImportedStack":
        """Return a copy with another state of the structure, and record what was changed."""
        return replace(self, structure=structure, changes=(*self.changes, *changes))

    def refusal(self, cause: str, fix: str) -> MoireplateError:
        """Return an error whose cause starts with the file's name, if there is a file."""
        source = self.provenance.get("source")
        return MoireplateError(f"{source}: {cause}" if source else cause, fix)


#: Among origins that suit the layers equally well within this, in Å, one with few shifts is taken.
_SHIFT_PENALTY = 1e-4
#: The mirror y → −y, and what makes a lattice's a2 counterclockwise from its a1 again after it.
_REFLECTION, _AFTER_REFLECTION = np.diag([1.0, -1.0]), np.array([[1, 0], [1, -1]])
#: Two layers' versions of a cell vector agree within this, in Å, or differ by far more.
_SAME_VECTOR = 1e-6
#: An atom may be this far from its site, in Å. A shift moves the sites further, by a bond.
_MOST_DISPLACEMENT = 1.2


class Crystal(NamedTuple):
    """A crystal is a sheet whose atoms have been matched to the sites of a material."""

    sheet: Sheet
    material: Material
    #: The material's a1 and a2 (2, 2), and the corner (2,) of unit cell (0, 0), in Å.
    lattice: Floats
    corner: Floats
    #: Each atom's site (N,) and unit cell (N, 2).
    site_numbers: Integers
    unit_cells: Integers


class Registry(NamedTuple):
    """The registry places the layers about an atom or a hexagon's centre of the lowest one."""

    #: Each layer's `Layer.shift`.
    shifts: Integers
    #: The unit cells (layer, 2) in which the crystals have their corners.
    corners: Integers
    #: The translations (layer, 2) that the shifts leave over, in Å.
    slides: Floats


class UnknownMaterial(MoireplateError):
    """A layer is whole, but no known material has its elements and shape."""


def recognise(
    positions: Floats,
    cell: Floats,
    pbc: Boundaries = UNKNOWN,
    materials: Sequence[Material] = (GRAPHENE,),
    elements: np.ndarray | None = None,
) -> ImportedStack:
    """Find the stack in periodic atoms, which are only renumbered, rotated and translated.

    Parameters
    ----------
    positions, cell
        The atoms (N, 3) and the cell vectors (3, 3), as rows in Å.
    materials, elements
        Each layer becomes the material that fits its geometry and its elements (N,), if they are
        given. If several fit, the one with the nearest lattice constant is taken.
    """
    flat = lay_flat(positions, cell, pbc)
    candidates = _as_crystals(find_layers(flat.positions, flat.cell), materials, elements)
    plane = flat.cell if np.linalg.det(flat.cell) > 0 else flat.cell[::-1]
    plane = obtuse_basis(plane) @ plane
    crystals = [of_layer[0] for of_layer in candidates]
    found = _assembled(crystals, registry_of(crystals), plane)
    if found.structure.stack.main_interface.moire_count == 1:
        found = _in_series(found.structure.stack, candidates) or found
    return replace(found, frame=flat.frame @ found.frame)


def in_series_cell(found: ImportedStack) -> ImportedStack:
    """Reduce a mirror image or a supercell of a bilayer of the default series to that bilayer.

    Its moirés are averaged, so several atoms may share a place. Other stacks stay as they are.
    """
    structure, stack = found.structure, found.structure.stack
    is_left = stack.handedness == "left"
    if not stack.is_plain_bilayer or (not is_left and stack.main_interface.moire_count == 1):
        return found
    mirror = _REFLECTION if is_left else np.eye(2)
    offsets, sites = structure.offsets(), structure.sites()
    sheets = []
    for layer, atoms, mean in zip(
        stack.layers, stack.members, stack.layer_means(offsets), strict=True
    ):
        lattice = layer.lattice(structure.cell) @ mirror
        sheets.append(
            Sheet(
                members=np.arange(atoms.start, atoms.stop),
                lattice=_AFTER_REFLECTION @ lattice if is_left else lattice,
                sites=(sites[atoms] + mean)[:, :2] @ mirror,
                displacements=(sites[atoms] * [0, 0, 1] + offsets[atoms] - mean) @ in_space(mirror),
                height=mean[2],
                rises=sites[atoms, 2],
            )
        )
    materials = [layer.material for layer in stack.layers]
    folded = _in_series(stack, _as_crystals(sheets, materials, stack.per_atom("element")))
    if folded is None:
        return found
    changes = ["The twist is left-handed, so the structure is mirrored in the plane."] * is_left
    if (copies := len(structure) // len(folded.structure)) > 1:
        changes.append(f"The cell's {copies} moirés are averaged into one.")
    # Isotopes differ in nothing that `_as_crystals` looks at, so each layer gets its own back.
    series = folded.structure.stack
    pairs = zip(series.layers, materials, strict=True)
    layers = tuple(replace(layer, material=material) for layer, material in pairs)
    return replace(
        found.changed(replace(folded.structure, stack=replace(series, layers=layers)), *changes),
        places=folded.places[found.places],
        frame=found.frame @ in_space(mirror) @ folded.frame,
    )


def as_crystal(
    sheet: Sheet, lattice: Floats, material: Material, elements: np.ndarray | None
) -> Crystal | None:
    """Match the sheet and its `elements` (N,) to the material on this lattice, or return None."""
    thirds = np.array([site.thirds for site in material.sites])
    heights = np.array([site.height for site in material.sites])
    from_first = np.rint(3 * (sheet.sites - sheet.sites[0]) @ np.linalg.inv(lattice)).astype(int)
    for first in thirds:
        apart = (from_first + first)[:, None] - thirds
        fits = (apart % 3 == 0).all(axis=-1)
        if elements is not None:
            fits &= elements[:, None] == [site.element for site in material.sites]
        # Sites that lie above each other differ in height.
        numbers = np.where(fits, np.abs(sheet.rises[:, None] - heights), np.inf).argmin(1)
        if fits.any(axis=1).all() and not np.ptp(np.bincount(numbers, minlength=len(thirds))):
            corner = sheet.sites[0] - first / 3 @ lattice
            unit_cells = apart[np.arange(len(numbers)), numbers] // 3
            return Crystal(sheet, material, lattice, corner, numbers, unit_cells)
    return None


def registry_of(crystals: Sequence[Crystal], allowed: Sequence[int] = (0, 1, 2)) -> Registry:
    """Choose the origin at which the `allowed` shifts leave the layers the least slide."""
    bottom, shifts = crystals[0], np.array(allowed)
    points = bottom.unit_cells[bottom.site_numbers == 0] - shifts[:, None, None] / 3
    origins = bottom.corner + points.reshape(-1, 2) @ bottom.lattice

    def seen_from(origins: Floats, crystal: Crystal) -> tuple[Integers, Integers, Floats]:
        """Return the best shift, the corner's unit cell and the slide, for each origin."""
        places = (crystal.corner - origins) @ np.linalg.inv(crystal.lattice)
        unshifted = places - shifts[:, None, None] / 3
        corners = np.rint(unshifted).astype(np.int64)
        slides = (unshifted - corners) @ crystal.lattice
        best = np.linalg.norm(slides, axis=-1).argmin(axis=0), np.arange(len(origins))
        return shifts[best[0]], corners[best], slides[best]

    squares, shifted = np.zeros((2, len(origins)))
    for crystal in crystals:
        shift, _, slide = seen_from(origins, crystal)
        squares += (slide**2).sum(axis=1)
        shifted += shift > 0
    origin = origins[[(np.sqrt(squares) + _SHIFT_PENALTY * shifted).argmin()]]
    by_layer = zip(*(seen_from(origin, crystal) for crystal in crystals), strict=True)
    return Registry(*map(np.concatenate, by_layer))


def _as_crystals(
    sheets: Sequence[Sheet], materials: Sequence[Material], elements: np.ndarray | None
) -> list[list[Crystal]]:
    """List each layer's descriptions as a crystal, with a1 near the layer's below or opposite.

    Graphene has both. A layer of two elements has only one: parallel, or rotated by about 60°.
    """
    candidates, below = [], sheets[0].lattice
    for number, sheet in enumerate(sheets, start=1):
        _, angle = stretch_and_angle(scipy.linalg.solve(sheet.lattice, below))
        sixths = round(angle / (math.pi / 3))
        own = None if elements is None else elements[sheet.members]
        size = math.sqrt(area_of(sheet.lattice) / area_of(HEXAGONAL))
        for material in sorted(materials, key=lambda one: abs(one.lattice_constant - size)):
            flip = 3 if material.has_half_turn else 1 if angle >= sixths * math.pi / 3 else -1
            rotations = (sixth_turns(sixths + n) for n in (0, flip))
            tried = (as_crystal(sheet, one @ sheet.lattice, material, own) for one in rotations)
            if crystals := [crystal for crystal in tried if crystal]:
                break
        else:
            held = "" if own is None else f", of {' and '.join(np.unique(own))},"
            raise UnknownMaterial(
                f"Layer {number}{held} is none of {', '.join(one.name for one in materials)}.",
                "Give each sublattice one element, and any other material a file in materials/.",
            )
        candidates.append(crystals)
        below = crystals[0].lattice
    return candidates


def _in_series(stack: Stack, candidates: list[list[Crystal]]) -> ImportedStack | None:
    """Describe the crystals as a bilayer of the default series, if they have its lattices."""
    if not stack.is_plain_bilayer or stack.interfaces[0].is_antiparallel:
        return None
    series = twisted_bilayer(nearest_index(abs(stack.main_interface.moire_angle)))
    options = []
    for pair in ((lower, upper) for lower in candidates[0] for upper in candidates[1]):
        cells = [layer.matrix @ one.lattice for layer, one in zip(series.layers, pair, strict=True)]
        if np.abs(cells[0] - cells[1]).max() < _SAME_VECTOR:
            options.append((pair, registry_of(pair, allowed=[0]), cells[0]))
    if not options:
        return None
    # The series has an atom of each layer at the origin. Where none coincide, as for a twist about
    # a hexagon's centre, the top layer keeps a slide.
    return _assembled(*min(options, key=lambda option: float(np.linalg.norm(option[1].slides))))


def _assembled(crystals: Sequence[Crystal], registry: Registry, cell: Floats) -> ImportedStack:
    """Put the atoms in the stack's order and frame, and average those that `cell` makes images."""
    stack = _named(
        tuple(
            Layer(one.material, as_supercell(np.rint(cell @ np.linalg.inv(one.lattice))), shift)
            for one, shift in zip(crystals, registry.shifts.tolist(), strict=True)
        )
    )
    places = np.empty(sum(len(one.sheet.members) for one in crystals), dtype=np.int64)
    offsets = np.zeros((stack.atom_count, 3))
    for number, (crystal, layer) in enumerate(zip(crystals, stack.layers, strict=True)):
        sheet, atoms = crystal.sheet, stack.members[number]
        unit_cells = layer.cell_numbers(crystal.unit_cells + registry.corners[number])
        places[sheet.members] = atoms.start + crystal.site_numbers * layer.unit_cells + unit_cells
        copies = len(sheet.members) // layer.atom_count
        np.add.at(offsets, places[sheet.members], sheet.displacements / copies)
        offsets[atoms] += [*registry.slides[number], sheet.height]
    offsets[:, :2] += stack.fractions() @ cell
    _, angle = stretch_and_angle(scipy.linalg.solve(stack.rigid_cell(), cell))
    frame = rotation(angle)
    return ImportedStack(Structure(stack, offsets @ frame, cell @ frame[:2, :2]), places, frame)


def _named(layers: tuple[Layer, ...]) -> Stack:
    """Return the stack, with a name such as "graphene_strained" or "graphene_on_hBN"."""
    stack = Stack(layers)
    is_strained = any(
        one.principal_strains[0] and one.is_of_one_crystal for one in stack.interfaces
    )
    words = ["_on_".join(dict.fromkeys(layer.material.name for layer in layers[::-1]))]
    words += ["antiparallel"] * any(one.is_antiparallel for one in stack.interfaces)
    words += [f"{len(layers)}_layers"] * (len(layers) > 2) + ["strained"] * is_strained
    return replace(stack, name="_".join(words))


class _Description(NamedTuple):
    layer: Layer
    #: The mean vector (2,) from its sites to the atoms, in Å.
    slide: Floats


def as_numbered(found: ImportedStack, positions: Floats, cell: Floats) -> Structure | None:
    """Describe the very `positions` (N, 3) and `cell` (3, 3) in which `found` was recognised.

    Return None unless they lie in the xy plane, in a stack's order and about its origin.
    """
    stack, plane = found.structure.stack, cell[:2, :2].copy()
    in_order = np.array_equal(found.structure.layers[found.places], found.structure.layers)
    if not in_order or cell[:2, 2].any() or np.linalg.det(plane) <= 0:
        return None
    on_found_cell = np.rint(plane @ found.frame[:2, :2] @ np.linalg.inv(found.structure.cell))
    options = []
    for layer, atoms in zip(stack.layers, stack.members, strict=True):
        in_plane = replace(layer, supercell=as_supercell(on_found_cell @ layer.matrix))
        options.append(list(_numbered_like(in_plane, positions[atoms, :2], plane)))
        if not options[-1]:
            return None
    # Atoms that were moved as a whole may be near two descriptions. In one, no layer has slid.
    choices = [
        [min(layer, key=lambda one: _apart(one, bottom)) for layer in options]
        for bottom in options[0]
    ]
    best = min(choices, key=lambda choice: sum(_apart(one, choice[0]) for one in choice))
    layers = tuple(one.layer for one in best)
    return Structure(replace(stack, layers=layers), positions.copy(), plane)


def _apart(one: _Description, other: _Description) -> float:
    return float(np.linalg.norm(one.slide - other.slide))


def _numbered_like(layer: Layer, points: Floats, cell: Floats) -> Iterator[_Description]:
    """Yield the layer with each a1 and shift that put its sites near `points` (N, 2), in order."""
    for shift, sixths in itertools.product(range(3), (0, 1, 5, 2, 4, 3)):
        matrix = layer.matrix @ sixth_turns(sixths)
        if sixths % 2 and not layer.material.has_half_turn:
            continue
        other = Layer(layer.material, as_supercell(matrix), shift)
        offsets = nearest_image(points - other.fractions() @ cell, cell)
        if np.linalg.norm(offsets, axis=1).max() < _MOST_DISPLACEMENT:
            yield _Description(other, offsets.mean(axis=0))

"""Any twisted bilayer in the frame of the plate basis: right-handed, with AA at the origin."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from moireplate.cell import GRAPHENE
from moireplate.core.constants import BOTTOM, TOP, Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.io.structures.reading import read_structure
from moireplate.io.structures.species import other_elements
from moireplate.io.structures.text import Raw
from moireplate.plates.deformation import Deformation, aa_centre
from moireplate.structure.bonds import Layer, find_layers, lay_flat
from moireplate.structure.geometry import rotation

log = logging.getLogger(__name__)

#: In degrees. Below it the layers are taken as untwisted.
_NO_TWIST = 0.01


@dataclass(frozen=True)
class Bilayer:
    deformation: Deformation
    #: (layer, 3, 2): the rows of `cell.GRAPHENE`, as each layer has them.
    lattices: Floats
    #: Whether an atom's bonds include its layer's third row (0), or the opposite (1).
    sublattice: Integers
    #: Of the file, seen from above. A left-handed one has been mirrored in the plane.
    handedness: str
    #: How many moiré cells the file holds.
    moires: int
    #: As it was given, with its species, masses and boundary flags.
    source: Raw

    def columns(self) -> dict[str, Any]:
        found = self.deformation
        return {
            "twist_deg": found.twist_angle,
            "handedness": self.handedness,
            "atoms": len(found.sites),
            "moire_cells": self.moires,
            "bond_length_A": found.bond_length,
            "interlayer_distance_A": found.interlayer_distance,
        }


def _angle(layer: Layer) -> float:
    """How far the layer is turned from `cell.GRAPHENE`, give or take sixths of a turn."""
    (xx, xy), (yx, yy) = np.linalg.solve(GRAPHENE[:2], layer.lattice)
    return math.atan2(xy - yx, xx + yy)


def _within_a_sixth(angle: float) -> float:
    return (angle + np.pi / 6) % (np.pi / 3) - np.pi / 6


def find_bilayer(positions: Floats, cell: Floats) -> Bilayer:
    return bilayer_of(Raw(positions, cell))


def bilayer_of(raw: Raw) -> Bilayer:
    """By the geometry alone. It warns of elements other than carbon."""
    positions, plane = lay_flat(raw.positions, raw.cell, raw.pbc)
    bottom, top = find_layers(positions, plane)
    twist = _within_a_sixth(_angle(top) - _angle(bottom))
    if abs(math.degrees(twist)) < _NO_TWIST:
        raise MoireplateError(
            "The layers have no twist.", "The plate basis needs a twisted bilayer."
        )
    # The bottom layer's lattice is the mean one turned back by half the twist.
    frame = rotation(_angle(bottom) + twist / 2)[:2, :2] * [math.copysign(1, twist), 1]
    sites, displacements = np.empty((len(positions), 2)), np.empty((len(positions), 3))
    layers, sublattice = np.empty((2, len(positions)), dtype=np.int64)
    lattices, hollows = np.empty((2, 3, 2)), np.empty((2, 2))
    for number, layer in enumerate((bottom, top)):
        lattice, bond = layer.lattice @ frame, layer.bond @ frame
        ideal = (
            GRAPHENE[:2] @ rotation(abs(twist) * (number - 0.5))[:2, :2].T * np.linalg.norm(bond)
        )
        first, second = np.rint(ideal @ np.linalg.inv(lattice)) @ lattice
        lattices[number] = first, second, (first - 2 * second) / 3
        own = layer.members
        sites[own], layers[own] = layer.sites @ frame, number
        displacements[own] = layer.displacements @ linalg.block_diag(frame, 1)
        sublattice[own] = layer.sublattice ^ (
            np.real((bond @ [1, 1j] / (lattices[number, 2] @ [1, 1j])) ** 3) < 0
        )
        hollows[number] = sites[own[layer.sublattice == 0][0]] - bond
    reciprocals = 2 * np.pi * np.linalg.inv(lattices[:, :2]).swapaxes(1, 2)
    # A lattice's reciprocal vectors are b1 and b2, and the layers' differ by G(0,1) and −G(1,0).
    waves = (reciprocals[TOP] - reciprocals[BOTTOM])[::-1] * [[-1], [1]]
    moire_cell = 2 * np.pi * np.linalg.inv(waves).T
    sites -= aa_centre(reciprocals, hollows)
    found = Deformation(
        moire_cell,
        sites,
        displacements,
        layers,
        top.height - bottom.height,
        math.degrees(abs(twist)),
    )
    count = round(abs(np.linalg.det(plane) / np.linalg.det(moire_cell)))
    if (
        skew := np.ptp(np.linalg.norm([*moire_cell, moire_cell.sum(axis=0)], axis=1))
    ) > 0.05 * np.linalg.norm(moire_cell[0]):
        log.warning("The moiré's sides differ by %.1f Å, so a family's modes are not alike.", skew)
    if others := other_elements(raw):
        log.warning(
            "The structure holds %s. For the plate basis, every atom is taken as carbon.",
            ", ".join(others),
        )
    return Bilayer(found, lattices, sublattice, "right" if twist > 0 else "left", count, raw)


def read_bilayer(path: Path, frame: int = -1) -> Bilayer:
    raw = read_structure(path, frame)
    try:
        return bilayer_of(raw)
    except MoireplateError as error:
        raise MoireplateError(f"{path}: {error.cause}", error.fix) from error

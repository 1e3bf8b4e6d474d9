"""A stack's polarisability, as a sum over its bonds and the contacts between its layers.

A pair of atoms at a distance r, along the unit vector n, adds

    t(r) I/3 + g(r) (n n − I/3)

where t = α∥ + 2α⊥ is its trace and g = α∥ − α⊥ its anisotropy. polarisability.yaml has both.
"""

import math
from pathlib import Path

import numpy as np
import scipy

from moireplate.core.constants import Floats
from moireplate.core.files import read_yaml
from moireplate.structure.structure import Structure

#: Atoms of one layer are bonded up to this many times the material's bond.
_LONGEST_BOND = 1.15


class Polarisability:
    """The pairs of one structure, and the polarisability of small displacements from it."""

    def __init__(self, structure: Structure) -> None:
        file = read_yaml(Path(__file__).with_suffix(".yaml"))
        self._terms = {key: float(one) for part in file.values() for key, one in part.items()}
        self._structure, materials, layers = structure, structure.stack.materials, structure.layers
        bonds = np.array([math.hypot(one.bond_length, one.thickness / 2) for one in materials])
        gaps = np.array([one.spacing - one.thickness for one in materials])
        first, second, vectors = _pairs(structure, gaps.max() + self._terms["reach"])
        own, other, lengths = layers[first], layers[second], np.linalg.norm(vectors, axis=1)
        is_bond = (own == other) & (lengths < _LONGEST_BOND * bonds[own])
        kept = is_bond | (np.abs(own - other) == 1)
        # A bond's length counts from the mean in its layer, and a contact's from the rigid gap.
        means = np.bincount(own[is_bond], lengths[is_bond]) / np.bincount(own[is_bond])
        self._at_rest = np.where(is_bond, means[own], (gaps[own] + gaps[other]) / 2)[kept]
        #: Each pair is listed from both of its ends.
        self._first, self._second = first[kept], second[kept]
        self._vectors, self._is_bond = vectors[kept], is_bond[kept]

    def _trace_and_anisotropy(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms, stretch = self._terms, lengths - self._at_rest
        to_end = np.where(stretch.real < terms["reach"], 1 - stretch / terms["reach"], 0)
        contact = (
            terms["strength"] * np.exp(-stretch / terms["decay"]) * to_end**2 * (3 - 2 * to_end)
        )
        anisotropy = terms["anisotropy"] + terms["anisotropy_slope"] * stretch
        return (
            np.where(self._is_bond, terms["trace_slope"] * stretch, contact),
            np.where(self._is_bond, anisotropy, contact),
        )

    def at(self, displacements: Floats) -> Floats:
        """Return the tensor (3, 3) in Å³, up to a constant, at `displacements` (N, 3) in Å."""
        vectors = self._vectors + displacements[self._second] - displacements[self._first]
        lengths = np.linalg.norm(vectors, axis=1)
        trace, anisotropy = self._trace_and_anisotropy(lengths)
        along_axes = (vectors.T * anisotropy / lengths**2) @ vectors
        return (along_axes + (trace - anisotropy).sum() / 3 * np.eye(3)) / 2

    def gradients(self, components: Floats) -> Floats:
        """Return ∂(α : C)/∂u / √m, as (N, 3, n) in Å²/√amu, for symmetric matrices C (n, 3, 3)."""
        structure, lengths = self._structure, np.linalg.norm(self._vectors, axis=1)
        axes, step = self._vectors / lengths[:, None], 1e-20
        # An imaginary step gives the slopes exactly.
        trace, anisotropy = self._trace_and_anisotropy(lengths + 1j * step)
        trace_slope, slope = trace.imag / step, anisotropy.imag / step
        gradients = np.zeros((len(structure), 3, len(components)))
        for column, matrix in enumerate(components):
            turned = axes @ matrix
            along = (turned * axes).sum(axis=1)
            stretching = (trace_slope - slope) * np.trace(matrix) / 3 + slope * along
            bending = 2 * (anisotropy.real / lengths)[:, None] * (turned - along[:, None] * axes)
            np.add.at(gradients[..., column], self._second, stretching[:, None] * axes + bending)
        moves = ~structure.stack.frozen_atoms()
        return gradients * (moves / np.sqrt(structure.masses))[:, None, None]

    def raman_tensors(self, eigenvectors: Floats) -> Floats:
        """Return ∂α/∂Q (modes, 3, 3) in Å²/√amu, for mass-weighted modes (modes, N, 3)."""
        units = np.eye(9).reshape(9, 3, 3)
        return np.tensordot(eigenvectors, self.gradients((units + units.mT) / 2)).reshape(-1, 3, 3)


def _pairs(structure: Structure, reach: float) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Return the first atom, the second one and the vector to it, of all pairs within `reach`."""
    inverse, positions = np.linalg.inv(structure.cell), structure.positions.copy()
    positions[:, :2] = positions[:, :2] @ inverse % 1 @ structure.cell
    counts = np.ceil(reach * np.linalg.norm(inverse, axis=0)).astype(int)
    cells = np.indices(tuple(2 * counts + 1)).reshape(2, -1).T - counts
    images = (np.pad(cells @ structure.cell, ((0, 0), (0, 1)))[:, None] + positions).reshape(-1, 3)
    found = scipy.spatial.KDTree(positions).sparse_distance_matrix(
        scipy.spatial.KDTree(images), reach, output_type="ndarray"
    )
    first, image = found["i"][found["v"] > 0], found["j"][found["v"] > 0]
    return first, image % len(positions), images[image] - positions[first]

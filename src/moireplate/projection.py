"""A deformation's coefficients on the plate basis, layer by layer."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from moireplate.basis import IN_PLANE, OUT_OF_PLANE, Family, directions, mode_sum, select_families
from moireplate.cell import (
    GRAPHENE,
    LARGEST_ANGLE,
    Moire,
    bond_length_of,
    build_cell,
    nearest_image,
    reciprocal_vectors,
)
from moireplate.constants import BOTTOM, LAYER_THICKNESS, LAYERS, TOP, Flags, Floats, Integers

log = logging.getLogger(__name__)

#: Displacements below this, in Å, are rounding.
_RIGID = 1e-12


@dataclass(frozen=True)
class Deformation:
    """Each atom's rigid site (N, 2), displacement less its layer's mean (N, 3), and layer.

    `cell` is one moiré, and the sites are measured from the centre of its AA domain.
    """

    cell: Floats
    sites: Floats
    displacements: Floats
    layers: Integers
    interlayer_distance: float
    #: In degrees.
    twist_angle: float

    @property
    def bond_length(self) -> float:
        length = math.sqrt(abs(np.linalg.det(self.cell)) * 2 / math.sqrt(3))
        return length * 2 * math.sin(math.radians(self.twist_angle) / 2) / math.sqrt(3)

    def resolves(self, orders: Integers) -> Flags:
        """Whether the atoms can tell each of these waves from longer ones."""
        return Moire.nearest(min(self.twist_angle, LARGEST_ANGLE)).resolves(orders)


@dataclass(frozen=True)
class Projection:
    """`sine` and `cosine` are (layer, family, mode), in Å, and NaN for an aliased family."""

    deformation: Deformation
    families: tuple[Family, ...]
    sine: Floats
    cosine: Floats
    #: (N, 3): the displacements less the series.
    residual: Floats

    def _phases(self) -> tuple[Floats, Floats]:
        is_z = np.array([[family.polarisation == "Z"] for family in self.families])
        return np.where(is_z, self.cosine, self.sine), np.where(is_z, self.sine, self.cosine)

    @property
    def coefficients(self) -> Floats:
        """(layer, family): the signed mean over each family's modes."""
        return self._phases()[0].mean(axis=-1)

    @property
    def spread(self) -> Floats:
        """(layer, family): the range over each family's modes, which symmetry makes zero."""
        return np.ptp(self._phases()[0], axis=-1)

    @property
    def other_phase(self) -> Floats:
        """(layer, family): the largest part in the phase that six-fold symmetry forbids."""
        return np.abs(self._phases()[1]).max(axis=-1)

    @property
    def aliased(self) -> list[str]:
        left_out = np.isnan(self.sine[TOP, :, 0])
        return [family.name for family, out in zip(self.families, left_out, strict=True) if out]

    @property
    def residual_max(self) -> float:
        """The top layer's longest residual over its longest displacement."""
        top = self.deformation.layers == TOP
        longest = np.linalg.norm(self.deformation.displacements[top], axis=1).max()
        left = np.linalg.norm(self.residual[top], axis=1).max()
        return float(left / longest) if longest > _RIGID else 0.0

    def by_name(self) -> dict[str, float]:
        """The coefficients under the names that summary.csv gives them, such as "T1_top"."""
        return {
            f"{family.name}_{LAYERS[layer]}": float(value)
            for layer in (TOP, BOTTOM)
            for family, value in zip(self.families, self.coefficients[layer], strict=True)
        }


def deformation_of(atoms: Atoms) -> Deformation:
    """`atoms`, in the order of `build_cell`, against the rigid cell scaled to their box."""
    moire = Moire.of(atoms)
    rigid = build_cell(moire, bond_length_of(atoms))
    layers = rigid.arrays["layer"]
    displacements = nearest_image(atoms.positions - rigid.positions, atoms.cell.array)
    means = np.array([displacements[layers == layer].mean(axis=0) for layer in (BOTTOM, TOP)])
    # A slide of one layer over the other moves the AA centre, across the slide and much further.
    turns = np.array([moire.layer_rotation(layer)[:2, :2] for layer in (BOTTOM, TOP)])
    centre = aa_centre(
        reciprocal_vectors(GRAPHENE) @ turns.swapaxes(1, 2) / bond_length_of(atoms), means[:, :2]
    )
    sites = rigid.positions[:, :2] + means[layers, :2] - centre
    gap = float(LAYER_THICKNESS + means[TOP, 2] - means[BOTTOM, 2])
    return Deformation(
        atoms.cell[:2, :2], sites, displacements - means[layers], layers, gap, moire.twist_angle
    )


def aa_centre(reciprocals: Floats, origins: Floats) -> Floats:
    """A point at which both lattices have the same phase, from a like point of each."""
    phases = np.einsum("lij,lj->li", reciprocals, origins)
    difference = (phases[TOP] - phases[BOTTOM] + np.pi) % (2 * np.pi) - np.pi
    return np.linalg.solve(reciprocals[TOP] - reciprocals[BOTTOM], difference)


def project(atoms: Atoms, families: Sequence[Family] | None = None) -> Projection:
    """The coefficients of a relaxed cell, by default on the paper's 12 + 15 modes."""
    return project_deformation(deformation_of(atoms), families or select_families())


def project_deformation(deformation: Deformation, families: Sequence[Family]) -> Projection:
    reciprocal = reciprocal_vectors(deformation.cell)
    sine, cosine = np.full((2, 2, len(families), 3), np.nan)
    residual = deformation.displacements.copy()
    for layer in (BOTTOM, TOP):
        members = deformation.layers == layer
        sites, field = deformation.sites[members], deformation.displacements[members]
        for number, family in enumerate(families):
            if not deformation.resolves(family.orders).all():
                continue
            wave_vectors = family.orders @ reciprocal
            along = field @ directions(family.polarisation, wave_vectors).T
            amplitudes = 2 * (along * np.exp(1j * (sites @ wave_vectors.T))).mean(axis=0)
            sine[layer, number], cosine[layer, number] = amplitudes.imag, amplitudes.real
            kept = amplitudes.real if family.polarisation == "Z" else amplitudes.imag
            residual[members] -= mode_sum(family, kept, sites, reciprocal)
    projection = Projection(deformation, tuple(families), sine, cosine, residual)
    if projection.aliased:
        log.warning(
            "At %.2f° the atoms cannot tell %s from longer waves, so these are left out, as NaN.",
            *(deformation.twist_angle, ", ".join(projection.aliased)),
        )
    return projection


def projection_columns(projection: Projection) -> dict[str, float]:
    """The paper's coefficients and `residual_max`, then whatever else was projected."""
    named = projection.by_name()
    paper = [f"{name}_{layer}" for layer in ("top", "bottom") for name in IN_PLANE + OUT_OF_PLANE]
    return {
        **{key: named[key] for key in paper},
        "residual_max": projection.residual_max,
        "spread_max_A": float(np.nanmax(projection.spread)),
        "other_phase_max_A": float(np.nanmax(projection.other_phase)),
        **named,
    }

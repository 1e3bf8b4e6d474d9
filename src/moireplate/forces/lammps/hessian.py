"""Rows of force constants from LAMMPS's `dynamical_matrix`, on a whole cell or on open patches."""

import itertools
import tempfile
from contextlib import chdir

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.core.interrupts import interrupts_held
from moireplate.forces.lammps.external import (
    BONDED_CUTOFF,
    Split,
    bonded_layers,
    evaluator_for,
    split_of,
    types_of,
)
from moireplate.forces.lammps.session import MASS, Session
from moireplate.forces.potential import Evaluation, Potential
from moireplate.forces.valence import SPAN
from moireplate.forces.walls import Substrate

#: The amplitude for `_with_rough_rim`, in Å.
_RIM_NOISE = 1e-5
#: An atom's normal depends on atoms this near (Å), on the same sublattice and on any other.
_NORMAL_CUTOFFS = (4.2, 2.1)
#: LAMMPS's command cannot be stopped, so it is given at most this many rows times atoms at once.
_LARGEST_BATCH = 10_000


def dynamical_matrix(session: Session, rows: Integers, step: float) -> Floats:
    """Return the force constants (rows, N, 3, 3) in eV/Å² of the ascending atoms `rows`."""
    size = max(1, _LARGEST_BATCH // session.count)
    batches = (rows[start : start + size] for start in range(0, len(rows), size))
    return np.concatenate([_batch(session, batch, step) for batch in batches])


@interrupts_held()
def _batch(session: Session, rows: Integers, step: float) -> Floats:
    session.run("group moved id " + " ".join(str(row + 1) for row in rows))
    # Text has only eight decimals, and without `fold` the columns are the group's alone.
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        session.run(f"dynamical_matrix moved regular {step!r} file rows binary yes fold yes")
        values = np.fromfile("rows")
    session.run("group moved delete")
    if values.size != 9 * len(rows) * session.count:
        raise MoireplateError(
            f"LAMMPS could not write to {tempfile.gettempdir()}.",
            "Free some space there, or set TMPDIR to another folder.",
        )
    return MASS * values.reshape(len(rows), 3, session.count, 3).transpose(0, 2, 1, 3)


def compiled_row(split: Split, positions: Floats, layers: Integers, step: float) -> Floats:
    """Return a patch's first row (N, 3, 3) under a potential that is wholly compiled."""
    forces = split.on_patch(positions, layers)
    moves = step * np.eye(3)
    differences = [forces(positions[0] - move) - forces(positions[0] + move) for move in moves]
    return np.stack(differences, axis=1) / (2 * step)


class Patches:
    """One LAMMPS instance for many open patches, within `radius` of the z axis and at `heights`."""

    def __init__(
        self, potential: Potential, substrate: Substrate, radius: float, heights: Floats
    ) -> None:
        side, low, high = radius + 1.0, float(heights.min()) - 1, float(heights.max()) + 1
        region = f"block {-side} {side} {-side} {side} {low} {high}"
        self._split, self._substrate = split_of(potential), substrate
        in_lammps = self._split.in_lammps if self._split else potential
        self._session = Session(in_lammps, substrate, region, periodic=False)
        if self._split:
            self._session.run("neigh_modify exclude molecule/inter all")
        self._is_bonded = bonded_layers(potential)
        if self._is_bonded:
            self._session.run("group aside empty", "group beyond empty")

    def close(self) -> None:
        self._session.close()

    def first_row(
        self, positions: Floats, layers: Integers, sites: Integers, step: float
    ) -> Floats:
        """Return the force constants (N, 3, 3) of the patch's first atom, in eV/Å²."""
        molecules = layers
        if self._split and self._session.potential.evaluator:
            row = compiled_row(self._split, positions, layers, step)
            row[0, 2, 2] += self._substrate.curvature(positions[0, 2])
            return row
        if self._split:
            forces, no_virial = self._split.on_patch(positions, layers), np.zeros((3, 3))
            self._session.set_evaluator(lambda x, _: Evaluation(0.0, forces(x[0]), no_virial))
            # An atom that is a molecule of its own is hidden from the pair style.
            is_near = np.linalg.norm(positions - positions[0], axis=1) < BONDED_CUTOFF
            molecules = np.where(is_near & (layers == layers[0]), 0, np.arange(len(layers)))
        elif self._session.potential.calculator:
            self._session.set_evaluator(evaluator_for(self._session.potential, layers, sites))
        terms = _terms_of_first(self._session.potential, positions, layers, sites)
        for noise in (0.0, _RIM_NOISE):
            self._session.create_atoms(_with_rough_rim(positions, layers, noise), molecules, sites)
            self._session.create_bonds(terms)
            if self._is_bonded:
                self._hide_unchanging_pairs(positions, layers, sites)
            row = dynamical_matrix(self._session, np.array([0]), step)[0]
            self._session.run("delete_atoms group all")
            if np.isfinite(row).all():
                return row
        raise MoireplateError(
            f"{self._session.potential.name} gave a force constant that is not a number.",
            "Check that no atoms overlap, and that the potential's file is right.",
        )

    def _hide_unchanging_pairs(self, positions: Floats, layers: Integers, sites: Integers) -> None:
        """Exclude from the neighbour lists the pairs whose energy the first atom cannot change.

        Between layers, it changes only its own pairs and those of the atoms whose normal it sets.
        In the other layers only the normals count, which in a dichalcogenide come from one atom
        type.
        """
        distances = np.linalg.norm(positions - positions[0], axis=1)
        is_near = distances < np.where(sites == sites[0], *_NORMAL_CUTOFFS)
        is_own = layers == layers[0]
        for name, members in (("aside", is_own & ~is_near), ("beyond", ~is_own)):
            if members.any():
                ids = " ".join(map(str, np.flatnonzero(members) + 1))
                self._session.run(f"group {name} id {ids}")
        hidden = ["none", "group aside beyond"]
        if all(material.thickness for material in self._session.potential.materials):
            types = np.unique(sites[~is_own]) + 1
            hidden += [f"type {one} {other}" for one, other in itertools.combinations(types, 2)]
        self._session.run("neigh_modify " + " ".join(f"exclude {pairs}" for pairs in hidden))


def _terms_of_first(
    potential: Potential, positions: Floats, layers: Integers, sites: Integers
) -> dict[str, Integers]:
    """Return the terms of any valence force field that hold the patch's first atom."""
    if not potential.valence:
        return {}
    radius = SPAN * max(one.bond for one in potential.valence.values())
    near = np.flatnonzero(np.linalg.norm(positions - positions[0], axis=1) < radius)
    types = types_of(potential, sites, len(positions))
    terms = potential.bonded_terms(positions[near], None, layers[near], types[near])
    own = {kind: rows[(rows[:, 1:] == 1).any(axis=1)] for kind, rows in terms.items()}
    return {kind: np.c_[rows[:, 0], near[rows[:, 1:] - 1] + 1] for kind, rows in own.items()}


def _with_rough_rim(positions: Floats, layers: Integers, noise: float) -> Floats:
    """Return the patch with random heights added to its rim, too far for the first atom to feel.

    On a flat patch a rim atom's three nearest neighbours can be collinear, so it has no normal.
    The first atom's own layer may end sooner than the others.
    """
    if not noise:
        return positions
    distances = np.linalg.norm(positions - positions[0], axis=1)
    is_own = layers == layers[0]
    is_rim = distances > np.where(is_own, distances[is_own].max(), distances.max()) - 3
    lift = np.random.default_rng(0).normal(size=len(positions)) * is_rim
    return positions + np.outer(lift, [0.0, 0.0, noise])

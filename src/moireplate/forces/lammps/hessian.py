"""The PHONON package's `dynamical_matrix`, on a whole cell or on open patches."""

import itertools
import tempfile
from contextlib import chdir
from typing import Self

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.core.interrupts import interrupts_held
from moireplate.forces.lammps.external import BONDED_REACH, bonded_layers, evaluator_for, split_of
from moireplate.forces.lammps.session import MASS, Session
from moireplate.forces.potential import Evaluation, Potential
from moireplate.forces.walls import Substrate

#: In Å.
_NUDGE = 1e-5
#: In Å: a normal comes from the atoms this near on the same site, or this near on any other.
_NORMAL_REACH = (4.2, 2.1)
#: LAMMPS's command cannot be stopped, so it is given at most this many rows times atoms at once.
_LARGEST_BATCH = 10_000


def dynamical_matrix(session: Session, rows: Integers, step: float) -> Floats:
    """(rows, N, 3, 3), in eV/Å², for the atoms `rows` in ascending order."""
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


class Patches:
    """One LAMMPS for many open patches, each within `radius` of the z axis and `heights`."""

    def __init__(
        self, potential: Potential, substrate: Substrate, radius: float, heights: Floats
    ) -> None:
        side, low, high = radius + 1.0, float(heights.min()) - 1, float(heights.max()) + 1
        region = f"block {-side} {side} {-side} {side} {low} {high}"
        self._split = split_of(potential)
        in_lammps = self._split.in_lammps if self._split else potential
        self._session = Session(in_lammps, substrate, region, periodic=False)
        if self._split:
            self._session.run("neigh_modify exclude molecule/inter all")
        self._is_bonded = bonded_layers(potential)
        if self._is_bonded:
            self._session.run("group aside empty", "group beyond empty")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._session.close()

    def first_row(
        self, positions: Floats, layers: Integers, sites: Integers, step: float
    ) -> Floats:
        """(N, 3, 3): the force constants of the patch's first atom."""
        molecules = layers
        if self._split:
            forces, no_virial = self._split.on_patch(positions, layers), np.zeros((3, 3))
            self._session.set_evaluator(lambda x, _: Evaluation(0.0, forces(x[0]), no_virial))
            # An atom that is a molecule of its own is hidden from the pair style.
            is_near = np.linalg.norm(positions - positions[0], axis=1) < BONDED_REACH
            molecules = np.where(is_near & (layers == layers[0]), 0, np.arange(len(layers)))
        elif self._session.potential.calculator:
            self._session.set_evaluator(evaluator_for(self._session.potential, layers, sites))
        for nudge in (0.0, _NUDGE):
            self._session.create_atoms(_rim_nudged(positions, nudge), molecules, sites)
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
        """Between layers, the first atom changes only its own pairs and those of the atoms whose
        normal it sets. In the other layers only the normals count, and those of a dichalcogenide
        come from atoms of one type.
        """
        distances = np.linalg.norm(positions - positions[0], axis=1)
        is_near = distances < np.where(sites == sites[0], *_NORMAL_REACH)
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


def _rim_nudged(positions: Floats, nudge: float) -> Floats:
    """On a perfectly flat patch a rim atom's three nearest neighbours can lie on a line, which
    leaves DRIP without a normal. The rim is too far for the first atom to feel this cure.
    """
    if not nudge:
        return positions
    distances = np.linalg.norm(positions - positions[0], axis=1)
    lift = np.random.default_rng(0).normal(size=len(positions)) * (distances > distances.max() - 3)
    return positions + np.outer(lift, [0.0, 0.0, nudge])

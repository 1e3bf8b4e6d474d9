"""A pair style that acts along bonds, evaluated on one atom of each symmetry orbit.

LAMMPS gets those atoms and all that they feel as an open patch. Besides the symmetry, that spares
it new neighbour lists whenever the sheet's box is strained, which cost more than the forces do.
"""

import numpy as np
import scipy

from moireplate.core.constants import Floats, Integers
from moireplate.core.cores import cores
from moireplate.forces.lammps.external import BONDED_CUTOFF
from moireplate.forces.lammps.session import Session
from moireplate.forces.potential import Evaluation, Potential
from moireplate.forces.walls import FREE
from moireplate.structure.geometry import with_images


class OrbitPatch:
    """The atoms of non-zero `weights` (N,) in a periodic sheet, with their surroundings."""

    def __init__(
        self,
        potential: Potential,
        positions: Floats,
        box: Floats,
        layers: Integers,
        weights: Floats,
    ) -> None:
        sources, images = with_images(positions, box, BONDED_CUTOFF)
        self._own = np.flatnonzero(weights)
        others = np.delete(np.arange(len(sources)), self._own)
        tree = scipy.spatial.KDTree(positions[self._own, :2], balanced_tree=False)
        distances, _ = tree.query(images[others, :2], distance_upper_bound=BONDED_CUTOFF)
        kept = np.append(self._own, others[np.isfinite(distances)])
        self._sources, self._weights, patch = sources[kept], weights[self._own], images[kept]
        self._fractions = patch[:, :2] @ np.linalg.inv(box)
        bounds = np.column_stack([patch.min(axis=0) - 1, patch.max(axis=0) + 1])
        region = "block " + " ".join(map(repr, bounds.ravel().tolist()))
        self.session = Session(potential, FREE, region, periodic=False, threads=cores())
        self.session.create_atoms(patch, layers[self._sources], None)
        self.session.run("change_box all boundary s s s", "neigh_modify exclude molecule/inter all")
        self.session.keep_shares()
        self._run = "run 0 post no"

    def __call__(self, positions: Floats, box: Floats) -> Evaluation:
        """Return the sheet's energy, and what gives its forces and virial once symmetrised."""
        patch = positions[self._sources]
        patch[:, :2] += np.rint(self._fractions - patch[:, :2] @ np.linalg.inv(box)) @ box
        self.session.set_positions(patch)
        self.session.run(self._run)
        # A step with no integrator moves nothing, and makes new lists only if they are due.
        self._run = "run 1 pre no post no"
        energy, virial = self.session.weighted_shares(self._weights)
        forces = np.zeros_like(positions)
        forces[self._own] = self._weights[:, None] * self.session.gather("f")[: len(self._own)]
        return Evaluation(energy, forces, virial)

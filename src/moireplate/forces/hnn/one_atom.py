"""hNN on an open patch in which only the first atom moves, as for a row of force constants.

That atom changes only the networks within the cutoff of it, and only its own attractions. The rest
of the patch adds a constant to the forces, which a difference cancels, so it is left out.
"""

import numpy as np

from moireplate.core.constants import Floats
from moireplate.core.interrupts import interrupts_held
from moireplate.forces.hnn import moments as sums
from moireplate.forces.hnn.network import Network
from moireplate.forces.hnn.pairs import Pairs, attraction_of_first, every_pair, pair_forces
from moireplate.forces.hnn.parameters import Parameters
from moireplate.forces.potential import Evaluation

#: In Å: how far the atom may move before the pairs are listed again.
_SKIN = 0.011


class OneAtomMoves:
    """A `potential.Evaluator` whose energy and forces are right but for a constant of each patch.

    It is fastest with the atoms in order of their distance from the first.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._cutoff, self._attraction = parameters.cutoff, parameters.attraction
        self._network = Network(parameters)
        self._listed_at = np.zeros((0, 3))
        self._last: tuple[Floats, Evaluation] | None = None

    @interrupts_held()
    def __call__(self, positions: Floats, cell: Floats | None) -> Evaluation:
        is_listed = (
            np.array_equal(positions[1:], self._listed_at[1:])
            and np.linalg.norm(positions[0] - self._listed_at[0]) < _SKIN
        )
        if not is_listed:
            self._list(positions)
        if self._last is None or not np.array_equal(positions[0], self._last[0]):
            self._last = positions[0].copy(), self._evaluate(positions)
        return self._last[1]

    def _list(self, positions: Floats) -> None:
        """The pairs, and the moments of all the triangles that the first atom is not in."""
        self._listed_at, self._last = positions.copy(), None
        self._pairs = pairs = Pairs(*every_pair(self._listed_at, self._cutoff, _SKIN))
        self._counts = np.zeros(len(positions), dtype=bool)
        self._counts[0] = self._counts[pairs.partner[: pairs.first[1]]] = True
        #: No triangle that counts begins at a later atom.
        self._stop = int(np.flatnonzero(self._counts)[-1]) + 1
        self._radial = sums.aligned_rows(len(pairs.square))
        self._scalars = np.empty((len(pairs.square), 3))
        sums.pair_factors(
            pairs.square, self._cutoff, self._network.widths, self._radial, self._scalars
        )
        self._still = sums.aligned_rows(sums.ROWS * len(positions))
        self._moments = sums.aligned_rows(sums.ROWS * len(positions))
        sums.add_moments(*self._terms(), self._still, self._counts, 1, self._stop)

    def _terms(self) -> tuple[Pairs, Floats, Floats, Floats]:
        return self._pairs, self._radial, self._scalars, self._network.widths

    def _evaluate(self, positions: Floats) -> Evaluation:
        pairs, radial, scalars, widths = self._terms()
        own = slice(pairs.first[1])
        pairs.vector[own] = positions[pairs.partner[own]] - positions[0]
        pairs.square[own] = (pairs.vector[own] ** 2).sum(axis=1)
        sums.pair_factors(pairs.square[own], self._cutoff, widths, radial[own], scalars[own])
        self._moments[:] = self._still
        sums.add_moments(*self._terms(), self._moments, self._counts, 0, 1)
        energy = self._network.energy(self._moments.reshape(len(positions), -1), 1.0 * self._counts)
        slopes = sums.pair_slopes(*self._terms(), self._moments, self._counts, 0, self._stop)
        forces, virial = pair_forces(pairs, slopes)
        pulled = attraction_of_first(np.ascontiguousarray(positions), self._attraction, forces)
        return Evaluation(energy + pulled, forces.T, virial)

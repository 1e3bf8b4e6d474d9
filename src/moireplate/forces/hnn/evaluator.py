"""hNN's energy, forces and virial, for any periodic sheet or open patch.

An atom's energy is a neural network of its descriptors (see `moments`), and each pair of atoms adds
a long-range attraction (see `pairs`).
"""

import itertools
import math
from collections.abc import Callable
from functools import partial, reduce
from operator import iadd
from typing import Any

import numpy as np

from moireplate.core.constants import Floats
from moireplate.core.cores import in_shares
from moireplate.core.errors import MoireplateError
from moireplate.core.interrupts import deliver_interrupts, interrupts_held
from moireplate.forces.alignment import aligned_rows
from moireplate.forces.compiled import WIDTH
from moireplate.forces.hnn import moments as kernels
from moireplate.forces.hnn.moments import DEGREE, G2, G4, HIGH_ZETA, HIGH_ZETA_ROWS, PAIR_ROW, ROWS
from moireplate.forces.hnn.pairs import (
    MIN_COLUMNS,
    RUNS,
    Bins,
    Pairs,
    atoms_near,
    attraction,
    attraction_of_first,
    columns_across,
    every_pair,
    list_pairs,
    pair_forces,
    select_atoms,
    sort_into_bins,
)
from moireplate.forces.hnn.parameters import Attraction, Parameters, unsupported
from moireplate.forces.potential import Evaluation

#: The network takes this many atoms at a time, so that its layers stay in the processor's cache.
_BLOCK_SIZE = 512


class Network:
    """The tanh network that gives an atom's energy from its centred and scaled descriptors.

    The linear map from moments to descriptors, and their scaling, are folded into the first layer.
    """

    def __init__(self, parameters: Parameters) -> None:
        #: The widths η (2, 8) of g4 and of g2, in 1/Å².
        self.widths, mixing = _descriptor_matrix(parameters)
        (weights, biases), *others = parameters.layers
        scaled = weights / parameters.deviations[:, None]
        self._layers = [(mixing @ scaled, biases - parameters.means @ scaled), *others]

    def energy(self, moments: Floats, atom_weights: Floats) -> float:
        """Return Σ w_i E_i in eV, and overwrite `moments` (N, 64) with its gradient."""
        moments[atom_weights == 0] = 0
        active, energies = np.flatnonzero(atom_weights), []
        for start in range(0, len(active), _BLOCK_SIZE):
            atoms = active[start : start + _BLOCK_SIZE]
            energy, moments[atoms] = self._block(moments[atoms], atom_weights[atoms, None])
            energies.append(energy)
        return math.fsum(energies)

    def _block(self, moments: Floats, atom_weights: Floats) -> tuple[float, Floats]:
        *hidden, (last_weights, last_bias) = self._layers
        outputs = [moments]
        for weights, biases in hidden:
            outputs.append(np.tanh(outputs[-1] @ weights + biases))
        energy = float((atom_weights * (outputs[-1] @ last_weights + last_bias)).sum())
        gradient = atom_weights * last_weights.T
        for (weights, _), output in zip(hidden[::-1], outputs[:0:-1], strict=True):
            gradient = (gradient * (1 - output * output)) @ weights.T
        return energy, gradient


def _descriptor_matrix(parameters: Parameters) -> tuple[Floats, Floats]:
    """Return the distinct widths, and the matrix (64, descriptors) from moments to descriptors."""
    columns_of: dict[int, dict[float, int]] = {G4: {}, G2: {}}
    mixing = np.zeros((ROWS, WIDTH, len(parameters.descriptors)))
    for column, (kind, values) in enumerate(parameters.descriptors):
        known, width = (columns_of[G2], values[0]) if kind == "g2" else (columns_of[G4], values[2])
        eta_index = known.setdefault(width, len(known))
        if eta_index >= WIDTH:
            raise unsupported(f"more than {WIDTH} widths η for {kind}")
        if not 0 <= width * parameters.cutoff**2 < 700:
            raise unsupported(f"the width η = {width:g}")
        mixing[:, eta_index, column] = (
            _pair_rows(values[1]) if kind == "g2" else _angle_rows(*values[:2])
        )
    widths = np.zeros((2, WIDTH))
    for row, known in columns_of.items():
        widths[row, : len(known)] = list(known)
    return widths, mixing.reshape(ROWS * WIDTH, -1)


def _pair_rows(shift: float) -> Floats:
    if shift != 0:
        raise unsupported("a g2 whose Rs is not zero")
    return np.eye(ROWS)[PAIR_ROW]


def _angle_rows(zeta: float, sign: float) -> Floats:
    """Return 2^(1−ζ) (1 + λc)^ζ as a combination of the moments' rows. `sign` is λ."""
    if zeta == HIGH_ZETA and sign in HIGH_ZETA_ROWS:
        return 2 * np.eye(ROWS)[HIGH_ZETA_ROWS[sign]]
    if zeta not in range(1, DEGREE + 1):
        raise unsupported(f"a g4 with ζ = {zeta:g} and λ = {sign:g}")
    return np.array([2 ** (1 - zeta) * math.comb(int(zeta), n) * sign**n for n in range(ROWS)])


#: In Å: the largest displacement allowed, and the difference below which two are equal.
_SKIN, _ROUNDING = 0.011, 1e-14


class OneAtomMoves:
    """hNN on an open patch in which only the first atom moves, as for a row of force constants.

    That atom changes only its own attractions and the networks within the cutoff of it. A central
    difference needs only the component of the forces that is odd in the displacement. This is
    linear in the networks' gradients, so the many fixed triangles are visited once for both signs.
    It is fastest when the atoms are sorted by their distance from the first.
    """

    @interrupts_held()
    def __init__(
        self, network: Network, cutoff: float, attraction: Attraction, positions: Floats
    ) -> None:
        self._network, self._cutoff, self._attraction = network, cutoff, attraction
        self._positions = positions = np.array(positions, order="C")
        self._pairs = pairs = Pairs(*every_pair(positions, cutoff, _SKIN))
        self._is_active = np.zeros(len(positions), dtype=bool)
        self._is_active[0] = self._is_active[pairs.partner[: pairs.first[1]]] = True
        #: No later atom's network changes.
        self._stop = int(np.flatnonzero(self._is_active)[-1]) + 1
        self._radial = aligned_rows(len(pairs.square))
        self._scalars = np.empty((len(pairs.square), 3))
        kernels.pair_factors(pairs.square, cutoff, network.widths, self._radial, self._scalars)
        self._moments = aligned_rows(kernels.ROWS * len(positions))
        kernels.add_moments(*self._terms(), self._moments, self._is_active, 1, self._stop)
        #: The moments of all the triangles that the first atom is not in.
        self._fixed_moments = self._moments[: kernels.ROWS * self._stop].copy()
        self._moments[:] = 0
        self._last = np.zeros(3), np.zeros_like(positions)

    def _terms(self) -> tuple[Pairs, Floats, Floats, Floats]:
        return self._pairs, self._radial, self._scalars, self._network.widths

    @interrupts_held()
    def odd_forces(self, first: Floats) -> Floats:
        """Return [F(+u) − F(−u)]/2 (N, 3) in eV/Å, where u takes the first atom to `first`."""
        move, (last_move, last_forces) = first - self._positions[0], self._last
        if np.abs(move + last_move).max() < _ROUNDING:
            return -last_forces
        (forward, forward_gradient), (backward, backward_gradient) = map(
            self._moving_terms, (move, -move)
        )
        self._moments[: len(self._fixed_moments)] = forward_gradient - backward_gradient
        derivatives = kernels.pair_derivatives(
            *self._terms(), self._moments, self._is_active, 1, self._stop
        )
        self._last = move, (forward - backward + pair_forces(self._pairs, derivatives)[0]).T / 2
        return self._last[1]

    def _moving_terms(self, move: Floats) -> tuple[Floats, Floats]:
        """Return the forces (3, N) of the terms that involve the first atom, and dE/d(moments)."""
        pairs, radial, scalars, widths = self._terms()
        positions, own = self._positions.copy(), slice(pairs.first[1])
        positions[0] += move
        pairs.vector[own] = positions[pairs.partner[own]] - positions[0]
        pairs.square[own] = (pairs.vector[own] ** 2).sum(axis=1)
        kernels.pair_factors(pairs.square[own], self._cutoff, widths, radial[own], scalars[own])
        changing = self._moments[: len(self._fixed_moments)]
        changing[:] = self._fixed_moments
        kernels.add_moments(*self._terms(), self._moments, self._is_active, 0, 1)
        self._network.energy(changing.reshape(self._stop, -1), 1.0 * self._is_active[: self._stop])
        derivatives = kernels.pair_derivatives(*self._terms(), self._moments, self._is_active, 0, 1)
        forces = pair_forces(pairs, derivatives)[0]
        attraction_of_first(positions, self._attraction, forces)
        return forces, changing.copy()


#: A first guess at the pairs listed for each atom. The list grows if there are more.
_PAIRS_PER_ATOM = 32
#: A large cell is taken in strips, since the pairs need 5 kB for each atom.
_ATOMS_AT_ONCE = 200_000


class Hnn:
    """hNN as a `potential.Evaluator`. The atoms are divided among the threads."""

    def __init__(self, parameters: Parameters) -> None:
        self._cutoff, self._attraction = parameters.cutoff, parameters.attraction
        self._range = max(self._cutoff, self._attraction.off_to)
        self._network = Network(parameters)

    @interrupts_held()
    def __call__(
        self, positions: Floats, cell: Floats | None, weights: Floats | None = None
    ) -> Evaluation:
        """Return the energy Σ w_i E_i, with its forces and virial.

        Parameters
        ----------
        positions : (N, 3), in Å
        cell : (2, 2), the periodic vectors as rows, or None for an open structure
        weights : (N,), by default 1. Atoms far from all those of non-zero weight cost nothing.
        """
        if not np.isfinite(positions).all():
            raise MoireplateError("An atom's position is not a number.", "Check the structure.")
        if cell is None:
            # The cell is made so wide that no atom feels another's image.
            cell = np.diag(np.ptp(positions[:, :2], axis=0) + 2.6 * self._range)
        # A small cell is repeated until no atom has two images within range of another.
        repeats = np.ceil(MIN_COLUMNS / columns_across(cell, self._range)).astype(int)
        copies, count = int(repeats.prod()), len(positions)
        if copies > 1:
            shifts = np.indices(tuple(repeats)).reshape(2, -1).T @ cell
            positions = (np.pad(shifts, ((0, 0), (0, 1)))[:, None] + positions).reshape(-1, 3)
        bins, order = sort_into_bins(positions, repeats[:, None] * cell, self._range)
        weights = np.tile(np.ones(count) if weights is None else weights, copies)[order]
        energy, forces, virial = 0.0, np.zeros_like(positions), np.zeros((3, 3))
        terms = (self._networks, self._cutoff), (self._attractions, self._attraction.off_to)
        strips = (np.cumsum(weights != 0) - 1) // _ATOMS_AT_ONCE
        for strip, (term, length) in itertools.product(range(strips[-1] + 1), terms):
            in_strip = weights * (strips == strip)
            nearby = atoms_near(bins, in_strip != 0, self._span(length))
            term_energy, term_forces, term_virial = term(
                select_atoms(bins, nearby), in_strip[nearby]
            )
            forces[order[nearby]] += term_forces.T
            energy, virial = energy + term_energy, virial + term_virial
        return Evaluation(energy / copies, forces[:count], virial / copies)

    def around_first(self, positions: Floats) -> OneAtomMoves:
        return OneAtomMoves(self._network, self._cutoff, self._attraction, positions)

    def _in_threads(self, work: Callable[[int, int], Any], count: int) -> list[Any]:
        """Return `work(start, stop)` for each thread's slice of range(count)."""
        deliver_interrupts()  # Compiling all the kernels takes ten seconds.
        return in_shares(lambda part: work(part.start, part.stop), count)

    def _span(self, length: float) -> int:
        return math.ceil(2 * length / self._range)

    def _attractions(self, bins: Bins, weights: Floats) -> list[Any]:
        work = partial(
            attraction, bins, self._attraction, weights, self._span(self._attraction.off_to)
        )
        return [sum(parts) for parts in zip(*self._in_threads(work, len(bins.column)), strict=True)]

    def _pairs(self, bins: Bins) -> Pairs:
        def work(start: int, stop: int) -> Any:
            capacity = _PAIRS_PER_ATOM * (stop - start) + 2 * RUNS * bins.longest_run
            listed = partial(list_pairs, bins, self._cutoff, self._span(self._cutoff))
            while (found := listed(capacity, start, stop))[0][-1] < 0:
                capacity *= 2
            return found

        chunks = self._in_threads(work, len(bins.column))
        counts, *lists = (
            chunks[0] if len(chunks) == 1 else map(np.concatenate, zip(*chunks, strict=True))
        )
        return Pairs(np.append(0, np.cumsum(counts)), *lists)

    def _networks(self, bins: Bins, weights: Floats) -> list[Any]:
        pairs, atoms, widths = self._pairs(bins), len(bins.column), self._network.widths
        radial, scalars = aligned_rows(len(pairs.square)), np.empty((len(pairs.square), 3))
        is_active = weights != 0

        def factors(start: int, stop: int) -> None:
            part = slice(start, stop)
            kernels.pair_factors(
                pairs.square[part], self._cutoff, widths, radial[part], scalars[part]
            )

        def gather(start: int, stop: int) -> Floats:
            part = aligned_rows(kernels.ROWS * atoms)
            kernels.add_moments(pairs, radial, scalars, widths, part, is_active, start, stop)
            return part

        self._in_threads(factors, len(pairs.square))
        moments = reduce(iadd, self._in_threads(gather, atoms))
        by_atom = moments.reshape(atoms, -1)
        energy = sum(
            self._in_threads(lambda a, b: self._network.energy(by_atom[a:b], weights[a:b]), atoms)
        )
        backward = partial(
            kernels.pair_derivatives, pairs, radial, scalars, widths, moments, is_active
        )
        return [energy, *pair_forces(pairs, reduce(iadd, self._in_threads(backward, atoms)))]


def compile_kernels(parameters: Parameters) -> None:
    """Fill the cache of machine code, by evaluating three atoms."""
    hnn, triangle = Hnn(parameters), 1.4 * np.eye(3)
    hnn(triangle, None)
    hnn.around_first(triangle).odd_forces(triangle[0] + 1e-3)

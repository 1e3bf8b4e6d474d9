"""This projects a graphene stack's hoppings on the layers' Bloch waves near one valley.

The method is that of Miao et al., Phys. Rev. B 107, 125112 (2023). The waves exp(i(k + G)·R)/√n go
by the rigid sites R, so they are orthonormal, while the hoppings go by the relaxed atoms. Between a
wave G of one sublattice and a wave G′ of another,

    H(k) = mean over the sources i of exp(i(G′ − G)·R_i) f_i(k + G′)
    f_i(q) = Σ_j t_ij exp(iq·d_ij)

Each f_i is a short power series about the Dirac point, and the mean is one FFT for each term.

Hoppings that end abruptly, as LETB's do, also couple the two valleys by some 0.1 meV. The same sum,
with G′ near the opposite Dirac point, gives that coupling.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.electronic.hoppings import Block, Sites
from moireplate.electronic.valley import (
    ValleyHamiltonian,
    compressed,
    orders_near,
    require_affordable,
    widened,
)
from moireplate.structure.brillouin import zone_corners
from moireplate.structure.geometry import area_of, reciprocal_vectors

#: In 1/Å. The other valley is 1.7/Å away, and its states must stay out of the basis.
_WIDEST = 1.2
#: The series and the compression may each err by this share of the tolerance.
_SHARE = 0.1


def first_radius(sites: Sites) -> float:
    """Return the radius of the first basis to try, in 1/Å, and refuse one that is too large."""
    separation = np.linalg.norm(np.diff(sites.dirac_points()[:, 0], axis=0), axis=1).max()
    # The tunnelling reaches a few moiré wave vectors, and a domain wall about 0.1/Å.
    radius = 0.1 + 4.8 * float(separation)
    if radius <= _WIDEST:
        require_affordable(round(len(sites.points) * radius**2 * area_of(sites.cell) / (4 * np.pi)))
    return radius


def valley_hamiltonian(
    sites: Sites, blocks: Sequence[Block], judged: range, kept: range, tolerance: float
) -> tuple[ValleyHamiltonian, float]:
    """Return the Hamiltonian of the bands `kept`, and the error in eV of those `judged`."""

    def build(radius: float) -> ValleyHamiltonian:
        return _projected(sites, blocks, radius, _SHARE * tolerance)

    whole, error = widened(build, sites.cell, (first_radius(sites), _WIDEST), judged, tolerance)
    return compressed(whole, sites.cell, kept, _SHARE * tolerance), error


def valley_coupling(
    sites: Sites, blocks: Sequence[Block], valley: ValleyHamiltonian, tolerance: float
) -> ValleyHamiltonian:
    """Return the matrix from a `valley`'s basis to its complex conjugate, the other valley's."""
    between_layers = [one for one in blocks if one.source // 2 != one.target // 2]
    radius = valley.distances.max() + 1e-8
    coupling = _projected(sites, between_layers, radius, tolerance, side=-1)
    if valley.basis is None:
        return coupling
    return replace(coupling, terms=valley.basis.conj().T @ coupling.terms @ valley.basis.conj())


def _projected(
    sites: Sites, blocks: Sequence[Block], radius: float, error: float, side: int = 1
) -> ValleyHamiltonian:
    """Return H(k) between valley K's waves and those of the same valley or, if `side` is −1, K′."""
    reciprocal, corners = (
        reciprocal_vectors(sites.cell),
        sites.dirac_points()[:, 0].repeat(2, axis=0),
    )
    orders = [orders_near(corner - sites.gamma, radius, sites.cell) for corner in corners]
    from_corners = [
        sites.gamma + one @ reciprocal - k for one, k in zip(orders, corners, strict=True)
    ]
    starts = np.cumsum([0, *map(len, orders)])
    require_affordable(starts[-1])
    longest_k = np.linalg.norm(zone_corners(sites.cell), axis=1).max()
    in_k = _powers_up_to(max(_order_for(block, longest_k, error) for block in blocks))

    terms = np.zeros((len(in_k), starts[-1], starts[-1]), dtype=complex)
    for block in blocks:
        source, target = block.source, block.target
        # A wave at the basis's edge has little weight in any state, and so needs less accuracy.
        in_q = _powers_up_to(_order_for(block, radius, 100 * error))
        differences = side * orders[target][:, None] - orders[source]
        distinct, places = _distinct(differences)
        series = sites.transform(
            source, _power_series(block, side * corners[target], in_q), distinct
        )
        series *= math.sqrt(len(sites.points[source]) / len(sites.points[target]))
        # The binomial theorem takes a series in k + G′ − K to one in k.
        binomials = scipy.special.comb(in_q, in_k[:, None]).prod(axis=2)
        exponents = (in_q - in_k[:, None]).clip(min=0)
        rows = slice(starts[source], starts[source + 1])
        for column, (q, at) in enumerate(zip(side * from_corners[target], places, strict=True)):
            x, y = q[:, None] ** np.arange(in_q.max() + 1)
            weights = binomials * x[exponents[..., 0]] * y[exponents[..., 1]]
            terms[:, rows, starts[target] + column] = weights @ series[at].T
        terms[:, rows, rows] /= 2 if source == target else 1
    # The blocks hold each pair of atoms once. Between the valleys, time reversal gives the rest.
    for term, order in zip(terms, in_k.sum(axis=1), strict=True):
        term += term.conj().T if side == 1 else (-1) ** order * term.T
    orbitals = np.repeat(np.arange(len(orders)), np.diff(starts))
    distances = np.linalg.norm(np.concatenate(from_corners), axis=1).round(9)
    waves = np.concatenate(orders) @ reciprocal
    return ValleyHamiltonian(in_k, terms, int(starts[-1]) // 2, waves, orbitals, distances)


def _distinct(orders: Integers) -> tuple[Integers, Integers]:
    """Return all the orders in the box that holds `orders` (..., 2), and each one's place in it."""
    low, high = orders.min(axis=(0, 1)), orders.max(axis=(0, 1))
    shape = high - low + 1
    return low + np.indices(shape).reshape(2, -1).T, (orders - low) @ [shape[1], 1]


def _order_for(block: Block, wavenumber: float, error: float) -> int:
    """Return the order at which a block's series leaves out less than `error`, in eV."""
    some = slice(None, None, len(block.hoppings) // 20 + 1)
    lengths = np.linalg.norm(block.offsets[some, None] + block.stencil, axis=2)
    sizes, order = np.abs(block.hoppings[some]) * wavenumber * lengths, 0
    while sizes.sum(axis=1).max() > error:
        order += 1
        sizes *= wavenumber * lengths / (order + 1)
    return order


def _power_series(block: Block, centre: Floats, powers: Integers) -> Complexes:
    """Return the coefficients (sources, terms) of f_i(centre + p) in the `powers` of p."""
    monomials = (block.stencil[:, None] ** powers).prod(axis=2) / _factorials(powers)
    factors = np.exp(1j * block.stencil @ centre)[:, None] * monomials
    series = (block.hoppings @ factors.view(float)).view(complex)
    if block.offsets.any():
        # Each source's own offset multiplies its series by that of exp(p · offset).
        size = powers.max() + 1
        square = np.zeros((len(series), size, size), dtype=complex)
        square[:, *powers.T] = series
        lags = np.arange(size)[:, None] - np.arange(size)
        exponential = block.offsets.T[..., None] ** np.arange(size) / scipy.special.factorial(
            range(size)
        )
        x, y = exponential[..., lags.clip(min=0)] * (lags >= 0)
        series = (x @ square @ y.mT)[:, *powers.T] * np.exp(1j * block.offsets @ centre)[:, None]
    return series * 1j ** powers.sum(axis=1)


def _powers_up_to(order: int) -> Integers:
    """Return the exponents (terms, 2) of all monomials in two variables, the constant first."""
    return np.array([(total - b, b) for total in range(order + 1) for b in range(total + 1)])


def _factorials(powers: Integers) -> Floats:
    return np.array([float(math.factorial(a) * math.factorial(b)) for a, b in powers])

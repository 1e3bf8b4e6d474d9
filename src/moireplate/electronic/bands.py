"""This reads off the bands: their edges, the density of states and the quantum geometry."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.electronic.problems import Problem
from moireplate.electronic.valley import ValleyHamiltonian
from moireplate.structure.brillouin import band_path, into_zone, zone_corners

#: In eV. Bands that come nearer to each other than this count as touching.
LEAST_GAP = 1e-4
#: The density of states samples each triangle of the mesh on this many steps along a side.
_STEPS = 8


class ZoneMesh(NamedTuple):
    """Triangles tile the Brillouin zone, with Γ and the zone's corners among their vertices."""

    #: (points, 2), in 1/Å, and (triangles, 3), counterclockwise.
    k: Floats
    triangles: Integers

    @classmethod
    def of(cls, cell: Floats, divisions: int) -> "ZoneMesh":
        """Return the mesh that has this many steps from Γ to each corner."""
        corners = zone_corners(cell)
        steps = [(a, b) for a in range(1, divisions + 1) for b in range(divisions + 1 - a)]
        sides = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
        k = np.vstack([np.zeros(2), *(np.array(steps) / divisions @ sides)])
        mesh = cls(k, scipy.spatial.Delaunay(k).simplices)
        # Points in a line along the zone's edge can make triangles of no area.
        return cls(k, mesh.triangles[mesh.areas > 1e-9 * mesh.areas.max()])

    @property
    def areas(self) -> Floats:
        vertices = self.k[self.triangles]
        return np.linalg.det(vertices[:, 1:] - vertices[:, :1]) / 2

    def integral(self, values: Floats) -> float:
        return float(self.areas @ values[self.triangles].mean(axis=1))


class Edges:
    """This finds the extremes of the bands over the whole zone, which often lie off the mesh."""

    def __init__(
        self, problem: Problem, mesh: ZoneMesh, energies: Floats, tolerance: float
    ) -> None:
        """`energies` (points, shown bands) are those on the mesh, and `tolerance` is in eV."""
        self._problem, self._mesh, self._energies = problem, mesh, energies
        self._tolerance = tolerance

    def _least(
        self, quantity: Callable[[Floats], Floats], enough: float = -math.inf, is_edge: bool = False
    ) -> float:
        problem, on_mesh = self._problem, quantity(self._energies.T)
        if on_mesh.min() < enough:
            return float(on_mesh.min())
        start, step = self._mesh.k[on_mesh.argmin()], math.sqrt(self._mesh.areas.mean())
        options = {
            "initial_simplex": start + step * np.array([(0, 0), (0.7, 0.2), (0.2, 0.7)]),
            "xatol": step / 4,
            "fatol": self._tolerance / 4,
        }

        def at(k: Floats) -> Floats:
            k = into_zone(k[None], problem.cell)[0]
            if is_edge and problem.coupling:
                return quantity(problem.by_valley(k, problem.shown).T).min()
            return quantity(problem.levels(k, problem.shown))

        return float(scipy.optimize.minimize(at, start, method="Nelder-Mead", options=options).fun)

    def bottom(self, band: int) -> float:
        if band not in (shown := self._problem.shown):
            return math.nan
        return self._least(lambda levels: levels[shown.index(band)], is_edge=True)

    def top(self, band: int) -> float:
        return -self._least(lambda levels: -levels[self._problem.shown.index(band)], is_edge=True)

    def is_gapped_below(self, band: int) -> bool:
        """Tell whether a band stays apart from the one below it at every k."""
        if band not in self._problem.shown:
            return True  # A dichalcogenide's band gap lies above its top band.
        n = self._problem.shown.index(band)
        return self._least(lambda levels: levels[n] - levels[n - 1], LEAST_GAP) >= LEAST_GAP


def flat_band_span(problem: Problem, tolerance: float) -> float:
    """Return the flat bands' top less their bottom in eV, whether or not they are isolated."""
    mesh = ZoneMesh.of(problem.cell, 3)
    edges = Edges(problem, mesh, _levels(problem, mesh.k), tolerance)
    return edges.top(problem.flat[-1]) - edges.bottom(problem.flat[0])


def _levels(problem: Problem, points: Floats) -> Floats:
    return np.array([problem.levels(k, problem.shown) for k in points])


@dataclass(frozen=True)
class PathBands:
    """These are the bands along a path. Energies are in eV, and k is Cartesian, in 1/Å."""

    k: Floats
    distance: Floats
    labels: list[str]
    label_distances: Floats
    #: (valley, points, bands). The plain solver has both valleys in one.
    energies: Floats
    #: The eight levels round neutrality at Γ, of both valleys.
    gamma_levels: Floats
    #: Along the path: midway between the filled and the empty bands, or the valence bands' top.
    zero: float


def along_path(problem: Problem, path: Sequence[str | Sequence[float]], points: int) -> PathBands:
    line = band_path(problem.cell, path, points)
    # A path may leave the zone, in which alone the fast solver holds.
    k = into_zone(line.k, problem.cell)
    energies = np.stack([problem.by_valley(one, problem.shown) for one in k], axis=1)
    count = 8 // len(energies)
    above = min(count // 2, problem.shown.stop)
    at_gamma = np.sort(problem.by_valley(np.zeros(2), range(above - count, above)), axis=None)
    filled, empty = np.split(energies, [-problem.shown.start], axis=-1)
    zero = (filled.max() + empty.min()) / 2 if empty.size else filled.max()
    return PathBands(*line, energies, at_gamma, float(zero))


@dataclass(frozen=True)
class ZoneBands:
    """This is what the whole zone tells. Energies are in eV, and NaN is what has no meaning.

    The quantum geometry is that of valley K, for three groups: the flat bands together, and then
    singly the two bands that lie nearest to neutrality, in rising order.
    """

    #: The flat bands' top less their bottom, which is their width if they are isolated.
    span: float
    width: float
    electron_gap: float
    hole_gap: float
    #: Why there is no width, if there is none.
    reason: str
    mesh_k: Floats
    mesh_energies: Floats
    #: In states per eV and cell, as far as the bands are complete. The local one, (AA or AB,
    #: energies), is scaled so that its mean over the cell would be the total one.
    dos_energies: Floats
    dos: Floats
    local_dos: Floats
    #: (group, mesh points), in Å²: the Berry curvature, and the trace of the quantum metric.
    berry_curvature: Floats
    quantum_metric: Floats
    #: (group,): the integrals of those two over the zone, divided by 2π.
    chern_numbers: Floats
    integrated_metrics: Floats


def over_zone(
    problem: Problem, divisions: int, tolerance: float, dos_width: float | None
) -> ZoneBands:
    """Return the widths, the gaps, the density of states and the quantum geometry."""
    mesh, flat, valley = ZoneMesh.of(problem.cell, divisions), problem.flat, problem.hamiltonian
    if valley:
        spectra = [scipy.linalg.eigh(valley.at(k), driver="evd") for k in mesh.k]
        shown = valley.filled + np.array(problem.shown)
        energies = np.array([values[shown] for values, _ in spectra])
        states = np.array([vectors[:, shown] for _, vectors in spectra])
        aa, ab, ba = (valley.density_at(point, states) for point in problem.regions)
        weights = [np.ones_like(energies), aa, (ab + ba) / 2]
    else:
        energies = _levels(problem, mesh.k)
        weights = [np.full_like(energies, value) for value in (1, np.nan, np.nan)]

    edges = Edges(problem, mesh, energies, tolerance)
    top, bottom = edges.top(flat[-1]), edges.bottom(flat[0])
    gaps = {"above": edges.bottom(flat.stop) - top, "below": bottom - edges.top(flat.start - 1)}
    touching = " and ".join(side for side, gap in gaps.items() if gap < LEAST_GAP)
    reason = f"The flat bands are not isolated: they meet or overlap those {touching} them."

    upper = min(0, problem.shown.stop - 1)
    groups = flat, range(upper - 1, upper), range(upper, upper + 1)
    geometry, numbers = np.full((2, 3, len(mesh.k)), np.nan), np.full((2, 3), np.nan)
    for n, group in enumerate(groups if valley else ()):
        is_isolated = (
            all(map(edges.is_gapped_below, (group.start, group.stop))) if n else not touching
        )
        if valley and is_isolated:
            geometry[:, n] = _quantum_geometry(valley, mesh, spectra, group)
            own = states[..., [problem.shown.index(band) for band in group]]
            numbers[:, n] = _chern_number(mesh, own), mesh.integral(geometry[1, n]) / (2 * np.pi)

    grid, densities = _densities_of_states(problem, mesh, energies, np.array(weights), dos_width)
    return ZoneBands(
        top - bottom,
        math.nan if touching else top - bottom,
        gaps["above"],
        gaps["below"],
        reason if touching else "",
        mesh.k,
        energies,
        grid,
        densities[0],
        densities[1:],
        *geometry,
        *numbers,
    )


def _quantum_geometry(
    valley: ValleyHamiltonian,
    mesh: ZoneMesh,
    spectra: Sequence[tuple[Floats, Complexes]],
    group: range,
) -> Floats:
    """Return the Berry curvature −2 Im Q_xy and the metric's trace Q_xx + Q_yy, (2, points), in Å².

    Q_ab = Σ ⟨n|∂_a H|m⟩⟨m|∂_b H|n⟩ / (E_n − E_m)², over the bands n in the group and m outside it.
    """
    inside = np.isin(np.arange(len(valley.terms[0])) - valley.filled, group)
    values = []
    for k, (energies, states) in zip(mesh.k, spectra, strict=True):
        velocities = states[:, ~inside].conj().T @ (valley.gradient(k) @ states[:, inside])
        x, y = velocities / (energies[inside] - energies[~inside, None])
        values.append((-2 * np.vdot(x, y).imag, (np.vdot(x, x) + np.vdot(y, y)).real))
    return np.array(values).T


def _chern_number(mesh: ZoneMesh, states: Complexes) -> int:
    """Sum the Berry phases of `states` (points, size, bands) round the triangles, over 2π."""
    here, there = states[mesh.triangles], states[np.roll(mesh.triangles, -1, axis=1)]
    links = np.linalg.det(here.conj().mT @ there)
    return round(float(-np.angle(links.prod(axis=1)).sum() / (2 * np.pi)))


def _densities_of_states(
    problem: Problem, mesh: ZoneMesh, energies: Floats, weights: Floats, width: float | None
) -> tuple[Floats, Floats]:
    """Return an energy grid, and a density on it for each of `weights` (kinds, points, bands).

    Energies and weights are linear within each triangle, and are then smeared by a Gaussian.
    """
    has_gap_above = problem.shown.stop == 0
    low, high = energies[:, 0].max(), energies.max() if has_gap_above else energies[:, -1].min()
    width = width or (high - low) / 400
    high += 5 * width * has_gap_above
    steps = [(a, b) for a in range(_STEPS) for b in range(_STEPS - a)]
    inner = (np.array(steps) + 1 / 3) / _STEPS
    shares = np.column_stack([inner, 1 - inner.sum(axis=1)])
    volumes = problem.degeneracy * mesh.areas / mesh.areas.sum() / len(shares)
    levels = shares @ energies[mesh.triangles]
    bins = np.linspace(low, high, max(math.ceil(3 * (high - low) / width), 200) + 1)
    step = bins[1] - bins[0]
    counts = [
        np.histogram(levels, bins, weights=volumes[:, None, None] * (shares @ one[mesh.triangles]))[
            0
        ]
        for one in weights
    ]
    return bins[1:] - step / 2, scipy.ndimage.gaussian_filter1d(
        np.array(counts) / step, width / step
    )

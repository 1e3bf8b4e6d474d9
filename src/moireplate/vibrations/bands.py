"""Phonon bands along a path, and their density of states."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from moireplate.core.constants import GHZ, Floats, Integers
from moireplate.forces.elastic import to_frequency
from moireplate.forces.force_constants import ForceConstants
from moireplate.relaxation.stability import (
    RIPPLES,
    STABLE,
    THRESHOLD,
    phason_modes,
    verdict_at_gamma,
)
from moireplate.structure import brillouin as zone
from moireplate.vibrations.branches import Spectrum
from moireplate.vibrations.lanczos import Lines
from moireplate.vibrations.settings import BandSettings, ModeRange
from moireplate.vibrations.solver import Solver

log = logging.getLogger(__name__)

#: The grid of the density of states has at least this many points in all, and in one width.
_DOS_POINTS, _POINTS_PER_WIDTH = 600, 2
#: The stability threshold as an eigenvalue, in eV/Å²/amu.
_UNSTABLE_EIGENVALUE = -((THRESHOLD / GHZ) ** 2)


@dataclass(frozen=True)
class Bands:
    """The lowest phonon bands along a path and on a mesh.

    Frequencies are (points, modes), ascending, in GHz, and negative for unstable modes. Wave
    vectors are (points, 2) and Cartesian. They and the distances along the path are in 1/Å.
    """

    k: Floats
    frequencies: Floats
    distance: Floats
    labels: list[str]
    label_distances: Floats
    #: Each band's residual |Dv − λv| at K, and the estimated error of λ, in eV/Å²/amu.
    residuals: Floats
    errors: Floats
    mesh_k: Floats
    mesh_weights: Floats
    mesh_frequencies: Floats
    #: The density of states, in modes per cell and GHz, as far up as the bands are complete.
    dos_frequencies: Floats
    dos: Floats
    #: The verdict of `relaxation.stability` over the path and the mesh, or empty if not known.
    stability: str = ""
    #: The fields of `branches.Character`, or None if they are not known.
    out_of_plane: Floats | None = None
    top_layer: Floats | None = None
    following: Integers | None = None

    @property
    def lowest(self) -> float:
        return float(min(self.frequencies.min(), self.mesh_frequencies.min()))


def band_structure(
    constants: ForceConstants, wanted: ModeRange, settings: BandSettings | None = None
) -> Bands:
    """Return the wanted modes along the settings' path and on their mesh."""
    solver, structure = Solver(constants, wanted), constants.structure
    cell, rotations = structure.cell, solver.symmetry.rotations
    bands = over_zone(solver.spectrum, cell, rotations, wanted, settings, 3 * len(structure))
    stability = stability_over_zone(solver, bands)
    log.info("The lowest band falls to %.1f GHz: %s.", bands.lowest, stability)
    return replace(bands, stability=stability)


def over_zone(
    spectrum_at: Callable[[Floats, int], Spectrum],
    cell: Floats,
    rotations: Floats,
    wanted: ModeRange,
    settings: BandSettings | None,
    every: int,
) -> Bands:
    """Return the bands of a solver's `spectrum`, for a cell that has `every` modes in all."""
    settings = settings or BandSettings()
    path = zone.band_path(cell, settings.path, settings.path_points)
    mesh, weights = zone.reduced_mesh(cell, settings.dos_mesh, rotations)
    spectrum = spectrum_at(np.concatenate([path.k, mesh]), len(path.k))
    on_path, on_mesh = np.split(to_frequency(spectrum.eigenvalues), [len(path.k)])
    width = settings.dos_width or max(float(np.abs(on_mesh).max()), 1.0) / 120
    if on_mesh.shape[1] == every:
        top = on_mesh.max() + 4 * width
    else:
        top = (on_mesh[:, -1].min() if wanted.count else wanted.frequency) - 2 * width
    if settings.dos_width and top <= 0:
        log.warning(
            "A dos_width of %g GHz is too wide for these modes to give the density of states at"
            " any positive frequency. Lower it, or ask for more modes.",
            width,
        )
    bottom = min(on_mesh.min(), top, 0.0) - 4 * width
    points = max(_DOS_POINTS, math.ceil(_POINTS_PER_WIDTH * (top - bottom) / width) + 1)
    grid = np.linspace(bottom, top, points)
    dos = density_of_states(on_mesh, weights, grid, width)
    accuracy = spectrum.residuals, spectrum.errors
    bands = Bands(path.k, on_path, *path[1:], *accuracy, mesh, weights, on_mesh, grid, dos)
    return replace(bands, **spectrum.character._asdict()) if spectrum.character else bands


def stability_over_zone(solver: Solver, bands: Bands) -> str:
    """Return the verdict at Γ, or that a state which is stable there would ripple elsewhere.

    A phason branch can stay below the threshold near Γ, and does not count. So the
    eigenvectors are inspected at three of the unstable k: the furthest from Γ, that of the lowest
    frequency, and that of the most unstable modes.
    """
    frequencies = np.concatenate([bands.frequencies, bands.mesh_frequencies])
    if not (unstable := frequencies[:, 0] < THRESHOLD).any():
        return STABLE
    k = zone.into_zone(np.concatenate([bands.k, bands.mesh_k]), solver.structure.cell)
    k, frequencies = k[unstable], frequencies[unstable]
    distance, counts = np.linalg.norm(k, axis=1), (frequencies < THRESHOLD).sum(axis=1)
    solver = solver.wanting(ModeRange(count=int(counts.max()) + 6))
    gamma = solver.gamma()
    at_gamma = to_frequency(gamma.eigenvalues)
    if (verdict := verdict_at_gamma(solver.structure, at_gamma, gamma.vectors)) != STABLE:
        return verdict
    if frequencies.min() < at_gamma[0] + THRESHOLD:
        return RIPPLES
    # In a buckled cell a phason carries the bulges along, and so has weight along z itself.
    phasons = phason_modes(solver.structure)
    phason_along_z = (phasons[:, 2::3] ** 2).sum(axis=1).max(initial=0.0)
    for point in {distance.argmax(), frequencies[:, 0].argmin(), counts.argmax()}:
        _, modes = solver.modes_below(_UNSTABLE_EIGENVALUE, k[point])
        if ((modes[..., 2] ** 2).sum(axis=1) > (1 + phason_along_z) / 2).any():
            return RIPPLES
    return STABLE


def density_of_states(frequencies: Floats, weights: Floats, grid: Floats, width: float) -> Floats:
    """Return g(f) = Σ_k w_k Σ_n δ(f − f_kn) on an even grid, in modes per cell and GHz.

    `frequencies` is (points, modes), and δ is a Gaussian whose standard deviation is `width`.
    """
    total = np.zeros_like(grid)
    for weight, row in zip(weights, frequencies, strict=True):
        total += Lines(row, np.full(len(row), weight)).smeared(grid, width)
    return total

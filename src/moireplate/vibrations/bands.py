"""Bands along a path, and the density of states."""

from dataclasses import dataclass

import numpy as np

from moireplate.constants import Floats
from moireplate.plate import to_frequency
from moireplate.vibrations import zone
from moireplate.vibrations.force_constants import ForceConstants
from moireplate.vibrations.settings import BandSettings, Wanted
from moireplate.vibrations.solver import Solver

_DOS_POINTS = 600


@dataclass(frozen=True)
class Bands:
    """Frequencies are (points, modes), in GHz, and k is Cartesian, in 1/Å."""

    k: Floats
    frequencies: Floats
    distance: Floats
    labels: list[str]
    label_distances: Floats
    #: For each band: |Dv − λv| at K, and the estimated error of λ, in eV/Å²/amu.
    residuals: Floats
    errors: Floats
    mesh_k: Floats
    mesh_weights: Floats
    mesh_frequencies: Floats
    #: The density of states, in modes per cell and GHz, as far up as the bands are complete.
    dos_frequencies: Floats
    dos: Floats


def band_structure(
    constants: ForceConstants, wanted: Wanted, settings: BandSettings | None = None
) -> Bands:
    settings = settings or BandSettings()
    solver, cell = Solver(constants, wanted), constants.atoms.cell.array
    path = zone.band_path(cell, settings.path, settings.path_points)
    mesh, weights = zone.reduced_mesh(cell, settings.dos_mesh, solver.symmetry.rotations)
    spectrum = solver.spectrum(np.concatenate([path.k, mesh]))
    on_path, on_mesh = np.split(to_frequency(spectrum.eigenvalues), [len(path.k)])
    width = settings.dos_width or max(float(np.abs(on_mesh).max()), 1.0) / 120
    if on_mesh.shape[1] == 3 * len(constants.atoms):
        top = on_mesh.max() + 4 * width
    else:
        top = (on_mesh[:, -1].min() if wanted.count else wanted.frequency) - 2 * width
    grid = np.linspace(min(on_mesh.min(), top, 0.0) - 4 * width, top, _DOS_POINTS)
    dos = zone.density_of_states(on_mesh, weights, grid, width)
    return Bands(path.k, on_path, *path[1:], *spectrum[1:], mesh, weights, on_mesh, grid, dos)

"""The whole spectrum of a cell, at a cost that is linear in its atoms.

Each seed has its own random k. Its spectrum is an unbiased sample of the whole zone's density of
states, so the samples' scatter gives the error.
"""

import logging
from dataclasses import dataclass

import numpy as np

from moireplate.core.constants import BOLTZMANN, PLANCK, Complexes, Floats
from moireplate.core.errors import MoireplateError
from moireplate.forces.force_constants import ForceConstants
from moireplate.forces.model import ForceModel
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_on, starting_cell
from moireplate.structure import brillouin as zone
from moireplate.structure.geometry import zone_vectors
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure
from moireplate.structure.untwisted import reference_for
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix
from moireplate.vibrations.lanczos import Lines, grid_over, lines_at_gamma, spectral_lines
from moireplate.vibrations.projections import Projections, projection_seeds, projections_of
from moireplate.vibrations.raman import RAMAN_SEEDS, Raman, raman_of, raman_seeds
from moireplate.vibrations.seeds import bloch_waves, outer_layers, random_phases
from moireplate.vibrations.settings import SpectraSettings
from moireplate.vibrations.waves import combine, gram

log = logging.getLogger(__name__)

#: The temperatures of the thermal properties, in K.
TEMPERATURES = np.arange(25.0, 1001.0, 25.0)
_SEEDS_AT_ONCE = 32
#: The widest lines, in GHz, that still resolve the modes of the lowest temperature.
_COARSEST = 200.0


@dataclass(frozen=True)
class Thermal:
    """The harmonic thermal properties. Each `_error` is one standard error."""

    #: The frequencies are in GHz, and the density of states in modes per cell and GHz.
    frequencies: Floats
    dos: Floats
    dos_error: Floats
    #: The temperatures are in K, and the heat capacity at constant volume in k_B per moving atom.
    temperatures: Floats
    heat_capacity: Floats
    heat_capacity_error: Floats
    #: The Helmholtz free energy includes the zero-point energy, in eV per moving atom.
    free_energy: Floats
    free_energy_error: Floats


def per_atom(lines: Lines) -> Floats:
    """Return the heat capacity in k_B and the free energy in eV per atom, (2, temperatures).

    With x = hf / k_B T, and weights w that sum to 1, the sums over the stable lines are

        C = 3 Σ w x² e⁻ˣ / (1 − e⁻ˣ)²,    F = 3 k_B T Σ w [x/2 + ln(1 − e⁻ˣ)]
    """
    is_stable = lines.frequencies > 0
    thermal_energy = BOLTZMANN * TEMPERATURES[:, None]
    x = PLANCK * lines.frequencies[is_stable] / thermal_energy
    capacities = x**2 * np.exp(-x) / np.expm1(-x) ** 2
    energies = thermal_energy * (x / 2 + np.log(-np.expm1(-x)))
    return 3 * np.array([capacities, energies]) @ lines.weights[is_stable]


def _standard_error(samples: Floats) -> Floats:
    return samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def thermal_of(
    structure: Structure, matrix: DynamicalMatrix, samples: int, width: float
) -> Thermal:
    """Average over `samples` random seeds. `width` smears the density of states, in GHz."""
    generator, found = np.random.default_rng(0), []
    for start in range(0, samples, _SEEDS_AT_ONCE):
        count = min(_SEEDS_AT_ONCE, samples - start)
        k = (generator.random((count, 2)) - 0.5) @ zone_vectors(structure.cell)
        seeds = random_phases(structure, count, generator)
        found += spectral_lines(matrix, k, seeds, min(width, _COARSEST))
    grid = grid_over([one.lines for one in found], width)
    modes = 3 * sum(layer.atom_count for layer in structure.stack.moving_layers)
    densities = modes * np.array([one.lines.smeared(grid, width) for one in found])
    fine = np.array([per_atom(one.lines) for one in found])
    coarse = np.array([per_atom(one.coarser) for one in found])
    # The softest modes, which count when cold, are the last that the quadrature resolves.
    errors = np.hypot(_standard_error(fine), (fine - coarse).mean(axis=0))
    capacity, energy = fine.mean(axis=0)
    dos = densities.mean(axis=0), _standard_error(densities)
    return Thermal(grid, *dos, TEMPERATURES, capacity, errors[0], energy, errors[1])


_POINTS_AT_ONCE = 8


@dataclass(frozen=True)
class Unfolded:
    """The spectral functions along Γ–M–K–Γ of the top layer's own lattice."""

    #: The Cartesian wave vectors (points, 2) and the distances along the path, in 1/Å.
    k: Floats
    distance: Floats
    labels: list[str]
    label_distances: Floats
    #: The frequencies are in GHz. The spectra are (points, branches, frequencies), per GHz.
    frequencies: Floats
    spectra: Floats


def layer_modes(structure: Structure, matrix: DynamicalMatrix, k: Floats) -> Complexes:
    """Return the top layer's Bloch modes at `k` (points, 2), as (N, 3, points × branches).

    They diagonalise D(k) among that layer's `bloch_waves`, and ascend in frequency at each k.
    """
    waves = [bloch_waves(structure, point) for point in k]
    every = np.repeat(k, waves[0].shape[2], axis=0)
    products = matrix.apply(every, np.concatenate(waves, axis=2))
    pairs = zip(waves, np.split(products, len(k), axis=2), strict=True)
    modes = [combine(one, np.linalg.eigh(gram(one, product))[1]) for one, product in pairs]
    return np.concatenate(modes, axis=2)


def unfolded(structure: Structure, matrix: DynamicalMatrix, points: int, width: float) -> Unfolded:
    """Return A_b(k, f) = Σ_n |⟨k, b|k, n⟩|² δ(f − f_n) at about `points` wave vectors.

    |k, b⟩ are the `layer_modes`, and |k, n⟩ the modes of the whole cell. δ is a Gaussian whose
    standard deviation is `width`, in GHz. Each A_b has an integral of 1.
    """
    layer = structure.stack.layers[outer_layers(structure.stack)[1]]
    path = zone.band_path(layer.lattice(structure.cell), zone.DEFAULT_PATH, points)
    branches = 3 * len(layer.material.sites)
    found: list[Lines] = []
    for start in range(0, len(path.k), _POINTS_AT_ONCE):
        k = path.k[start : start + _POINTS_AT_ONCE]
        modes, k_of_modes = layer_modes(structure, matrix, k), k.repeat(branches, axis=0)
        found += [one.lines for one in spectral_lines(matrix, k_of_modes, modes, width)]
    grid = grid_over(found, width)
    spectra = np.reshape([one.smeared(grid, width) for one in found], (len(path.k), branches, -1))
    return Unfolded(*path, grid, spectra)


#: Narrower lines, in GHz, would show the rounding of modes at zero, which only broad spectra hold.
_NARROWEST_IN_SINGLE = 250.0


@dataclass(frozen=True)
class Spectra:
    """The contents of spectra.h5. What the settings leave out is None."""

    stack: Stack
    settings: SpectraSettings
    projections: Projections
    raman: Raman
    #: The Raman peaks of as many untwisted layers in the bulk's stacking, in GHz, if there are any.
    untwisted_peaks: dict[str, float]
    thermal: Thermal | None
    unfolded: Unfolded | None


def _untwisted_peaks(
    stack: Stack, model: ForceModel, settings: SpectraSettings
) -> dict[str, float]:
    if (reference := reference_for(stack)) is None:
        return {}
    start = starting_cell(reference, model)
    try:
        relaxed = relax_on(1, start, model, RelaxSettings(ground_state=False)).structure
    except MoireplateError as error:
        log.warning(
            "The Raman peaks get no shifts, for lack of an untwisted stack. %s", error.cause
        )
        return {}
    return raman_of(DynamicalMatrix(model.force_constants(relaxed)), settings).peaks


def spectra_of(
    constants: ForceConstants, settings: SpectraSettings, model: ForceModel | None = None
) -> Spectra:
    """Return all spectra. The Raman peaks' shifts need the `model` that gave the constants."""
    structure, broad = constants.structure, settings.broad_width
    matrix = DynamicalMatrix(constants, single=broad >= _NARROWEST_IN_SINGLE)
    samples, points = settings.samples, settings.unfolded_points
    motions = projection_seeds(structure)
    lines = lines_at_gamma(matrix, motions | raman_seeds(structure), settings.width, RAMAN_SEEDS)
    return Spectra(
        structure.stack,
        settings,
        projections_of(matrix, settings.width, motions, lines),
        raman_of(matrix, settings, lines),
        _untwisted_peaks(structure.stack, model, settings) if model else {},
        thermal_of(structure, matrix, samples, broad) if samples else None,
        unfolded(structure, matrix, points, broad) if points else None,
    )

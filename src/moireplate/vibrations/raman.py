"""Raman spectra in backscattering, far from resonance, and the peaks that are read off them.

For the polarisations e_in and e_out, and with the Bose factor N,

    I(f) = Σ_n |e_out† (∂α/∂Q_n) e_in|² (N_n + 1)/f_n δ(f − f_n)

Anti-Stokes lines lie at −f_n, and have N_n in place of N_n + 1. The gradient of a component of α is
a seed for Lanczos's recursion, so no mode is needed. In the plane, α has an isotropic part
(α_xx + α_yy)/2 and a traceless one. Their spectra make up that of any polarisation, as a mean over
the sample's direction, which does not matter where it has a three-fold axis.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from moireplate.core.constants import BOLTZMANN, PLANCK, WAVENUMBER, Floats
from moireplate.structure.structure import Structure
from moireplate.vibrations import seeds
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix
from moireplate.vibrations.lanczos import Lines, grid_over, lines_at_gamma
from moireplate.vibrations.polarisability import Polarisability
from moireplate.vibrations.projections import rigid_frequencies
from moireplate.vibrations.settings import POLARISATIONS, SpectraSettings

#: The isotropic part in the plane, and the two traceless ones.
_PARTS = np.array([np.diag([1, 1, 0]), np.diag([1, -1, 0]), [[0, 1, 0], [1, 0, 0], [0, 0, 0]]]) / 2
RAMAN_SEEDS = ("isotropic", "traceless")
#: As a spectrometer's filter does, this hides the shifts below it, in GHz, where N/f diverges.
_NOTCH = 5 * WAVENUMBER
#: Interlayer peaks lie below this many times the rigid layers' highest breathing frequency, and
#: optical ones above this share of the highest frequency.
_INTERLAYER, _OPTICAL = 1.3, 0.6
#: If every interface is twisted, a shear peak below this share of the G or E2g peak is none.
_FAINT = 1e-3


@dataclass(frozen=True)
class Raman:
    """Frequencies are in GHz, and negative for anti-Stokes scattering."""

    frequencies: Floats
    #: By polarisation, for one unit cell of the top layer, in Å⁴/amu/GHz².
    intensities: dict[str, Floats]
    #: The frequencies of the main peaks, by the material's own names. NaN means that it is absent.
    peaks: dict[str, float]


def _scattered(lines: Lines, temperature: float) -> Lines:
    """Return the Stokes and the anti-Stokes lines of modes with these squared Raman tensors."""
    frequencies, weights = (one[lines.frequencies > 1e-3 * _NOTCH] for one in lines)
    weights = -np.expm1(-((frequencies / _NOTCH) ** 4)) * weights / frequencies
    quanta = 1 / np.expm1((PLANCK * frequencies / (BOLTZMANN * temperature)).clip(max=500))
    return Lines(np.r_[frequencies, -frequencies], np.r_[weights * (quanta + 1), weights * quanta])


def _strongest(lines: Lines, low: float, high: float, width: float) -> tuple[float, float]:
    """Return the frequency and the height of the highest peak between two frequencies."""
    inside = Lines(*(one[(low < lines.frequencies) & (lines.frequencies < high)] for one in lines))
    if not inside.weights.sum() > 1e-9 * lines.weights.sum():
        return math.nan, 0.0
    return inside.strongest_peak(width), inside.smeared(grid_over([inside], width), width).max()


def raman_seeds(structure: Structure) -> dict[str, Floats]:
    """Return the gradients (N, 3, components) of α's two parts, for one unit cell on top."""
    top = structure.stack.layers[seeds.outer_layers(structure.stack)[1]]
    gradients = Polarisability(structure).gradients(_PARTS) / math.sqrt(top.unit_cells)
    # A component that symmetry forbids is rounding.
    strengths = (gradients**2).sum(axis=(0, 1))
    gradients *= strengths > 1e-20 * strengths.max()
    return dict(zip(RAMAN_SEEDS, np.split(gradients, [1], axis=2), strict=True))


def raman_of(
    matrix: DynamicalMatrix, settings: SpectraSettings, lines: Mapping[str, Lines] | None = None
) -> Raman:
    """Return each polarisation's spectrum and the main peaks, from any `lines` of the seeds."""
    structure, stack, width = matrix.structure, matrix.structure.stack, settings.width
    top = stack.layers[seeds.outer_layers(stack)[1]]
    lines = lines or lines_at_gamma(matrix, raman_seeds(structure), width, RAMAN_SEEDS)
    isotropic, traceless = (_scattered(lines[name], settings.temperature) for name in RAMAN_SEEDS)
    grid = grid_over([isotropic, traceless], width)
    parts = np.array([one.smeared(grid, width) for one in (isotropic, traceless)])
    intensities = {name: np.dot(shares, parts) for name, shares in POLARISATIONS.items()}

    is_line = traceless.weights > 1e-6 * traceless.weights.max()
    optical = _OPTICAL * traceless.frequencies[is_line].max(), math.inf
    in_plane, height = _strongest(traceless, *optical, width)
    peaks, rigid = {}, rigid_frequencies(matrix)
    if len(stack.layers) > 1:
        lowest = _NOTCH if stack.has_frozen_layer else max(rigid[0] + width, _NOTCH)
        shear, own_height = _strongest(traceless, _NOTCH, _INTERLAYER * rigid[-1], width)
        is_locked = not all(one.moire_count for one in stack.interfaces)
        peaks["shear"] = shear if is_locked or own_height > _FAINT * height else math.nan
        peaks["breathing"] = _strongest(isotropic, lowest, _INTERLAYER * rigid[-1], width)[0]
    peaks["G" if top.material.has_half_turn else "E2g"] = in_plane
    if top.material.thickness:
        peaks["A1g"] = _strongest(isotropic, *optical, width)[0]
    return Raman(grid, intensities, peaks)

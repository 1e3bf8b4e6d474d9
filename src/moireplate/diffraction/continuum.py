"""The kinematic diffraction pattern of a continuum state, which has no atoms to sum over.

A layer's reflection K has a satellite at k = K + G for each wave G. Its amplitude is the mean of
exp(i k·u + iG·r) over the configuration space, which is a few FFTs once exp(iG·u) is expanded.
"""

import math

import numpy as np
import scipy

from moireplate.continuum.state import StackState
from moireplate.core.constants import Complexes, Floats, Integers
from moireplate.diffraction.forward import Diffraction, RatioModel
from moireplate.diffraction.peaks import electron_form_factor
from moireplate.plates.basis import IN_PLANE, plate_field, select_families
from moireplate.structure.brillouin import bragg_length, spots_up_to
from moireplate.structure.geometry import reciprocal_vectors
from moireplate.structure.material import HOLLOW, Material

#: Peaks of different layers interfere if they lie within this of each other, in 1/Å.
_SAME = 1e-7


def _displacements(state: StackState, shape: tuple[int, ...]) -> Floats:
    """Return each layer's displacement in the plane (layer, 2, *shape) over the whole torus."""
    field = plate_field(state.frame, state.orders @ state.axes, state.amplitudes)
    bins = np.concatenate([state.orders, -state.orders]) % shape
    spectra = np.zeros((len(state.heights), 2, *shape), dtype=complex)
    spectra[:, :, *bins.T] = np.concatenate(field.amplitudes)[..., :2].swapaxes(1, 2)
    return scipy.fft.ifftn(spectra, axes=range(2, spectra.ndim), norm="forward").real


def _satellites(displacement: Floats, spot: Floats, waves: Floats) -> Complexes:
    """Return the amplitudes (points,) at `spot` + `waves` (points, 2), to second order in G·u."""
    (ux, uy), (gx, gy) = displacement, waves.T
    carrier = np.exp(1j * (spot[0] * ux + spot[1] * uy))
    terms = [(1, 1), (ux, 1j * gx), (uy, 1j * gy)]
    terms += [(ux * ux, -gx * gx / 2), (ux * uy, -gx * gy), (uy * uy, -gy * gy / 2)]
    return np.sum([factor * scipy.fft.ifftn(u * carrier).ravel() for u, factor in terms], axis=0)


def _structure_factor(material: Material, spot: Integers, k: Floats, is_mixed: bool) -> Complexes:
    """Return a unit cell's amplitude about its hexagon's centre. One element has no form factor."""
    lengths = np.linalg.norm(k, axis=1)
    return np.sum(
        [
            (electron_form_factor(site.element, lengths) if is_mixed else np.ones(len(k)))
            * np.exp(2j * np.pi * spot @ np.subtract(site.thirds, HOLLOW) / 3)
            for site in material.sites
        ],
        axis=0,
    )


def continuum_pattern(
    state: StackState, cutoff: float = 2.3, weakest: float = 1e-7
) -> tuple[Floats, Floats]:
    """Return the peaks as `atomic_pattern` does, in the frame of the plate basis."""
    moire, most = state.moire, np.abs(state.orders).max(axis=0)
    shape = tuple(
        scipy.fft.next_fast_len((4 if len(most) == 2 else 2) * n + 2) for n in most.tolist()
    )
    orders = np.stack(
        np.meshgrid(*(scipy.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"), axis=-1
    )
    waves = orders.reshape(-1, len(shape)) @ state.axes @ reciprocal_vectors(state.frame.cell)
    scale, limit = moire.scale(state.bond_length), cutoff * bragg_length(state.bond_length)
    spots = np.vstack([[0, 0], spots_up_to(math.floor(cutoff**2))])
    is_mixed = len({element for one in moire.materials for element in one.elements}) > 1
    peaks, amplitudes = [], []
    for layer, displacement in enumerate(_displacements(state, shape)):
        lattice, material = scale * moire.own_lattices[layer], moire.materials[layer]
        hollow = scale * moire.hollows[layer] + state.slides[layer]
        for spot, vector in zip(spots, spots @ reciprocal_vectors(lattice), strict=True):
            satellites = _satellites(displacement, vector, waves)
            kept = np.abs(satellites) > 0.03 * math.sqrt(weakest)
            k = vector + waves[kept]
            per_area = np.exp(1j * vector @ hollow) / np.linalg.det(lattice)
            peaks.append(k)
            amplitudes.append(
                per_area * satellites[kept] * _structure_factor(material, spot, k, is_mixed)
            )
    k = np.concatenate(peaks)
    # The offset keeps the peaks that symmetry puts on round numbers away from a bin's edge.
    bins = np.floor(k / _SAME + 0.37) @ [1, 1j]
    _, first, places = np.unique(bins, return_index=True, return_inverse=True)
    sums, k = np.zeros(len(first), dtype=complex), k[first]
    np.add.at(sums, places, np.concatenate(amplitudes))
    lengths = np.linalg.norm(k, axis=1)
    intensities = np.abs(sums / sums[lengths.argmin()]) ** 2
    kept = (intensities > weakest) & (lengths < limit)
    return k[kept], intensities[kept]


def diffraction_of_state(state: StackState) -> Diffraction:
    """Return the pattern, with the paper's six ratios if the stack has them. None is from atoms."""
    twist, ratios = abs(state.moire.touches[state.moire.main].moire_angle), np.full((2, 6), np.nan)
    if state.moire.is_plain_graphene:
        top = state.family_waves(0, select_families()[: len(IN_PLANE)])[-1].real.mean(axis=-1)
        ratios[0] = RatioModel(twist, bond_length=state.bond_length)(top)[0]
    return Diffraction(twist, state.bond_length, ratios[0], ratios[1], *continuum_pattern(state))

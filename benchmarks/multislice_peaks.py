"""The diffracted intensities of a rectangular cell, by abTEM. `multislice.py` runs this."""

import math
import sys

import abtem
import ase.io
import numpy as np
from ase import Atoms

#: In Å: hBN's lattice constant and its layers' spacing, and the pixel.
HBN, SPACING, SAMPLING = 2.504, 3.33, 0.12
ENERGIES, CAPS = (80, 200), (0, 4, 16)
#: In 1/Å, a little past the third ring. Then, of the brightest peak, the faintest that is kept.
REACH, FAINTEST = 6.9, 2e-6


def hbn_bilayer(width, length):
    """AA′ stacked, 15° to 25° from x, and strained by as little as fits it into the cell."""
    pairs = [(p, q) for p in range(1, 200) for q in range(1, p) if 0.37 < q / p < 0.73]
    side = min(width, length)
    p, q = min(
        pairs, key=lambda pq: abs(HBN * math.sqrt(pq[0] ** 2 + pq[0] * pq[1] + pq[1] ** 2) - side)
    )
    lattice = np.linalg.solve([[p, q], [-q, p + q]], side * np.array([[1, 0], [0.5, 0.75**0.5]]))
    points = (np.indices((8 * p, 8 * p)).reshape(2, -1).T - 4 * p) @ lattice + 1e-3
    layers = []
    for height, symbols in ((0.25, "BN"), (0.75, "NB")):
        for symbol, shift in zip(symbols, (0, lattice.sum(axis=0) / 3), strict=True):
            own = points + shift
            own = own[((own >= 0) & (own < [width, length])).all(axis=1)]
            places = np.column_stack([own, np.full(len(own), 2 * SPACING * height)])
            layers.append(Atoms(f"{symbol}{len(own)}", places))
    return Atoms(sum(layers, Atoms()), cell=[width, length, 2 * SPACING], pbc=True)


def peaks_of(waves, width, length):
    """(peaks, 3): k and the intensity."""
    intensities = np.abs(np.fft.fft2(waves.array)) ** 2
    along = (
        2 * np.pi * np.fft.fftfreq(n, side / n)
        for n, side in zip(intensities.shape, (width, length), strict=True)
    )
    k = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1)
    radius = np.linalg.norm(k, axis=-1)
    intensities[(radius < 1) | (radius > REACH)] = 0
    kept = intensities > FAINTEST * intensities.max()
    return np.column_stack([k[kept], intensities[kept]])


def main(cell, output):
    abtem.config.set({"fft": "numpy", "diagnostics.progress_bar": False})
    atoms = ase.io.read(cell)
    # One slice for each layer. One that cut through a corrugated layer would draw a false moiré.
    heights = atoms.positions[:, 2] - atoms.positions[:, 2].mean()
    gap = 2 * np.abs(heights).mean()
    atoms.positions[:, 2], atoms.cell[2, 2] = gap + heights, 2 * gap
    atoms.pbc = True
    width, length, _ = atoms.cell.lengths()
    specimen, cap = (
        abtem.Potential(one, sampling=SAMPLING, slice_thickness=1.001 * one.cell[2, 2] / 2).build(
            lazy=False
        )
        for one in (atoms, hbn_bilayer(width, length))
    )
    found = {}
    for energy in ENERGIES:
        waves = abtem.PlaneWave(energy=1000 * energy).multislice(specimen, lazy=False)
        for layers in range(0, max(CAPS) + 1, 2):
            if layers in CAPS:
                found[f"{energy} {layers}"] = peaks_of(waves, width, length)
            waves = waves.multislice(cap)
    np.savez(output, **found)


if __name__ == "__main__":
    main(*sys.argv[1:])

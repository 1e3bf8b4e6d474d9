"""The projected and the Raman spectra at 1.12°, beside the force constants and a dense matrix.

./run python benchmarks/spectra.py
"""

import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import heading, measure, model_of, relax, row
from scipy import linalg

from moireplate.core.constants import WAVENUMBER
from moireplate.vibrations.dynamical_matrix import DynamicalMatrix
from moireplate.vibrations.projections import projections_of
from moireplate.vibrations.raman import raman_of
from moireplate.vibrations.settings import SpectraSettings

MAGIC, SAMPLE_SIDE, MOST_MEGABYTES = 29, 4000, 2000


def force_constants(potential, structure, path):
    path.write_bytes(pickle.dumps(model_of(potential, "hBN").force_constants(structure)))


def breathing_and_g(path):
    constants = pickle.loads(path.read_bytes())
    found = projections_of(DynamicalMatrix(constants), WAVENUMBER)
    return found.breathing_GHz, found.G_GHz


def raman(path):
    constants = pickle.loads(path.read_bytes())
    return raman_of(DynamicalMatrix(constants), SpectraSettings()).peaks


def dense_sample():
    """With the eigenvectors, which a spectrum needs."""
    linalg.eigh(np.random.default_rng(0).normal(size=(SAMPLE_SIDE,) * 2), driver="evd")


def main():
    columns = "Force constants (s)", "Spectra (s)", "Raman (s)", "MB", "Dense* (s)", "Times ours"
    heading("Spectra at 1.12° on hBN", "Potential", *columns, "Breathing (GHz)", "G (GHz)")
    sample = measure(dense_sample).seconds
    for potential in ("airebo_drip", "hnn"):
        structure = relax(potential, "hBN", MAGIC).structure
        with tempfile.TemporaryDirectory() as folder:
            rows = measure(force_constants, potential, structure, path := Path(folder, "a")).seconds
            means, seconds, megabytes = measure(breathing_and_g, path)
            of_raman = measure(raman, path).seconds
        dense = sample * (3 * len(structure) / SAMPLE_SIDE) ** 3
        row(potential, rows, seconds, of_raman, megabytes, dense, dense / seconds, *means)
        if seconds > rows or megabytes > MOST_MEGABYTES or dense < 100 * seconds:
            sys.exit("The spectra miss their target.")


if __name__ == "__main__":
    main()

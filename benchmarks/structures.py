"""Projecting a foreign file, and the reduced model against one force evaluation.

./run python benchmarks/structures.py [SUMMARY.csv]
"""

import csv
import itertools
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import HERE, heading, measure, row
from moireplate.cell import Moire

import moireplate
from moireplate.core.constants import BOND_LENGTH
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.walls import FREE
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.io.structures.exports import export_structure
from moireplate.plates.reduced.prediction import PlateState, predict_state
from moireplate.relaxation.relax import starting_cell


def projected(path):
    project = moireplate.project
    start = time.process_time()
    return project(path)["atoms"], time.process_time() - start


def predicted(name, angle):
    potential, hbn = load_potential(name), load_substrate("hBN")
    start = time.process_time()
    predict_state(angle, potential, hbn)
    return time.process_time() - start


def one_evaluation(name):
    potential = load_potential(name)
    with Sheet(starting_cell(Moire(79), potential, FREE), potential) as sheet:
        sheet.evaluate()
        start = time.process_time()
        sheet.evaluate()
        return time.process_time() - start


def of_projection():
    heading("Projecting LAMMPS data", "Angle", "Atoms", "CPU (s)", "µs per atom", "MB")
    with tempfile.TemporaryDirectory() as folder:
        for moire in (Moire(25), Moire(79)):
            state = PlateState.from_fit(moire.twist_angle, [0.1, 0, 0, 0], BOND_LENGTH)
            export_structure(path := Path(folder, "a.data"), state.atoms(moire))
            (atoms, seconds), _, megabytes = measure(projected, path)
            row(moire.label, atoms, seconds, 1e6 * seconds / atoms, megabytes)


def of_prediction():
    heading(
        "Reduced model on hBN, CPU (s)",
        "Potential",
        "One evaluation at 0.416°",
        "0.416°",
        "0.1°",
        "0.05°",
    )
    for name in ("airebo_drip", "hnn"):
        measure(predicted, name, 5.0)
        times = [measure(predicted, name, angle).value for angle in (0.416, 0.1, 0.05)]
        row(name, measure(one_evaluation, name).value, *times)


def of_accuracy(summary):
    heading("Reduced model, largest errors", "Potential", "Substrate", "T1", "Z1 (Å)", "Gap (Å)")
    rows = csv.DictReader(Path(summary).read_text().splitlines())
    for names, series in itertools.groupby(rows, lambda r: (r["potential"], r["substrate"])):
        errors = []
        for one in series:
            found = moireplate.predict(float(one["twist_deg"]), *names)
            keys = ("T1_top", "Z1_top", "Z1_bottom", "interlayer_distance_A")
            t1, top, bottom, gap = (abs(found[key] - float(one[key])) for key in keys)
            errors.append([t1 / float(one["T1_top"]), max(top, bottom), gap])
        t1, z1, gap = np.max(errors, axis=0)
        row(*names, f"{t1:.1%}", f"{z1:.4f}", f"{gap:.4f}")


def main(summary=HERE.parent / "docs/results/summary.csv"):
    of_projection()
    of_prediction()
    of_accuracy(summary)


if __name__ == "__main__":
    main(*sys.argv[1:])

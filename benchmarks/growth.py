"""Each stage's cost over a tenfold range of atoms, with hNN on hBN, and its floor.

./run python benchmarks/growth.py
"""

import time

import numpy as np
from measure import heading, measure, relax, row
from moireplate.cell import Moire

from moireplate.diffraction.forward import diffraction_of
from moireplate.forces.force_constants import force_constants
from moireplate.forces.lammps.external import evaluator_of
from moireplate.forces.lammps.sheet import Sheet
from moireplate.forces.rows import RowSettings, measure_rows
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.plates.local_fields import local_fields
from moireplate.plates.projection import project
from moireplate.plates.reduced.tables import tables_of
from moireplate.vibrations.bands import band_structure
from moireplate.vibrations.gamma import gamma_modes
from moireplate.vibrations.settings import ModeRange

MODEL = load_potential("hnn"), load_substrate("hBN")


def stage_times(index):
    seconds = {}

    def timed(name, function, *arguments):
        start = time.process_time()
        result = function(*arguments)
        seconds[name] = time.process_time() - start
        return result

    relax("hnn", "hBN", 1)
    tables_of(MODEL[0])
    relaxation = timed("relaxation", relax, "hnn", "hBN", index)
    atoms, wanted = relaxation.atoms, ModeRange(40)
    with Sheet(atoms, *MODEL) as sheet:
        timed("its bare evaluations", lambda: [sheet.evaluate() for _ in range(5)])
    seconds["its bare evaluations"] *= relaxation.force_evaluations / 5
    projection = timed("projection", project, atoms)
    timed("local fields", local_fields, projection.deformation)
    timed("diffraction", diffraction_of, atoms, projection.by_name())
    constants = timed("force constants", force_constants, atoms, *MODEL)
    patch = measure_rows(atoms, *MODEL, np.array([0]), RowSettings()).vectors(atoms)
    evaluate = evaluator_of(MODEL[0])
    timed("their bare evaluations", lambda: [evaluate(patch, None) for _ in range(100)])
    seconds["their bare evaluations"] *= 6 * len(atoms) / 3 / 100
    timed("40 Γ modes", gamma_modes, constants, wanted)
    timed("40 bands and the DOS", band_structure, constants, wanted)
    return seconds


def main():
    cells = Moire(9), Moire(29)
    small, large = (measure(stage_times, moire.index) for moire in cells)
    heading("CPU (s)", "Stage", *(f"{moire.atom_count:,} atoms" for moire in cells), "Ratio")
    for stage, seconds in small.value.items():
        row(stage, seconds, large.value[stage], large.value[stage] / seconds)
    row("peak memory (MB)", small.megabytes, large.megabytes, large.megabytes / small.megabytes)


if __name__ == "__main__":
    main()

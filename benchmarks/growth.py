"""Each stage's cost over a tenfold range of atoms, with hNN on hBN, and its floor.

./run python benchmarks/growth.py
"""

import time

import numpy as np
from measure import heading, measure, model_of, relax, row

from moireplate.diffraction.forward import diffraction_of
from moireplate.forces.lammps.external import evaluator_of
from moireplate.forces.rows import RowSettings
from moireplate.plates.local_fields import local_fields
from moireplate.plates.projection import project
from moireplate.plates.reduced.tables import tables_of
from moireplate.structure.series import twisted_bilayer
from moireplate.vibrations.bands import band_structure
from moireplate.vibrations.gamma import gamma_modes
from moireplate.vibrations.settings import ModeRange

MODEL = model_of("hnn", "hBN")


def stage_times(index):
    seconds = {}

    def timed(name, function, *arguments):
        start = time.process_time()
        result = function(*arguments)
        seconds[name] = time.process_time() - start
        return result

    relax("hnn", "hBN", 1)
    tables_of(MODEL.potential)
    relaxation = timed("relaxation", relax, "hnn", "hBN", index)
    structure, wanted = relaxation.structure, ModeRange(40)
    with MODEL.sheet(structure) as sheet:
        timed("its bare evaluations", lambda: [sheet.evaluate() for _ in range(5)])
    seconds["its bare evaluations"] *= relaxation.force_evaluations / 5
    projection = timed("projection", project, structure)
    timed("local fields", local_fields, projection.deformation)
    timed("diffraction", diffraction_of, structure, projection)
    constants = timed("force constants", MODEL.force_constants, structure)
    patch = MODEL.rows(structure, np.array([0]), RowSettings()).vectors(structure)
    evaluate = evaluator_of(MODEL.potential)
    timed("their bare evaluations", lambda: [evaluate(patch, None) for _ in range(100)])
    seconds["their bare evaluations"] *= 6 * len(structure) / 3 / 100
    timed("40 Γ modes", gamma_modes, constants, wanted)
    timed("40 bands and the DOS", band_structure, constants, wanted)
    return seconds


def main():
    indices = 9, 29
    small, large = (measure(stage_times, index) for index in indices)
    sizes = (f"{twisted_bilayer(index).atom_count:,} atoms" for index in indices)
    heading("CPU (s)", "Stage", *sizes, "Ratio")
    for stage, seconds in small.value.items():
        row(stage, seconds, large.value[stage], large.value[stage] / seconds)
    row("peak memory (MB)", small.megabytes, large.megabytes, large.megabytes / small.megabytes)


if __name__ == "__main__":
    main()

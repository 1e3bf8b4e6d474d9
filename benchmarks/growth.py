"""Each stage's cost over a tenfold range of atoms, with hNN on hBN, and its floor.

A floor is the time within the stage's force evaluations.

./run python benchmarks/growth.py
"""

import cProfile
import pstats
import time
from pathlib import Path

from measure import heading, measure, model_of, relax, row

from moireplate.continuum.stacking_energy import stacking_energy_of
from moireplate.diffraction.forward import diffraction_of
from moireplate.fields.local_fields import local_fields
from moireplate.plates.projection import project
from moireplate.structure.spec import twisted_bilayer
from moireplate.vibrations.bands import band_structure
from moireplate.vibrations.gamma import gamma_modes
from moireplate.vibrations.settings import ModeRange

MODEL = model_of("hnn", "hBN")
#: The functions in which forces are evaluated, by file and name.
FORCES = {
    ("evaluator.py", "__call__"),
    ("evaluator.py", "around_first"),
    ("evaluator.py", "odd_forces"),
}


def share_of_forces(function, *arguments):
    with cProfile.Profile() as profile:
        function(*arguments)
    stats = pstats.Stats(profile)
    within = (
        entry[3]
        for (path, _, name), entry in stats.stats.items()
        if (Path(path).name, name) in FORCES
    )
    return sum(within) / stats.total_tt


def stage_times(index):
    seconds = {}

    def timed(name, function, *arguments):
        start = time.process_time()
        result = function(*arguments)
        seconds[name] = time.process_time() - start
        return result

    relax("hnn", "hBN", 1)
    stacking_energy_of(MODEL.potential)
    relaxation = timed("relaxation", relax, "hnn", "hBN", index)
    structure, wanted = relaxation.structure, ModeRange(40)
    seconds["its floor"] = seconds["relaxation"] * share_of_forces(relax, "hnn", "hBN", index)
    projection = timed("projection", project, structure)
    timed("local fields", local_fields, projection.deformation)
    timed("diffraction", diffraction_of, structure, projection)
    constants = timed("force constants", MODEL.force_constants, structure)
    share = share_of_forces(MODEL.force_constants, structure)
    seconds["their floor"] = seconds["force constants"] * share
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

"""Force evaluations, time and memory of the relaxation, and its distance from independent values.

./run python benchmarks/relaxation.py [POTENTIAL ...]
"""

import runpy
import sys
from pathlib import Path

import numpy as np
from measure import heading, measure, relax, row

from moireplate.cell import Moire
from moireplate.projection import project

STATES = runpy.run_path(str(Path(__file__).parents[1] / "tests/independent_states.py"))["STATES"]


def against_fire_cg(potential):
    heading(f"{potential} on hBN at 4.41°", "Method", "Evaluations", "CPU (s)", "MB")
    runs = {m: measure(relax, potential, "hBN", 7, m) for m in ("preconditioned", "fire_cg")}
    for method, run in runs.items():
        row(method, run.value.force_evaluations, run.seconds, round(run.megabytes))
    fast, plain = runs.values()
    fewer = plain.value.force_evaluations / fast.value.force_evaluations
    row("ratio", round(fewer), round(plain.seconds / fast.seconds), "")


def errors(case, result):
    if case not in STATES:
        return "", ""
    (energy, _, gap, *_), top, bottom = STATES[case]
    projection = project(result.atoms)
    off = np.abs(projection.coefficients - 1e-7 * np.array([bottom, top])).max()
    off = max(off, abs(projection.deformation.interlayer_distance - gap))
    return abs(result.energy / len(result.atoms) - energy), off


def by_size(potential):
    columns = ("Evaluations", "CPU (s)", "µs per atom and evaluation", "MB", "ΔE (eV)", "Δ (Å)")
    heading(potential, "Angle", "Atoms", "Substrate", *columns)
    for index in (14, 29, 60, 79):
        for substrate in ("free", "hBN", "Si3N4"):
            result, seconds, megabytes = measure(relax, potential, substrate, index)
            count, atoms = result.force_evaluations, len(result.atoms)
            cost = (count, seconds, 1e6 * seconds / count / atoms, round(megabytes))
            off = errors((potential, substrate, index), result)
            row(Moire(index).label, atoms, substrate, *cost, *off)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["airebo_drip"]:
        against_fire_cg(name)
        by_size(name)

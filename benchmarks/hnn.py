"""The compiled hNN against OpenKIM's driver, both through LAMMPS, neighbour lists included.

.kim/bin/python benchmarks/hnn.py
"""

import cProfile
import pstats
import time

from measure import heading, measure, row

from moireplate.catalogue import load_potential
from moireplate.cell import Moire, build_cell
from moireplate.engine.sheet import Sheet


def cost(name, repeats):
    """µs per atom and evaluation at 2.28°, and the shares of the costliest functions."""
    atoms = build_cell(Moire(14), 1.425)
    atoms.rattle(0.01)
    with Sheet(atoms, load_potential(name)) as sheet:
        sheet.evaluate()
        start = time.process_time()
        with cProfile.Profile() as profile:
            for _ in range(repeats):
                sheet.evaluate(atoms.positions)
        seconds = time.process_time() - start
    own = {key[2]: entry[2] / seconds for key, entry in pstats.Stats(profile).stats.items()}
    shares = ", ".join(f"{n} {own[n]:.0%}" for n in sorted(own, key=own.get, reverse=True)[:6])
    return 1e6 * seconds / repeats / len(atoms), shares


if __name__ == "__main__":
    heading("hNN at 2.28°", "Evaluator", "µs per atom", "Where the time goes")
    ours, driver = measure(cost, "hnn", 100).value, measure(cost, "hnn_kim", 5).value
    row("compiled", *ours)
    row("OpenKIM driver", driver[0], "")
    row("ratio", driver[0] / ours[0], "")

"""Relaxation of strained cells and of several layers: evaluations, growth and independent values.

./run python benchmarks/stacks.py [targets] [growth] [values]

It fails if a stack takes more evaluations than its limit, or misses an independent value.
"""

import sys
from importlib import import_module
from pathlib import Path

from measure import heading, measure, relax_stack, row

from moireplate.continuum.stacking_energy import stacking_energy_of
from moireplate.io.catalogue import load_potential, load_stack
from moireplate.structure.commensurate import stack_for

sys.path.append(str(Path(__file__).parents[1] / "tests"))
INDEPENDENT, OF_MATERIALS = (
    vars(import_module(f"independent_{n}")) for n in ("stacks", "materials")
)
GRAPHENE = {"material": "graphene"}
STACKS = {
    "Symmetric trilayer": "mirror_trilayer",
    "0.3% of heterostrain": {"layers": [GRAPHENE, GRAPHENE | {"twist": 1, "strain": 0.003}]},
}
COLUMNS = (
    *("Stack", "Twist (°)", "Strain (%)", "Atoms", "Evaluations", "CPU (s)"),
    *("µs per atom and evaluation", "MB"),
)


def cost(name, angle):
    """The evaluations, the closing check included, and a row of the table."""
    stacking_energy_of(load_potential("airebo_drip"))
    stack = stack_for(load_stack(STACKS[name]), angle, 100_000, "the benchmark")
    result, seconds, megabytes = measure(relax_stack, "airebo_drip", "hBN", stack)
    count, atoms = result.force_evaluations, stack.atom_count
    geometry = stack.twist_angle, 100 * stack.heterostrain, atoms
    return count, (name, *geometry, count, seconds, 1e6 * seconds / count / atoms, round(megabytes))


def targets():
    heading("AIREBO+DRIP on hBN", *COLUMNS, "Limit")
    for name, angle, limit in (("Symmetric trilayer", 1.5, 30), ("0.3% of heterostrain", 1.1, 60)):
        count, cells = cost(name, angle)
        row(*cells, limit)
        if count > limit:
            yield f"{name} took {count} evaluations."


def growth():
    heading("Smaller and larger cells", *COLUMNS)
    for name, angles in (("Symmetric trilayer", (3.0, 0.8)), ("0.3% of heterostrain", (2.0, 0.6))):
        for angle in angles:
            row(*cost(name, angle)[1])
    return ()


def values():
    heading("Against independent values", "Stack", "Quantity", "Difference", "Tolerance")
    for name, expected in (INDEPENDENT["LARGE"] | OF_MATERIALS["LARGE"]).items():
        result = relax_stack(expected.potential, expected.substrate, expected.stack)
        row(name, f"in {result.force_evaluations} evaluations", "", "")
        for quantity, (off, tolerance) in INDEPENDENT["differences"](expected, result).items():
            row("", quantity, off, tolerance)
            if not off <= tolerance:
                yield f"{name}: {quantity} is off by {off:.1e}."


PARTS = {"targets": targets, "growth": growth, "values": values}


def main(parts=PARTS):
    if misses := [miss for part in parts for miss in PARTS[part]()]:
        sys.exit("\n".join(misses))


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)

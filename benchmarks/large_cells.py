"""Cells of up to 5.2 million atoms on hBN, through the workflow, beside the reduced model.

./run python benchmarks/large_cells.py [FOLDER]

The largest stops at the symmetric state. The folder keeps the results, so a run can go on.
"""

import csv
import re
import subprocess
import sys
from pathlib import Path

from measure import heading, row

import moireplate

ROOT = Path(__file__).resolve().parents[1]
CASES = (("hnn", 0.2), ("airebo_drip", 0.2), ("airebo_drip", 0.05))
MOST_MEGABYTES = 16_000


def relaxed(folder, potential, angle):
    """Its row of summary.csv, and its relaxation's CPU seconds and MB."""
    results = folder / f"{potential}-{angle}"
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "--cores", "2"]
    command += [f"{results.name}/summary.csv", "--quiet", "all", "--config", "substrates=[hBN]"]
    command += [f"potentials=[{potential}]", f"twist_angles=[{angle}]", f"results={results.name}"]
    command += ["max_atoms=6000000", "electrons={twist_angles: []}"]
    command += [f"relax={{ground_state: {angle > 0.1}}}"]
    subprocess.run(command, cwd=folder, check=True)
    with (results / "summary.csv").open() as table:
        (found,) = csv.DictReader(table)
    (log,) = results.rglob("logs/relax.log")
    usage = re.search(r"in ([\d.]+) s of CPU and (\d+) MB\.$", log.read_text())
    return found, float(usage[1]), int(usage[2])


def main(folder=ROOT / ".comparison/large"):
    folder.mkdir(parents=True, exist_ok=True)
    names = ("T1_top", "T4_top", "Z1_top", "interlayer_distance_A")
    columns = ("Potential", "Twist (°)", "Atoms", "Evaluations", "Force norm", "CPU (s)", "MB")
    heading("Atoms (and the reduced model)", *columns, *names)
    for potential, angle in CASES:
        found, seconds, megabytes = relaxed(folder, potential, angle)
        twist = float(found["twist_deg"])
        model = moireplate.predict(twist, potential, "hBN")
        both = (f"{float(found[name]):.4f} ({model[name]:.4f})" for name in names)
        size = found["atoms"], found["force_evaluations"], float(found["force_norm"])
        row(potential, twist, *size, seconds, megabytes, *both)
        if megabytes > MOST_MEGABYTES:
            sys.exit(f"That is over {MOST_MEGABYTES} MB.")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

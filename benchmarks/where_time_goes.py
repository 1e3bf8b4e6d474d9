"""A finished run's jobs by stage, from the records that Snakemake keeps of each.

./run python benchmarks/where_time_goes.py results
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path

from measure import heading, row

STAGES = (
    "relax",
    "chunks",
    "force_constants",
    "gamma_modes",
    "bands",
    "springs",
    "ground_state",
    "draw",
)


def main(results):
    jobs = defaultdict(list)
    for path in Path(results).rglob("benchmarks/**/*.tsv"):
        (record,) = csv.DictReader(path.read_text().splitlines(), delimiter="\t")
        stage = next((name for name in (path.parent.name, path.stem) if name in STAGES), "others")
        stage = "draw" if "draw" in path.parts else stage
        memory = float(record["max_rss"]) if record["max_rss"][0].isdigit() else 0.0
        jobs[stage].append((float(record["s"]), memory))
    heading(str(results), "Stage", "Jobs", "Core-seconds", "Share", "Largest job (MB)")
    total = sum(seconds for records in jobs.values() for seconds, _ in records)
    for stage, records in sorted(jobs.items(), key=lambda item: -sum(r[0] for r in item[1])):
        seconds, megabytes = zip(*records, strict=True)
        row(stage, len(records), sum(seconds), f"{sum(seconds) / total:.0%}", max(megabytes))


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "results")

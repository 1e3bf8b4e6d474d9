"""Copies what the manual shows of the paper's study into docs/results/.

./run snakemake --cores 2 --configfile config/paper.yaml
./run python docs/makers/study.py results
"""

import shutil
import sys
from pathlib import Path

from pictures import DOCS, shrunk

FIGURES = {
    "in_plane": "in_plane",
    "out_of_plane": "out_of_plane",
    "domains": "domains",
    "bands": "hnn/2.2811_bands",
}

if __name__ == "__main__":
    (results,) = map(Path, sys.argv[1:])
    for name in ("summary.csv", "tables/validation.md"):
        shutil.copy(results / name, DOCS / "results")
    for name, source in FIGURES.items():
        shrunk(results / f"figures/{source}.png", DOCS / f"results/{name}.png")

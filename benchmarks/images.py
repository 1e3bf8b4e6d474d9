"""The fit on seeded images with a random mixture of faults, against the atoms that made them.

./run python benchmarks/images.py [--seeds FIRST LAST] [--folder DIR]

The folder keeps the specimens and the images, and gets a table of every result.
"""

import argparse
import logging
import os
import pickle
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from measure import HERE, ONE_THREAD, heading, row

import moireplate

sys.path.append(str(HERE.parent / "tests"))
from faulty_images import image_of, random_faults, relaxed_specimen, saved

#: The twist, the heterostrain, the potential and the substrate.
SPECIMENS = (
    (0.6, 0.0, "airebo_drip", "hBN"),
    (0.8, 0.0, "hnn", "hBN"),
    (0.85, 0.003, "airebo_drip", "hBN"),
    (1.1, 0.0, "airebo_drip", "Si3N4"),
    (1.1, 0.003, "hnn", "hBN"),
    (1.1, 0.007, "airebo_drip", "hBN"),
    (1.5, 0.0, "hnn", "free"),
    (2.0, 0.005, "airebo_drip", "hBN"),
    (2.3, 0.0, "airebo_drip", "free"),
    (3.0, 0.0, "airebo_drip", "hBN"),
)


def kept(path, make):
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def specimen(folder, number):
    return kept(folder / f"specimen{number}.pickle", lambda: relaxed_specimen(*SPECIMENS[number]))


def fitted(folder, seed):
    logging.disable(logging.WARNING)
    truth, faults = specimen(folder, seed % len(SPECIMENS)), random_faults(seed)

    def drawn():
        pixels, resolved = image_of(truth, faults)
        return saved(pixels, faults, folder), resolved

    path, resolved = kept(folder / f"{seed}.pickle", drawn)
    start = time.process_time()
    try:
        found = moireplate.fit(path, bond_length=truth.bond_length)
    except moireplate.MoireplateError as error:
        found = {"refusal": str(error), "reliable": False}
    known = {"true_twist": truth.twist, "true_T1": truth.t1, "resolved": resolved}
    known |= {f"true_{key}": value for key, value in faults._asdict().items()}
    return {"refusal": "", **found, **known, "seconds": time.process_time() - start}


def criteria(table):
    """What is asked, the figure, and whether it holds."""
    taken, reliable = table[table.refusal == ""], table[table.reliable]
    fair = table[(table.true_response == "linear") & table.resolved]
    off = (reliable.T1 - reliable.true_T1).abs()
    beyond = off > 3 * reliable.T1_error
    twist = (taken.twist_deg - taken.true_twist).abs().max()
    good = fair[fair.reliable]
    median = (good.T1 / good.true_T1 - 1).abs().median()
    bars = (good.T1_error / good.T1).median()
    crashes = int(table.refusal.str.contains("broke down").sum())
    gross = int((beyond & (off > 0.1 * reliable.true_T1)).sum())
    bounded = table[table.T1_upper_bound.notna() & (table.true_response == "linear")]
    too_low = int((bounded.T1_upper_bound < bounded.true_T1).sum())
    return [
        (f"Crashes, of {len(table)} images", crashes, not crashes),
        (
            f"The largest error of the twist (°), of the {len(taken)} not refused",
            twist,
            twist < 0.05,
        ),
        (
            f"Within three errors (%), of the {len(reliable)} reliable",
            100 * (~beyond).mean(),
            beyond.mean() <= 0.05,
        ),
        ("Off by both 10% and three errors, of those", gross, not gross),
        (
            f"Reliable (%), of the {len(fair)} linear and resolved",
            100 * fair.reliable.mean(),
            fair.reliable.mean() >= 0.85,
        ),
        ("Their median error (%)", 100 * median, median < 0.03),
        ("Their median error bar (%)", 100 * bars, bars < 0.03),
        (f"Upper bounds below the truth, of {len(bounded)} in linear counts", too_low, not too_low),
    ]


def main(seeds=(0, 200), folder=HERE.parent / ".comparison/images"):
    folder.mkdir(parents=True, exist_ok=True)
    os.environ.update(ONE_THREAD)
    numbers, seeds = range(len(SPECIMENS)), range(*seeds)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(specimen, [folder] * len(numbers), numbers))
        table = pd.DataFrame(pool.map(fitted, [folder] * len(seeds), seeds))
    table.to_csv(folder / "results.csv")
    heading("Images with random faults", "Criterion", "Measured", "Holds")
    for title, value, holds in (found := criteria(table)):
        row(title, value, "yes" if holds else "NO")
    if not all(holds for *_, holds in found):
        sys.exit("The fit misses a target.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=argparse.SUPPRESS)
    parser.add_argument("--folder", type=Path, default=argparse.SUPPRESS)
    main(**vars(parser.parse_args()))

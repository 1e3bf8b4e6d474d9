"""What the benchmarks share: a measurement in a fresh process on one core, and a table."""

import multiprocessing
import os
import platform
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from moireplate.catalogue import load_potential, load_substrate
from moireplate.cell import Moire
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_cell, starting_cell

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


class Measured(NamedTuple):
    value: Any
    seconds: float
    megabytes: float


def _call(function, args):
    start = time.process_time()
    value = function(*args)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Measured(value, time.process_time() - start, peak)


def measure(function, *args):
    """The call's value, its CPU time, and its process's peak memory."""
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_call, function, args).result()


def relax(potential_name, substrate_name, index, method="preconditioned"):
    potential, substrate = load_potential(potential_name), load_substrate(substrate_name)
    rigid = starting_cell(Moire(index), potential, substrate)
    return relax_cell(rigid, potential, substrate, RelaxSettings(method))


def heading(title, *columns):
    cpu = Path("/proc/cpuinfo")
    lines = cpu.read_text().splitlines() if cpu.exists() else []
    name = next((s.partition(": ")[2] for s in lines if "model name" in s), platform.processor())
    print(f"\n{title} ({name})\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |")

"""Run as a program: interrupts calculations at seeded random moments, and prints how each ended."""

import itertools
import json
import os
import random
import signal
import sys
import threading
import time

import numpy as np

from moireplate.core.cores import on_cores
from moireplate.forces.force_constants import RowSettings
from moireplate.forces.model import ForceModel
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_cell, starting_cell
from moireplate.structure.spec import twisted_bilayer

HBN = load_substrate("hBN")


def calculations(name, threads):
    model = ForceModel(load_potential(name), HBN)
    rigid = starting_cell(twisted_bilayer(1), model)

    def fire():
        with on_cores(threads), model.sheet(rigid) as sheet:
            sheet.fire(0.0, 10**7)

    def relax():
        return relax_cell(rigid, model, RelaxSettings(), threads).energy

    def rows():
        return model.rows(rigid, np.arange(1), RowSettings()).values.tolist()

    return [(relax, relax()), (rows, rows()), (fire, "It never ends.")]


def ending(calculate, expected, number, delay):
    """Repeats the calculation until the signal stops it."""
    timer = threading.Timer(delay, os.kill, (os.getpid(), number))
    deadline = time.monotonic() + 20
    try:
        timer.start()
        while time.monotonic() < deadline:
            if calculate() != expected:
                return f"{calculate.__name__} gave a wrong result"
    except KeyboardInterrupt:
        return "interrupted"
    return f"{calculate.__name__} swallowed it"


if __name__ == "__main__":
    numbers, chance = (signal.SIGINT, signal.SIGTERM), random.Random(0)
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    cases = calculations("airebo_drip", 1) + calculations("hnn", 1) + calculations("hnn", 2)
    endings = [
        ending(*case, chance.choice(numbers), chance.uniform(0.002, 0.04))
        for case in itertools.islice(itertools.cycle(cases), int(sys.argv[1]))
    ]
    restored = all(signal.getsignal(number) is signal.default_int_handler for number in numbers)
    print(json.dumps([endings, restored]))

"""The Γ modes and the breathing, G and Raman spectra at 0.416°, on two cores and on one.

./run python benchmarks/large_phonons.py [SUBSTRATE CORES ...]

Each run starts from relaxed atoms, in a process of its own. Nothing else should run beside it.
"""

import itertools
import sys
import time

from measure import heading, measure, row

import moireplate

TWIST, RUNS = 0.416, ("hBN", "2", "hBN", "1", "free", "2")
MOST_SECONDS, MOST_MEGABYTES = 900, 6000


def stages(atoms, cores):
    """The number of modes, the breathing and G frequencies, and each stage's wall time."""
    moireplate.phonons(
        moireplate.relax(moireplate.build(6))
    ).gamma_modes()  # This loads the kernels.
    times = [time.monotonic()]
    phonons = moireplate.phonons(atoms, cores=cores)
    times.append(time.monotonic())
    modes = len(phonons.gamma_modes().frequencies)
    times.append(time.monotonic())
    spectra = phonons.spectra(samples=0, unfolded_points=0)
    times.append(time.monotonic())
    seconds = [after - before for before, after in itertools.pairwise(times)]
    return modes, spectra["breathing_GHz"], spectra["G_GHz"], *seconds, sum(seconds)


def main(runs=RUNS):
    found = "Modes", "Breathing (GHz)", "G (GHz)"
    columns = "Force constants (s)", "Γ modes (s)", "Spectra (s)", "All (s)", "MB"
    heading(f"AIREBO+DRIP at {TWIST}°", "Substrate", "Cores", *found, *columns)
    relaxed = {}
    for substrate, cores in zip(runs[::2], runs[1::2], strict=True):
        if substrate not in relaxed:
            rigid = moireplate.build(TWIST, substrate=substrate)
            relaxed[substrate] = moireplate.relax(rigid, cores=2)
        values, _, megabytes = measure(stages, relaxed[substrate], int(cores))
        row(substrate, cores, *values, megabytes)
        if cores == "2" and (values[-1] > MOST_SECONDS or megabytes > MOST_MEGABYTES):
            sys.exit("That misses the target.")


if __name__ == "__main__":
    main(sys.argv[1:] or RUNS)

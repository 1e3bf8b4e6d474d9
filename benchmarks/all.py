"""Every benchmark, one after another. It takes an hour or two.

./run python benchmarks/all.py
"""

import diffraction
import growth
import hnn
import phonons
import relaxation
import stacks
import strained_prediction
import structures

if __name__ == "__main__":
    of_atoms = hnn, relaxation, stacks, phonons, growth
    for benchmark in (*of_atoms, diffraction, structures, strained_prediction):
        benchmark.main()

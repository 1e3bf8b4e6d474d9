"""Every benchmark, one after another. It takes an hour or two.

./run python benchmarks/all.py
"""

import diffraction
import growth
import hnn
import phonons
import relaxation
import stacks
import structures

if __name__ == "__main__":
    for benchmark in (hnn, relaxation, stacks, phonons, growth, diffraction, structures):
        benchmark.main()

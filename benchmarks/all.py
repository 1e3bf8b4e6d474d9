"""Every benchmark, one after another. It takes about an hour.

./run python benchmarks/all.py
"""

import diffraction
import growth
import hnn
import phonons
import relaxation
import structures

if __name__ == "__main__":
    for benchmark in (hnn, relaxation, phonons, growth, diffraction, structures):
        benchmark.main()

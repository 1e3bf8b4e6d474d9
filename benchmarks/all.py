"""Every benchmark but against_release.py and the two of large cells. It takes an hour or two.

./run python benchmarks/all.py
"""

import continuum
import diffraction
import growth
import hnn
import maps
import phonons
import relaxation
import spectra
import strained_prediction
import structures
import valence

import electrons
import materials
import stacks

if __name__ == "__main__":
    of_atoms = hnn, relaxation, valence, stacks, materials, phonons, spectra, electrons, growth
    for benchmark in (*of_atoms, continuum, diffraction, maps, structures, strained_prediction):
        benchmark.main()

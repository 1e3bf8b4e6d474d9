from pathlib import Path

from moireplate.forces.lammps.probe import this_build
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.projections import write_curves
from moireplate.plates.reduced.prediction import predict_curves
from moireplate.sweep.job import job

with job(snakemake):
    wildcards, stored = snakemake.wildcards, snakemake.params.made_from
    potential, substrate = load_potential(wildcards.potential), load_substrate(wildcards.substrate)
    rows = predict_curves(potential, substrate, **stored["curves"])
    names = potential.name, stored["potential_version"], substrate.name, this_build().version
    write_curves(Path(snakemake.output[0]), rows, Provenance(stored, *names))

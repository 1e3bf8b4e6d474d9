from pathlib import Path

from moireplate.forces.lammps.probe import this_build
from moireplate.forces.monolayer import monolayer_of
from moireplate.io.catalogue import load_potential
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.phonons import write_monolayer
from moireplate.sweep.job import job

with job(snakemake):
    potential = load_potential(snakemake.wildcards.potential)
    provenance = Provenance(
        {},
        potential.name,
        snakemake.params.made_from["potential_version"],
        lammps_version=this_build().version,
    )
    write_monolayer(Path(snakemake.output[0]), monolayer_of(potential), provenance)

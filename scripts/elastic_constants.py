from pathlib import Path

from moireplate.catalogue import load_potential
from moireplate.engine.probe import this_build
from moireplate.pipeline.job import job
from moireplate.storage.hdf5 import Provenance
from moireplate.storage.phonons import write_monolayer
from moireplate.vibrations.elasticity import monolayer_of

with job(snakemake):
    potential = load_potential(snakemake.wildcards.potential)
    provenance = Provenance(
        {},
        potential.name,
        snakemake.params.made_from["potential_version"],
        lammps_version=this_build().version,
    )
    write_monolayer(Path(snakemake.output[0]), monolayer_of(potential), provenance)

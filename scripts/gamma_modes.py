from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.storage.phonons import read_force_constants, write_gamma_modes
from moireplate.vibrations.gamma import gamma_modes
from moireplate.vibrations.settings import Wanted

with job(snakemake):
    stored = snakemake.params.made_from
    constants, provenance = read_force_constants(Path(snakemake.input[0]))
    modes = gamma_modes(constants, Wanted(**stored["modes"]))
    write_gamma_modes(Path(snakemake.output[0]), modes, provenance.adding(**stored))

from pathlib import Path

from moireplate.io.results.phonons import read_force_constants, write_gamma_modes
from moireplate.sweep.job import job
from moireplate.vibrations.gamma import gamma_modes
from moireplate.vibrations.settings import ModeRange

with job(snakemake):
    stored = snakemake.params.made_from
    constants, provenance = read_force_constants(Path(snakemake.input[0]))
    modes = gamma_modes(constants, ModeRange(**stored["modes"]))
    write_gamma_modes(Path(snakemake.output[0]), modes, provenance.adding(**stored))

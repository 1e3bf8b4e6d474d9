from pathlib import Path

from moireplate.io.results.phonons import read_gamma_modes
from moireplate.io.results.structures import write_extxyz
from moireplate.sweep.job import job
from moireplate.vibrations.gamma import animate

with job(snakemake):
    modes, _ = read_gamma_modes(Path(snakemake.input[0]))
    write_extxyz(Path(snakemake.output[0]), animate(modes, int(snakemake.wildcards.number)))

from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.storage.phonons import read_gamma_modes
from moireplate.storage.structures import write_extxyz
from moireplate.vibrations.gamma import animate

with job(snakemake):
    modes, _ = read_gamma_modes(Path(snakemake.input[0]))
    write_extxyz(Path(snakemake.output[0]), animate(modes, int(snakemake.wildcards.number)))

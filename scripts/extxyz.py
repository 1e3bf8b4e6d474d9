from pathlib import Path

from moireplate.io.results.structures import read_relaxation, write_extxyz
from moireplate.sweep.job import job

with job(snakemake):
    relaxation, _ = read_relaxation(Path(snakemake.input[0]))
    write_extxyz(Path(snakemake.output[0]), [relaxation.atoms])

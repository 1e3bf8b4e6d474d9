from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.storage.structures import read_relaxation, write_extxyz

with job(snakemake):
    relaxation, _ = read_relaxation(Path(snakemake.input[0]))
    write_extxyz(Path(snakemake.output[0]), [relaxation.atoms])

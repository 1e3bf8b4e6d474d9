from pathlib import Path

from moireplate.io.results.diffraction import read_fits
from moireplate.io.tables import write_table
from moireplate.sweep.job import job

with job(snakemake):
    rows = []
    for fits, provenance in map(read_fits, map(Path, snakemake.input)):
        rows += [{"file": provenance.parameters["fit"]["file"], **row} for row in fits]
    write_table(Path(snakemake.output[0]), rows)

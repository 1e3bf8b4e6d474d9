from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.storage.diffraction import read_fits
from moireplate.storage.tables import write_table

with job(snakemake):
    rows = []
    for fits, provenance in map(read_fits, map(Path, snakemake.input)):
        rows += [{"file": provenance.parameters["fit"]["file"], **row} for row in fits]
    write_table(Path(snakemake.output[0]), rows)

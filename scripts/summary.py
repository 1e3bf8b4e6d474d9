from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.pipeline.summary import sweep_rows
from moireplate.storage.tables import write_table

with job(snakemake):
    rows, _ = sweep_rows(snakemake.input)
    write_table(Path(snakemake.output[0]), rows)

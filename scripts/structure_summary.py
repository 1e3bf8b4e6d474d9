from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.pipeline.summary import structure_row
from moireplate.storage.tables import write_table

with job(snakemake):
    rows = [structure_row(file) for file in snakemake.input]
    write_table(Path(snakemake.output[0]), [{"label": row["label"]} | row for row in rows])

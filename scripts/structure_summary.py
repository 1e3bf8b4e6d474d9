from pathlib import Path

from moireplate.api.summary import structure_row
from moireplate.io.tables import write_table
from moireplate.sweep.job import job

with job(snakemake):
    rows = [structure_row(file) for file in snakemake.input]
    write_table(Path(snakemake.output[0]), [{"label": row["label"]} | row for row in rows])

from pathlib import Path

from moireplate.api.summary import plate_model_rows
from moireplate.io.tables import write_table
from moireplate.sweep.job import job

with job(snakemake):
    files = snakemake.input
    rows = plate_model_rows(
        files.cases, files.modes, files.computed, snakemake.params.made_from["stated"]
    )
    write_table(Path(snakemake.output[0]), rows)

from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.pipeline.summary import plate_model_rows
from moireplate.storage.tables import write_table

with job(snakemake):
    files = snakemake.input
    rows = plate_model_rows(
        files.cases, files.modes, files.computed, snakemake.params.made_from["stated"]
    )
    write_table(Path(snakemake.output[0]), rows)

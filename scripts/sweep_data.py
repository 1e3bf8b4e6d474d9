from pathlib import Path

from moireplate.figures.sweep import sweep_data
from moireplate.pipeline.job import job
from moireplate.pipeline.summary import sweep_rows
from moireplate.storage.figures import write_figure_data

with job(snakemake):
    figure = snakemake.wildcards.figure
    rows, provenance = sweep_rows(snakemake.input)
    datasets = sweep_data(figure, rows, snakemake.params.labels)
    write_figure_data(Path(snakemake.output[0]), figure, datasets, provenance)

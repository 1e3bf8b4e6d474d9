from pathlib import Path

from moireplate.drawing.render import render
from moireplate.pipeline.job import job
from moireplate.storage.figures import read_figure_data

with job(snakemake):
    drawing, data = read_figure_data(Path(snakemake.input[0]))
    render(drawing, data, map(Path, snakemake.output))

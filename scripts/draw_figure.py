from pathlib import Path

from moireplate.drawing.render import render
from moireplate.io.results.figures import read_figure_data
from moireplate.sweep.job import job

with job(snakemake):
    drawing, data = read_figure_data(Path(snakemake.input[0]))
    render(drawing, data, map(Path, snakemake.output))

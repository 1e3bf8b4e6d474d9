from pathlib import Path

from moireplate.api.stability import caption_of
from moireplate.figures.diffraction import pattern_data
from moireplate.io.results.diffraction import read_diffraction
from moireplate.io.results.figures import write_figure_data
from moireplate.sweep.job import job

with job(snakemake):
    diffraction, provenance = read_diffraction(Path(snakemake.input[0]))
    datasets = pattern_data(diffraction) | {"label": (snakemake.params.made_from["label"], "1")}
    datasets |= caption_of(snakemake.input.checks, provenance)
    write_figure_data(Path(snakemake.output[0]), "pattern", datasets, provenance)

from pathlib import Path

from moireplate.api.stability import caption_of
from moireplate.figures.fields import map_data
from moireplate.io.results.figures import write_figure_data
from moireplate.io.results.projections import read_projection
from moireplate.sweep.job import job

with job(snakemake):
    projection, local, provenance = read_projection(Path(snakemake.input[0]))
    datasets = map_data(local, projection.deformation)
    datasets["label"] = (snakemake.params.made_from["label"], "1")
    if "checks" in snakemake.input.keys():  # noqa: SIM118
        datasets |= caption_of(snakemake.input.checks, provenance)
    write_figure_data(Path(snakemake.output[0]), "maps", datasets, provenance)

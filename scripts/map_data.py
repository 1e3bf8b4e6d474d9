from pathlib import Path

from moireplate.figures.fields import map_data
from moireplate.pipeline.job import job
from moireplate.pipeline.stability import caption_of
from moireplate.storage.figures import write_figure_data
from moireplate.storage.projections import read_projection

with job(snakemake):
    projection, local, provenance = read_projection(Path(snakemake.input[0]))
    datasets = map_data(local, projection.deformation)
    datasets["label"] = (snakemake.params.made_from["label"], "1")
    if "checks" in snakemake.input.keys():  # noqa: SIM118
        datasets |= caption_of(snakemake.input.checks, provenance)
    write_figure_data(Path(snakemake.output[0]), "maps", datasets, provenance)

from pathlib import Path

from moireplate.figures.fields import residual_data
from moireplate.io.results.figures import write_figure_data
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.projections import read_projection
from moireplate.sweep.job import job

with job(snakemake):
    cases = {path.parent.name: read_projection(path) for path in map(Path, snakemake.input)}
    datasets = residual_data([case[0] for case in cases.values()], list(map(float, cases)))
    datasets["label"] = (snakemake.params.made_from["label"], "1")
    provenance = Provenance.merged({angle: case[2] for angle, case in cases.items()})
    write_figure_data(Path(snakemake.output[0]), "residuals", datasets, provenance)

from pathlib import Path

from moireplate.cell import Moire
from moireplate.figures.phonons import shape_data, weight_data
from moireplate.pipeline.job import job
from moireplate.storage.figures import write_figure_data
from moireplate.storage.phonons import read_gamma_modes

with job(snakemake):
    modes, provenance = read_gamma_modes(Path(snakemake.input[0]))
    output, angle = snakemake.output, Moire.of(modes.atoms).twist_angle
    title = {"label": (snakemake.params.label, "1"), "twist_angle": (angle, "degree")}
    write_figure_data(Path(output.weights), "weights", weight_data(modes) | title, provenance)
    write_figure_data(Path(output.shapes), "mode_shapes", shape_data(modes) | title, provenance)

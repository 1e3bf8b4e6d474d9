from pathlib import Path

from moireplate.cell import Moire

from moireplate.api.stability import caption_of
from moireplate.figures.phonons import shape_data, weight_data
from moireplate.io.results.figures import write_figure_data
from moireplate.io.results.phonons import read_gamma_modes
from moireplate.sweep.job import job

with job(snakemake):
    modes, provenance = read_gamma_modes(Path(snakemake.input[0]))
    output, angle = snakemake.output, Moire.of(modes.atoms).twist_angle
    title = {"label": (snakemake.params.made_from["label"], "1"), "twist_angle": (angle, "degree")}
    title |= caption_of([snakemake.input[0], *snakemake.input.checks], provenance)
    write_figure_data(Path(output.weights), "weights", weight_data(modes) | title, provenance)
    write_figure_data(Path(output.shapes), "mode_shapes", shape_data(modes) | title, provenance)

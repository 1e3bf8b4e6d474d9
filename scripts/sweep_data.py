from pathlib import Path

from moireplate.api.summary import structure_row, sweep_rows
from moireplate.figures.sweep import fit_points, model_curves, structure_points, sweep_data
from moireplate.io.results.diffraction import read_fits
from moireplate.io.results.figures import write_figure_data
from moireplate.io.results.projections import read_curves
from moireplate.sweep.job import job

with job(snakemake):
    figure = snakemake.wildcards.figure
    rows, provenance = sweep_rows(snakemake.input.cases)
    fits = [row for file in snakemake.input.fits for row in read_fits(Path(file))[0]]
    datasets = sweep_data(figure, rows, snakemake.params.made_from["labels"]) | fit_points(
        figure, fits
    )
    datasets |= structure_points(figure, list(map(structure_row, snakemake.input.structures)))
    curves = [read_curves(Path(file)) for file in snakemake.input.predictions]
    datasets |= model_curves(figure, curves, [row["twist_deg"] for row in rows])
    write_figure_data(Path(snakemake.output[0]), figure, datasets, provenance)

from pathlib import Path

from moireplate.figures.fields import plate_mode_data
from moireplate.io.results.figures import write_figure_data
from moireplate.io.results.hdf5 import Provenance
from moireplate.sweep.job import job

with job(snakemake):
    write_figure_data(Path(snakemake.output[0]), "plate_modes", plate_mode_data(), Provenance())

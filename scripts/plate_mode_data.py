from pathlib import Path

from moireplate.figures.fields import plate_mode_data
from moireplate.pipeline.job import job
from moireplate.storage.figures import write_figure_data
from moireplate.storage.hdf5 import Provenance

with job(snakemake):
    write_figure_data(Path(snakemake.output[0]), "plate_modes", plate_mode_data(), Provenance())

from pathlib import Path

from moireplate.io.results.phonons import read_force_constants, write_bands
from moireplate.sweep.job import job
from moireplate.vibrations.bands import band_structure
from moireplate.vibrations.settings import BandSettings, ModeRange

with job(snakemake):
    stored = snakemake.params.made_from
    constants, provenance = read_force_constants(Path(snakemake.input[0]))
    bands = band_structure(constants, ModeRange(**stored["modes"]), BandSettings(**stored["bands"]))
    write_bands(Path(snakemake.output[0]), bands, provenance.adding(**stored))

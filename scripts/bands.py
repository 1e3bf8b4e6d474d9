from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.storage.phonons import read_force_constants, write_bands
from moireplate.vibrations.bands import band_structure
from moireplate.vibrations.settings import BandSettings, Wanted

with job(snakemake):
    params = snakemake.params
    constants, provenance = read_force_constants(Path(snakemake.input[0]))
    result = band_structure(constants, Wanted(**params.wanted), BandSettings(**params.settings))
    write_bands(
        Path(snakemake.output[0]),
        result,
        provenance.adding(modes=params.wanted, bands=params.settings),
    )

import re
from pathlib import Path

from moireplate.figures.phonons import band_data
from moireplate.io.results.figures import write_figure_data
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.phonons import read_bands
from moireplate.sweep.job import job

with job(snakemake):
    cases = dict(
        zip(
            snakemake.params.made_from["labels"],
            map(read_bands, map(Path, snakemake.input)),
            strict=True,
        )
    )
    by_substrate = {name: case[0] for name, case in cases.items()}
    datasets = band_data(
        snakemake.wildcards.potential, by_substrate, snakemake.params.made_from["labels"]
    )
    datasets["twist_angle"] = (float(re.split("[+/]", snakemake.wildcards.angle)[0]), "degree")
    provenance = Provenance.merged({name: case[1] for name, case in cases.items()})
    write_figure_data(Path(snakemake.output[0]), "bands", datasets, provenance)

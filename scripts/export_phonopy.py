from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.storage.phonons import read_force_constants
from moireplate.storage.phonopy_files import write_phonopy

with job(snakemake):
    files = Path(snakemake.output.cell), Path(snakemake.output.constants)
    write_phonopy(*files, *read_force_constants(Path(snakemake.input[0])))

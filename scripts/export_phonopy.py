from pathlib import Path

from moireplate.io.phonopy_files import write_phonopy
from moireplate.io.results.phonons import read_force_constants
from moireplate.sweep.job import job

with job(snakemake):
    files = Path(snakemake.output.cell), Path(snakemake.output.constants)
    write_phonopy(*files, *read_force_constants(Path(snakemake.input[0])))

from pathlib import Path

from moireplate.pipeline.cases import Case
from moireplate.pipeline.job import job
from moireplate.storage.phonons import read_rows, write_force_constants
from moireplate.storage.structures import read_relaxation
from moireplate.vibrations.force_constants import assemble
from moireplate.vibrations.rows import Blocks, used_symmetry
from moireplate.vibrations.settings import RowSettings

with job(snakemake):
    case = Case.from_wildcards(snakemake.wildcards)
    settings = RowSettings(**snakemake.params.made_from["force_constants"])
    atoms = read_relaxation(Path(snakemake.input.relaxed))[0].atoms
    chunks, provenances = zip(*map(read_rows, map(Path, snakemake.input.chunks)), strict=True)
    symmetry = used_symmetry(atoms, case.substrate, settings)
    constants = assemble(atoms, Blocks.joined(chunks), symmetry, case.substrate, settings.step)
    write_force_constants(Path(snakemake.output[0]), constants, provenances[0])

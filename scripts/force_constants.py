from pathlib import Path

from moireplate.forces.force_constants import assemble
from moireplate.forces.rows import Blocks, RowSettings, used_symmetry
from moireplate.io.results.phonons import read_rows, write_force_constants
from moireplate.io.results.structures import read_relaxation
from moireplate.sweep.cases import Case
from moireplate.sweep.job import job

with job(snakemake):
    case = Case.from_wildcards(snakemake.wildcards)
    settings = RowSettings(**snakemake.params.made_from["force_constants"])
    atoms = read_relaxation(Path(snakemake.input.relaxed))[0].atoms
    chunks, provenances = zip(*map(read_rows, map(Path, snakemake.input.chunks)), strict=True)
    symmetry = used_symmetry(atoms, case.substrate, settings)
    constants = assemble(atoms, Blocks.joined(chunks), symmetry, case.substrate, settings.step)
    write_force_constants(Path(snakemake.output[0]), constants, provenances[0])

from dataclasses import replace
from pathlib import Path

from moireplate.engine.probe import potential_version, this_build
from moireplate.pipeline.cases import Case
from moireplate.pipeline.job import job
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_cell
from moireplate.storage.structures import read_rigid, write_extxyz, write_relaxation

with job(snakemake):
    case, params = Case.from_wildcards(snakemake.wildcards), snakemake.params
    rigid, provenance = read_rigid(Path(snakemake.input.rigid))
    relaxation = relax_cell(rigid, case.potential, case.substrate, RelaxSettings(**params.settings))
    provenance = replace(
        provenance.adding(relax=params.settings, model=params.model),
        potential_version=potential_version(case.potential),
        lammps_version=this_build().version,
    )
    write_extxyz(Path(snakemake.output.extxyz), [relaxation.atoms])
    write_relaxation(Path(snakemake.output.relaxed), relaxation, provenance)

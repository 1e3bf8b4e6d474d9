import logging
from dataclasses import replace
from pathlib import Path

from moireplate.forces.lammps.probe import this_build
from moireplate.io.results.checkpoints import CheckpointFile
from moireplate.io.results.structures import cap_datasets, read_rigid, write_relaxation
from moireplate.relaxation.parallel import relax_on
from moireplate.relaxation.records import RelaxSettings
from moireplate.sweep.cases import Case
from moireplate.sweep.job import job

with job(snakemake):
    case, stored = Case.from_wildcards(snakemake.wildcards), snakemake.params.made_from
    rigid, provenance = read_rigid(Path(snakemake.input.rigid))
    provenance = replace(
        provenance.adding(**stored),
        potential_version=stored["model"]["potential_version"],
        lammps_version=this_build().version,
    )
    output = Path(snakemake.output[0])
    checkpoints = CheckpointFile.of(output.with_name("checkpoint.h5"), rigid, provenance)
    settings = RelaxSettings(
        **stored["relax"], max_evaluations=snakemake.config["relax"]["max_evaluations"]
    )
    relaxation = relax_on(
        snakemake.threads, rigid, case.potential, case.substrate, settings, checkpoints
    )
    write_relaxation(output, relaxation, provenance, cap_datasets(relaxation.atoms, case.substrate))
    checkpoints.path.unlink(missing_ok=True)
    if case.substrate.is_free:
        logging.getLogger("moireplate").info(
            "This state keeps its start's symmetry. Until its modes are checked, it may buckle."
        )

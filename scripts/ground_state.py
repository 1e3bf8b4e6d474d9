from pathlib import Path

from moireplate.forces.rows import RowSettings
from moireplate.io.results.structures import (
    cap_datasets,
    ground_state_datasets,
    read_relaxation,
    write_relaxation,
)
from moireplate.relaxation.records import RelaxSettings
from moireplate.sweep.cases import Case
from moireplate.sweep.job import job
from moireplate.vibrations.ground_state import find_ground_state

with job(snakemake):
    case, stored = Case.from_wildcards(snakemake.wildcards), snakemake.params.made_from
    start, provenance = read_relaxation(Path(snakemake.input.relaxed))
    budget = snakemake.config["relax"]["max_evaluations"]
    settings = RelaxSettings(**provenance.parameters["relax"], max_evaluations=budget)
    rows = RowSettings(**stored["ground_state"]["force_constants"])
    found = find_ground_state(start, case.potential, case.substrate, settings, rows)
    more = ground_state_datasets(found) | cap_datasets(found.relaxation.atoms, case.substrate)
    write_relaxation(Path(snakemake.output[0]), found.relaxation, provenance.adding(**stored), more)

from pathlib import Path

from moireplate.cell import build_cell

from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.structures import write_rigid
from moireplate.sweep.cases import Case
from moireplate.sweep.job import job

with job(snakemake):
    case, stored = Case.from_wildcards(snakemake.wildcards), snakemake.params.made_from
    if case.origin:
        from moireplate.api.bilayer import read_bilayer
        from moireplate.api.canonical import canonical_cell

        bilayer = read_bilayer(Path(snakemake.input.given[0]), stored["frame"])
        atoms = canonical_cell(bilayer, case.substrate)
        stored = stored | {"start": {"file": snakemake.input.given[0], "frame": stored["frame"]}}
    else:
        atoms = build_cell(case.moire, **stored["cell"])
    provenance = Provenance(stored, potential=case.potential.name, substrate=case.substrate.name)
    write_rigid(Path(snakemake.output[0]), atoms, provenance)

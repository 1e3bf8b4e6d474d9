from pathlib import Path

from moireplate.cell import Moire

from moireplate.forces.elastic import ElasticConstants
from moireplate.io.tables import write_table
from moireplate.plates.basis_tables import mode_table, vector_table
from moireplate.sweep.job import job

with job(snakemake):
    params, output = snakemake.params.made_from, snakemake.output
    for path, table in ((output.vectors, vector_table), (output.modes, mode_table)):
        rows = [
            {"constants": name, "twist_deg": moire.twist_angle, **row}
            for name, constants in params["elastic"].items()
            for moire in map(Moire, params["cells"])
            for row in table(moire, ElasticConstants(**constants), params["bond_length"])
        ]
        write_table(Path(path), rows)

from pathlib import Path

from moireplate.basis_tables import mode_table, vector_table
from moireplate.cell import Moire
from moireplate.pipeline.job import job
from moireplate.plate import ElasticConstants
from moireplate.storage.tables import write_table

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

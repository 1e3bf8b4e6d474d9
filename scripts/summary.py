from pathlib import Path

from moireplate.api.stability import report_stability
from moireplate.api.summary import sweep_rows
from moireplate.io.tables import write_table
from moireplate.sweep.job import job

with job(snakemake):
    rows, _ = sweep_rows(snakemake.input)
    report_stability(
        {f"{r['potential']}/{r['substrate']}/{r['twist_deg']:.4f}": r["stability"] for r in rows}
    )
    write_table(Path(snakemake.output[0]), rows)

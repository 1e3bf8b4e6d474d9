from pathlib import Path

from moireplate.pipeline.job import job
from moireplate.pipeline.stability import report_stability
from moireplate.pipeline.summary import sweep_rows
from moireplate.storage.tables import write_table

with job(snakemake):
    rows, _ = sweep_rows(snakemake.input)
    report_stability(
        {f"{r['potential']}/{r['substrate']}/{r['twist_deg']:.4f}": r["stability"] for r in rows}
    )
    write_table(Path(snakemake.output[0]), rows)

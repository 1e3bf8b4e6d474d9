from pathlib import Path

from moireplate.core.files import whole_file
from moireplate.io.tables import write_table
from moireplate.sweep.job import job
from moireplate.validation.claims import as_markdown
from moireplate.validation.page import validation_claims

with job(snakemake):
    sections = validation_claims(Path(snakemake.input[0]).parent)
    rows = [
        {
            "section": title,
            "quantity": c.subject,
            "paper": c.paper,
            "ours": c.ours,
            "verdict": c.verdict,
        }
        for title, claims in sections.items()
        for c in claims
    ]
    write_table(Path(snakemake.output.table), rows)
    with whole_file(Path(snakemake.output.page)) as partial:
        partial.write_text(as_markdown(sections), encoding="utf-8")

"""The comparison with the paper, as a page and as a table."""

from pathlib import Path

from moireplate.core.files import whole_file
from moireplate.io.tables import write_table
from moireplate.validation.claims import as_markdown
from moireplate.validation.page import validation_claims


def write_validation(summary: str, page: str, table: str) -> None:
    sections = validation_claims(Path(summary).parent)
    rows = [
        {
            "section": title,
            "quantity": claim.subject,
            "paper": claim.paper,
            "ours": claim.ours,
            "verdict": claim.verdict,
        }
        for title, claims in sections.items()
        for claim in claims
    ]
    write_table(Path(table), rows)
    with whole_file(Path(page)) as partial:
        partial.write_text(as_markdown(sections), encoding="utf-8")

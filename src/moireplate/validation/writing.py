"""The comparison with the paper, as a page and as a table."""

from pathlib import Path

from moireplate.core.files import whole_file
from moireplate.io.results.projections import read_curves
from moireplate.io.tables import write_table
from moireplate.validation import domains
from moireplate.validation.claims import as_markdown
from moireplate.validation.page import validation_claims
from moireplate.validation.scope import POTENTIALS


def write_validation(summary: str, page: str, table: str) -> None:
    results = Path(summary).parent
    sections = validation_claims(results)
    curves = {name: read_curves(results / name / "hBN/prediction.h5") for name in POTENTIALS}
    measured = {domains.TITLE: domains.domain_claims(curves)}
    rows = [
        {
            "section": title,
            "quantity": claim.subject,
            "paper": claim.paper,
            "ours": claim.ours,
            "verdict": claim.verdict,
        }
        for title, claims in (sections | measured).items()
        for claim in claims
    ]
    write_table(Path(table), rows)
    with whole_file(Path(page)) as partial:
        parts = as_markdown(sections), as_markdown(measured, domains.PREFACE, "Measured")
        partial.write_text("\n".join(parts), encoding="utf-8")

"""One statement of the paper, with our value and a verdict."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Claim(NamedTuple):
    subject: str
    paper: str
    ours: str
    holds: bool
    #: Shown only if it does not hold.
    reason: str = ""

    @property
    def verdict(self) -> str:
        return "agrees" if self.holds else f"differs: {self.reason or 'unexplained'}"


def numbers_claim(
    subject: str, paper: Sequence[float], ours: Any, within: float | str, reason: str = ""
) -> Claim:
    """`within` is a difference, or a share such as "0.5%". Ours get one digit more than theirs."""
    ours = np.ravel(ours)
    allowed = float(within[:-1]) / 100 * np.abs(paper) if isinstance(within, str) else within
    digits = 1 + max(len(f"{value:g}".partition(".")[2]) for value in paper)
    return Claim(
        f"{subject}, within {within}",
        ", ".join(f"{value:g}" for value in paper),
        ", ".join(f"{value:.{digits}f}" for value in ours),
        bool((np.abs(ours - paper) <= allowed).all()),
        reason,
    )


def as_markdown(sections: Mapping[str, Iterable[Claim]]) -> str:
    lines = []
    for title, claims in sections.items():
        lines += [
            f"## {title}",
            "",
            "| Quantity | Paper | moireplate | Verdict |",
            "|---|---|---|---|",
        ]
        lines += [f"| {c.subject} | {c.paper} | {c.ours} | {c.verdict} |" for c in claims]
        lines.append("")
    return "\n".join(lines)

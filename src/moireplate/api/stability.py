"""All that the results say of whether a state is a minimum."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.phonons import read_stability

log = logging.getLogger(__name__)

_KINDS = ("buckling", "sliding")
UNCHECKED, MAY_BUCKLE = "unchecked", "unchecked: a free cell may buckle"


class Stability(NamedTuple):
    #: "stable", "saddle for buckling", "saddle for sliding", both kinds, or one of the above.
    verdict: str
    #: Where the modes were looked at: "nowhere", "at Γ" or "over the zone".
    checked: str


def stability_from(files: Iterable[str | Path], provenance: Provenance) -> Stability:
    """From those of one state's gamma_modes.h5, bands.h5 and ground_state.h5 that there are.

    The last tells of the state that the descent began with.
    """
    verdicts = {path.name: read_stability(path) for path in map(Path, files)}
    if not verdicts and "ground_state" not in provenance.parameters:
        is_free = not provenance.parameters["model"]["substrate_species"]
        return Stability(MAY_BUCKLE if is_free else UNCHECKED, "nowhere")
    kinds = [kind for kind in _KINDS if any(kind in verdict for verdict in verdicts.values())]
    return Stability(
        f"saddle for {' and '.join(kinds)}" if kinds else "stable",
        "over the zone" if "bands.h5" in verdicts else "at Γ",
    )


def caption_of(files: Iterable[str], provenance: Provenance) -> dict[str, tuple[str, str]]:
    """The same, as a dataset of a figure."""
    return {"stability": (stability_from(files, provenance).verdict, "1")}


def report_stability(by_case: dict[str, str]) -> None:
    """Warns of each kind of doubt once, with the folders of the cases that it concerns."""
    for verdict in sorted(set(by_case.values()) - {"stable", UNCHECKED}):
        cases = ", ".join(case for case, own in by_case.items() if own == verdict)
        if verdict == MAY_BUCKLE:
            log.warning(
                "These free cells were not checked, and may buckle: %s. To check them, set"
                " relax.ground_state, or list them under phonons.",
                cases,
            )
        else:
            log.warning("A %s, not a minimum: %s.", verdict, cases)

"""What a job may be expected to need, with a margin, from its case's atom count."""

import math

from moireplate.pipeline.cases import Case

_BASE_MB = 400
_KB_PER_ATOM = {
    "build": 1.0,
    "relax": 12.0,
    "project": 2.0,
    "springs": 12.0,
    "rows": 2.0,
    "force_constants": 100.0,
    "modes": 250.0,
}
_MICROSECONDS_PER_ATOM = {
    "build": 50.0,
    "relax": 50.0,
    "project": 200.0,
    "springs": 100.0,
    "rows": 5000.0,
    "force_constants": 1000.0,
    "modes": 15000.0,
}
_EVALUATIONS = {"preconditioned": 60, "fire_cg": 50_000}
_TIME_MARGIN = 3


def memory(stage: str, case: Case) -> int:
    """In MB."""
    return _BASE_MB + math.ceil(_KB_PER_ATOM[stage] * case.moire.atom_count / 1000)


def minutes(stage: str, case: Case, method: str) -> int:
    passes = _EVALUATIONS[method] if stage == "relax" else 1
    seconds = passes * _MICROSECONDS_PER_ATOM[stage] * case.moire.atom_count / 1e6
    return 5 + math.ceil(_TIME_MARGIN * seconds / 60)

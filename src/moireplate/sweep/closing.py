"""A run's last words: where its results are, and what it warned of."""

import sys
import time
from collections import defaultdict
from pathlib import Path

_WARNING = "Warning: "
_MOST_WARNINGS = 12


def _listed(folders_by_warning: dict[str, list[str]]) -> list[str]:
    # Those of the whole sweep first, since they sum up the cases'.
    warnings = sorted(folders_by_warning.items(), key=lambda pair: any(pair[1]))
    lines = []
    for warning, folders in warnings[:_MOST_WARNINGS]:
        more = f" and {len(folders) - 1} more" * (len(folders) > 1)
        lines.append(f"  - {folders[0]}{more}: {warning}" if folders[0] else f"  - {warning}")
    if len(warnings) > _MOST_WARNINGS:
        lines.append(f"  - and {len(warnings) - _MOST_WARNINGS} more, in the cases' logs/.")
    return lines


class Closing:
    """It is made when the run starts."""

    def __init__(self, results: Path) -> None:
        self._results, self._start = results, time.time()

    def _warnings(self, of_this_run: bool) -> dict[str, list[str]]:
        """Each warning in this run's logs or in the older ones, and its folders."""
        found = defaultdict(list)
        for log in sorted(self._results.glob("**/logs/**/*.log")):
            if (log.stat().st_mtime >= self._start - 1) == of_this_run:
                folder = log.relative_to(self._results).as_posix().partition("logs/")[0].rstrip("/")
                lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
                for line in lines:
                    if line.startswith(_WARNING):
                        found[line.removeprefix(_WARNING)].append(folder)
        return found

    def say(self) -> None:
        starts = [name for name in ("summary.csv", "figures") if (self._results / name).exists()]
        lines = [f"The results are in {self._results.resolve()}"]
        lines += [f"Start with {' and '.join(starts)}."] * bool(starts)
        now = self._warnings(of_this_run=True)
        lines += ["This run warned:" if now else "This run's jobs gave no warning.", *_listed(now)]
        # An interrupted run had no last words.
        if earlier := self._warnings(of_this_run=False):
            lines += ["Earlier runs warned:", *_listed(earlier)]
        print("\n".join(["", *lines]), file=sys.stderr)

"""The one kind of error that users see: a cause, and what to do about it."""

import difflib
from collections.abc import Iterable


class MoireplateError(Exception):
    """Bad input, or a calculation that cannot be trusted. Shown without a traceback."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(cause, fix)
        self.cause = cause
        self.fix = fix

    def __str__(self) -> str:
        return f"{self.cause} {self.fix}"


def choices(given: object, allowed: Iterable[str]) -> str:
    """The fix for a name that is not known: the nearest one, if any is near, and all of them."""
    by_folded = {name.casefold(): name for name in allowed}
    near = difflib.get_close_matches(str(given).casefold(), by_folded, n=1)
    guess = f"Did you mean {by_folded[near[0]]!r}? " if near else ""
    return f"{guess}Allowed: {', '.join(by_folded.values())}."


def check_range(subject: str, value: float, low: float, high: float, unit: str = "") -> None:
    """Refuses a value outside the closed range, and one that is not a number."""
    if not low <= value <= high:
        raise MoireplateError(
            f"{subject} is {value:g}{unit}.", f"Give one from {low:g} to {high:g}{unit}."
        )

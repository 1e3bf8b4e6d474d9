"""The units that a table of ratios may state: in a title, in a row of units, or in a cell."""

import math
import re
import unicodedata

#: In degrees.
_ANGLES = {
    r"°|deg\.?|degs|degrees?": 1.0,
    r"rad|radians?": math.degrees(1),
    r"mrad": math.degrees(1e-3),
    r"'|′|arcmin": 1 / 60,
}
_SHARES = {r"%|pct|per ?cent(age)?": 1e-2, r"‰|per ?mille": 1e-3, r"ppm": 1e-6}
_NO_UNIT = r"[-–—/]*|1|a\.? ?u\.?|arb\.?( ?u\.?| units?)?|n/?a|none|ratio|fraction|\w+less"
#: "×10³" is not among these: some mean by it the factor to apply, and others the one applied.
_NEGATIVE_POWER = r"[x×*]? ?(?:1e|10 ?(?:\^|\*\*)?\{?)-(\d\d?)\}?"
KNOWN_UNITS = "The twist may be in °, rad, mrad or arcmin, and ratios in %, ‰, ppm or 10^-N."


def plain(text: str) -> str:
    """In lower case, with one spelling of the degree sign, the minus and raised digits."""
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text))
    return text.replace("−", "-").casefold().strip()


def factor_of(unit: str, is_angle: bool) -> float | None:
    """What turns a value into degrees or into a plain ratio. None if no unit is stated.

    Raises KeyError for a unit that is not known.
    """
    unit = plain(unit).strip("()[] ").removeprefix("in ")
    if re.fullmatch(_NO_UNIT, unit):
        return None
    if not is_angle and (power := re.fullmatch(_NEGATIVE_POWER, unit)):
        return 10.0 ** -int(power[1])
    for spelling, factor in (_ANGLES if is_angle else _SHARES).items():
        if re.fullmatch(spelling, unit):
            return factor
    # The same unit may be there twice, as in "twist_deg (°)".
    if twice := re.fullmatch(r"([^(\[]+)[(\[]([^(\[]+)", unit):
        first, second = (factor_of(one, is_angle) for one in twice.groups())
        if first == second:
            return first
    raise KeyError(unit)

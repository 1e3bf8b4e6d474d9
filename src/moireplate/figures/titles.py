"""What a figure says of its case: its name, its twist, and any doubt of its stability."""

import math

from moireplate.figures.catalogue import Data


def with_verdict(title: str, data: Data) -> str:
    verdict = data.get("stability", "")
    return f"{title} ({verdict})" if "saddle" in verdict or "buckle" in verdict else title


def twist_title(angle: float, digits: int = 4) -> str:
    return "" if math.isnan(angle) else f"θ = {angle:.{digits}f}°".replace("-", "−")


def case_title(data: Data) -> str:
    """`stack_twist` has a sign and any turns by 60°, which a moiré's `twist_angle` lacks."""
    twist = twist_title(data.get("stack_twist", data["twist_angle"]))
    return with_verdict(f"{data['label']}, {twist}", data)


def mirror_note(data: Data) -> str:
    return "The moiré is left-handed, and shown mirrored." if data.get("mirrored") else ""

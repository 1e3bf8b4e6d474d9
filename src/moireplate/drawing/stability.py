"""How figures tell that a state is a saddle, or may be one."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from moireplate.core.constants import Floats
from moireplate.drawing.style import Data

#: By a word of the verdict: the mark around a point, and what the legend calls it.
_MARKS: dict[str, dict[str, Any]] = {
    "for buckling": {"marker": "D", "color": "black", "label": "Saddle: it buckles"},
    "for sliding": {"marker": "o", "color": "black", "label": "Saddle: it slides"},
    "may buckle": {"marker": "o", "color": "0.7", "label": "Free and unchecked: it may buckle"},
}


def with_verdict(title: str, data: Data) -> str:
    verdict = data.get("stability", "")
    return f"{title} ({verdict})" if "saddle" in verdict or "buckle" in verdict else title


def case_title(data: Data) -> str:
    return with_verdict(f"{data['label']}, θ = {data['twist_angle']:.4f}°", data)


def mark_doubts(axes: Axes, series: Data, values: Floats) -> None:
    """Rings each point of a series that is not known to be a minimum, on a substrate excepted."""
    for words, style in _MARKS.items():
        marked = np.array([words in verdict for verdict in series.get("stability", [])])
        if marked.any():
            ring: dict[str, Any] = {
                "markersize": 8,
                "markerfacecolor": "none",
                "markeredgewidth": 0.5,
            }
            axes.plot(
                series["twist_deg"][marked], values[marked], linestyle="none", **ring, **style
            )

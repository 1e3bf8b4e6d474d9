"""Results for a notebook: plain dictionaries with a short repr, which draw their own figure."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import yaml

from moireplate.core.errors import MoireplateError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Those that a repr shows, of the keys that there are.
_HEADLINE = (
    *("twist_deg", "T1", "T1_error", "T1_top", "Z1_top"),
    *("interlayer_distance_A", "aa_rotation_deg", "reliable"),
)


class Values(dict[str, Any]):
    """Values by name. `dict(values)` shows them all."""

    def __init__(
        self,
        values: Mapping[str, Any] | None = None,
        title: str = "Values",
        draw: "Callable[[], Figure] | None" = None,
        prediction: Any = None,
    ) -> None:
        super().__init__(values or {})
        self._title, self._draw = title, draw
        #: The reduced model's whole state, for `moireplate.field`.
        self.prediction = prediction

    def __repr__(self) -> str:
        shown = {key: self[key] for key in _HEADLINE if key in self}
        words = [f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in shown.items()]
        return f"<{self._title}: {', '.join([*words, f'{len(self) - len(shown)} more keys'])}>"

    def plot(self) -> "Figure":
        """The maps of a projection or a prediction, or the check figure of a fitted image."""
        if self._draw is None:
            raise MoireplateError("Only the fit of an image has a figure.", "Fit an image.")
        return self._draw()


# Whatever wrote a plain dictionary as YAML writes these too.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_representer(Values, lambda dumper, values: dumper.represent_dict(values))

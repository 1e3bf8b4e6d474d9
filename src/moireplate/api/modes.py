"""Modes and bands for a notebook: mappings of their attributes, which draw their own figures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from moireplate.api.plotting import plot_bands, plot_modes
from moireplate.vibrations.bands import Bands
from moireplate.vibrations.gamma import GammaModes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _ByName(Mapping[str, Any]):
    _keys: ClassVar[tuple[str, ...]]

    def __getitem__(self, name: str) -> Any:
        if name not in self._keys:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


@dataclass(frozen=True, repr=False, eq=False)
class Modes(GammaModes, _ByName):
    """The modes at Γ: `frequencies` in GHz, `eigenvectors`, `names`, `labels`, `components`,
    `weights`, `residuals`, `errors` and `stability`, as attributes or by name.
    """

    title: str = ""
    _keys = (*(one.name for one in fields(GammaModes)[1:]), "labels", "stability")

    def __repr__(self) -> str:
        low, high = self.frequencies[[0, -1]].round() + 0.0
        return (
            f"<{len(self.frequencies)} modes at Γ, {low:.0f} to {high:.0f} GHz: {self.stability}>"
        )

    def plot(self, kind: str = "shapes", unit: str = "GHz") -> "Figure":
        """Their "shapes" over the moiré, or their "weights" on the plate basis."""
        return plot_modes(self, self.title, kind, unit)


@dataclass(frozen=True, repr=False, eq=False)
class BandStructure(Bands, _ByName):
    """The datasets of bands.h5, as attributes or by name."""

    title: str = ""
    twist_angle: float = 0.0
    _keys = tuple(one.name for one in fields(Bands))

    def __repr__(self) -> str:
        points, bands = self.frequencies.shape
        return f"<{bands} bands on {points} points, {'–'.join(self.labels)}: {self.stability}>"

    def plot(self, unit: str = "GHz") -> "Figure":
        """The bands, coloured by polarisation, beside the density of states."""
        return plot_bands(self, self.title, self.twist_angle, unit)

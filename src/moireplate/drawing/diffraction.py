"""Diffraction patterns, and the check of a fit to one."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LogNorm
from matplotlib.figure import Figure

from moireplate.core.constants import Integers
from moireplate.drawing.stability import case_title
from moireplate.drawing.style import COLOURS, DIVERGING, SEQUENTIAL, Data, plain_logarithms

_FAINTEST = 1e-5
_TAG: Any = {"size": 6, "ha": "center", "bbox": {"color": "white", "pad": 0.5}}


def pattern(data: Data) -> Figure:
    figure = Figure(figsize=(7.4, 5.6), layout="constrained")
    axes = figure.subplot_mosaic([["all", name] for name in "123"], width_ratios=[3.2, 1])
    order = np.argsort(data["intensities"])
    order = order[data["intensities"][order] > _FAINTEST]
    k, intensities = data["k"][order], data["intensities"][order].clip(max=1)
    sizes = np.log10(intensities / _FAINTEST) ** 2
    style: Any = {
        "c": intensities,
        "cmap": "viridis_r",
        "norm": LogNorm(_FAINTEST, 1),
        "linewidths": 0,
    }
    dots = axes["all"].scatter(k[:, 0], k[:, 1], s=0.3 * sizes, **style)
    axes["all"].set(aspect="equal", xlabel="kx (1/Å)", ylabel="ky (1/Å)")
    half = 3 * np.linalg.norm(data["marked"][0, 1] - data["marked"][0, 0])
    for name, marked, (x, y) in zip("123", data["marked"], data["middles"], strict=True):
        axes["all"].annotate(name, (x, y), (6, 6), textcoords="offset points")
        axes[name].scatter(k[:, 0], k[:, 1], s=2.5 * sizes + 1, **style)
        for word, place in zip(("B", "1", "2"), marked, strict=True):
            axes[name].annotate(word, place, (3, 3), textcoords="offset points", color=COLOURS[1])
        limits = {"xlim": (x - half, x + half), "ylim": (y - half, y + half)}
        axes[name].set(aspect="equal", title=f"Spot {name}", ylabel="ky (1/Å)", **limits)
    axes["3"].set_xlabel("kx (1/Å)")
    bar = figure.colorbar(dots, ax=axes["all"], location="bottom", shrink=0.7)
    bar.set_label("J over the brightest Bragg peak")
    plain_logarithms(bar.ax.xaxis)
    figure.suptitle(f"{case_title(data)}\nB: Bragg peak; 1, 2: first and second peak")
    return figure


def check(data: Data) -> Figure:
    """Laid out by hand, since the automatic layout would be a fifth of a fit's time."""
    figure = Figure(figsize=(12, 6.4), dpi=130)
    figure.suptitle(data["title"])
    _indexed(figure.add_axes((0.05, 0.09, 0.42, 0.8)), data)
    count, _, side, _ = data["tiles"].shape
    rows = -(-count // 3)
    tiles = np.full((3 * rows, 3, side + 2, side + 2), np.nan)
    tiles[:count, :, 1:-1, 1:-1] = data["tiles"]
    sheet = tiles.reshape(3, rows, 3, side + 2, side + 2).transpose(1, 3, 0, 2, 4)
    axes = figure.add_axes((0.5, 0.16, 0.49, 0.73))
    counts = AsinhNorm(3, vmin=-1, vmax=np.nanmax(tiles[:, :2]))
    style: Any
    for kinds, style, left, label in (
        ([0, 1], {"cmap": SEQUENTIAL, "norm": counts}, 0.53, "Signal over the background's noise"),
        ([2], {"cmap": DIVERGING, "vmin": -5, "vmax": 5}, 0.77, "Residual, in standard errors"),
    ):
        shown = np.where(np.isin(np.arange(3), kinds)[:, None], sheet, np.nan)
        image = axes.imshow(
            shown.reshape(rows * (side + 2), -1),
            extent=(0, 9, rows, 0),
            interpolation="nearest",
            **style,
        )
        bar = figure.colorbar(
            image, figure.add_axes((left, 0.1, 0.19, 0.02)), label=label, orientation="horizontal"
        )
        if len(kinds) > 1:
            ticks = 10 ** np.arange(1, max(np.log10(counts.vmax or 10), 1.1))
            bar.set_ticks([0, *ticks], labels=["0", *(f"{tick:g}" for tick in ticks)])
    for number, spot in enumerate(data["spots"]):
        axes.text(3 * (number // rows) + 1, number % rows + 0.1, _index(spot), **_TAG)
    axes.set_xticks(np.arange(9) + 0.5, ["data", "model", "residual"] * 3)
    axes.tick_params(length=0, labeltop=True, labelbottom=False, labelleft=False)
    axes.set_frame_on(False)
    return figure


def _index(spot: Integers) -> str:
    return f"{spot[0]} {spot[1]}".replace("-", "−")


def _indexed(axes: Axes, data: Data) -> None:
    overview = data["overview"]
    height, width = np.array(overview.shape) * data["overview_binning"] - 0.5
    shown = np.arcsinh(overview.clip(min=0) / 5)
    axes.imshow(shown, cmap="gray_r", extent=(-0.5, width, height, -0.5), interpolation="nearest")
    axes.autoscale(False)
    hollow: Any = {
        "linestyle": "none",
        "fillstyle": "none",
        "markeredgewidth": 0.6,
        "markersize": 6,
    }
    for layer, name in enumerate(("One layer", "The other layer")):
        axes.plot(
            *data["braggs"][:, layer].T,
            marker="os"[layer],
            color=COLOURS[layer],
            label=name,
            **hollow,
        )
    if len(data["foreign"]):
        axes.plot(
            *data["foreign"].T, marker="^", color=COLOURS[2], label="Other crystals", **hollow
        )
    axes.plot(*data["centre"], marker="+", color=COLOURS[3], label="Centre", **hollow)
    for spot, place in zip(data["spots"], data["places"], strict=True):
        axes.annotate(_index(spot), tuple(place), (7, 7), textcoords="offset points", size=7)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4)

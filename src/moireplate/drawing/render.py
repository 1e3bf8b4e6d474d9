"""From a figure's data to its files."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import matplotlib

from moireplate.core.files import whole_file
from moireplate.drawing import diffraction, fields, phonons, sweep
from moireplate.drawing.style import RC, Data

_DRAWINGS: dict[str, Callable[[Data], "matplotlib.figure.Figure"]] = {
    drawing.__name__: drawing
    for drawing in (
        fields.plate_modes,
        fields.maps,
        fields.residuals,
        sweep.in_plane,
        sweep.interlayer_distance,
        sweep.out_of_plane,
        sweep.interlayer_spring,
        sweep.ratios,
        diffraction.pattern,
        diffraction.check,
        phonons.bands,
        phonons.weights,
        phonons.mode_shapes,
    )
}


def render(drawing: str, data: Data, paths: Iterable[Path]) -> None:
    """Saves one drawing in the format of each path's suffix."""
    with matplotlib.rc_context(RC):
        figure = _DRAWINGS[drawing](data)
        # While a figure has a layout engine, each save lays it out and draws it twice.
        if (engine := figure.get_layout_engine()) is not None:
            engine.execute(figure)
            figure.set_layout_engine(None)
        for path in paths:
            kind = path.suffix[1:].lower()
            options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
            with whole_file(path) as partial:
                figure.savefig(partial, format=kind, **options)

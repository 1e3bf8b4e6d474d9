"""Matplotlib's own font, cut down to the characters that figures use.

A PDF holds only the glyphs that it shows. To pick those from the whole font, with its thousands of
glyphs and its layout tables, would take a third of a figure's time.
"""

from functools import cache
from pathlib import Path

from moireplate.core.errors import MoireplateError
from moireplate.core.files import whole_file
from moireplate.resources import cache_folder

_WHOLE, _SLIM = "DejaVu Sans", "DejaVu Sans for moireplate"
#: Latin, Greek, punctuation, and the scripts and signs of our labels.
_CHARACTERS = [
    *range(0x20, 0x100),
    *range(0x391, 0x3CA),
    *range(0x2010, 0x2035),
    *map(ord, "⁻₂₃₄−√≈≤≥"),
]


@cache
def families() -> list[str]:
    """Return the families of fonts, in which the whole one supplies any other character."""
    import matplotlib
    from matplotlib.font_manager import FontEntry, fontManager
    from matplotlib.ft2font import FT2Font

    path = cache_folder() / "fonts" / f"matplotlib-{matplotlib.__version__}.ttf"
    try:
        if not path.exists():
            _cut(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), path)
        FT2Font(str(path))
    except (MoireplateError, OSError, RuntimeError):  # A cache that fails only costs time.
        return [_WHOLE]
    fontManager.ttflist.append(FontEntry(fname=str(path), name=_SLIM, size="scalable"))
    return [_SLIM, _WHOLE]


def _cut(source: Path, path: Path) -> None:
    from fontTools import subset

    options = subset.Options(legacy_kern=True, notdef_outline=True, name_IDs=["*"])
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=_CHARACTERS)
    with subset.load_font(source, options) as font, whole_file(path) as partial:
        subsetter.subset(font)
        font.save(partial)

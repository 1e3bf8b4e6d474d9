"""Fonts for a PDF, without the parts that it has no use for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fontTools.subset import Options
    from fontTools.ttLib import TTFont

#: Kerning, ligatures and the like. A PDF holds each glyph's number and place already.
_LAYOUT_TABLES = ("GSUB", "GPOS", "GDEF", "MATH", "kern")


@contextmanager
def bare_fonts() -> Iterator[None]:
    """Matplotlib cuts each font down to the glyphs in use. To read its layout tables and the names
    of its thousands of glyphs for that would take a third of a figure's time.
    """
    from fontTools import subset

    load_whole = subset.load_font

    def load_bare(file: str, options: Options, **more: bool) -> TTFont:
        font = load_whole(file, options, **more | {"dontLoadGlyphNames": True})
        for table in _LAYOUT_TABLES:
            if table in font:
                del font[table]
        if "glyf" in font:
            font.setGlyphOrder([".notdef", *(f"g{n}" for n in range(1, font["maxp"].numGlyphs))])
        return font

    subset.load_font = load_bare
    try:
        yield
    finally:
        subset.load_font = load_whole

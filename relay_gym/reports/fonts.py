"""Fonts for users' names in scripts that Matplotlib's default font lacks."""

import contextlib
import functools
import logging
import warnings
from collections.abc import Iterator

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

REGULAR_WEIGHT = 400


@functools.lru_cache(64)
def _characters(path: str) -> frozenset[str]:
    """Return the characters that the font in this file can draw."""
    try:
        font = FT2Font(path)
        font.set_size(10, 72)  # a font of bitmaps, as emoji often are, fails here
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(map(chr, font.get_charmap()))


def _installed_fonts() -> list[FontEntry]:
    """Return the fonts, plainest first, without Last Resort, which draws every character a box."""
    fonts = [f for f in fontManager.ttflist if "lastresort" not in f.name.lower().replace(" ", "")]
    fonts.sort(key=lambda f: ("Sans" not in f.name, f.name))
    return sorted(fonts, key=lambda f: (f.style != "normal", f.weight != REGULAR_WEIGHT))


@functools.cache
def _note_once(characters: str) -> None:
    logging.getLogger("relay_gym").warning(
        "Note: plots show boxes for %r, as no installed font has these characters. Install one "
        "that does, such as a Noto font, and delete the font list in %s. Or use another name.",
        characters,
        matplotlib.get_cachedir(),
    )


def add_fallbacks(figure: Figure) -> list[FontEntry]:
    """Add fallback fonts to the figure's texts that need them, and return the fonts added."""
    for axes in figure.axes:  # until they are asked for, ticks have no text
        axes.get_xticklabels()
        axes.get_yticklabels()
    lacking = {
        text: set(text.get_text()) - {"\n"} - _characters(findfont(text.get_fontproperties()))
        for text in figure.findobj(Text)
    }
    missing: set[str] = set().union(*lacking.values())
    added = []
    for font in _installed_fonts():
        if missing and (covered := missing & _characters(font.fname)):
            added.append(font)
            missing -= covered
    for text, characters in lacking.items():
        if characters:
            text.set_fontfamily([*text.get_fontfamily(), *(font.name for font in added)])
    if missing:
        _note_once("".join(sorted(missing)))
    return added


@contextlib.contextmanager
def quiet_about_missing_glyphs() -> Iterator[None]:
    """Silence Matplotlib's warning for every character, as `add_fallbacks` gives one note."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield

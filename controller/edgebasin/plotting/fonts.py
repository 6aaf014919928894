"""Installed fonts for the characters that Matplotlib's own lacks, such as Chinese and Japanese."""

from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_OWN = "sans-serif"


def families(text: str) -> list[str]:
    """The font families that together can write `text`, for Matplotlib to try in turn."""
    if text.isascii():
        return [_OWN]
    own = font_manager.get_font(font_manager.findfont(font_manager.FontProperties([_OWN])))
    lacking = (each for each in text if each.isprintable() and not own.get_char_index(ord(each)))
    return [_OWN, *dict.fromkeys(filter(None, map(_family_with, lacking)))]


@cache
def _family_with(character: str) -> str | None:
    for file, family in _installed():
        if font_manager.get_font(file).get_char_index(ord(character)):
            return _registered(family)
    return None


@cache
def _registered(family: str) -> str:
    """Matplotlib lists the fonts once, and so does not know those that were installed since."""
    known = {entry.fname for entry in font_manager.fontManager.ttflist}
    for file, name in _installed():
        if name == family and file not in known:
            font_manager.fontManager.addfont(file)
    return family


@cache
def _installed() -> list[tuple[str, str]]:
    """Each font's file and family. The fullest come first, so that a name needs just one.

    Those with serifs or a fixed width would stand out, and come last.
    """
    found = []
    for file in font_manager.findSystemFonts():
        with suppress(OSError, RuntimeError):  # not a font that FreeType reads
            if (font := FT2Font(file)).scalable:
                stands_out = any(word in font.family_name for word in ("Serif", "Mono"))
                found.append((stands_out, -font.num_glyphs, file, font.family_name))
    return [(file, family) for _, _, file, family in sorted(found)]


def has_postscript_outlines(family: str) -> bool:
    """Whether it is such an OpenType font, which a PDF cannot embed as TrueType."""
    with Path(font_manager.findfont(font_manager.FontProperties([family]))).open("rb") as file:
        return b"CFF " in file.read(512)  # among the names of its tables

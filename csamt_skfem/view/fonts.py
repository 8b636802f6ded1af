"""Find a font for names that Matplotlib's own cannot draw, such as Chinese ones."""

import functools
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes

from ..errors import DataWarning, warn


def set_title(ax: Axes, text: str) -> None:
    """A title of the user's own text, drawn as it is written."""
    text, style = as_written(text)
    ax.set_title(text, **style)


def as_written(text: str) -> tuple[str, dict[str, Any]]:
    """The user's own text, and the keywords with which Matplotlib draws it unchanged."""
    plain = font_manager.FontProperties()
    usual, families = font_manager.get_font(font_manager.findfont(plain)), list(plain.get_family())
    if lacking := frozenset(
        c for c in text if c.isprintable() and not usual.get_char_index(ord(c))
    ):
        if family := _family_with(lacking):
            families.append(family)
        else:
            _ask_for_a_font()
            text = "".join("?" if c in lacking else c for c in text)
    return text, {"parse_math": False, "fontfamily": families}


@functools.cache
def _family_with(characters: frozenset[str]) -> str | None:
    """An installed font that has them all. Matplotlib's list may be older than the font."""
    manager = font_manager.fontManager
    listed = {entry.fname for entry in manager.ttflist}
    for path in sorted({*listed, *font_manager.findSystemFonts()}):
        try:
            font = font_manager.get_font(path)
        except (OSError, RuntimeError):
            continue
        # The last-resort font claims every character, and draws a box for it.
        real = font.scalable and not font.family_name.lstrip(".").replace(" ", "").startswith(
            "LastResort"
        )
        if real and all(font.get_char_index(ord(c)) for c in characters):
            if path not in listed:
                manager.addfont(path)
            return str(font.family_name)
    return None


@functools.cache
def _ask_for_a_font() -> None:
    warn(
        "no installed font has the characters of some names, so pictures show ? for them; "
        "install Noto Sans CJK (on Debian or Ubuntu: apt-get install fonts-noto-cjk)",
        DataWarning,
        stacklevel=2,
    )

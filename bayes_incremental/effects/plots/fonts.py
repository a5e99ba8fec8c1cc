"""Fonts for labels in scripts that matplotlib's own font lacks."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.text import Text

from ...errors import warn
from ...notices import Code, Notice

_ALWAYS_THERE = frozenset("δγ−–≤≥²’")  # The symbols of our own labels.
# It draws a box for any letter. Once it is named, matplotlib does not warn of each one.
_LAST_RESORT = "Last Resort High-Efficiency"


def supply_fonts(figure: Figure | SubFigure) -> None:
    """Add to each text the installed fonts that it needs, and warn once if some need has none."""
    lacking = []
    for text in _labels(figure):
        letters = {one for one in text.get_text() if not one.isascii()} - _ALWAYS_THERE
        families = list(text.get_fontfamily())
        if not letters or _LAST_RESORT in families:
            continue
        for family in families:
            letters -= _letters_of(family)
        for family in _installed() if letters else ():
            if letters & _letters_of(family):
                families, letters = [*families, family], letters - _letters_of(family)
            if not letters:
                break
        if letters:
            lacking.append(text.get_text())
            families += {_LAST_RESORT}.intersection(fontManager.get_font_names())
        text.set_fontfamily(families)
    if lacking:
        message = (
            f"No installed font has all the letters of {lacking[0]!r}, so the plot shows boxes for "
            "some. Install a font for that script, such as one of Noto Sans, and start Python "
            "again. Or give the columns other `labels`."
        )
        warn(Notice(Code.MISSING_FONT, message))


def _labels(figure: Figure | SubFigure) -> Iterator[Text]:
    """The texts that can hold a user's words. `findobj` would first place every tick."""
    panels = figure.get_axes()
    for legend in filter(None, [*figure.legends, *(ax.get_legend() for ax in panels)]):
        yield from (*legend.get_texts(), legend.get_title())
    for ax in panels:
        yield from (ax.title, *ax.texts)
        for axis in (ax.xaxis, ax.yaxis):
            yield from (axis.label, *(tick.label1 for tick in axis.majorTicks))


def _installed() -> Iterator[str]:
    """Families, sans-serif first. Those installed since matplotlib made its list come last."""
    yield from (known := _regular_families())
    _add_new_fonts()
    yield from (family for family in _regular_families() if family not in known)


def _regular_families() -> list[str]:
    regular = (one for one in fontManager.ttflist if (one.weight, one.style) == (400, "normal"))
    names = {one.name for one in regular if "LastResort" not in one.name.replace(" ", "")}
    return sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name))


@cache
def _add_new_fonts() -> None:
    for path in set(font_manager.findSystemFonts()) - {one.fname for one in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, NotImplementedError):  # Such as a font of bitmaps.
            fontManager.addfont(path)


@cache
def _letters_of(family: str) -> frozenset[str]:
    try:
        path = font_manager.findfont(FontProperties(family=[family]), fallback_to_default=False)
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError, ValueError):
        return frozenset()

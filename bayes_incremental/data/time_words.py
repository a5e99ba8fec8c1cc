"""A time as text, and in a sentence."""

import re
from numbers import Real

import numpy as np

from .values import label

_UNIT = "second|minute|hour|day|week|month|quarter|year|period|wave|visit|round|cycle"
_PLURAL = re.compile(
    rf"(?:^|[ _(])({_UNIT})s(?:( (?:since|after|from|of) .*)|\)?$|[ _]to[ _])", re.I
)
_SINGULAR = re.compile(rf"(?:\w+ )?(?:{_UNIT}|time|age)", re.I)


def time_text(time: object) -> str:
    if isinstance(time, float | np.floating):
        return f"{time:.7g}" if time % 1 else label(time)
    return str(time).removesuffix(" 00:00:00")


def time_words(time: object, name: str) -> str:
    """A value of a column, as in "week 52" or "52 weeks since release". A date needs no name."""
    text = time_text(time)
    if not isinstance(time, Real):
        return text
    if found := _PLURAL.search(name):
        return f"{text} {found[1].lower()}{'s' * bool(time != 1)}{found[2] or ''}"
    return f"{name} {text}" if _SINGULAR.fullmatch(name) else f"time {text} ({name})"

"""Phrases for errors and warnings that point at columns, rows and values."""

import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice

import numpy as np
import pandas as pd

from ..errors import DataError

# A reader gives its index one of these names while it works, so that errors point into the file.
FILE_LINE = "line"
SHEET_ROW = "sheet row"
DATA_ROW = "data row"  # Counted from 1, for a file that has been read.

_NEGATION = re.compile(r"(?<![a-z])(un|non|not|no|never)[-_. ]?")


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """A file's rows counted from 1, for a user who has never seen the frame's index."""
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name=DATA_ROW))


def show(value: object) -> str:
    """A value as users would type it, cut short if it is long."""
    if isinstance(value, np.generic):
        value = value.item()
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def listing(values: Collection[object], most: int = 6) -> str:
    """The first few values, and how many more there are."""
    text = ", ".join(show(value) for value in islice(values, most))
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def joined(words: Collection[str]) -> str:
    """For example "age, sex and weight"."""
    *others, last = list(words) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def count(number: int, noun: str) -> str:
    """For example "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def where(column: pd.Series, faulty: np.ndarray | pd.Series) -> str:
    """The first faulty row, by its index, and how many others there are."""
    positions = np.flatnonzero(faulty)
    index = column.index
    word = index.name if index.name in (FILE_LINE, SHEET_ROW, DATA_ROW) else "row"
    place = f"{word} {show(index[positions[0]])}"
    if not index.is_unique:
        place += f" (position {positions[0]})"
    return place if len(positions) == 1 else f"{place} and {count(len(positions) - 1, 'other row')}"


def first(column: pd.Series, faulty: np.ndarray | pd.Series) -> str:
    """The first faulty value and its place."""
    return f"{show(column.iloc[np.flatnonzero(faulty)[0]])} in {where(column, faulty)}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known name, or nothing."""
    folded = {other.strip().casefold(): other for other in known}
    asked = name.strip().casefold()
    # "untreated" is spelt much like "treated", and would swap the arms.
    opposite = [
        o for o in folded if o != asked and _NEGATION.sub("", o) == _NEGATION.sub("", asked)
    ]
    near = get_close_matches(asked, [other for other in folded if other not in opposite], n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def require_columns(wanted: Iterable[str], present: Collection[str], source: str) -> None:
    """Refuse the first wanted name that is absent."""
    known = set(present)
    for name in wanted:
        if name not in known:
            raise DataError(
                f"Column {name!r} is not in {source}.{suggestion(name, present)} "
                f"The columns are {listing(present, 20) or 'none'}."
            )


def percentage(share: float) -> str:
    """To one decimal place, but a share above zero never reads as none."""
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"

"""The levels of a category: their order, and their form in JSON."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .values import label


def level_index(levels: list[Any]) -> pd.Index:
    """Levels in an index whose type depends on the values alone."""
    return pd.Index(levels, tupleize_cols=False)


def storable(levels: pd.Index) -> list[Any]:
    """Levels of one type that JSON can keep. Any others become their text."""
    values = [level.item() if isinstance(level, np.generic) else level for level in levels]
    if all(isinstance(value, date) for value in values):
        return [pd.Timestamp(value) for value in values]
    for kind in (str, int | float, pd.Interval):
        if all(isinstance(value, kind) for value in values):
            return values
    return [label(value) for value in values]


def in_order(levels: list[Any]) -> list[Any]:
    """Sorted levels, with "2" before "10"."""
    if all(isinstance(level, str) and level.isdecimal() for level in levels):
        return sorted(levels, key=lambda level: (int(level), level))
    return sorted(levels)


def to_json(level: Any) -> Any:
    """A level as strict JSON, which has no dates, intervals or infinities."""
    if isinstance(level, pd.Interval):
        return {"interval": [to_json(level.left), to_json(level.right)], "closed": level.closed}
    if isinstance(level, pd.Timestamp):
        return {"date": level.isoformat()}
    if isinstance(level, pd.Timedelta):
        return {"duration": level.isoformat()}
    if isinstance(level, float) and np.isinf(level):
        return {"float": str(level)}
    return level.item() if isinstance(level, np.generic) else level


def from_json(stored: Any) -> Any:
    """The inverse of `to_json`."""
    match stored:
        case {"interval": [left, right], "closed": closed}:
            return pd.Interval(from_json(left), from_json(right), closed)
        case {"date": text}:
            return pd.Timestamp(text)
        case {"duration": text}:
            return pd.Timedelta(text)
        case {"float": text}:
            return float(text)
    return stored

"""The periods: their order, and finding the ones that a user names."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

from ...errors import DataError
from ..dates import parse_dates
from ..durations import parse_durations
from ..messages import listing, show, where
from ..text import parse_numbers
from ..values import is_text, label, plain, uncategorised

type Horizons = object  # One value of the time column, several, or "all".


def code_times(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's period, counted from 0, and the periods' labels."""
    column = plain(column)
    if not (column.dtype == "category" and column.cat.ordered):
        column = uncategorised(column)
    if is_text(column):
        column = _read(column)
    if column.hasnans:
        raise DataError(
            f"Column {column.name!r} gives no time for {where(column, column.isna())}. Fill it in."
        )
    if column.dtype.kind in "iuf" and (column % 1 == 0).all():
        column = column.astype("int64")
    codes, times = pd.factorize(column, sort=True)
    return codes, pd.Index(times)


def _read(text: pd.Series) -> pd.Series:
    if text.dropna().str.fullmatch(r"\d{4}-(0[1-9]|1[0-2])").all():  # Months.
        text = text + "-01"
    for parse in (parse_durations, parse_dates, parse_numbers):
        if (values := parse(text)) is not None:
            return values
    raise DataError(
        f"Column {text.name!r} has labels whose order is not known: "
        f"{listing(text.dropna().unique())}. Use numbers or dates, or give the order with "
        "pandas.Categorical(column, categories=[...], ordered=True)."
    )


def time_text(time: object) -> str:
    if isinstance(time, float | np.floating):
        return f"{time:.7g}" if time % 1 else label(time)
    return str(time).removesuffix(" 00:00:00")


def find_periods(
    times: pd.Index, horizons: Horizons, what: str, argument: str = "horizons"
) -> list[int]:
    """The places of some times, in order. `what` says what `times` are, for the error."""
    if isinstance(horizons, str) and horizons == "all" and "all" not in list(times):
        return list(range(len(times)))
    is_several = isinstance(horizons, Iterable) and not isinstance(horizons, str)
    asked = list(horizons) if isinstance(horizons, Iterable) and is_several else [horizons]
    places = {label(time): place for place, time in enumerate(times)}
    found = [places.get(label(_like(times, time))) for time in asked]
    if not found or None in found:
        wrong = f"has {show(asked[found.index(None)])}" if found else "is empty"
        shown = list(map(time_text, times))
        choices = ", ".join(shown if len(shown) <= 12 else [*shown[:3], "...", shown[-1]])
        raise DataError(f"{argument} {wrong}. Choose among {what}: {choices}.")
    return sorted({place for place in found if place is not None})


def _like(times: pd.Index, time: object) -> object:
    """A time, written in any way, as the times hold it."""
    try:
        if times.dtype.kind in "iuf" and isinstance(time, str | Real):
            nearest = times[np.argmin(abs(times - float(time)))]
            # 3 × 0.1 is not quite 0.3, and single precision is further off still.
            slack = 1e-6 * abs(nearest) if nearest % 1 else 0
            return nearest if abs(nearest - float(time)) <= slack else time
        if times.dtype.kind == "m":
            return pd.Timedelta(time)
        if times.dtype.kind == "M":
            date = time.start_time if isinstance(time, pd.Period) else pd.Timestamp(time)
            return date.tz_convert(times.tz) if date.tz else date.tz_localize(times.tz)
    except (TypeError, ValueError):
        pass
    return time

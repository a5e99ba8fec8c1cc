"""The periods: their order, and finding the ones that a user names."""

import re
from collections.abc import Iterable
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd

from ...errors import DataError, warn
from ...notices import Code, Notice
from ..dates import parse_dates
from ..durations import parse_durations
from ..messages import listing, show, where
from ..text import NO_NUMBER, decimal_marks, parse_numbers, without
from ..time_words import time_text
from ..values import is_text, label, plain, uncategorised
from .period_names import MONTH_POINT_YEAR, are_spans_of_years, families, order_of

type Horizons = object  # One value of the time column, several, or "all".

_MONTH = r"\d{4}-(0[1-9]|1[0-2])"
_GIVE_ORDER = (
    "Use numbers or dates, or list the periods from first to last in "
    "pandas.Categorical(column, categories=[...], ordered=True)."
)


def code_times(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's period, counted from 0, and the periods' labels."""
    column = plain(column)
    is_ordered = column.dtype == "category" and column.cat.ordered
    column = _checked_order(column) if is_ordered else uncategorised(column)
    if column.dtype.kind == "f" and _are_months(column.dropna().unique()):
        column = column.map("{:07.4f}".format, na_action="ignore").astype("str")
    if is_text(column):
        column = _parse_times(column)
    if (unknown := column.isna() | column.isin([np.inf, -np.inf])).any():
        raise DataError(
            f"Column {column.name!r} gives no time for {where(column, unknown)}. Fill it in."
        )
    if column.dtype.kind in "iuf" and (column % 1 == 0).all():
        column = column.astype("int64")
    codes, times = pd.factorize(column, sort=True)
    return codes, pd.Index(times)


def _are_months(numbers: np.ndarray) -> bool:
    """Whether these are months such as "12.2019", which a file's reader takes for decimals."""
    return len(numbers) > 1 and all(
        re.fullmatch(MONTH_POINT_YEAR, f"{number:.4f}") and number == round(number, 4)
        for number in numbers
    )


def _parse_times(text: pd.Series) -> pd.Series:
    """Text as numbers, dates or durations, or else as a category in the order its names imply."""
    text = without(text, NO_NUMBER)
    names = list(text.dropna().unique())
    if text.dropna().str.fullmatch(_MONTH).all() and not are_spans_of_years(names):
        text = text + "-01"
    for parse in (parse_durations, parse_dates):
        if (values := parse(text)) is not None:
            return values
    is_numbers = decimal_marks(text) and not text.dropna().str.fullmatch(MONTH_POINT_YEAR).all()
    if is_numbers and (values := parse_numbers(text)) is not None:
        return values
    if (keys := order_of(names)) is None and len(names) > 1:
        raise DataError(
            f"Column {text.name!r} has labels whose order is not known: {listing(names)}. "
            + _GIVE_ORDER
        )
    ranked = sorted(zip(keys or [()], names, strict=True))
    for (key, one), (next_key, other) in pairwise(ranked):
        if key == next_key:
            raise DataError(
                f"Column {text.name!r} has both {one!r} and {other!r}, which seem to name one "
                "period. If they do, spell them alike. If not, number the periods."
            )
    return text.astype(pd.CategoricalDtype([name for _, name in ranked], ordered=True))


def _checked_order(column: pd.Series) -> pd.Series:
    """Check the levels' order against their names: by default pandas and R sort them as text."""
    column = column.cat.remove_unused_categories()
    given = list(column.cat.categories)
    if not all(isinstance(name, str) for name in given):
        return column
    is_default = given in (sorted(given), sorted(given, key=str.casefold))
    if (shown := _implied_order(given)) is None:
        groups = [own for own in families(given) if _implied_order(own) not in (None, own)]
        if is_default and groups:
            raise DataError(
                f"The levels of {column.name!r} are in alphabetical order, which is not that of "
                f"their numbers: {listing(groups[0])}. {_GIVE_ORDER}"
            )
    elif shown != given and is_default:
        message = (
            f"The levels of {column.name!r} are in alphabetical order: {listing(given)}. The "
            f"periods were put in the order of time instead: {listing(shown)}."
        )
        warn(Notice(Code.PANEL_LAYOUT, message))
        return column.cat.reorder_categories(shown)
    elif shown != given:
        message = (
            f"The periods follow the order of the levels of {column.name!r}: {listing(given)}. "
            f"Their names suggest another: {listing(shown)}. To use that one, pass the column "
            'as text, with astype("str").'
        )
        warn(Notice(Code.PANEL_LAYOUT, message))
    return column


def _implied_order(names: list[str]) -> list[str] | None:
    try:
        times = _parse_times(pd.Series(names, dtype="str"))
    except DataError:
        return None
    return None if times.hasnans else [names[k] for k in times.sort_values(kind="stable").index]


def find_periods(
    times: pd.Index, horizons: Horizons, what: str, argument: str = "horizons"
) -> list[int]:
    """The sorted positions of `horizons` in `times`. `what` describes `times`, for the error."""
    if isinstance(horizons, str) and horizons == "all" and "all" not in list(times):
        return list(range(len(times)))
    if isinstance(horizons, str) or not isinstance(horizons, Iterable):
        horizons = [horizons]
    asked = list(horizons)
    places = {label(time): place for place, time in enumerate(times)}
    found = [places.get(label(_as_time(times, time))) for time in asked]
    if not found or None in found:
        wrong = f"has {show(asked[found.index(None)])}" if found else "is empty"
        shown = list(map(time_text, times))
        choices = ", ".join(shown if len(shown) <= 12 else [*shown[:3], "...", shown[-1]])
        raise DataError(f"{argument} {wrong}. Choose among {what}: {choices}.")
    return sorted({place for place in found if place is not None})


def _as_time(times: pd.Index, time: object) -> object:
    """A user's time converted to the type of `times`, or unchanged if that fails."""
    try:
        if times.dtype.kind in "iuf" and isinstance(time, str | Real):
            nearest = times[np.argmin(abs(times - float(time)))]
            # 3 × 0.1 is not quite 0.3, and single precision is further off still.
            tolerance = 1e-6 * abs(nearest) if nearest % 1 else 0
            return nearest if abs(nearest - float(time)) <= tolerance else time
        if times.dtype.kind == "m":
            return pd.Timedelta(time)
        if times.dtype.kind == "M":
            date = time.start_time if isinstance(time, pd.Period) else pd.Timestamp(time)
            return date.tz_convert(times.tz) if date.tz else date.tz_localize(times.tz)
    except (TypeError, ValueError):
        pass
    return time

"""The outcome in long data: a measurement in some periods, or an event that ends the rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataError
from ..messages import listing
from ..roles import code_outcome, response
from ..values import meaning
from .layout import Layout

_FEWEST_REPEATED = 5  # Units. Fewer might keep their outcomes by chance.


class Outcomes(NamedTuple):
    """For each row of the long data."""

    values: np.ndarray  # NaN where it is not known.
    ended: np.ndarray
    event_label: str | None


def measurements(column: pd.Series, event: object, layout: Layout) -> Outcomes:
    values, event_label = _coded(column, event)
    own = pd.Series(values).groupby(layout.unit).agg(["count", "min", "max"]).query("count > 1")
    if len(own) >= _FEWEST_REPEATED and (own["min"] == own["max"]).all():
        raise DataError(
            f"The outcome {column.name!r} is the same in all of each unit's rows, as if the final "
            "one had been copied to them. Earlier outcomes join the history, so the models would "
            "see the future. Keep it in the last period alone, and leave it missing before. For an "
            "event, mark only the period in which it happened, and pass survival=True."
        )
    return Outcomes(values, np.zeros(len(values), bool), event_label)


def events(
    column: pd.Series,
    event: object,
    competing: pd.Series | None,
    layout: Layout,
    treatment: pd.Series,
) -> Outcomes:
    """1 for the event, and 0 for a period without it. A later row shows that there was none."""
    if len(levels := set(map(meaning, response(column).dropna().unique()))) > 2:
        raise DataError(
            f"With survival=True the outcome must have two values, but {column.name!r} has "
            f"{listing(sorted(levels))}. Mark whether the event happened in each period, and give "
            "any competing event a column of its own, named in `competing`."
        )
    values, event_label = _coded(column, event)
    ended = values == 1
    layout.refuse_rows_after(ended, str(column.name), treatment)
    last = pd.Series(layout.period).where(treatment.notna().to_numpy()).groupby(layout.unit).max()
    goes_on = layout.period < last.to_numpy()[layout.unit]
    values[goes_on] = 0
    if competing is None:
        return Outcomes(values, ended, event_label)

    other = _flags(competing)
    layout.refuse_rows_after(other == 1, str(competing.name), treatment)
    if (both := ended & (other == 1)).any():
        raise DataError(
            f"{column.name!r} and the competing {competing.name!r} both happen "
            f"{layout.place(both)}. Mark only the one that came first."
        )
    if (unknown := np.isnan(other) & (values == 0) & ~goes_on).any():
        raise DataError(
            f"Column {competing.name!r} is missing in a last row {layout.place(unknown)}. Fill it "
            f"in, or leave {column.name!r} missing there too, so that the unit counts as lost."
        )
    return Outcomes(np.where(other == 1, 0, values), ended | (other == 1), event_label)


def _coded(column: pd.Series, event: object) -> tuple[np.ndarray, str | None]:
    column = response(column)
    if not (seen := column.notna().to_numpy()).any():
        raise DataError(f"The outcome {column.name!r} is missing in every row. Check its name.")
    values = np.full(len(column), np.nan)
    values[seen], event_label = code_outcome(column[seen], event)
    return values, event_label


def _flags(column: pd.Series) -> np.ndarray:
    codes, spellings = pd.factorize(response(column))
    meanings = list(map(meaning, spellings))
    if not set(meanings) <= {"0", "1"}:
        raise DataError(
            f"The competing event {column.name!r} has the values {listing(spellings)}. Code it as "
            "0 and 1, no and yes, or false and true."
        )
    return np.array([*map(float, meanings), np.nan])[codes]

"""The outcome in long data: a measurement in some periods, or an event that ends the rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...errors import DataError, warn
from ..messages import count, listing
from ..roles import code_outcome, response
from ..values import meaning
from .layout import Layout

_FEWEST = 5  # Units. Fewer might show a pattern by chance.
_NEARLY_ALL = 0.9
_BEYOND_CHANCE = 0.001


class Outcomes(NamedTuple):
    """For each row of the long data."""

    values: np.ndarray  # NaN where it is not known.
    ended: np.ndarray
    event_label: str | None


def measurements(column: pd.Series, event: object, layout: Layout) -> Outcomes:
    values, event_label = _coded(column, event)
    _check_copies(values, str(column.name), layout)
    if event_label is not None:
        _refuse_events(values == 1, str(column.name), layout)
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
    if len(levels) == 1 and response(column).hasnans:
        raise DataError(
            f"The outcome {column.name!r} is either blank or {listing(levels)}. A blank in a "
            "last row means that the unit was lost, so write 0 for each period known to have no "
            "event, and 1 for the event."
        )
    values, event_label = _coded(column, event)
    ended = values == 1
    _refuse_untreated_events(ended, treatment, layout)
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


def _check_copies(values: np.ndarray, name: str, layout: Layout) -> None:
    """Earlier outcomes join the history, so a copy of the last would show the models the future."""
    own = pd.Series(values).groupby(layout.unit).agg(["count", "min", "max"]).query("count > 1")
    # Many may keep the commonest value throughout, such as no event.
    own = own[(own[["min", "max"]] != pd.Series(values).mode()[0]).any(axis=1)]
    if len(own) < _FEWEST or (share := (own["min"] == own["max"]).mean()) < _NEARLY_ALL:
        return
    how_many = "each" if share == 1 else "nearly every"
    text = (
        f"The outcome {name!r} is the same in all the rows of {how_many} unit, as if the final "
        "one had been copied to them. The models would see the future, and "
        "find no effect. If it was, keep it in the last period alone, and leave it missing before. "
        "For an event, mark only the period in which it happened, and pass survival=True."
    )
    if share == 1:
        raise DataError(text)
    warn(text)


def _refuse_events(happened: np.ndarray, name: str, layout: Layout) -> None:
    """Units whose rows stop at an event would count as lost, and their events would not count."""
    last = pd.Series(layout.period).groupby(layout.unit).transform("max").to_numpy()
    early = happened & (layout.period < len(layout.times) - 1)
    if (
        early.sum() >= _FEWEST
        and (layout.period == last)[early].all()
        and (last > layout.period).any()
    ):
        raise DataError(
            f"A unit's rows always stop when {name!r} happens, {layout.place(early)}. So it is an "
            "event, and those units would wrongly count as lost. Pass survival=True."
        )


def _refuse_untreated_events(ended: np.ndarray, treatment: pd.Series, layout: Layout) -> None:
    """Treating such units as lost would lose their events in particular."""
    kept = layout.kept(treatment, cut_at_gaps=True)
    is_next = layout.period == np.bincount(layout.unit, kept)[layout.unit]  # Where a unit is cut.
    own = (is_next & ended).sum()
    if own and special.bdtrc(own - 1, is_next.sum(), ended[kept | is_next].mean()) < _BEYOND_CHANCE:
        raise DataError(
            f"The treatment {treatment.name!r} is missing in the very row of "
            f"{count(own, 'event')}, {layout.place(is_next & ended)}. That is far more than chance "
            "allows, so treating those units as lost would understate the risk. Record the "
            "treatment as it stood at the start of each period."
        )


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
            "1, yes or true where it happened, and 0, no or false where it did not."
        )
    return np.array([*map(float, meanings), np.nan])[codes]

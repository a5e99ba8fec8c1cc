"""The unit and period of each row of long data, with checks for duplicates and late entry."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ...errors import DataError, warn
from ...notices import Code, Notice
from ..messages import count, show, where
from ..roles import code_labels
from ..stacked_imputations import POOL_THEM
from ..time_words import time_text
from ..values import uncategorised
from .times import code_times

NEARLY_ALL = 0.9


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Each row's `unit` and `period`, as positions in `ids` and `times`, which are sorted."""

    id_name: str
    time_name: str
    unit: np.ndarray
    period: np.ndarray
    ids: pd.Index
    times: pd.Index

    @classmethod
    def of(cls, identifier: pd.Series, time: pd.Series, *, may_repeat: bool = False) -> Self:
        identifier = uncategorised(identifier)
        if identifier.hasnans:
            raise DataError(
                f"Column {identifier.name!r} names no unit in "
                f"{where(identifier, identifier.isna())}. Fill it in."
            )
        unit, ids = code_labels(identifier)
        period, times = code_times(time)
        names = {"id_name": str(identifier.name), "time_name": str(time.name)}
        layout = cls(unit=unit, period=period, ids=ids, times=times, **names)
        if not may_repeat and (repeated := pd.Index(unit * len(times) + period).duplicated()).any():
            raise DataError(
                f"A unit and time is repeated {layout.place(repeated)}. Each needs one row: remove "
                f"exact copies, and check that {layout.id_name!r} tells all units apart and "
                f"{layout.time_name!r} all periods. {POOL_THEM}"
            )
        return layout

    def take(self, rows: np.ndarray) -> Self:
        """A subset of the rows, which must include at least one of every unit."""
        return replace(self, unit=self.unit[rows], period=self.period[rows])

    def first(self, rows: np.ndarray) -> np.ndarray:
        """Each unit's first period among some rows, or the number of periods if it has none."""
        found = np.full(len(self.ids), len(self.times))
        np.minimum.at(found, self.unit[rows], self.period[rows])
        return found

    def last(self, rows: np.ndarray) -> np.ndarray:
        """Each unit's last period among some rows, or −1 if it has none."""
        found = np.full(len(self.ids), -1)
        np.maximum.at(found, self.unit[rows], self.period[rows])
        return found

    @property
    def has_own_schedules(self) -> bool:
        """Whether no unit has even half of the times, as when those are the dates of visits."""
        return bool(len(self.times) > 2 * np.bincount(self.unit).max())

    @property
    def common_periods(self) -> str:
        """The advice to give when units have their own schedules."""
        return (
            f"Each of the {len(self.times):,} values of {self.time_name!r} counts as a period. If "
            "units keep their own schedules, replace each time by the planned visit that it "
            "belongs to, or let bi.on_grid put the visits in regular periods."
        )

    def for_units(self, column: pd.Series, role: str, remedy: str) -> pd.Series:
        """The one value that each unit has. Its rows may leave it blank."""
        codes, _ = pd.factorize(column)
        order = np.lexsort((self.period, codes < 0, self.unit))
        first = order[np.searchsorted(self.unit[order], np.arange(len(self.ids)))]
        if (differs := (codes >= 0) & (codes != codes[first][self.unit])).any():
            raise DataError(
                f"Column {column.name!r} {role}, but it changes {self.place(differs)}. {remedy}"
            )
        if (codes[first] < 0).any() and (late := np.count_nonzero(self.period[first])):
            message = (
                f"Column {column.name!r} {role}, but for {count(int(late), 'unit')} it is given "
                "only in a later row, and others lack it. A missing value may then tell the models "
                "who will leave, which biases every method. Keep only what was known at the start."
            )
            warn(Notice(Code.SUSPECT_COVARIATE, message))
        return column.iloc[first]

    def place(self, faulty: np.ndarray) -> str:
        """For a message: how many units have a faulty row, and where the first is."""
        rows = np.flatnonzero(faulty)
        row = rows[np.lexsort((self.period[rows], self.unit[rows]))[0]]
        return (
            f"for {self.units(faulty)}, first at {self.id_name} = "
            f"{show(self.ids[self.unit[row]])} and {self.when(self.period[row])}"
        )

    def when(self, period: int) -> str:
        return f"{self.time_name} = {time_text(self.times[period])}"

    def units(self, faulty: np.ndarray) -> str:
        return count(len(np.unique(self.unit[faulty])), "unit")


def refuse_late_entries(layout: Layout, *, event: str | None) -> None:
    """Every unit must be followed from the first period. `event` names a survival outcome."""
    every_row = np.ones(len(layout.unit), bool)
    start = layout.first(every_row)
    if not (is_late := start > 0).any():
        return
    _refuse_split_ids(layout, is_late)
    rows = np.bincount(layout.unit)
    if np.mean(rows == 1) >= NEARLY_ALL and is_late.mean() > 0.5:
        remedy = (
            "If those are the times to an event or to censoring, use bi.Model with "
            f"outcome=bi.Survival({layout.time_name!r}, {event!r}). Give any competing event "
            "its own value of that status."
            if event is not None
            else "A study over time needs a row for each unit and period, so check that "
            f"{layout.id_name!r} names the unit and not the row. For one treatment at one time, "
            "use bi.Model."
        )
        raise DataError(
            f"{'Each' if rows.max() == 1 else 'Nearly every'} unit has one row, and their times "
            f"in {layout.time_name!r} differ. {remedy}"
        )
    remedies = [f"If {layout.id_name!r} changes within a unit, correct it."]
    if layout.has_own_schedules:
        remedies.append(layout.common_periods)
    else:
        if (layout.last(every_row) - start + 1 == rows).all():
            remedies.append(
                "If a unit's follow-up truly begins at its own first row, count its periods from "
                "there, so that a horizon is a time since entry."
            )
        remedies.append(
            "Otherwise leave the late units out, and the results describe those who were there at "
            "the start."
        )
    raise DataError(
        f"There is a late entry {layout.place(is_late[layout.unit])}, but the study starts at "
        f"{layout.when(0)}. Every unit must be followed from then. {' '.join(remedies)}"
    )


def _refuse_split_ids(layout: Layout, is_late: np.ndarray) -> None:
    """A spreadsheet turns "007" into 7, and one unit then seems to leave as another enters."""
    if layout.ids.dtype.kind in "iufMm":
        return
    keys = layout.ids.astype("str").str.casefold().str.replace(r"\.0+$", "", regex=True)
    keys = keys.str.replace(r"(^|\D)0+(\d)", r"\1\2", regex=True)
    if (is_split := is_late & keys.duplicated(keep=False)).any():
        one, other, *_ = layout.ids[keys == keys[is_split.argmax()]]
        raise DataError(
            f"Column {layout.id_name!r} has both {show(one)} and {show(other)}, and one of them "
            "has no row for the first period. They seem to be one unit, whose id lost its leading "
            "zeros or changed its spelling. Write each id alike in all of its rows."
        )

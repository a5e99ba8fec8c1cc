"""Which unit and period each row of long data is, and the faults that this can show."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ...errors import DataError, warn
from ...notices import Code, Notice
from ..messages import count, show, where
from ..roles import code_labels
from ..values import uncategorised
from .times import code_times, time_text


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Each row's `unit` and `period`, as places in `ids` and `times`, which are sorted."""

    id_name: str
    time_name: str
    unit: np.ndarray
    period: np.ndarray
    ids: pd.Index
    times: pd.Index

    @classmethod
    def of(cls, identifier: pd.Series, time: pd.Series) -> Self:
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
        layout._refuse_repeats()
        return layout

    def take(self, rows: np.ndarray) -> Self:
        """Some of the rows, among which every unit has one."""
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
        """The remedy for such times."""
        return (
            f"Each of the {len(self.times):,} values of {self.time_name!r} counts as a period. If "
            "units keep their own schedules, replace each time by the planned visit, or by the "
            "interval since the unit's start, that it belongs to."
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
                f"Column {column.name!r} {role}, but for {count(int(late), 'unit')} it stands "
                "only in a later row, and others lack it. A missing value may then tell the models "
                "who will leave, which biases every method. Keep only what was known at the start."
            )
            warn(Notice(Code.SUSPECT_COVARIATE, message))
        return column.iloc[first]

    def place(self, faulty: np.ndarray) -> str:
        """How many units have a faulty row, and the first such row."""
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

    def _refuse_repeats(self) -> None:
        if (again := pd.Index(self.unit * len(self.times) + self.period).duplicated()).any():
            raise DataError(
                f"A unit and time is repeated {self.place(again)}. Each needs one row: remove "
                f"exact copies, and check that {self.id_name!r} tells all units apart and "
                f"{self.time_name!r} all periods."
            )

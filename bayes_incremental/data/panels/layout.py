"""Which unit and period each row of long data is, and the faults that this can show."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ...errors import DataError, warn
from ..messages import count, show, where
from ..roles import code_labels
from ..values import uncategorised
from .times import code_times, time_text

_AS_LOST = "Pass gaps='lost' to treat a unit as lost from then on, which the analysis allows for."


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
                f"{where(identifier, identifier.isna())}. Fill it in, or remove those rows."
            )
        unit, ids = code_labels(identifier)
        period, times = code_times(time)
        names = {"id_name": str(identifier.name), "time_name": str(time.name)}
        layout = cls(unit=unit, period=period, ids=ids, times=times, **names)
        layout._refuse_repeats()
        layout._refuse_late_entries()
        return layout

    def kept(self, treatment: pd.Series, *, cut_at_gaps: bool) -> np.ndarray:
        """Which rows come before their unit's first gap or missing treatment."""
        known = treatment.notna().to_numpy()
        order = np.lexsort((self.period, self.unit))
        # A row is sound if as many of its unit's rows have a treatment as periods have begun.
        so_far = pd.Series(known[order]).groupby(self.unit[order]).cumsum().to_numpy()
        kept = np.empty(len(known), bool)
        kept[order] = so_far == self.period[order] + 1
        if cut_at_gaps or kept.all():
            return kept
        if not known.all():
            raise DataError(
                f"The treatment {treatment.name!r} is missing {self.place(~known)}. {_AS_LOST}"
            )
        unit = self.unit[order][kept[order].argmin()]
        absent = (kept & (self.unit == unit)).sum()
        raise DataError(
            f"There is a gap in the rows of {self._units(~kept)}: {self.id_name} = "
            f"{show(self.ids[unit])} has none for {self._when(absent)}, but has later "
            f"ones. {_AS_LOST} If units keep their own schedules, {self._renumber()}"
        )

    def refuse_rows_after(self, event: np.ndarray, name: str, treatment: pd.Series) -> None:
        """An event ends its unit's rows. Later ones with no treatment count as a gap."""
        end = np.full(len(self.ids), len(self.times))
        np.minimum.at(end, self.unit[event], self.period[event])
        if (late := (self.period > end[self.unit]) & treatment.notna().to_numpy()).any():
            raise DataError(
                f"There are rows after the event in {name!r}, {self.place(late)}. With "
                "survival=True an event marks only the period in which it happened, and ends the "
                "unit's rows. Remove the later ones."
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
            warn(
                f"Column {column.name!r} {role}, but for {count(int(late), 'unit')} it stands "
                "only in a later row, and others lack it. A missing value may then tell the models "
                "who will leave, which biases every method. Keep only what was known at the start."
            )
        return column.iloc[first]

    def place(self, faulty: np.ndarray) -> str:
        """How many units have a faulty row, and the first such row."""
        rows = np.flatnonzero(faulty)
        row = rows[np.lexsort((self.period[rows], self.unit[rows]))[0]]
        return (
            f"for {self._units(faulty)}, first at {self.id_name} = "
            f"{show(self.ids[self.unit[row]])} and {self._when(self.period[row])}"
        )

    def _when(self, period: int) -> str:
        return f"{self.time_name} = {time_text(self.times[period])}"

    def _units(self, faulty: np.ndarray) -> str:
        return count(len(np.unique(self.unit[faulty])), "unit")

    def _renumber(self) -> str:
        return (
            f"number each one's periods: data.groupby({self.id_name!r})[{self.time_name!r}].rank()."
        )

    def _refuse_repeats(self) -> None:
        if (again := pd.Index(self.unit * len(self.times) + self.period).duplicated()).any():
            raise DataError(
                f"A unit and time is repeated {self.place(again)}. Each needs one row: remove "
                f"copies, combine the rows, or check that {self.id_name!r} tells all units apart."
            )

    def _refuse_late_entries(self) -> None:
        start = np.full(len(self.ids), len(self.times))
        np.minimum.at(start, self.unit, self.period)
        if (late := start[self.unit] > 0).any():
            raise DataError(
                f"There is a late entry {self.place(late)}, but the study starts at "
                f"{self._when(0)}. Every unit must be followed from then. "
                f"Leave those units out, start later, or {self._renumber()}"
            )

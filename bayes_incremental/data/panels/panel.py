"""The checked data of a study over time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns import learn_kind
from ..encoder import Encoder
from ..study import Study
from ..time_words import time_text


class Period(NamedTuple):
    """What became of the units that start a period. Each array has a value for each of them.

    A unit can be censored either before the period's outcome is observed, or after it.
    """

    units: np.ndarray  # Their rows in the study.
    treatment: np.ndarray
    outcome: np.ndarray
    ended: np.ndarray  # By the event, or a competing one.
    stays: np.ndarray  # Whether it starts the next period.
    followed: np.ndarray  # Whether it is uncensored when the outcome is due.

    @property
    def can_stay(self) -> np.ndarray:
        return self.followed & ~self.ended

    @property
    def leaves(self) -> np.ndarray:
        """The units that are censored after the period's outcome."""
        return self.can_stay & ~self.stays

    @property
    def measured(self) -> np.ndarray:
        return ~np.isnan(self.outcome)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel:
    """Units that all start in the first period, and have no gap until their rows stop.

    Attributes
    ----------
    study
        A row for each unit, with its first treatment. Its covariates are the baseline ones, then
        the first values of the others.
    id_name, ids, times
        The user's labels for the units and the periods.
    positions
        Shaped (period, unit): each row's position in the user's frame, or −1 if there is none.
    all_rows
        The length of the user's frame.
    treated_periods
        How many periods have a treatment. Any later ones are untreated follow-up visits.
    treatment, outcome
        Shaped (period, unit), and NaN where they are not known.
    ended
        Shaped (period, unit): whether the event or a competing one happened then.
    covariates
        The encoded time-varying covariates, sorted by period and then by unit.
    cut
        How many units were censored at a gap.
    """

    study: Study
    id_name: str
    ids: pd.Index
    times: pd.Index
    positions: np.ndarray
    all_rows: int
    treated_periods: int
    treatment: np.ndarray
    outcome: np.ndarray
    ended: np.ndarray
    covariates: pd.DataFrame
    competing_name: str | None
    cut: int

    def __len__(self) -> int:
        return len(self.times)

    @property
    def time_name(self) -> str:
        assert self.study.timing is not None
        return self.study.timing.name

    @property
    def survival(self) -> bool:
        return self.study.timing is not None and self.study.timing.survival

    @property
    def baseline(self) -> list[str]:
        assert self.study.timing is not None
        names = list(self.study.covariates.columns)
        return names[: len(names) - len(self.study.timing.first_names)]

    @property
    def encoder(self) -> Encoder:
        """That of the baseline and the time-varying covariates, under their own names."""
        assert self.study.timing is not None
        known, firsts = self.study.encoder.kinds, self.study.timing.first_names
        kinds = {name: known[name] for name in self.baseline}
        return Encoder(kinds | {name: known[first] for name, first in firsts.items()})

    @cached_property
    def present(self) -> np.ndarray:
        return self.positions >= 0

    @cached_property
    def periods(self) -> tuple[Period, ...]:
        return tuple(map(self._period, range(len(self))))

    def when(self, period: int) -> str:
        """A period in words, such as "year = 1987"."""
        return f"{self.time_name} = {time_text(self.times[period])}"

    def treated_until(self, horizon: int) -> int:
        """How many periods have a treatment, up to and including a horizon."""
        return min(horizon + 1, self.treated_periods)

    def has_outcome_before(self, period: int) -> bool:
        """Whether an earlier horizon could be asked for."""
        return any((now.measured & now.followed).any() for now in self.periods[:period])

    def at_horizon(self, horizon: int) -> Study:
        """The study whose outcome is that of one period or, for survival, the event by then."""
        outcome = self.outcome[horizon]
        if self.survival:
            so_far = slice(horizon + 1)
            has_ended = self.ended[so_far].any(axis=0)
            outcome = np.where(has_ended, np.nansum(self.outcome[so_far], axis=0), outcome)
        return replace(self.study, outcome=outcome)

    def changing(self, period: int | np.ndarray, units: np.ndarray) -> pd.DataFrame:
        """The time-varying covariates of some units, in a period in which each is present."""
        return self.covariates.iloc[self._places[period, units]].reset_index(drop=True)

    def rows(self, periods: int | np.ndarray, units: np.ndarray, X: pd.DataFrame) -> Study:
        """Some rows of the long data as a study of their own, with the covariates X."""
        return replace(
            self.study,
            covariates=X,
            treatment=self.treatment[periods, units],
            outcome=self.outcome[periods, units],
            sampling=self.study.sampling.take(units),
            positions=self.positions[periods, units],
            dropped=self.all_rows - len(units),
            timing=None,
        )

    def stacked(self, horizon: int) -> Study:
        """Every treatment up to a horizon, period by period, with its time as a covariate."""
        return self.in_periods(self.treated_until(horizon))

    def in_periods(self, count: int) -> Study:
        """The rows of that many periods, one period after another."""
        periods, units = np.nonzero(self.present[:count])
        time = pd.Series(self.times[periods], name=self.time_name)
        kinds = {self.time_name: learn_kind(time), **self.encoder.kinds}
        columns = [
            kinds[self.time_name].encode(time).rename(self.time_name),
            self.study.covariates[self.baseline].iloc[units].reset_index(drop=True),
            self.covariates.iloc[: len(units)],
        ]
        return replace(
            self.rows(periods, units, pd.concat(columns, axis=1)), encoder=Encoder(kinds)
        )

    @cached_property
    def _places(self) -> np.ndarray:
        return self.present.cumsum().reshape(self.present.shape) - 1

    def _period(self, t: int) -> Period:
        units = np.flatnonzero(self.present[t])
        outcome, followed = self.outcome[t, units], ~np.isnan(self.outcome[t, units])
        stays = np.zeros(len(units), bool)
        if t + 1 < len(self):
            stays = self.present[t + 1, units]
            # An outcome that is measured only at dropout says nothing of those who stay.
            followed = stays | (followed & (self.survival or followed[stays].any()))
        return Period(
            units, self.treatment[t, units], outcome, self.ended[t, units], stays, followed
        )

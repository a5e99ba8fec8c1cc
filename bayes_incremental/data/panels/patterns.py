"""Rules that a panel's treatments follow without exception, such as that nobody ever stops."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..messages import listing
from ..time_words import time_text
from ..values import value_text
from .panel import Panel

_FEWEST_ROWS = 50  # With no exception in that many, the chance of one is below 6%.
_FEWEST_EXPECTED = 10  # Exceptions that a rule for some rows must have ruled out.
_MOST_LEVELS = 5


class Patterns(NamedTuple):
    """The propensity where a rule fixes it, shaped (period, unit) and otherwise NaN."""

    exact: np.ndarray
    sentences: tuple[str, ...]


def find_patterns(panel: Panel) -> Patterns:
    """Each rule is judged on the rows that the earlier ones leave open."""
    search, sentences = _Search(panel), []
    for arm, words in enumerate(("no unit is treated", "every unit is treated")):
        alike = [t for t in range(panel.treated_periods) if search.fix(search.period == t, arm)]
        sentences += search.at_times(words, alike)
    before, was_ever_treated = search.before, np.nancumsum(search.before, axis=0) > 0
    for rows, arm, words in (
        (before == 1, 1, "no unit stops once it is treated"),
        (before == 1, 0, "no unit is treated in two periods running"),
        ((before == 0) & was_ever_treated, 0, "no unit starts again once it has stopped"),
        ((before == 0) & ~was_ever_treated, 0, "no unit starts after the first period"),
    ):
        if search.open_among(rows).sum() >= _FEWEST_ROWS and search.fix(rows, arm):
            sentences.append(words)
    later = range(1, panel.treated_periods)
    unchanged = [t for t in later if search.fix_beyond_chance(search.period == t, before)]
    sentences += search.at_times("no unit changes its treatment", unchanged)
    for where, rows in _levels(panel):
        if search.fix_beyond_chance(rows, before):
            sentences.append(f"no unit changes its treatment where {where}")
    return Patterns(search.exact, tuple(sentences))


class _Search:
    def __init__(self, panel: Panel) -> None:
        self.panel, self.period = panel, np.arange(len(panel))[:, None]
        self.before = np.vstack([np.full(len(panel.study), np.nan), panel.treatment[:-1]])
        self.exact = np.where(self.period < panel.treated_periods, np.nan, panel.treatment)

    def open_among(self, rows: np.ndarray) -> np.ndarray:
        return rows & self.panel.present & (self.panel.study.weights > 0) & np.isnan(self.exact)

    def fix(self, rows: np.ndarray, treatment: int | np.ndarray) -> bool:
        """Fix the rows that are open, if they all had that treatment."""
        counted = self.open_among(rows)
        if holds := counted.any() and (self.panel.treatment == treatment)[counted].all():
            self.exact = np.where(rows & np.isnan(self.exact), treatment, self.exact)
        return bool(holds)

    def fix_beyond_chance(self, rows: np.ndarray, treatment: np.ndarray) -> bool:
        """The same, if the other rows with the same last treatment have many exceptions."""
        expected, differs = 0.0, self.panel.treatment != treatment
        for arm in (0, 1):
            alike = self.open_among(self.before == arm)
            expected += (alike & rows).sum() * differs[alike].sum() / max((alike & ~rows).sum(), 1)
        return expected >= _FEWEST_EXPECTED and self.fix(rows & (self.period > 0), treatment)

    def at_times(self, words: str, periods: list[int]) -> list[str]:
        times = listing([*map(time_text, self.panel.times[periods])]).replace("'", "")
        return [f"{words} at {self.panel.time_name} = {times}"] if periods else []


def _levels(panel: Panel) -> Iterator[tuple[str, np.ndarray]]:
    """The rows at each level of each time-varying covariate that has few."""
    few = panel.covariates.loc[:, panel.covariates.nunique() <= _MOST_LEVELS]
    for name, column in panel.encoder.decode(few).items():
        for level in column.dropna().unique():
            rows = np.zeros(panel.present.shape, bool)
            rows[panel.present] = (column == level).fillna(False)
            yield f"{name} = {value_text(level)}", rows

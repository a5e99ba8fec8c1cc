"""Crude risks, which show whether cutting the units' rows at their gaps distorts the events."""

from typing import NamedTuple

import numpy as np

from .long_layout import Layout
from .outcomes import Outcomes

_NEGLIGIBLE, _CLEAR, _CERTAIN = 0.5, 2.5, 3.0  # Standard errors between two risks.
# Gaps that depend on the history move a crude risk too, and the models allow for those.
_BEYOND_THE_HISTORY = 0.2  # As a share of the risk.


class LifeTable(NamedTuple):
    """For each period, without any model."""

    risk: np.ndarray  # Aalen and Johansen's, which is Kaplan and Meier's if no event competes.
    size: np.ndarray  # Peto's effective number of units.
    least: np.ndarray  # The risk if no unit that was lost had the event.
    most: np.ndarray  # And if all of them did.

    @classmethod
    def of(cls, layout: Layout, rows: np.ndarray, y: Outcomes) -> "LifeTable":
        periods, units = len(layout.times), len(layout.ids)
        reached = np.bincount(layout.last(rows & y.observed) + 1, minlength=periods + 1)
        at_risk = units - reached.cumsum()[:-1]
        ends, events = (
            np.bincount(layout.period[rows & own], minlength=periods)
            for own in (y.ended, y.values == 1)
        )
        free = np.cumprod(np.append(1, 1 - ends / at_risk.clip(1)))[:-1]
        lost = units - at_risk - (ends.cumsum() - ends)
        return cls(
            risk=np.cumsum(free * events / at_risk.clip(1)),
            size=at_risk / free.clip(1e-12),
            least=events.cumsum() / units,
            most=(events.cumsum() + lost) / units,
        )


class Risks(NamedTuple):
    """The same study's life table, from three sets of its rows."""

    cut: LifeTable  # Those before each unit's first gap.
    whole: LifeTable
    sure: LifeTable  # Up to the last treatment or event. A later 0 may only fill out a table.

    @classmethod
    def of(cls, layout: Layout, kept: np.ndarray, known: np.ndarray, y: Outcomes) -> "Risks":
        cut, whole, sure = (
            LifeTable.of(layout, rows, y) for rows in (kept, np.ones_like(kept), known | y.ended)
        )
        return cls(cut=cut, whole=whole, sure=sure)

    def distortion(self, *, beyond_chance: bool) -> int | None:
        """The last period at which the cut moves the risk enough to matter."""
        slack = _NEGLIGIBLE * np.sqrt(self._variance(self.cut))
        if beyond_chance:
            excess = self._variance(self.cut) - self._variance(self.whole)
            slack = np.maximum(slack, _CLEAR * np.sqrt(excess.clip(0)))
        return _last(abs(self.cut.risk - self.whole.risk) > slack)

    def contradiction(self) -> int | None:
        """The last period at which no fate of the units that were truly lost explains the cut."""
        nearest = self.cut.risk.clip(self.sure.least, self.sure.most)
        slack = _CERTAIN * np.sqrt(self._variance(self.cut))
        return _last(
            abs(self.cut.risk - nearest) > np.maximum(slack, _BEYOND_THE_HISTORY * nearest)
        )

    def compared(self, layout: Layout, t: int) -> str:
        return (
            f"the crude risk by {layout.when(t)} is {self.cut.risk[t]:.3f} without the rows after "
            f"a gap, and {self.whole.risk[t]:.3f} with them"
        )

    def _variance(self, table: LifeTable) -> np.ndarray:
        risk = ((self.cut.risk + self.whole.risk) / 2).clip(1e-6, 1 - 1e-6)
        return risk * (1 - risk) / table.size.clip(1e-12)


def _last(periods: np.ndarray) -> int | None:
    return int(np.flatnonzero(periods)[-1]) if periods.any() else None

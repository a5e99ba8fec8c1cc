"""Absent rows and missing treatments, and whether a unit may count as lost from the first one."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...errors import DataError, warn
from ..messages import count, show
from .layout import Layout
from .outcomes import Outcomes

_BEYOND_CHANCE = 0.001
_ENOUGH = 30  # Units that reach the last outcome, so that every fold has some.
_NEGLIGIBLE, _CLEAR, _CERTAIN = 0.5, 2.5, 3.0  # Standard errors between two risks.
# Gaps that depend on the history move a crude risk too, and the models allow for those.
_BEYOND_THE_HISTORY = 0.2  # As a share of the risk.

_AS_LOST = (
    "If a gap depends on nothing but the unit's earlier rows, pass gaps='lost' to treat the unit "
    "as lost from then on."
)
_ADD_ROWS = (
    "Add the absent rows, with the treatment and the covariates as they stood then: where those "
    "change only at a recorded row, repeat that row's."
)
_RECORD = "Record the treatment in those rows, with the untreated value where none was given."


def kept_rows(
    layout: Layout, treatment: pd.Series, known: np.ndarray, y: Outcomes, *, as_lost: bool
) -> np.ndarray:
    """Which rows come before their unit's first gap. `known` marks those that lack no treatment."""
    order = np.lexsort((layout.period, layout.unit))
    # A row is sound if as many of its unit's rows have a treatment as periods have begun.
    so_far = pd.Series(known[order]).groupby(layout.unit[order]).cumsum().to_numpy()
    kept = np.empty(len(known), bool)
    kept[order] = so_far == layout.period[order] + 1
    if kept.all():
        return kept
    _refuse_untreated_events(layout, kept, y.ended, str(treatment.name))
    fault, remedy = _fault(layout, kept, known, str(treatment.name))
    risks = _Risks.of(layout, kept, y) if y.ended.any() else None
    if not as_lost:
        # A unit that skips a period and returns had no event in it, which no model is told.
        is_safe = risks is None or risks.distortion(beyond_chance=not known.all()) is None
        can_cut = is_safe and treatment[kept].nunique() > 1 and _reaches_the_end(layout, kept, y)
        raise DataError(" ".join([fault, remedy, *[_AS_LOST] * can_cut]))
    if not (kept & y.seen).any():
        raise DataError(f"{fault} No unit has an outcome before its first gap. {remedy}")
    if risks is not None:
        if (t := risks.contradiction()) is not None:
            raise DataError(
                f"{fault} Gaps go with events here, so those units cannot count as lost: "
                f"{risks.compared(layout, t)}. {remedy}"
            )
        _warn_of_unused_events(layout, risks, int((y.ended & ~kept).sum()), remedy)
    return kept


def _fault(layout: Layout, kept: np.ndarray, known: np.ndarray, name: str) -> tuple[str, str]:
    """What is missing, and how to supply it."""
    if not known.all():
        return f"The treatment {name!r} is missing {layout.place(~known)}.", _RECORD
    unit = layout.unit[~kept].min()
    absent = (kept & (layout.unit == unit)).sum()
    return (
        f"There is a gap in the rows of {layout.units(~kept)}: {layout.id_name} = "
        f"{show(layout.ids[unit])} has none for {layout.when(absent)}, but has later ones.",
        f"{layout.common_periods} Then a" + _ADD_ROWS[1:]
        if layout.has_own_schedules
        else _ADD_ROWS,
    )


def _reaches_the_end(layout: Layout, kept: np.ndarray, y: Outcomes) -> bool:
    final = y.seen & (layout.period == layout.period[y.seen].max())
    return bool((final & kept).sum() >= min(_ENOUGH, 0.8 * final.sum()))


def _refuse_untreated_events(
    layout: Layout, kept: np.ndarray, ended: np.ndarray, name: str
) -> None:
    """Treating such units as lost would lose their events in particular."""
    is_next = layout.period == np.bincount(layout.unit, kept)[layout.unit]  # Where a unit is cut.
    own = (is_next & ended).sum()
    if own and special.bdtrc(own - 1, is_next.sum(), ended[kept | is_next].mean()) < _BEYOND_CHANCE:
        raise DataError(
            f"The treatment {name!r} is missing in the very row of {count(own, 'event')}, "
            f"{layout.place(is_next & ended)}. That is far more than chance allows, so treating "
            "those units as lost would understate the risk. Record the treatment as it stood at "
            "the start of each period. Or, if each row tells of events since the row before, move "
            "every outcome back by one period, and remove each unit's last row."
        )


class _LifeTable(NamedTuple):
    """For each period, without any model."""

    risk: np.ndarray  # Aalen and Johansen's, which is Kaplan and Meier's if no event competes.
    size: np.ndarray  # Peto's effective number of units.
    least: np.ndarray  # The risk if no unit that was lost had the event.
    most: np.ndarray  # And if all of them did.

    @classmethod
    def of(cls, layout: Layout, rows: np.ndarray, y: Outcomes) -> "_LifeTable":
        periods, units = len(layout.times), len(layout.ids)
        reached = np.bincount(layout.last(rows & y.seen) + 1, minlength=periods + 1)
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


class _Risks(NamedTuple):
    """From the rows before each unit's first gap, and from all the rows."""

    cut: _LifeTable
    whole: _LifeTable

    @classmethod
    def of(cls, layout: Layout, kept: np.ndarray, y: Outcomes) -> "_Risks":
        return cls(_LifeTable.of(layout, kept, y), _LifeTable.of(layout, np.ones_like(kept), y))

    def distortion(self, *, beyond_chance: bool) -> int | None:
        """The last period at which the two differ enough to matter, and if asked beyond chance."""
        slack = _NEGLIGIBLE * np.sqrt(self._variance(self.cut))
        if beyond_chance:
            excess = self._variance(self.cut) - self._variance(self.whole)
            slack = np.maximum(slack, _CLEAR * np.sqrt(excess.clip(0)))
        return _last(abs(self.cut.risk - self.whole.risk) > slack)

    def contradiction(self) -> int | None:
        """The last period at which no fate of the units that were truly lost explains the cut."""
        nearest = self.cut.risk.clip(self.whole.least, self.whole.most)
        slack = _CERTAIN * np.sqrt(self._variance(self.cut))
        return _last(
            abs(self.cut.risk - nearest) > np.maximum(slack, _BEYOND_THE_HISTORY * nearest)
        )

    def compared(self, layout: Layout, t: int) -> str:
        return (
            f"the crude risk by {layout.when(t)} is {self.cut.risk[t]:.3f} without the rows after "
            f"a gap, and {self.whole.risk[t]:.3f} with them"
        )

    def _variance(self, table: _LifeTable) -> np.ndarray:
        risk = ((self.cut.risk + self.whole.risk) / 2).clip(1e-6, 1 - 1e-6)
        return risk * (1 - risk) / table.size.clip(1e-12)


def _last(periods: np.ndarray) -> int | None:
    return int(np.flatnonzero(periods)[-1]) if periods.any() else None


def _warn_of_unused_events(layout: Layout, risks: _Risks, events: int, remedy: str) -> None:
    t = risks.distortion(beyond_chance=True)
    if not events and t is None:
        return
    unused = (
        f"{count(events, 'event')} came after a gap, when the unit already counts as lost, and "
        "will not be used. "
    )
    doubt = "" if t is None else f" That is in doubt: {risks.compared(layout, t)}. {remedy}"
    warn(
        f"{unused if events else ''}The risk is right only if gaps say no more of what is to come "
        f"than the history does.{doubt}"
    )

"""What a report was asked for."""

import math
from dataclasses import dataclass
from functools import cached_property
from heapq import nsmallest
from typing import Any

from ..data import Study
from ..data.follow_up import Measure
from ..data.user_functions import Function
from ..description import Description
from ..effects.arguments import Deltas, listed
from ..effects.question import PERCENT, POINTS, Unit, leading_method
from ..interventions.policy import Policy
from ..nuisance.lengths import Settings
from ..sensitivity.benchmarks import Benchmarks

type Shifts = list[float | Policy]


@dataclass(frozen=True, kw_only=True)
class Request:
    """The checked arguments of `Fit.report`, with the study under its `measure`.

    In `by`, a covariate has no function.
    """

    about: Description
    study: Study
    settings: Settings
    imputations: int
    cores: int
    delta: Deltas | None
    by: dict[str, Function | None]
    benchmarks: Benchmarks | None
    horizons: tuple[object, ...]
    measure: Measure | None
    title: str | None

    @cached_property
    def policies(self) -> Shifts:
        return [item for item in self._items if isinstance(item, Policy)]

    @cached_property
    def numbers(self) -> list[float]:
        """The δ other than 1. Current practice alone would leave nothing to contrast."""
        numbers = {item for item in self._items if not isinstance(item, Policy)} - {1}
        if numbers or self.policies:
            return sorted(numbers)
        return sorted(nsmallest(2, self.about.deltas, lambda delta: abs(math.log(delta))))

    @property
    def shifts(self) -> Shifts:
        return [*self.numbers, *self.policies]

    @property
    def extremes(self) -> Shifts:
        return [*sorted({*self.numbers[:1], *self.numbers[-1:]}), *self.policies]

    def with_current(self, shifts: Shifts) -> Shifts:
        numbers = (one for one in shifts if not isinstance(one, Policy))
        return [*sorted([*numbers, 1.0]), *self.policies]

    @property
    def method(self) -> str:
        return leading_method(self.about.methods)

    @property
    def at_last(self) -> dict[str, Any]:
        """For queries. One section has every horizon, and the others have the last."""
        return {"horizons": self.horizons[-1:] or None, "measure": self.measure}

    @property
    def single(self) -> dict[str, Any]:
        """The same, for the queries that take one horizon."""
        return {"horizon": self.horizons[-1:] or None, "measure": self.measure}

    @property
    def outcome(self) -> str:
        """The CIE in words."""
        when = f" {self.study.when(self.horizons[-1])}" if self.horizons else ""
        return self.study.outcome_words + when

    @property
    def level_unit(self) -> Unit | None:
        return PERCENT if self.study.family == "bernoulli" else None

    @property
    def change_unit(self) -> Unit | None:
        return self.level_unit and POINTS

    @property
    def is_panel(self) -> bool:
        return self.study.timing is not None

    @property
    def is_dose(self) -> bool:
        return self.study.dose is not None

    @property
    def has_dropout(self) -> bool:
        return "dropout model" in self.about.facts

    @property
    def _items(self) -> list[Any]:
        return list(listed(self.about.deltas if self.delta is None else self.delta))

"""What is kept of every period's regressions: their values at the rows, in a few states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from ...data.panels import Panel

# The probabilities of: treatment; being uncensored at a period's outcome, before the horizon and at
# the horizon; and staying for the next period.
type Chance = Literal["propensity", "followed", "measured", "stays"]


class Endpoint(NamedTuple):
    """The outcome at a horizon, or the share of periods treated up to it."""

    horizon: int
    of_treatment: bool

    def known(self, panel: Panel, period: int) -> np.ndarray:
        """The part of the end value that is settled by a period's treatment, shaped (arm, row)."""
        units = panel.periods[period].units
        if not self.of_treatment:
            return np.zeros((2, len(units)))
        earlier = panel.treatment[:period, units].sum(axis=0)
        arms = np.array([[0], [period < panel.treated_periods]])
        return (earlier + arms) / panel.treated_until(self.horizon)

    def end_values(self, panel: Panel, period: int) -> np.ndarray:
        """For the units that reach the horizon in a period, or whose event comes then."""
        now = panel.periods[period]
        if self.of_treatment:
            return panel.treatment[: panel.treated_until(period), now.units].mean(axis=0)
        return np.nan_to_num(now.outcome)


class Curves(NamedTuple):
    """A regression at every δ, as coefficients of the basis. Those left out are 0."""

    mean: np.ndarray  # (term, output, row)
    deviations: np.ndarray  # (draw, term, output, row): of a few posterior draws, or of none

    @classmethod
    def fixed(cls, mean: np.ndarray) -> Self:
        return cls(mean, np.zeros((0, *mean.shape), np.float32))

    def at(self, basis: np.ndarray, states: int) -> np.ndarray:
        """Shaped (output, state, row), from the basis at each row's δ. One state may serve all."""
        basis = basis[: len(self.mean)]
        mean = np.einsum("tor,tr->or", self.mean, basis)[:, None]
        if not len(self.deviations):
            return mean
        # Influence values are linear in these, so in opposite pairs a few draws give their mean
        # exactly, and their spread well enough.
        some, state = np.einsum("dtor,tr->odr", self.deviations, basis), np.arange(states)
        return mean + some[:, state // 2 % len(self.deviations)] * (-1) ** state[:, None]


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """Cross-fitted values, in one state, or draws from the posterior. Keys end in a period.

    Attributes
    ----------
    states
    chances
        Shaped (state, row), with one state if that serves all. One that is absent is 1.
    means
        m, if untreated and if treated.
    onward
        Where units leave after a period's outcome: the mean of what follows, given that outcome.
    """

    states: int
    chances: Mapping[tuple[Chance, int], np.ndarray]
    means: Mapping[tuple[Endpoint, int], Curves]
    onward: Mapping[tuple[Endpoint, int], Curves]

    def chance(self, kind: Chance, period: int) -> np.ndarray:
        return self.chances.get((kind, period), np.ones((1, 1)))

    @classmethod
    def averaged(cls, repeats: Sequence[Self]) -> Self:
        def mean(name: str) -> dict[tuple[Endpoint, int], Curves]:
            each = [getattr(repeat, name) for repeat in repeats]
            return {k: Curves.fixed(np.mean([e[k].mean for e in each], axis=0)) for k in each[0]}

        first = repeats[0]
        if len(repeats) == 1:
            return first
        chances = {k: np.mean([r.chances[k] for r in repeats], axis=0) for k in first.chances}
        return cls(states=1, chances=chances, means=mean("means"), onward=mean("onward"))

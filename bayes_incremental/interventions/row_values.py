"""All that inference knows of a design: for each shift, two values for each row.

A design turns its regressions into these. Learners, intervals and tests then work on any design,
and no design needs to know of them.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from .estimands import Estimand
from .shifts import Shift


class RowValues(Protocol):
    """What one state of the nuisances says of some rows: a mean, or a block of draws.

    Results are new arrays, shaped (row,) or (draw, row). Both kinds of value have the conditional
    effect as their mean given V.
    """

    def take(self, rows: np.ndarray) -> "RowValues":
        """The values at some of the rows, in that order."""

    def plug_in(self, estimand: Estimand, shift: Shift) -> np.ndarray:
        """What the models alone imply."""

    def influence(self, estimand: Estimand, shift: Shift) -> np.ndarray:
        """The plug-in value, corrected by the models' errors on what was observed."""

    def categories(self, estimand: Estimand) -> Sequence["Category"]:
        """The categories of observation that the influence values tell apart, if they are few."""


@runtime_checkable
class AddsUp(Protocol):
    """Row values that can be summed at many δ in one pass, without being kept."""

    def totals(
        self,
        estimand: Estimand,
        deltas: np.ndarray,
        weights: np.ndarray,
        starts: np.ndarray,
        *,
        influence: bool,
    ) -> np.ndarray:
        """Weighted sums over the runs of rows between `starts`, shaped (δ, draw, run)."""


class Category(NamedTuple):
    """One observation that a row could have, such as an event among the treated."""

    occurs: np.ndarray  # Whether the row has it.
    at_risk: np.ndarray  # The probability that the row is at risk of it, as by being treated.
    risk: np.ndarray | float  # Its probability, for a row at risk.
    as_if: RowValues  # The rows' values if they all had it.


class RowDraws(Protocol):
    """The posterior of the nuisances, from the fits on all rows."""

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws in each."""

    @property
    def rough_mean(self) -> RowValues:
        """At the posterior mean, well enough to choose a smoother's penalty."""

    def block(self, draws: slice) -> RowValues:
        """At a run of the draws, with chains end to end."""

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
        """The same for some of the rows, in that order."""

    def plug_in(self, estimand: Estimand, shift: Shift) -> np.ndarray:
        """What the models alone imply."""

    def influence(self, estimand: Estimand, shift: Shift) -> np.ndarray:
        """The plug-in value, corrected by the models' errors on what was observed."""

    def kinds(self, estimand: Estimand) -> Sequence["Kind"]:
        """Every kind of row that the influence values tell apart, if there are only a few."""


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


class Kind(NamedTuple):
    """One thing that could be observed of a row, such as an event among the treated."""

    occurs: np.ndarray  # Whether it was.
    chance: np.ndarray  # That of being in a position to show it, such as in its arm.
    share: np.ndarray | float  # That of showing it from there.
    as_if: RowValues  # The rows' values if it had been.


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

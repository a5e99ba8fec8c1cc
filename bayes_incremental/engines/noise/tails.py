"""Keeping the trees from chasing outliers, without moving the mean that they estimate.

Under normal noise, one outlier is worth more than any prior against giving it a leaf of its own.
A robust likelihood would stop that, but where the noise is skewed it estimates something other than
the mean. So the residuals are winsorised, and what that cuts off is given back through a linear
regression. The target then keeps its weighted total in each arm and along each of the regression's
features, and the noise keeps its variance. Only the outliers' exact places are lost.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from ...bart import Chain
from ...bart.bins import Columns
from . import spread
from .learning import Rows

_LIMIT = 3.0  # Residuals are winsorised at this many times their root mean square.
# Tails are heavy if what that cuts off has this share of the variance. A normal has 0.0004.
_HEAVY = 0.02
_ROWS_PER_FEATURE, _MOST_FEATURES, _MOST_VALUES = 25, 200, 20_000_000


@dataclass(frozen=True)
class Tails:
    """A regression's rows: the `columns`, `powers` and `precisions` of all, and a `sample`."""

    sample: Rows
    columns: Columns
    powers: np.ndarray
    precisions: np.ndarray | float

    def change(self, residuals: np.ndarray) -> np.ndarray | None:
        """What to add to the target, or None if the residuals' tails are light."""
        standard = residuals * np.sqrt(self.precisions)
        variance = np.mean(standard**2)
        limit = _LIMIT * math.sqrt(variance)
        excess = standard - standard.clip(-limit, limit)
        if np.mean(excess**2) <= _HEAVY * variance:
            return None
        excess /= np.sqrt(self.precisions)
        terms, inverse = self._regression
        return terms @ (inverse @ (self.powers * excess @ terms)) - excess

    @cached_property
    def _regression(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms, and the inverse of their weighted products."""
        terms = spread.design(self._features(), self.columns)
        return terms, np.linalg.pinv((terms.T * self.powers) @ terms, 1e-10, hermitian=True)

    def _features(self) -> list[spread.Feature]:
        """The arm, and as many others as the rows can bear, by their correlation with y's ranks."""
        sample, rows = self.sample, len(self.powers)
        pool = [
            feature
            for j, levels in enumerate(sample.levels)
            if j != sample.arm
            for feature in spread.features_of(j, sample.columns[j], levels)
        ]
        values = spread.design(pool, sample.columns)[:, 1:]
        values -= values.mean(axis=0)
        strength = abs(stats.rankdata(sample.y) @ values) / values.std(axis=0).clip(1e-9)
        most = min(rows // _ROWS_PER_FEATURE, _MOST_FEATURES, _MOST_VALUES // rows)
        return sample.arm_features + [pool[k] for k in np.argsort(-strength, kind="stable")[:most]]


class Winsorising:
    """One chain's target and prior, which follow its residuals through the warm-up."""

    def __init__(self, chain: Chain, y: np.ndarray, tails: Tails) -> None:
        self._chain, self._y, self._tails = chain, y, tails
        self._prior, self._change = chain.prior, np.zeros(len(y))

    def update(self) -> None:
        chain, prior = self._chain, self._prior
        residuals = chain.state.residual[: len(self._y)] - self._change
        if (change := self._tails.change(residuals)) is None:
            change = np.zeros(len(residuals))
        else:
            # The sum of squares that the residuals lose joins that of sigma's prior.
            lost = max(self._tails.powers @ (residuals**2 - (residuals + change) ** 2), 0)
            prior = prior._replace(
                sigma=math.sqrt(prior.sigma**2 + lost / prior.sigma_df),
                leaf_sd=prior.leaf_sd * float(np.ptp(self._y + change) / np.ptp(self._y)),
            )
        chain.move_target(change - self._change)
        chain.prior, self._change = prior, change
        if math.isinf(prior.leaf_df):
            chain.state.parameters["leaf_sd"] = prior.leaf_sd

"""A learner's fit to fixed row values, and how it would move with the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import jackknife
from .learners.learner import Learner, Linearisation, Matrix
from .learners.sample import Sample


@dataclass(frozen=True)
class Solution:
    """A tuned learner's regression of `values`, which are shaped (δ, row of the sample)."""

    sample: Sample
    learner: Learner
    values: np.ndarray

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.learner.solve(self.sample.mass[None], self._totals[:, None])[:, 0]

    @property
    def estimate(self) -> np.ndarray:
        """Shaped (δ, answer)."""
        return self.learner.answers(self.coefficients)

    @cached_property
    def fitted(self) -> np.ndarray:
        """Shaped (δ, cell)."""
        return self.learner.fitted(self.coefficients)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.values - self.fitted[:, self.sample.cell]

    @cached_property
    def parts(self) -> list[Linearisation]:
        """The derivatives at each δ."""
        return self._for_each_delta(self._distinct)

    @cached_property
    def leave_out(self) -> list[Matrix]:
        """With clusters, `jackknife.leave_out` at each δ."""
        return self._for_each_delta([jackknife.leave_out(self.sample, p) for p in self._distinct])

    def errors(self, j: int) -> tuple[Matrix, Matrix]:
        """Each unit's part in the answers' error at the j-th δ, as `scores @ slopes.T`.

        Their squares add up to the jackknife's variance or, without clusters, to HC1's.
        """
        sample, part = self.sample, self.parts[j]
        if sample.units.uses_jackknife:
            sums = sample.units.sums(sample.weights * self.residuals[j])
            return sums @ self.leave_out[j], part.gradient
        spare = len(sample) - part.parameters
        factor = np.sqrt(len(sample) / spare) if spare > 0 else np.nan
        scores = sample.by_unit(self.residuals[j]) @ part.jacobian
        return scores, factor * part.gradient @ part.bread

    @cached_property
    def df(self) -> np.ndarray:
        """Each answer's degrees of freedom, shaped (δ, answer): infinite without clusters."""
        df = np.array(np.inf)
        if self.sample.units.uses_jackknife:
            df = np.array([jackknife.degrees_of_freedom(self.sample, p) for p in self._distinct])
        return np.broadcast_to(df, (len(self.values), self.parts[0].gradient.shape[0]))

    @cached_property
    def smoothing_error(self) -> np.ndarray | None:
        return self.learner.smoothing_error(self.sample, self.values)

    @cached_property
    def _totals(self) -> np.ndarray:
        return self.sample.totals(self.values)

    @cached_property
    def _distinct(self) -> list[Linearisation]:
        """A linear learner's derivatives are the same at every δ, so one serves."""
        return [
            self.learner.linearise(self.coefficients[j], self.sample.mass, self._totals[j])
            for j in range(1 if self.learner.is_linear else len(self.values))
        ]

    def _for_each_delta[T](self, distinct: list[T]) -> list[T]:
        return distinct * (len(self.values) // len(distinct))

"""What is regressed: an estimand's values at the rows, as one term or as a sum of two."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..estimands import Estimand, Nuisance, contrast
from ..learners.base import Learner
from ..learners.sample import Sample

type Kind = tuple[float, float | None]  # A treatment, and an outcome if that matters.


@dataclass(frozen=True)
class RowValues:
    """An estimand at several δ, for the rows of a sample.

    Attributes
    ----------
    estimand, deltas, sample
    treatment, outcome
        In the sample's order.
    reference
        A δ whose values are subtracted.
    kinds
        Every kind of row that the values can tell apart, if there are only a few.
    """

    estimand: Estimand
    deltas: np.ndarray
    sample: Sample
    treatment: np.ndarray
    outcome: np.ndarray
    reference: float | None = None
    kinds: tuple[Kind, ...] = ()

    @property
    def formulas(self) -> Estimand:
        """The estimand less its reference."""
        return self.estimand if self.reference is None else contrast(self.estimand, self.reference)

    def arrange(self, nuisance: Nuisance) -> Nuisance:
        """A nuisance over the data's rows, put in the sample's order."""
        return Nuisance(*map(self.sample.take, nuisance))

    def each(self, nuisance: Nuisance, *, influence: bool) -> Iterator[np.ndarray]:
        """Plug-in or influence values from an arranged nuisance, for one δ after another."""

        def at(delta: float) -> np.ndarray:
            # With δ as a row, every operand is contiguous and the formula vectorises.
            row = np.full(len(self.sample), delta)
            if influence:
                return self.estimand.influence(nuisance, self.treatment, self.outcome, row)
            return self.estimand.plug_in(nuisance, row)

        return self._less_reference(at)

    def at(self, nuisance: Nuisance, *, influence: bool) -> np.ndarray:
        """Values for one nuisance over the data's rows, shaped (δ, row of the sample)."""
        return np.array(list(self.each(self.arrange(nuisance), influence=influence)))

    def as_if(self, nuisance: Nuisance, treatment: float, outcome: float) -> np.ndarray:
        """Influence values, shaped (δ, row), if the nuisance's rows had these observations."""
        data = np.array(treatment), np.array(outcome)
        return np.array([self.formulas.influence(nuisance, *data, d) for d in self.deltas])

    def totals(self, nuisance: Nuisance, weights: np.ndarray, *, influence: bool) -> np.ndarray:
        """Cell totals for a block of draws, shaped (δ, draw, cell)."""
        out = np.empty((len(self.deltas), len(weights), self.sample.cells))
        for j, values in enumerate(self.each(nuisance, influence=influence)):
            out[j] = self.sample.totals(values, weights)
        return out

    def _less_reference(self, at: Callable[[float], np.ndarray]) -> Iterator[np.ndarray]:
        base = None if self.reference is None else at(self.reference)
        for delta in self.deltas:
            values = at(delta)
            if base is not None:
                values -= base
            yield values


class Term(NamedTuple):
    """One regression in an answer. The first term has every δ, and a second has one for all.

    `tuning` holds the values from which the learner's settings are chosen.
    """

    learner: Learner
    values: RowValues
    tuning: RowValues

"""What is regressed: an estimand's values at the rows, as one term or as a sum of two."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..interventions.estimands import Estimand
from ..interventions.row_values import AddsUp, Category, RowValues
from ..interventions.shifts import Shift
from .learners.learner import Learner
from .learners.sample import Sample


@dataclass(frozen=True)
class Target:
    """An estimand at several shifts, less its value at any `reference`, for a sample's rows.

    A denominator names its numerator in `with_estimand`, so that both allow for the same rare
    events.
    """

    estimand: Estimand
    shifts: tuple[Shift, ...]
    sample: Sample
    reference: Shift | None = None
    with_estimand: Estimand | None = None

    def categories(self, values: RowValues) -> Sequence[Category]:
        return values.categories(self.with_estimand or self.estimand)

    def arrange(self, values: RowValues) -> RowValues:
        """Values over the data's rows, put in the sample's order."""
        return values.take(self.sample.rows)

    def each(self, arranged: RowValues, *, influence: bool) -> Iterator[np.ndarray]:
        """Plug-in or influence values, for one shift after another."""
        formula = arranged.influence if influence else arranged.plug_in
        base = None if self.reference is None else formula(self.estimand, self.reference)
        for shift in self.shifts:
            values = formula(self.estimand, shift)
            if base is not None:
                values -= base
            yield values

    def at(self, values: RowValues, *, influence: bool) -> np.ndarray:
        """From values over the data's rows, an array shaped (δ, row of the sample)."""
        return np.array(list(self.each(self.arrange(values), influence=influence)))

    def totals(self, arranged: RowValues, weights: np.ndarray, *, influence: bool) -> np.ndarray:
        """Cell totals for a block of draws, shaped (δ, draw, cell)."""
        deltas = [shift.constant for shift in (*self.shifts, *filter(None, [self.reference]))]
        if isinstance(arranged, AddsUp) and None not in deltas:
            arguments = self.estimand, np.array(deltas, float), weights, self.sample.starts
            found = arranged.totals(*arguments, influence=influence)
            if self.reference is not None:
                found[:-1] -= found[-1].copy()
            return found[: len(self.shifts)]
        out = np.empty((len(self.shifts), len(weights), self.sample.cells))
        for j, values in enumerate(self.each(arranged, influence=influence)):
            out[j] = self.sample.totals(values, weights)
        return out


class Term(NamedTuple):
    """One regression in an answer. The first term has every δ, and another may have one for all."""

    learner: Learner
    target: Target
    tuning: Target  # The values from which the learner's settings are chosen.
    stream: int = 0  # Of its random numbers, which other queries with such a term then share.

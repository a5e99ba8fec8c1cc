"""The answer to one question, by each method."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from .errors import DataError
from .presentation import display
from .presentation.axes import Ax, Drawn
from .query import tables
from .query.arguments import Methods, checked_number
from .query.question import Answer

if TYPE_CHECKING:
    import xarray as xr


class Effect:
    """An incremental effect at each δ and point of V. Queries of a `Fit` return these."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each δ, point and method and, over time, for each `horizon`.

        `lower` and `upper` are the pointwise interval. `band_lower` and `band_upper` hold at once
        for every row of a method. A `by` column named like one of the table's own gains the
        prefix `by_`.
        """
        answer = self._answer
        return tables.tidy(answer, tables.labelled_points(answer), answer.results, ci_prob)

    def coefficients(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A working model's coefficients, laid out like `summary` with a `term` column."""
        answer = self._answer
        if not answer.terms:
            raise DataError(
                "This effect has no coefficients. Ask again with a working_model, as in '1 + age'."
            )
        terms = pd.DataFrame({"term": answer.terms})
        return tables.tidy(answer, terms, answer.coefficients, ci_prob)

    def test(self) -> pd.DataFrame:
        """For a V-CIDE, tests that the CIDE is constant in V.

        "conservative" is the one-sided z test of the estimate. "wald" is an F test on a small
        basis in V, and has far more power.
        """
        return tables.test_table(self._answer)

    def remaining_bias(self) -> pd.DataFrame:
        """The estimated bias of the doubly robust result before any subtraction."""
        return tables.bias_table(self._answer)

    def probability_above(self, threshold: float = 0.0) -> pd.DataFrame:
        """The posterior probability that the effect exceeds a threshold, at each δ and point."""
        threshold = checked_number(threshold, "threshold")
        return tables.probability_table(
            self._answer, lambda draws: draws > threshold, threshold=threshold
        )

    def probability_best(self, best: Literal["lowest", "highest"]) -> pd.DataFrame:
        """The posterior probability that each δ of this effect is the best of them, at each point.

        Say whether the lowest or the highest outcome is best. Include δ = 1 to ask whether current
        practice is. Tied values of δ share the probability.
        """
        question = self._answer.question
        if best not in ("lowest", "highest"):
            raise DataError(f"best is {best!r}. Say which outcome is best: 'lowest' or 'highest'.")
        if question.estimand.is_slope or question.estimand.of_treatment or len(question.shifts) < 2:
            raise DataError("Finding the best δ needs a CIE or a CICE at two or more values of δ.")

        def is_best(draws: np.ndarray) -> np.ndarray:
            wins = draws == (np.min if best == "lowest" else np.max)(draws, axis=2, keepdims=True)
            return wins / wins.sum(axis=2, keepdims=True)

        return tables.probability_table(self._answer, is_best)

    def plot(
        self,
        kind: Literal["delta", "by", "surface", "forest", "coefficients", "horizon"] | None = None,
        *,
        ax: Ax = None,
        ci_prob: float = 0.95,
        band: bool = False,
        methods: Methods = None,
    ) -> Drawn:
        """Draw the methods' estimates and intervals together, and return the matplotlib axes.

        `kind` defaults to what suits the question. `band` shows the simultaneous band.
        """
        from .presentation import plots

        return plots.plot_effect(
            self._answer, kind, ax=ax, ci_prob=ci_prob, band=band, methods=methods
        )

    @property
    def idata(self) -> "xr.DataTree":
        """The posterior draws for ArviZ, whose intervals are 89% unless you pass `ci_prob`."""
        return tables.data_tree(self._answer)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of these numbers should know, such as why an interval is missing."""
        return self._answer.notes

    def __repr__(self) -> str:
        return display.effect_text(self._answer)

    def _repr_html_(self) -> str:
        return display.effect_html(self._answer)

"""The answer to one question, by each method."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from .errors import DataError
from .inference.results import Draws
from .presentation import display
from .presentation.axes import Ax, Drawn
from .query import contrasts, tables
from .query.arguments import Best, Methods, checked_best, checked_number
from .query.question import Answer

if TYPE_CHECKING:
    import xarray as xr


class Effect:
    """An incremental effect at each δ and point of V. Queries of a `Fit` return these."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer.without_data()

    def summary(
        self, ci_prob: float = 0.95, ci_kind: Literal["eti", "hdi"] = "eti"
    ) -> pd.DataFrame:
        """A row for each δ, point and method and, over time, for each `horizon`.

        `lower` and `upper` are the pointwise interval. `band_lower` and `band_upper` hold at once
        for every row of a method. A `by` column named like one of the table's own gains the
        prefix `by_`. The effect per treated on a binary outcome comes with `nnt`, the number needed
        to treat, from `nnt_lower` to `nnt_upper`.

        With ci_kind="hdi" the posteriors' intervals are the narrowest, in place of equal tails.
        """
        answer = self._answer
        if ci_kind not in ("eti", "hdi"):
            raise DataError(f"ci_kind is {ci_kind!r}. Choose 'eti' for equal tails, or 'hdi'.")
        results = {
            method: replace(own, is_hdi=ci_kind == "hdi") if isinstance(own, Draws) else own
            for method, own in answer.results.items()
        }
        return tables.tidy(answer, tables.labelled_points(answer), results, ci_prob)

    def table(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The summary as text for a paper: under your labels, and rounded to its uncertainty."""
        return display.compact(self._answer, ci_prob)

    def coefficients(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A working model's coefficients, laid out like `summary` with a `term` column."""
        answer = self._answer
        if not answer.terms:
            raise DataError(
                "This effect has no coefficients. Ask again with a working_model, as in '1 + age'."
            )
        terms = pd.DataFrame({"term": answer.terms})
        return tables.tidy(answer, terms, answer.coefficients, ci_prob)

    def differences(self, reference: Mapping[str, object] | None = None) -> "Effect":
        """Each point less a reference point, with intervals that allow for their shared rows.

        `reference` gives values of variables in `by`, as in {"sex": 0}. Those that it leaves out
        keep each point's own values. The default is the first point.
        """
        return Effect(contrasts.differences(self._answer, reference))

    def test(self) -> pd.DataFrame:
        """With `by`, a test by each method that the effect is the same at all its points.

        Groups get a "wald" F test, and curves one of the "largest_t" about their mean. To ask
        whether the treatment itself works differently, use scale="per_treated".

        For a V-CIDE, tests that the CIDE is constant in V. "conservative" is the one-sided z test
        of the estimate. "wald" is an F test on a small basis in V, and has far more power.
        """
        if self._answer.question.estimand.is_variance:
            return tables.test_table(self._answer)
        return contrasts.sameness(self._answer)

    def remaining_bias(self) -> pd.DataFrame:
        """The estimated bias of the doubly robust result before any subtraction."""
        return tables.bias_table(self._answer)

    def probability_above(self, threshold: float | None = None) -> pd.DataFrame:
        """The posterior probability that the effect exceeds a threshold, at each δ and point.

        The default is 0, or 1 for a ratio.
        """
        return self._probability(np.greater, threshold)

    def probability_below(self, threshold: float | None = None) -> pd.DataFrame:
        """The same, that it is less than the threshold."""
        return self._probability(np.less, threshold)

    def probability_best(self, best: Best) -> pd.DataFrame:
        """The posterior probability that each δ of this effect is the best of them, at each point.

        Say whether the lowest or the highest outcome is best. Include δ = 1 to ask whether current
        practice is. Tied values of δ share the probability.
        """
        question, sign = self._answer.question, checked_best(best)
        if question.scale is not None or self._answer.versus is not None:
            raise DataError("The best δ is found from the outcome itself. Ask for a plain CICE.")
        if question.estimand.is_slope or question.estimand.of_treatment or len(question.shifts) < 2:
            raise DataError("Finding the best δ needs a CIE or a CICE at two or more values of δ.")

        def is_best(draws: np.ndarray) -> np.ndarray:
            wins = sign * draws == np.max(sign * draws, axis=2, keepdims=True)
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

    def _probability(self, compare: np.ufunc, threshold: float | None) -> pd.DataFrame:
        default = self._answer.null or 0.0
        threshold = default if threshold is None else checked_number(threshold, "threshold")
        return tables.probability_table(
            self._answer, lambda draws: compare(draws, threshold), threshold=threshold
        )

    def __repr__(self) -> str:
        return display.effect_text(self._answer)

    def _repr_html_(self) -> str:
        return display.effect_html(self._answer)

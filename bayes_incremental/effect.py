"""The answer to one question, by each method."""

from typing import TYPE_CHECKING

import pandas as pd

from .errors import DataError
from .query import tables
from .query.question import Answer
from .reporting import display

if TYPE_CHECKING:
    import xarray as xr


class Effect:
    """An incremental effect at each δ and point of V. Queries of a `Fit` return these."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each δ, point and method.

        `lower` and `upper` are the pointwise interval. `band_lower` and `band_upper` hold at once
        for every δ and point of this effect. A `by` column named like one of the table's own gains
        the prefix `by_`.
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

"""The result of `Fit.unit_effects`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..data.messages import count
from ..effects import display, tables, text_tables
from ..effects.arguments import check_ci_prob
from ..effects.axes import Ax, Drawn
from ..effects.question import Answer
from ..inference.intervals import equal_tails
from ..printing import printable_notes
from ..runtime.signatures import explained
from ..typesetting import Table
from .unit_distribution import CROSS_FITTED, LEVELS, Distribution

_PERCENTILES = (10, 25, 50, 75, 90)
_UNSTABLE = 10  # Times the median standard error. A denominator near zero gives far more.
_BY_MODELS = (
    "These are mean effects given the covariates, from the models alone: no correction exists for "
    "a distribution. Models shrink the distribution towards its centre. fit.targeting tests "
    "whether δ's effect differs, and fit.importance whether the treatment's does."
)


@explained
class UnitEffects(display.Shown):
    """The distribution of the effect over the units. `Fit.unit_effects` makes these.

    `posterior` has a distribution for each draw, and `cross_fitted` one of out-of-fold estimates.

    Examples
    --------
    >>> list(fit.unit_effects(2).rows)
    ['row', 'estimate', 'std_error', 'probability_above', 'cross_fitted']
    """

    def __init__(self, found: Distribution, about: Answer) -> None:
        self._found, self._about = found, about

    @property
    def rows(self) -> pd.DataFrame:
        """Each `row`'s posterior `estimate` and `std_error`, and its `cross_fitted` estimate.

        `probability_above` is the posterior probability of an effect above 0, or a ratio above 1.
        """
        return self._found.rows.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of these numbers should know."""
        return printable_notes([_BY_MODELS, *self._about.notes, *self._denominator_notes()])

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Percentiles of the effect, and the share of units in which it is above no effect.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> fit.unit_effects(2).summary()["statistic"].unique().tolist()[-2:]
        ['90th percentile', 'share above 0']
        """
        check_ci_prob(ci_prob)
        names = [*(f"{p}th percentile" for p in _PERCENTILES), f"share above {self._about.null:g}"]
        places, parts = abs(LEVELS[:, None] - np.array(_PERCENTILES) / 100).argmin(axis=0), []
        for method, quantiles in self._found.quantiles.items():
            draws = np.column_stack([quantiles[:, places], self._found.above[method]])
            ends = equal_tails(draws, ci_prob)
            lower, upper = ends if len(draws) > 1 else np.nan * ends
            figures = {"estimate": draws.mean(axis=0), "lower": lower, "upper": upper}
            parts.append(pd.DataFrame({"statistic": names, "method": method, **figures}))
        return tables.interleave(parts).assign(ci_prob=ci_prob)

    def plot(self, *, ax: Ax = None, ci_prob: float = 0.95) -> Drawn:
        """Draw the distribution.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. The default is a new figure.
        ci_prob
            The intervals' probability.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> ax = fit.unit_effects(2).plot()
        """
        from . import plots

        check_ci_prob(ci_prob)
        return plots.plot_distribution(self._found.quantiles, self._about, ci_prob, ax=ax)

    def _denominator_notes(self) -> Iterator[str]:
        rows, noun = self._found.rows, self._about.study.noun
        undefined = rows[CROSS_FITTED].isna()
        if n := undefined.sum():
            yield f"The denominator is zero in {count(n, noun)}, which the distribution leaves out."
        if self._about.question.scale is None or "estimate" not in rows:
            return
        if n := (rows["estimate"].isna() & ~undefined).sum():
            yield (
                f"The posterior has no estimate for {count(n, noun)} whose denominator is zero in "
                "some draws. Those draws' distributions leave them out. scale='difference' gives "
                "an estimate for all."
            )
        errors = rows["std_error"].dropna()
        # A ratio that is the same in every draw still has a standard error from rounding.
        typical = max(errors.median(), 1e-6 * rows["estimate"].abs().max()) if len(errors) else 0
        if n := (errors > _UNSTABLE * typical).sum():
            yield (
                f"The standard error is over {_UNSTABLE} times the median in {count(n, noun)}, as "
                "when a denominator is near zero in some draws. Their estimates in `rows` mean "
                "little. Read the percentiles, or use scale='difference'."
            )

    def _shown(self) -> tuple[str, Table]:
        about = self._about
        shift = about.question.shifts[0]
        start = display.supposition(about.study, about.question, shift)
        lead = (
            f"{start}, this is the distribution of each {about.study.noun}'s own "
            f"{display.quantity(about)}."
        )
        table = self.summary().drop(columns="ci_prob")
        are_shares = table["statistic"].str.startswith("share") | (about.unit is not None)
        return lead, text_tables.as_table(text_tables.in_percent(table, are_shares))

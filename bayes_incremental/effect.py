"""Estimates of one causal estimand, by each method."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from .effects import differences, display, tables
from .effects.arguments import Best, Methods, checked_best, checked_number
from .effects.axes import Ax, Drawn
from .effects.question import Answer
from .errors import DataError
from .inference.intervals import Draws
from .notices import Notice, shown
from .printing import printable_notes
from .runtime.signatures import explained
from .typesetting import Table

if TYPE_CHECKING:
    import xarray as xr


@explained
class Effect:
    """An incremental effect at each δ and point of V. Queries of a `Fit` return these.

    References
    ----------
    McClean, Branson and Kennedy, *Nonparametric Estimation of Conditional Incremental Effects*.

    Yiu, Fong, Holmes and Rousseau, for the corrected posterior.

    Examples
    --------
    >>> effect = fit.cice([0.5, 2])
    >>> list(effect.idata.posterior["cice"].dims)
    ['chain', 'draw', 'estimator', 'delta']
    """

    def __init__(self, answer: Answer) -> None:
        self._answer = answer.without_data()

    def summary(
        self, ci_prob: float = 0.95, ci_kind: Literal["eti", "hdi"] = "eti"
    ) -> pd.DataFrame:
        """A row for each δ, point and method and, over time, for each `horizon`.

        Parameters
        ----------
        ci_prob
            The intervals' probability.
        ci_kind
            "eti" for equal tails, or "hdi" for the posteriors' narrowest intervals.

        Returns
        -------
        pandas.DataFrame
            `lower` and `upper` are the pointwise interval. `band_lower` and `band_upper` hold at
            once for every row of a method. A `by` column named like one of the table's own gains
            the prefix `by_`. The effect per treated on a binary outcome comes with `nnt`, the
            number needed to treat, from `nnt_lower` to `nnt_upper`. For a `Dose`, `mean_dose` is
            its doubly robust mean at that δ, over all the points together.

        Examples
        --------
        >>> fit.cice(2).summary(ci_prob=0.9)[["delta", "method", "ci_prob"]]
           delta               method  ci_prob
        0    2.0            posterior      0.9
        1    2.0  corrected_posterior      0.9
        2    2.0        doubly_robust      0.9
        """
        answer = self._answer
        if ci_kind not in ("eti", "hdi"):
            raise DataError(f"ci_kind is {ci_kind!r}. Choose 'eti' for equal tails, or 'hdi'.")
        results = {
            method: replace(own, is_hdi=ci_kind == "hdi") if isinstance(own, Draws) else own
            for method, own in answer.results.items()
        }
        return tables.tidy(answer, tables.labelled_points(answer), results, ci_prob)

    def table(self, ci_prob: float = 0.95) -> Table:
        """The summary as text for a paper: under your labels, and rounded to its uncertainty.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        Table
            A frame with `to_latex`, `to_markdown` and `to_html`.

        Examples
        --------
        >>> list(fit.cie(2).table(0.9))
        ['delta', 'method', 'estimate', 'std_error', '5%', '95%']
        """
        return display.compact(self._answer, ci_prob)

    def coefficients(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A working model's coefficients, laid out like `summary` with a `term` column.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> fit.cice(2, working_model="1 + age").coefficients()["term"].unique().tolist()
        ['Intercept', 'age']
        """
        answer = self._answer
        return tables.tidy(answer, tables.term_points(answer), answer.coefficients, ci_prob)

    def differences(self, reference: Mapping[str, object] | None = None) -> "Effect":
        """Each point less a reference point, with intervals that allow for their shared rows.

        Parameters
        ----------
        reference
            Values of variables in `by`, as in {"sex": 0}. Those that it leaves out keep each
            point's own values. The default is the first point.

        Returns
        -------
        Effect

        Examples
        --------
        >>> fit.cice(2, by="sex").differences({"sex": 0}).summary()["versus"].unique().tolist()
        ['sex = 0']
        """
        return Effect(differences.differences(self._answer, reference))

    def test(self) -> pd.DataFrame:
        """With `by`, a test by each method that the effect is the same at all its points.

        Groups get a "wald" F test, and curves one of the "largest_t" about their mean. To ask
        whether the treatment itself works differently, use scale="per_treated".

        For a V-CIDE, tests that the CIDE is constant in V. "conservative" is the one-sided z test
        of the estimate. "wald" is an F test on a small basis in V, and has far more power.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> list(fit.cice(2, by="sex", scale="per_treated").test())
        ['delta', 'method', 'test', 'points', 'statistic', 'p_value']
        """
        if self._answer.question.estimand.is_variance:
            return tables.test_table(self._answer)
        return differences.homogeneity(self._answer)

    def remaining_bias(self) -> pd.DataFrame:
        """The estimated bias of the doubly robust result before any subtraction.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> list(fit.cie(2).remaining_bias())
        ['estimand', 'delta', 'bias', 'std_error', 'bias_in_std_errors']
        """
        return tables.bias_table(self._answer)

    def probability_above(self, threshold: float | None = None) -> pd.DataFrame:
        """The posterior probability that the effect exceeds a threshold, at each δ and point.

        Parameters
        ----------
        threshold
            The default is 0, or 1 for a ratio.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> fit.cice(2).probability_above(0)[["method", "probability"]]
                        method  probability
        0            posterior          1.0
        1  corrected_posterior          1.0
        """
        return self._probability(np.greater, threshold)

    def probability_below(self, threshold: float | None = None) -> pd.DataFrame:
        """The posterior probability that the effect is below a threshold, at each δ and point.

        Parameters
        ----------
        threshold
            The default is 0, or 1 for a ratio.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> fit.cice(2).probability_below(1)["probability"].tolist()
        [1.0, 1.0]
        """
        return self._probability(np.less, threshold)

    def probability_best(self, best: Best) -> pd.DataFrame:
        """The posterior probability that each δ of this effect is the best of them, at each point.

        Include δ = 1 to ask whether current practice is. Tied values of δ share the probability.

        Parameters
        ----------
        best
            Whether the "lowest" or the "highest" outcome is best.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> effect = fit.cie([0.5, 1, 2], methods="corrected_posterior")
        >>> effect.probability_best("lowest")[["delta", "probability"]]
           delta  probability
        0    0.5          1.0
        1    1.0          0.0
        2    2.0          0.0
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
        kind: Literal["delta", "dose", "by", "surface", "forest", "coefficients", "horizon"]
        | None = None,
        *,
        ax: Ax = None,
        ci_prob: float = 0.95,
        band: bool = False,
        methods: Methods = None,
    ) -> Drawn:
        """Draw the methods' estimates and intervals together.

        Parameters
        ----------
        kind
            "delta", "dose", "by", "surface", "forest", "coefficients" or "horizon". The default
            suits the question.
        ax
            Matplotlib axes to draw on. The default is a new figure.
        ci_prob
            The intervals' probability.
        band
            Show the simultaneous band in place of the pointwise intervals.
        methods
            Draw only these.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> fit.cice(2, by="age").plot(band=True).get_xlabel()
        'age'
        """
        from .effects import plots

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
        return printable_notes(self._answer.notes)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The notes as records, each with a `code`, a `severity` and a `message`."""
        return shown(self._answer.notices)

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

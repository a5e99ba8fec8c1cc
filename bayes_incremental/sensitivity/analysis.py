"""How far unmeasured confounding could move an average effect."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Protocol, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from ..effects import display, horizons, rounding, tables, text_tables
from ..effects.arguments import check_ci_prob, checked_number
from ..effects.axes import Ax, Drawn
from ..effects.queries import Queries
from ..effects.question import POINTS, leading_method
from ..errors import DataError
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.intervals import UNBOUNDED, Draws, Intervals, Normal, Result, joined
from ..interventions.shifts import Shift
from ..notices import texts
from ..printing import printable_notes
from ..runtime.seeds import Stream, generator
from ..runtime.signatures import explained
from ..typesetting import Table
from .benchmarks import Benchmarks, baseline, checked_groups, gammas, group_label, robustness

_GRID = 21
_MIXTURE_DRAWS = 20_000
_NO_BOUND = (
    "the estimated variance of the outcome's residuals, or of the weights on them, is not "
    "positive. That happens with few observed outcomes or a poor propensity. Use the tipping "
    "points."
)


class _Distribution(Protocol):
    def ppf(self, q: np.ndarray) -> np.ndarray: ...


class _RandomVariable(Protocol):
    def icdf(self, p: np.ndarray) -> np.ndarray: ...


type Prior = _Distribution | _RandomVariable | ArrayLike  # SciPy's two kinds, or draws.


@explained
class Sensitivity(display.Shown):
    """An average effect as a function of the confounding γ. `Fit.sensitivity` makes these.

    Estimates and draws are linear in γ, and the sandwich variance is quadratic. So three queries
    give the exact answer at every γ.

    References
    ----------
    Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, for the bound in partial R².

    Examples
    --------
    >>> sensitivity = fit.sensitivity([0.5, 2])
    """

    def __init__(
        self,
        queries: Queries,
        horizon: pd.Index | None,
        gamma: ArrayLike | None,
        benchmarks: Benchmarks | None,
    ) -> None:
        study, self._queries, self._seed = queries.design.study, queries, queries.each[0].seed
        self._step = float(np.nanstd(study.outcome)) or 1.0
        self._step /= 1.0 if study.dose is None else 2 * float(study.treatment.std())
        self._benchmarks = {
            name: queries.pooled(partial(gammas, left_out=own))
            for name, own in checked_groups(queries.design, benchmarks).items()
        }
        estimand = queries.question.estimand
        self._down, self._answer, self._up = (
            horizons.answer(
                queries.changed(estimand=estimand.confounded(g)), horizon, Queries.effect
            )
            for g in (-self._step, 0.0, self._step)
        )
        if gamma is None:
            gamma = self._default_grid()
        self._gamma = [checked_number(g, "gamma") for g in np.ravel(gamma)]
        if not self._gamma:
            raise DataError("gamma is empty. Give at least one value, or None for a default grid.")

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each γ of the grid, δ and method.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> table = fit.sensitivity(2, gamma=[0, 5]).summary().query("method == 'doubly_robust'")
        >>> (table["estimate"] > 0).tolist()
        [True, False]
        """
        results = {
            method: joined([self._at(method, gamma) for gamma in self._gamma])
            for method in self._answer.results
        }
        table = tables.tidy(self._answer, pd.DataFrame({"gamma": self._gamma}), results, ci_prob)
        place = table.index // len(results) % len(self._gamma)  # In the grid.
        table = table.drop(columns=["band_lower", "band_upper"])
        return table.iloc[np.argsort(place, kind="stable")].reset_index(drop=True)

    def under_prior(self, prior: Prior, ci_prob: float = 0.95) -> pd.DataFrame:
        """The effect when γ is uncertain.

        The doubly robust row mixes that method's normal approximation over the prior.

        Parameters
        ----------
        prior
            An array of draws of γ, or a SciPy distribution.
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> from scipy import stats
        >>> fit.sensitivity(2).under_prior(stats.norm(0, 1))["method"].tolist()
        ['posterior', 'corrected_posterior', 'doubly_robust']
        """
        rng = generator(self._seed, Stream.CONFOUNDING)
        quantiles = rng.permutation((np.arange(_MIXTURE_DRAWS) + 0.5) / _MIXTURE_DRAWS)
        gamma = _prior_quantiles(prior, quantiles)[:, None, None]
        results: dict[str, Result] = {}
        for method, result in self._answer.results.items():
            if isinstance(result, Draws):
                flat = (-1, *result.values.shape[2:])
                base, slope = result.values.reshape(flat), self._slope(method).reshape(flat)
                picks = np.arange(_MIXTURE_DRAWS) % len(base)
                values = base[picks] + gamma * slope[picks]
            else:
                shifted, u = self._normal(method, gamma), rng.permutation(quantiles)
                noise = special.stdtrit(result.df, u[:, None, None])
                values = shifted.estimate + noise * shifted.std_error
            results[method] = Draws(values[None], np.isnan(result.moments[1]))
        return self._table(results, ci_prob)

    def tipping_points(self, threshold: float = 0.0, ci_prob: float = 0.95) -> pd.DataFrame:
        """The γ at which the conclusion tips, for each δ and method.

        Parameters
        ----------
        threshold
            The effect at which the conclusion changes.
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame
            `gamma_estimate` takes the estimate to the threshold. `gamma_interval` takes the nearer
            end of the interval there, and is 0 if the interval holds the threshold already. Both
            are NaN if γ does not move the effect, and `gamma_interval` if there is no interval.

        Examples
        --------
        >>> fit.sensitivity(2).tipping_points()["gamma_estimate"].between(2, 5).tolist()
        [True, True, True]
        """
        check_ci_prob(ci_prob)
        threshold = checked_number(threshold, "threshold")
        about = tables.keys(self._answer, self._answer.points)
        parts = []
        for method in self._answer.results:
            tips = [self._tips(method, j, threshold, ci_prob) for j in range(len(about))]
            table = pd.DataFrame(tips, columns=["estimate", "gamma_estimate", "gamma_interval"])
            parts.append(pd.concat([about.assign(method=method), table], axis=1))
        return text_tables.with_headings(tables.interleave(parts).assign(ci_prob=ci_prob))

    def benchmarks(self) -> pd.DataFrame:
        """For each δ and `covariate` named in `benchmarks`, the `gamma` of leaving it out.

        Returns
        -------
        pandas.DataFrame
            `share_of_tip` divides `gamma` by the γ that takes the estimate to zero. At 1 or more, a
            confounder as strong as that covariate would explain the effect away. A negative share
            means that such a confounder would hide part of the effect.

        Examples
        --------
        >>> list(fit.sensitivity(2, benchmarks="age").benchmarks())
        ['estimand', 'delta', 'reference', 'covariate', 'gamma', 'share_of_tip']
        """
        if not self._benchmarks:
            raise DataError("No benchmarks were named. Ask again, as in benchmarks=['age'].")
        about = tables.keys(self._answer, pd.DataFrame({"covariate": list(self._benchmarks)}))
        gamma = np.transpose(list(self._benchmarks.values()))
        with np.errstate(all="ignore"):
            share = gamma / self._leading_tips[:, None]
        table = about.assign(gamma=gamma.ravel(), share_of_tip=share.ravel())
        return text_tables.with_headings(table)

    def robustness_value(self, threshold: float = 0.0, ci_prob: float = 0.95) -> pd.DataFrame:
        """The least partial R² with which a confounder could take the effect to a threshold.

        The confounder must explain that share both of the outcome's residual variance and of the
        variance of the Riesz representer. The shifted propensities are held fixed. It does not
        apply over time.

        Parameters
        ----------
        threshold
            The effect to be reached.
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame
            `rv` is for the doubly robust estimate, and `rv_interval` for the nearer end of its
            interval.

        References
        ----------
        Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, for the bound in partial R².

        Examples
        --------
        >>> fit.sensitivity(2).robustness_value()["rv"].round(1).item()
        0.2
        """
        check_ci_prob(ci_prob)
        threshold, answer = checked_number(threshold, "threshold"), self._answer
        found = robustness(self._queries, threshold, ci_prob)
        has_no_interval = np.isnan(answer.results[DOUBLY_ROBUST].moments[1][:, 0])
        found["rv_interval"] = found["rv_interval"].mask(has_no_interval)
        table = tables.keys(answer, answer.points).join(found).assign(ci_prob=ci_prob)
        return text_tables.with_headings(table)

    def plot(self, *, ax: Ax = None, ci_prob: float = 0.95) -> Drawn:
        """Draw the effect against γ, with its tipping point and benchmarks.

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
        >>> ax = fit.sensitivity(2).plot()
        """
        from . import plots

        named = [(self._label(name), own, False) for name, own in self._benchmarks.items()]
        rows = [
            {"panel": panel, "name": name, "gamma": gamma, "is_tip": is_tip}
            for name, own, is_tip in [("tipping point", self._leading_tips, True), *named]
            for panel, gamma in enumerate(own)
        ]
        marks = pd.DataFrame(rows)
        return plots.plot_sensitivity(self.summary(ci_prob), self._answer, marks, ax=ax)

    @property
    def notes(self) -> tuple[str, ...]:
        """The benchmarks at the last δ in words, why any number is missing, and any warnings."""
        question, notes = self._answer.question, []
        last, values = question.shifts[-1].label, self._robustness_values
        factor, unit = (1, "") if self._answer.unit is None else (100, POINTS.suffix)
        named = [
            f"{rounding.significant(factor * own[-1], 2)}{unit} for {self._label(name)}"
            for name, own in self._benchmarks.items()
            if not np.isnan(own[-1])
        ]
        if named:
            notes.append(f"At {last}, leaving out a covariate causes a γ of {', '.join(named)}.")
        if not np.isnan(values[-1]):
            notes.append(f"At {last}, the robustness value is a partial R² of {values[-1]:.1%}.")
        for shift, tip, value in zip(question.shifts, self._leading_tips, values, strict=True):
            if self._is_neutral(shift):
                continue
            if np.isnan(tip):
                notes.append(f"At {shift.label} no one is moved, so γ has no effect to change.")
            elif np.isnan(value) and self._answer.study.timing is None:
                notes.append(f"At {shift.label} there is no robustness value: {_NO_BOUND}")
        of_fit = self._queries.notices(lambda design, _: design.notices)
        return printable_notes([*notes, *texts([*of_fit, *self._answer.warnings])])

    def _default_grid(self) -> np.ndarray:
        """Values of γ that reach past the benchmarks and, within reason, the tipping points."""
        farthest = self._tipping_points["gamma_estimate"].abs().max()
        reach = np.clip(1.25 * farthest, 0.1 * self._step, 2 * self._step)
        marked = [1.1 * abs(gamma) for own in self._benchmarks.values() for gamma in own]
        reach = np.nanmax([np.nan_to_num(reach, nan=self._step / 2), *marked])
        return np.linspace(-1, 1, _GRID) * reach

    @cached_property
    def _tipping_points(self) -> pd.DataFrame:
        return self.tipping_points()

    @cached_property
    def _robustness_values(self) -> np.ndarray:
        if self._answer.study.timing is not None:
            return np.full(len(self._answer.question.shifts), np.nan)
        return self.robustness_value()["rv"].to_numpy()

    @property
    def _leading_tips(self) -> np.ndarray:
        method, shifts = leading_method(self._answer.results), self._answer.question.shifts
        return np.array([self._tips(method, j, 0.0, 0.95)[1] for j in range(len(shifts))])

    def _is_neutral(self, shift: Shift) -> bool:
        """Confounding matters only as far as a shift changes who is treated."""
        neutral = baseline(self._answer.question)
        return neutral is not None and shift.plain == neutral.plain

    def _label(self, name: str) -> str:
        return group_label(name, self._answer.study.label)

    def _shown(self) -> tuple[str, Table]:
        answer, each = self._answer, " in each period" * (self._answer.study.timing is not None)
        lead = (
            f"This much unmeasured confounding γ{each} would take the estimate to zero, or its 95% "
            f"interval. γ is a difference in the {display.confounding_units(answer.study)}"
            f"{display.horizon(answer)}."
        )
        table = pd.DataFrame(self._tipping_points).drop(columns=["estimand", "ci_prob"])
        errors = self._table(dict(answer.results), 0.95)["std_error"]
        table.insert(list(table.columns).index("estimate") + 1, "std_error", errors)
        headings = {"gamma_estimate": "γ, estimate at 0", "gamma_interval": "γ, interval at 0"}
        return lead, text_tables.as_table(table, answer.unit and POINTS, headings=headings)

    def _table(self, results: dict[str, Result], ci_prob: float) -> pd.DataFrame:
        table = tables.tidy(self._answer, self._answer.points, results, ci_prob)
        return table.drop(columns=["band_lower", "band_upper"])

    def _slope(self, method: str) -> np.ndarray:
        down, up = (answer.results[method] for answer in (self._down, self._up))
        low, high = (r.values if isinstance(r, Draws) else r.estimate for r in (down, up))
        return (high - low) / (2 * self._step)

    def _at(self, method: str, gamma: float) -> Result:
        result = self._answer.results[method]
        if isinstance(result, Draws):
            return Draws(result.values + gamma * self._slope(method), result.invalid)
        return self._normal(method, gamma)

    def _normal(self, method: str, gamma: float | np.ndarray) -> Normal:
        results = [cast(Normal, a.results[method]) for a in (self._down, self._answer, self._up)]
        down, middle, up = (result.std_error**2 for result in results)
        x = gamma / self._step
        variance = middle + x * (up - down) / 2 + x**2 * (up + down - 2 * middle) / 2
        estimate = results[1].estimate + gamma * self._slope(method)
        std_error = np.sqrt(variance.clip(0))
        return replace(results[1], estimate=estimate, std_error=std_error, bounds=UNBOUNDED)

    def _tips(self, method: str, j: int, threshold: float, prob: float) -> tuple[float, ...]:
        """The estimate at shift `j`, and the γ that take it and its interval to the threshold."""

        def found(gamma: float) -> Intervals:
            return self._at(method, gamma).intervals(prob)

        def clearance(gamma: float) -> float:
            ends = found(gamma)
            return max(ends.lower[j, 0] - threshold, threshold - ends.upper[j, 0])

        estimate, slope = found(0).estimate[j, 0], self._slope(method)[..., j, 0].mean()
        if self._is_neutral(self._answer.question.shifts[j]) or slope == 0:
            return estimate, np.nan, np.nan
        vanishes = (threshold - estimate) / slope
        if np.isnan(clearance(0)):
            return estimate, vanishes, np.nan
        if clearance(0) <= 0:
            return estimate, vanishes, 0.0
        if clearance(vanishes) >= 0:  # An interval of no width tips with its estimate.
            return estimate, vanishes, vanishes
        fraction = optimize.brentq(lambda x: clearance(x * vanishes), 0, 1)
        return estimate, vanishes, fraction * vanishes


def _prior_quantiles(prior: Prior, probabilities: np.ndarray) -> np.ndarray:
    inverse = getattr(prior, "ppf", None) or getattr(prior, "icdf", None)
    with suppress(TypeError, ValueError, IndexError):
        values = (inverse or partial(np.quantile, np.asarray(prior)))(probabilities)
        if np.isfinite(values).all():
            return values
    raise DataError(
        "The prior on γ must be a SciPy distribution, such as scipy.stats.norm(0, 0.5), or an "
        "array of finite draws, such as those of pm.draw."
    )

"""The findings of `Fit.diagnose`: a verdict on each check, and the tables behind it."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ..data.messages import percentage
from ..designs.dropout import SMALL_PROBABILITY
from ..designs.fitted_design import FittedDesign
from ..designs.survival.survival_fit import SurvivalFit
from ..effects import display, estimation, tables, text_tables
from ..effects.axes import Ax, Drawn
from ..effects.queries import Queries
from ..effects.rounding import significant
from ..imputation.imputations import Imputations
from ..imputation.pooling import pool
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..interventions.shifts import Shift
from ..notices import Code, Notice, Severity, info, verdict
from ..nuisance import model_checks
from ..printing import printable
from ..runtime.signatures import explained
from . import imputed, measures, monte_carlo
from .imputed import ImputedValues

_SLOPE_SLACK = 0.25  # How far from 1 a calibration slope may be, beyond two standard errors.
_LEAST_EXPLAINED = -0.05  # The held-out R² of a model that `model_checks` does not judge.
_NOTHING = "Nothing."
_REFIT = "Do not publish these results as they are."
_ENGINE = "Deal with this warning from the engine, and fit again."
_UNKNOWN_BIAS = info(
    Code.REMAINING_BIAS,
    "The bias cannot be estimated without a posterior for the propensity.",
    "Fit with bi.BART too, and compare.",
)


@explained
@dataclass(frozen=True, repr=False, kw_only=True)
class Diagnostics:
    """Findings about a fit, and the tables behind them. `Fit.diagnose` makes these.

    With imputations, the tables from `overlap` to `loss`, and `influential_rows`, are of the first.

    Attributes
    ----------
    overlap
        The cross-fitted propensity in each arm. Empty for a dose.
    dropout
        The cross-fitted chance of an observed outcome in each arm. Empty if no outcome is missing,
        and over time. For the time to an event, it is that of no censoring before the horizon.
    periods
        Over time: the units that start each period, and how many are treated, end or are lost.
    effective_sample
        For a dose or over time: for each δ and period, the effective sample size, the mean
        weight, the largest weight's share, and whether the weights have collapsed.
    calibration, loss
        Each model's out-of-fold predictions against what happened.
    remaining_bias
        The estimated bias of the doubly robust CICE against δ = 1. Empty without a Bayesian
        propensity.
    influential_rows
        The rows that move that CICE most, by their position in the data.
    disagreement
        The methods' gaps on that CICE.
    imputed
        For each imputed `variable`, the number and share of rows that are `missing`, and the means
        of its observed and its imputed values. Empty without imputations, as is the next.
    missing_information
        That CICE's `fraction_missing` of information, and the `mc_error` that other imputations
        would give it, in standard errors.

    Examples
    --------
    >>> fit.diagnose(2).loss["model"].tolist()
    ['propensity', 'outcome']
    """

    overlap: pd.DataFrame
    dropout: pd.DataFrame
    periods: pd.DataFrame
    effective_sample: pd.DataFrame
    calibration: pd.DataFrame
    loss: pd.DataFrame
    remaining_bias: pd.DataFrame
    influential_rows: pd.DataFrame
    disagreement: pd.DataFrame
    imputed: pd.DataFrame
    missing_information: pd.DataFrame
    _errors: Sequence[Sequence[monte_carlo.Error]]
    _shifts: Sequence[Shift]
    _of_design: Sequence[tuple[str, Notice]]
    _imputed_values: Sequence[ImputedValues]
    _quantities: Mapping[str, str]
    _of_fit: tuple[Notice, ...]
    _of_answer: Mapping[Code, Notice]
    _of_models: Mapping[str, Notice]

    @property
    def convergence(self) -> pd.DataFrame:
        """Each posterior's Monte Carlo error in the average effects, in their standard errors.

        R-hat and the effective draws stand beside it.
        """
        return self._mixing[self._mixing["method"] != DOUBLY_ROBUST]

    @property
    def fold_convergence(self) -> pd.DataFrame:
        """The Monte Carlo error of the doubly robust estimates. Empty over time."""
        table = self._mixing[self._mixing["method"] == DOUBLY_ROBUST]
        return table.dropna(axis=1, how="all").reset_index(drop=True)

    @property
    def findings(self) -> list[tuple[str, Notice]]:
        """The rows of `summary` as records: each check's name, and its notice."""
        return list(self._checks())

    def summary(self) -> pd.DataFrame:
        """A row for each finding: `check`, `status` (ok, info or warning), `finding`, `advice`.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> to_act_on = fit.diagnose(2).summary().query("status == 'warning'")
        """
        rows = [
            (check, notice.severity.value, notice.text, notice.advice or _NOTHING)
            for check, notice in self._checks()
        ]
        return pd.DataFrame(rows, columns=["check", "status", "finding", "advice"]).map(printable)

    def with_notices(self, notices: Iterable[Notice]) -> Self:
        """A copy in which a check that passed overall fails if it failed for another effect.

        Parameters
        ----------
        notices
            Other effects' `notices`. The first warning with each code counts.

        Returns
        -------
        Diagnostics

        Examples
        --------
        >>> findings = fit.diagnose(2).with_notices(fit.cice(2, by="sex").notices).summary()
        """
        found = dict(self._of_answer)
        for notice in notices:
            has_passed = notice.code in found and found[notice.code].severity == Severity.OK
            if has_passed and notice.severity == Severity.WARNING:
                found[notice.code] = notice
        return replace(self, _of_answer=found)

    def plot(self, *, ax: Ax = None) -> Drawn:
        """Draw each model's out-of-fold calibration, and any imputed values beside the observed.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> len(fit.diagnose(2).plot())
        2
        """
        from . import plots

        return plots.plot_checks(self.calibration, self._quantities, self._imputed_values, ax=ax)

    def __repr__(self) -> str:
        lines = [self._verdict()]
        for row in self.summary().itertuples():
            advice = "" if row.advice == _NOTHING else f" {row.advice}"
            text = f"{row.status:<8}{row.check}: {row.finding}{advice}"
            lines.append(textwrap.fill(text, 100, subsequent_indent=" " * 8))
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        return display.as_html(self._verdict(), text_tables.with_headings(self.summary()))

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return measures.convergence(self._errors, self._shifts)

    def _checks(self) -> Iterator[tuple[str, Notice]]:
        """Each check's name and verdict. A check that a fit or a query ran keeps its verdict."""
        is_over_time, of_answer = not self.periods.empty, self._of_answer
        for notice in self._of_fit:
            check, advice = (
                ("sampling", _ENGINE) if notice.code == Code.SAMPLER else ("design", _REFIT)
            )
            yield check, notice._replace(advice=advice)
        if Code.FEW_CLUSTERS in of_answer:
            yield "design", of_answer[Code.FEW_CLUSTERS]._replace(advice=_REFIT)
        for check, notice in self._of_design:
            is_of_doses = check == "weights" and not is_over_time
            yield check, of_answer.get(notice.code, notice) if is_of_doses else notice
        yield from ((f"{role} model", notice) for role, notice in self._of_models.items())
        yield "remaining bias", of_answer.get(Code.REMAINING_BIAS, _UNKNOWN_BIAS)
        yield f"influential {'units' if is_over_time else 'rows'}", of_answer[Code.INFLUENTIAL_ROW]
        if Code.METHODS_DISAGREE in of_answer:
            yield "agreement of methods", of_answer[Code.METHODS_DISAGREE]

    def _verdict(self) -> str:
        status = self.summary()["status"]
        if not (failed := int((status == "warning").sum())):
            return f"None of the {len(status)} checks raises a warning."
        return f"{failed} of the {len(status)} checks raise{'s' * (failed == 1)} a warning."


def diagnose(imputations: Imputations, queries: Queries) -> Diagnostics:
    """Measure a fit on its average contrasts against δ = 1."""
    design, question, shifts = queries.design, queries.question, queries.question.shifts
    answers = [estimation.answer(*query, estimation.SecondStage()) for query in queries.each]
    answer = pool(answers)
    errors = [monte_carlo.errors(one.design, one.seed, one.question.shifts) for one in queries.each]
    loss, values = measures.loss(design), imputed.values(imputations)
    found = Diagnostics(
        overlap=measures.overlap(design),
        dropout=measures.dropout(design),
        periods=measures.periods(design),
        effective_sample=measures.effective_sample(design, shifts),
        calibration=measures.calibration(design),
        loss=loss,
        remaining_bias=pd.DataFrame() if answer.bias is None else tables.bias_table(answer),
        influential_rows=measures.influential_rows(design, question),
        disagreement=measures.disagreement(answer),
        imputed=imputed.table(values),
        missing_information=imputed.information(answers),
        _errors=errors,
        _shifts=shifts,
        _of_design=(),
        _imputed_values=values,
        _quantities={model.role: model.quantity for model in design.predictions},
        _of_fit=tuple(dict.fromkeys((*imputations.training_notices, *imputations.notices))),
        _of_answer={notice.code: notice for notice in answer.notices},
        _of_models={row.model: _model(design, row) for _, row in loss.iterrows()},
    )
    notices = [*imputations.notices, *answer.notices]
    return replace(found, _of_design=list(_of_design(found, design, notices)))


def _of_design(
    found: Diagnostics, design: FittedDesign, notices: Sequence[Notice]
) -> Iterator[tuple[str, Notice]]:
    """The checks of the chains, and those that only some designs have."""
    if worst := monte_carlo.worst_of(*found._errors):
        chains = len(found._errors) * design.shape[0]
        yield "convergence", monte_carlo.finding(worst, chains, len(design.folds))
    if found.overlap.empty:
        yield "weights", _weights(found.effective_sample)
    else:
        yield "overlap", _overlap(design, found.overlap)
    if not found.dropout.empty:
        yield _dropout(design, found.dropout, notices)
    if not found.missing_information.empty:
        tables = found.imputed, found.missing_information
        yield "imputation", imputed.finding(*tables, design.study.label)
    if not found.periods.empty:
        yield from _over_time(found.periods, found.effective_sample)


def _overlap(design: FittedDesign, table: pd.DataFrame) -> Notice:
    rows = design.observations
    masses = np.bincount(rows.treatment.astype(int), rows.weights)
    share = np.average(table["share_extreme"], weights=masses[masses > 0])
    finding = (
        f"The estimated chance of treatment runs from {table['min'].min():.1%} to "
        f"{table['max'].max():.1%}."
    )
    if share:
        finding += (
            f" It is below {measures.EXTREME:.0%} or above {1 - measures.EXTREME:.0%} in "
            f"{percentage(share)} of rows."
        )
    if share < 0.05:
        return Notice(Code.OVERLAP, finding, Severity.OK)
    moves = "δ hardly moves them"
    if design.study.timing is not None:
        moves = "small changes add up over the periods"
    advice = (
        f"Keep these rows: incremental effects need no overlap, and {moves}. Do not read an "
        "extreme δ as treating everyone or no one."
    )
    return info(Code.OVERLAP, finding, advice)


def _weights(table: pd.DataFrame) -> Notice:
    """For a dose whose weights have not collapsed."""
    worst = table.iloc[table["effective_units"].argmin()]
    finding = (
        f"To estimate the outcome at {tables.shift_label(worst)}, the rows are reweighted. Their "
        f"effective sample size is then {worst['effective_units']:,.0f}, and their mean weight is "
        f"{worst['mean_weight']:.2f}, where 1 is ideal."
    )
    return Notice(Code.COLLAPSED_WEIGHTS, finding, Severity.OK)


def _dropout(
    design: FittedDesign, table: pd.DataFrame, notices: Sequence[Notice]
) -> tuple[str, Notice]:
    """The name and the verdict of the check on missing outcomes, or on censoring."""
    failures = [one for one in notices if one.code in (Code.DROPOUT, Code.FEW_AT_RISK)]
    untreated, treated = table["missing"] / table["rows"]
    share = np.average(table["share_small"], weights=table["rows"])
    low, high = (
        (f"rows with {words}" for words in design.study.arm_words)
        if design.study.dose
        else ("untreated", "treated")
    )
    if isinstance(design, SurvivalFit):
        finding = (
            f"Before {design.study.time_words(design.time)}, {untreated:.1%} of the "
            f"{low} and {treated:.1%} of the {high} are censored. The lowest estimated chance of "
            f"staying uncensored that long is {table['min'].min():.1%}."
        )
        finding = " ".join([finding, *(one.text for one in failures)])
        advice = failures[-1].advice if failures else ""
        return "censoring", verdict(Code.DROPOUT, bool(failures), finding, advice)
    return "missing outcomes", verdict(
        Code.DROPOUT,
        bool(failures),
        f"The outcome is missing in {untreated:.1%} of the {low} and {treated:.1%} of the "
        f"{high}. The lowest estimated chance of its being observed is {table['min'].min():.1%}."
        + f" It is below {SMALL_PROBABILITY:.0%} in {percentage(share)} of rows."
        * bool(share),
        "Those rows' outcomes are extrapolated. To ask about the other rows, describe them by "
        "their covariates in `where`. Dropping rows by their chance would select on the treatment.",
    )


def _over_time(periods: pd.DataFrame, weights: pd.DataFrame) -> Iterator[tuple[str, Notice]]:
    units, lost = periods["units"].iloc[0], periods["lost"].sum()
    if lost:
        finding = f"The study lost {lost:,} of its {units:,} units to follow-up, which is modelled."
        advice = "This assumes that nothing unrecorded affects both the loss and the outcome."
        yield "dropout", info(Code.DROPOUT, finding, advice)
    last = weights[weights["period"] == weights["period"].iloc[-1]]
    worst = last.sort_values(["collapsed", "effective_units"], ascending=[False, True]).iloc[0]
    finding = (
        f"To estimate the outcome at {tables.shift_label(worst)}, the {units:,} units are "
        f"reweighted. By the last period they have an effective sample size of "
        f"{worst['effective_units']:.0f}, and their mean weight is {worst['mean_weight']:.2g}, "
        "where 1 is ideal."
    )
    advice = (
        "The weights have collapsed, so every method extrapolates. Ask for a δ nearer 1, or fit an "
        "earlier horizon if the outcome was measured then: effective_sample shows how far the data "
        "reach."
    )
    yield "weights", verdict(Code.COLLAPSED_WEIGHTS, worst["collapsed"], finding, advice)


def _model(design: FittedDesign, row: pd.Series) -> Notice:
    """A model fails if it is miscalibrated, or if it predicts worse than a constant."""
    finding = (
        f"On held-out rows its {row.measure} is {significant(row.loss, 3)}, against "
        f"{significant(row.constant_loss, 3)} for a model without predictors. Lower is better."
    )
    # The slope of predictions that hardly vary is too uncertain to report.
    has_slope = row.slope_error < _SLOPE_SLACK
    if has_slope:
        finding += f" Its calibration slope is {row.slope:.2f}, where 1 is ideal."
    miscalibrated = has_slope and abs(row.slope - 1) > _SLOPE_SLACK + 2 * row.slope_error
    advice = "Try another engine or prior, and set the fits side by side with bi.compare."
    is_poor = row.explained < _LEAST_EXPLAINED
    if row.model == "propensity":
        is_poor = any(model_checks.worse_than_constant(design.study, design.predictions[0]))
        advice += " All three methods need a good propensity."
    return verdict(Code.POOR_MODEL, miscalibrated or is_poor, finding, advice)

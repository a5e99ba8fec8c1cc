"""What to make of a fit, in plain words."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..designs.dropout import SMALL_CHANCE, TELLING_SHARE
from ..designs.fitted_design import FittedDesign
from ..effects import cautions, display, estimation, tables
from ..effects.arguments import available_methods
from ..effects.axes import Ax, Drawn
from ..effects.methods import method_name
from ..effects.question import Question
from ..effects.rounding import significant
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..interventions.estimands import CICE
from ..interventions.shifts import CURRENT_PRACTICE, Shift
from ..notices import Code, texts
from ..printing import printable
from ..runtime.signatures import explained
from . import measures, monte_carlo, over_time
from .findings import NOTHING, Finding, judged

_SLOPE_SLACK = 0.25  # How far from 1 a calibration slope may be, beyond two standard errors.
_PULL = 0.5
_GAP = 1.0
_REFIT = "Do not publish these results as they are."


@explained
@dataclass(frozen=True, repr=False, kw_only=True)
class Diagnostics:
    """Findings about a fit, and the tables behind them. `Fit.diagnose` makes these.

    Attributes
    ----------
    convergence
        Each posterior's Monte Carlo error in the average effects, in their standard errors, with
        R-hat and the effective draws.
    fold_convergence
        That error for the doubly robust estimates. Empty over time.
    overlap
        The cross-fitted propensity in each arm.
    dropout
        The cross-fitted chance of being seen in each arm. Empty if no outcome is missing, and over
        time.
    periods
        Over time: the units that start each period, and how many are treated, end or are lost.
    effective_sample
        Over time: for each δ and period, what the weighted units are worth, their mean weight,
        the largest one's share, and whether the weights have collapsed.
    calibration, loss
        Each model's out-of-fold predictions against what happened.
    remaining_bias
        That of the doubly robust CICE against δ = 1. Empty without a Bayesian propensity.
    influential_rows
        The rows that pull hardest on that CICE, by their position in the data.
    disagreement
        The methods' gaps on that CICE.

    Examples
    --------
    >>> fit.diagnose(2).loss["model"].tolist()
    ['propensity', 'outcome']
    """

    convergence: pd.DataFrame
    fold_convergence: pd.DataFrame
    overlap: pd.DataFrame
    dropout: pd.DataFrame
    periods: pd.DataFrame
    effective_sample: pd.DataFrame
    calibration: pd.DataFrame
    loss: pd.DataFrame
    remaining_bias: pd.DataFrame
    influential_rows: pd.DataFrame
    disagreement: pd.DataFrame
    _quantities: Mapping[str, str]
    _problems: tuple[str, ...]
    _doubts: tuple[str, ...]
    _preference: str

    def summary(self) -> pd.DataFrame:
        """A row for each finding: `check`, `status` (ok, info or warning), `finding`, `advice`.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> to_act_on = fit.diagnose(2).summary().query("status == 'warning'")
        """
        advice = "Deal with this warning from the engine, and fit again."
        findings = [
            *(Finding("sampling", "warning", problem, advice) for problem in self._problems),
            *(Finding("design", "warning", doubt, _REFIT) for doubt in self._doubts),
            *_convergence(self.convergence, self.fold_convergence),
            _overlap(self.overlap, is_over_time=not self.periods.empty),
            *_dropout(self.dropout),
            *over_time.findings(self.periods, self.effective_sample),
            *(_model(row) for _, row in self.loss.iterrows()),
            _remaining_bias(self.remaining_bias, self._preference),
            _influence(self.influential_rows),
            *_disagreement(self.disagreement, self._preference),
        ]
        return pd.DataFrame(findings).map(printable)

    def plot(self, *, ax: Ax = None) -> Drawn:
        """Draw each model's out-of-fold calibration.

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

        return plots.plot_calibration(self.calibration, self._quantities, ax=ax)

    def __repr__(self) -> str:
        lines = [self._verdict()]
        for row in self.summary().itertuples():
            advice = "" if row.advice == NOTHING else f" {row.advice}"
            text = f"{row.status:<8}{row.check}: {row.finding}{advice}"
            lines.append(textwrap.fill(text, 100, subsequent_indent=" " * 8))
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        return display.as_html(self._verdict(), self.summary(), rows=None)

    def _verdict(self) -> str:
        status = self.summary()["status"]
        return f"Warnings: {(status == 'warning').sum()} of {len(status)} checks."


def diagnose(design: FittedDesign, seed: int, shifts: tuple[Shift, ...]) -> Diagnostics:
    """Measure a fit on its average contrasts against δ = 1."""
    methods = available_methods(design)
    question = Question(estimand=CICE, shifts=shifts, reference=CURRENT_PRACTICE, methods=methods)
    answer = estimation.answer(design, seed, question, estimation.SecondStage())
    errors = measures.convergence(design, seed, question)
    in_folds = errors["method"] == DOUBLY_ROBUST
    return Diagnostics(
        convergence=errors[~in_folds],
        fold_convergence=errors[in_folds].dropna(axis=1, how="all").reset_index(drop=True),
        overlap=measures.overlap(design),
        dropout=measures.dropout(design),
        periods=over_time.periods(design),
        effective_sample=over_time.effective_sample(design, shifts),
        calibration=measures.calibration(design),
        loss=measures.loss(design),
        remaining_bias=pd.DataFrame() if answer.bias is None else tables.bias_table(answer),
        influential_rows=measures.influential_rows(design, question),
        disagreement=measures.disagreement(answer),
        _quantities={model.role: model.quantity for model in design.predictions},
        _problems=texts(design.training_notices, Code.SAMPLER),
        _doubts=(*texts(design.notices), *cautions.of_few_clusters(design.study, np.zeros(0))),
        _preference=cautions.preference(design),
    )


def _largest(table: pd.DataFrame, column: str) -> pd.Series:
    return table.iloc[table[column].abs().fillna(0).argmax()]


def _convergence(*tables: pd.DataFrame) -> Iterator[Finding]:
    """R-hat is not judged: the correction cancels so much that it sees drifts of no account."""
    worst = {
        method_name(str(method)): rows["mc_error"].max()
        for table in tables
        if not table.empty
        for method, rows in table.groupby("method", sort=False)
    }
    if not worst:
        return
    finding = (
        "Running the chains again would move the average effects by about this many standard "
        f"errors, at most: {', '.join(f'{size:.2f} ({name})' for name, size in worst.items())}. "
        f"The aim is {monte_carlo.SMALL}."
    )
    if monte_carlo.SMALL < max(worst.values()) <= monte_carlo.LARGE:
        advice = "That hardly moves the intervals. Longer chains would lessen it."
        yield Finding("convergence", "info", finding, advice)
    else:
        yield judged(
            "convergence", max(worst.values()) > monte_carlo.LARGE, finding, monte_carlo.ADVICE
        )


def _overlap(table: pd.DataFrame, *, is_over_time: bool) -> Finding:
    share = np.average(table["share_extreme"], weights=table["rows"])
    finding = (
        f"The propensity runs from {table['min'].min():.3f} to {table['max'].max():.3f}, and is "
        f"within {measures.EXTREME} of 0 or 1 in {share:.0%} of rows."
    )
    if share < 0.05:
        return Finding("overlap", "ok", finding, NOTHING)
    moves = "small changes add up over the periods" if is_over_time else "δ hardly moves them"
    advice = (
        f"Keep these rows: incremental effects need no overlap, and {moves}. Do not read an "
        "extreme δ as treating everyone or no one."
    )
    return Finding("overlap", "info", finding, advice)


def _dropout(table: pd.DataFrame) -> Iterator[Finding]:
    if table.empty:
        return
    untreated, treated = table["missing"] / table["rows"]
    share = np.average(table["share_small"], weights=table["rows"])
    yield judged(
        "missing outcomes",
        share >= TELLING_SHARE,
        f"The outcome is missing in {untreated:.1%} of the untreated and {treated:.1%} of the "
        f"treated. The chance of being seen goes down to {table['min'].min():.3f}, and is below "
        f"{SMALL_CHANCE} in {share:.1%} of rows.",
        "Those rows' outcomes are extrapolated. To ask about the other rows, describe them by "
        "their covariates in `where`. Dropping rows by their chance would select on the treatment.",
    )


def _model(row: pd.Series) -> Finding:
    finding = (
        f"Out of fold, its {row.measure} is {significant(row.loss, 3)} against "
        f"{significant(row.constant_loss, 3)} for a "
        "constant."
    )
    # Predictions that hardly vary have a slope that means next to nothing.
    has_slope = row.slope_error < _SLOPE_SLACK
    if has_slope:
        finding += f" Its calibration slope is {row.slope:.2f}, where 1 is ideal."
    miscalibrated = has_slope and abs(row.slope - 1) > _SLOPE_SLACK + 2 * row.slope_error
    advice = "Try another engine or prior, and set the fits side by side with bi.compare."
    if row.model == "propensity":
        advice += " All three methods need a good propensity."
    return judged(f"{row.model} model", miscalibrated or row.explained < -0.05, finding, advice)


def _remaining_bias(table: pd.DataFrame, preference: str) -> Finding:
    if table.empty:
        finding = "It cannot be estimated without a posterior for the propensity."
        return Finding("remaining bias", "info", finding, "Fit with bi.BART too, and compare.")
    worst = _largest(table, "bias_in_std_errors")
    size = abs(worst["bias_in_std_errors"])
    return judged(
        "remaining bias",
        size >= cautions.LARGE_BIAS,
        f"The doubly robust estimate's bias is put at up to {size:.2f} standard errors, at "
        f"{tables.shift_label(worst)}.",
        f"Passing subtract_bias=True removes a part of it, and a δ nearer 1 is safer. {preference}",
    )


def _influence(table: pd.DataFrame) -> Finding:
    worst = table.iloc[0]
    size = abs(worst["pull_in_std_errors"])
    noun, place = "row", f"the one at position {worst['row']}"
    if "unit" in worst:
        noun, place = "unit", f"unit {worst['unit']}"
    return judged(
        f"influential {noun}s",
        size > _PULL,
        f"No {noun} pulls harder than {place}: {size:.2f} standard errors, "
        f"at {tables.shift_label(worst)}.",
        f"Check that {noun} for an error in the data. If it is right, keep it, and say that the "
        "result leans on it.",
    )


def _disagreement(table: pd.DataFrame, preference: str) -> Iterator[Finding]:
    if table["method"].nunique() > 1:
        worst = _largest(table, "gap_in_std_errors")
        size = abs(worst["gap_in_std_errors"])
        yield judged(
            "agreement of methods",
            size > _GAP,
            f"The methods differ by at most {size:.2f} standard errors: the "
            f"{method_name(worst['method'])} from the doubly robust, at "
            f"{tables.shift_label(worst)}.",
            "The result depends on the models. Report all three, and try another outcome model. "
            + preference,
        )

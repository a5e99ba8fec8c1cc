"""The numbers behind the diagnostics, as tables."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..designs.dose import weights as dose_weights
from ..designs.dose.formulas import DoseNuisance
from ..designs.dropout import share_unlikely
from ..designs.fitted_design import FittedDesign
from ..designs.longitudinal import panel_checks
from ..designs.longitudinal.panel_fit import PanelFit
from ..designs.point import PointFit
from ..effects import tables, terms
from ..effects.question import Answer, Question
from ..inference.doubly_robust import DOUBLY_ROBUST, average
from ..inference.learners.sample import Sample
from ..interventions.shifts import CURRENT_PRACTICE, Shift
from ..nuisance.model_checks import Predictions
from . import monte_carlo
from .monte_carlo import Error

_CALIBRATION_BINS = 10
_ROWS_SHOWN = 5
EXTREME = 0.05  # A propensity within this of 0 or 1.


def convergence(errors: Sequence[Sequence[Error]], shifts: Sequence[Shift]) -> pd.DataFrame:
    """The average effects' `mc_error`, from each imputation's, and how their chains have mixed.

    `chain_spread` is the standard deviation of the chains' means, in standard errors too. That
    column, R-hat and the effective draws exist only for the posteriors, and omit the bootstrap.
    """
    rows = [
        {"estimand": error.estimand, **error.shift.keys, "method": error.method}
        | {"mc_error": error.size}
        | ({} if error.trace is None else _mixing(error.trace))
        for own in errors
        for error in own
    ]
    keys = ["estimand", *tables.shift_keys(shifts), "method"]
    table = pd.DataFrame(rows, columns=[*keys, "r_hat", "ess", "chain_spread", "mc_error"])
    if len(errors) == 1:
        return table
    return table.groupby(keys, sort=False, dropna=False, as_index=False).agg(
        r_hat=("r_hat", "max"),
        ess=("ess", partial(pd.Series.sum, min_count=1)),
        chain_spread=("chain_spread", "mean"),
        mc_error=("mc_error", partial(monte_carlo.of_mean, imputations=len(errors))),
    )


def _mixing(trace: np.ndarray) -> dict[str, float]:
    from arviz_stats.base import array_stats

    chains = trace if len(trace) > 1 else monte_carlo.halves(trace)
    return {
        "r_hat": float(array_stats.rhat(chains)),
        "ess": float(array_stats.ess(trace)),
        "chain_spread": float(chains.mean(axis=1).std(ddof=1)),
    }


def overlap(design: FittedDesign) -> pd.DataFrame:
    """The cross-fitted propensity in each arm, with any survey weights. Empty for a dose."""
    if design.study.dose is not None:
        return pd.DataFrame()
    study, propensity = design.observations, design.predictions[0].held_out
    rows = []
    for arm, label in enumerate([study.control_label, study.treated_label]):
        counted = (study.treatment == arm) & (study.weights > 0)
        own, weights = propensity[counted], study.weights[counted]
        if not len(own):  # Up to an early horizon, no one may be treated.
            continue
        extreme = np.average((own < EXTREME) | (own > 1 - EXTREME), weights=weights)
        weighting: dict[str, Any] = {"weights": weights, "method": "inverted_cdf"}
        median = np.quantile(own, 0.5, **(weighting if np.ptp(weights) else {}))
        rows.append((label, len(own), own.min(), median, own.max(), extreme))
    return pd.DataFrame(rows, columns=["arm", "rows", "min", "median", "max", "share_extreme"])


def dropout(design: FittedDesign) -> pd.DataFrame:
    """The cross-fitted probability of an observed outcome, by arm. Empty if none is missing."""
    study, rows = design.study, []
    chances = design.chance_followed if isinstance(design, PointFit) else None
    labels = study.arm_words if study.dose else (study.control_label, study.treated_label)
    for arm, label in enumerate(labels):
        if chances is None:
            break
        own = (study.arms == arm) & (study.weights > 0)
        chance, weights = chances[own], study.weights[own]
        small = share_unlikely(chance, weights)
        lost = (~study.observed[own]).sum()
        rows.append((label, own.sum(), lost, *np.quantile(chance, [0, 0.5]), small))
    return pd.DataFrame(rows, columns=["arm", "rows", "missing", "min", "median", "share_small"])


def periods(design: FittedDesign) -> pd.DataFrame:
    """How many units started each period, and what became of them. Empty at one time point."""
    if not isinstance(design, PanelFit):
        return pd.DataFrame()
    panel, rows = design.panel, []
    for t, now in enumerate(panel.periods[: design.horizon + 1]):
        row = {"units": len(now.units), "treated": int(now.treatment.sum())}
        if panel.survival:
            row["events"] = int(np.nansum(now.outcome))
        if panel.competing_name is not None:
            row["competing"] = int(now.ended.sum()) - row["events"]
        kept = now.measured if t == design.horizon else now.ended | now.stays
        rows.append(row | {"lost": int((~kept).sum())})
    return pd.DataFrame(rows, panel.times[: len(rows)].rename("period")).reset_index()


def effective_sample(design: FittedDesign, shifts: Sequence[Shift]) -> pd.DataFrame:
    """The effective sample size at each δ: for a dose, or after each period. Otherwise empty."""
    if isinstance(design, PointFit) and isinstance(nuisance := design.held_out(), DoseNuisance):
        deltas = [shift.at(np.arange(len(design.study))) for shift in shifts]
        found = dose_weights.summaries(nuisance, deltas, design.study.weights)
        table = pd.DataFrame([one._asdict() | {"collapsed": is_bad} for one, is_bad in found])
        return tables.shift_keys(shifts).join(table)
    if not isinstance(design, PanelFit):
        return pd.DataFrame()
    unshifted = list(panel_checks.weight_summaries(design.recursion, CURRENT_PRACTICE))
    rows = [
        balance._asdict() | {"collapsed": balance.has_collapsed(base)}
        for shift in shifts
        for balance, base in zip(
            panel_checks.weight_summaries(design.recursion, shift), unshifted, strict=True
        )
    ]
    times = pd.DataFrame({"period": design.panel.times[: len(unshifted)]})
    return tables.crossed(tables.shift_keys(shifts), times).join(pd.DataFrame(rows))


def calibration(design: FittedDesign) -> pd.DataFrame:
    """Mean observed against mean predicted, by decile of each model's out-of-fold predictions."""
    parts = []
    for model in design.predictions:
        predicted, observed, weights = _counted(model)
        bins = min(_CALIBRATION_BINS, max(len(observed) // 20, 2))
        group = np.searchsorted(np.quantile(predicted, np.arange(1, bins) / bins), predicted)
        group = np.unique(group, return_inverse=True)[1]
        mass, rows = np.bincount(group, weights), np.bincount(group)
        expected, found = (np.bincount(group, weights * v) / mass for v in (predicted, observed))
        scores = weights * (observed - found[group])
        errors = [_std_error(design, model, scores * (group == k)) for k in range(len(rows))]
        std_error = errors * np.sqrt(rows / np.where(rows > 1, rows - 1, np.nan)) / mass
        columns = {"predicted": expected, "observed": found, "std_error": std_error, "rows": rows}
        parts.append(pd.DataFrame({"model": model.role} | columns))
    return pd.concat(parts, ignore_index=True)


def loss(design: FittedDesign) -> pd.DataFrame:
    """Each model's out-of-fold squared error against a constant's, and its calibration slope."""
    rows = []
    for model in design.predictions:
        predicted, observed, weights = _counted(model)
        mean = partial(np.average, weights=weights)
        x, y = predicted - mean(predicted), observed - mean(observed)
        error, baseline = mean((observed - predicted) ** 2), mean(y**2)
        slope = slope_error = np.nan
        if np.ptp(predicted) > 0:
            slope = float(mean(x * y) / mean(x**2))
            scores = weights * x * (y - slope * x)
            slope_error = _std_error(design, model, scores) / (weights @ x**2)
        name = "Brier score" if model.is_binary else "mean squared error"
        explained = 1 - error / baseline if baseline else np.nan
        rows.append((model.role, name, error, baseline, explained, slope, slope_error))
    columns = ["model", "measure", "loss", "constant_loss", "explained", "slope", "slope_error"]
    return pd.DataFrame(rows, columns=columns)


def influential_rows(design: FittedDesign, question: Question) -> pd.DataFrame:
    """The rows that move a doubly robust contrast most, each at the δ where it moves it most."""
    study, sample = design.study, Sample.whole(design.study.sampling)
    influence = terms.influence(design, question.target(sample))
    mean, std_error = average(sample, influence).moments
    pull = sample.weights * (influence - mean) / len(sample) / std_error.clip(1e-300)
    worst = abs(pull).argmax(axis=0)
    top = np.argsort(-abs(pull).max(axis=0), kind="stable")[:_ROWS_SHOWN]
    rows, expected = sample.rows[top], "propensity" if study.dose is None else "expected_dose"
    labels = np.where(study.treatment[rows], study.treated_label, study.control_label)
    return pd.DataFrame(
        {
            **{name: own[rows] for name, own in design.row_labels.items()},
            **tables.shift_keys(question.shifts).iloc[worst[top]].to_dict("list"),
            "treatment": study.treatment[rows] if study.dose else labels,
            "outcome": study.outcome[rows],
            expected: design.columns(0)[expected][rows],
            "pull_in_std_errors": pull[worst[top], top],
        }
    )


def disagreement(answer: Answer) -> pd.DataFrame:
    """Each posterior's gap from the doubly robust estimate, in the latter's standard errors."""
    robust = answer.results[DOUBLY_ROBUST].intervals(0.95)
    about = tables.keys(answer, answer.points)
    parts = []
    for method, result in answer.results.items():
        estimate, unit = result.intervals(0.95).estimate[:, 0], robust.std_error[:, 0]
        gap = estimate - robust.estimate[:, 0]
        ratio = np.divide(gap, unit, out=np.zeros_like(gap), where=unit > 0)
        parts.append(about.assign(method=method, estimate=estimate, gap_in_std_errors=ratio))
    return tables.interleave(parts)


def _counted(model: Predictions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The predictions, observations and survey weights of the rows with a positive weight."""
    rows = model.weights > 0
    return model.held_out[rows], model.observed[rows], model.weights[rows]


def _std_error(design: FittedDesign, model: Predictions, scores: np.ndarray) -> float:
    """The standard error of a total under the sampling design, from the `_counted` rows' scores."""
    everywhere = np.zeros(len(model.weights))
    everywhere[model.weights > 0] = scores
    return model.std_error(design.study, everywhere)

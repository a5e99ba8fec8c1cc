"""The numbers behind the diagnostics, as tables."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..inference.doubly_robust import DOUBLY_ROBUST, average
from ..inference.posterior import Posterior
from ..learners.sample import Sample
from ..nuisance.fitted import Nuisances
from ..query import tables, terms
from ..query.question import Answer, Question

_CALIBRATION_BINS = 10
_ROWS_SHOWN = 5
EXTREME = 0.05  # A propensity within this of 0 or 1.


def convergence(nuisances: Nuisances, seed: int, question: Question) -> pd.DataFrame:
    """R-hat and effective draws of the average effects, with the rows' weights held fixed.

    `chain_spread` is the standard deviation of the chains' means, in the effect's standard errors.
    """
    from arviz_stats.base import array_stats

    rows = []
    chains, draws = nuisances.shape
    if nuisances.bayesian and draws >= 8:
        posterior = Posterior(nuisances.draws, seed, nuisances.cores)
        for estimand, reference in (("cie", None), ("cice", 1.0), ("cide", None)):
            asked = replace(question, estimand=estimand, reference=reference)
            values = asked.row_values(nuisances.study, _pooled(nuisances))
            influence = values.at(nuisances.draws.rough_mean, influence=True)
            std_error = average(values.sample, influence).std_error[:, 0]
            for method, result in posterior.unweighted_averages(values).items():
                for j, delta in enumerate(question.deltas):
                    trace = result.values[..., j, 0]
                    if np.ptp(trace) <= 1e-13 * abs(trace).max():
                        continue
                    # One chain can still be set against itself, half by half.
                    halves = trace if chains > 1 else trace[0, draws % 2 :].reshape(2, -1)
                    r_hat, ess = array_stats.rhat(halves), array_stats.ess(trace)
                    spread = halves.mean(axis=1).std(ddof=1) / max(std_error[j], 1e-300)
                    rows.append((estimand, delta, method, float(r_hat), float(ess), spread))
    return pd.DataFrame(
        rows, columns=["estimand", "delta", "method", "r_hat", "ess", "chain_spread"]
    )


def overlap(nuisances: Nuisances) -> pd.DataFrame:
    """The cross-fitted propensity in each arm."""
    study = nuisances.study
    propensity = np.mean([split.mean.propensity for split in nuisances.cross_fitted], axis=0)
    rows = []
    for arm, label in enumerate([study.control_label, study.treated_label]):
        own = propensity[study.treatment == arm]
        extreme = np.mean((own < EXTREME) | (own > 1 - EXTREME))
        rows.append((label, len(own), *np.quantile(own, [0, 0.5, 1]), extreme))
    return pd.DataFrame(rows, columns=["arm", "rows", "min", "median", "max", "share_extreme"])


def calibration(nuisances: Nuisances) -> pd.DataFrame:
    """Mean observed against mean predicted, in tenths of each model's out-of-fold predictions."""
    parts, weights = [], _weights(nuisances)
    for role, predicted, observed, _ in _out_of_fold(nuisances):
        bins = min(_CALIBRATION_BINS, max(len(observed) // 20, 2))
        tenth = np.searchsorted(np.quantile(predicted, np.arange(1, bins) / bins), predicted)
        tenth = np.unique(tenth, return_inverse=True)[1]
        mass, rows = np.bincount(tenth, weights), np.bincount(tenth)
        expected, found = (np.bincount(tenth, weights * v) / mass for v in (predicted, observed))
        squares = np.bincount(tenth, (weights * (observed - found[tenth])) ** 2)
        std_error = np.sqrt(squares * rows / np.where(rows > 1, rows - 1, np.nan)) / mass
        columns = {"predicted": expected, "observed": found, "std_error": std_error, "rows": rows}
        parts.append(pd.DataFrame({"model": role} | columns))
    return pd.concat(parts, ignore_index=True)


def loss(nuisances: Nuisances) -> pd.DataFrame:
    """Each model's out-of-fold squared error against a constant's, and its calibration slope."""
    rows, weights, study = [], _weights(nuisances), nuisances.study
    mean = partial(np.average, weights=weights)
    for role, predicted, observed, is_binary in _out_of_fold(nuisances):
        x, y = predicted - mean(predicted), observed - mean(observed)
        error, baseline = mean((observed - predicted) ** 2), mean(y**2)
        slope = slope_error = np.nan
        if np.ptp(predicted) > 0:
            slope = float(mean(x * y) / mean(x**2))
            scores = weights * x * (y - slope * x)
            if study.clusters is not None:
                scores = np.bincount(study.clusters[study.weights > 0], scores)
            slope_error = float(np.linalg.norm(scores) / (weights @ x**2))
        name = "Brier score" if is_binary else "mean squared error"
        rows.append((role, name, error, baseline, 1 - error / baseline, slope, slope_error))
    columns = ["model", "measure", "loss", "constant_loss", "explained", "slope", "slope_error"]
    return pd.DataFrame(rows, columns=columns)


def influential_rows(nuisances: Nuisances, question: Question) -> pd.DataFrame:
    """The rows that pull hardest on a doubly robust contrast, each at the δ where it pulls most."""
    study, sample = nuisances.study, _pooled(nuisances)
    influence = terms.influence(nuisances, question.row_values(study, sample))
    mean = influence @ sample.weights / len(sample)
    scores = sample.weights * (influence - mean[:, None])
    pull = scores / np.linalg.norm(scores, axis=1, keepdims=True).clip(1e-300)
    worst = abs(pull).argmax(axis=0)
    top = np.argsort(-abs(pull).max(axis=0), kind="stable")[:_ROWS_SHOWN]
    rows = sample.rows[top]
    return pd.DataFrame(
        {
            "row": study.positions[rows],
            "delta": question.deltas[worst[top]],
            "treatment": np.where(study.treatment[rows], study.treated_label, study.control_label),
            "outcome": study.outcome[rows],
            "propensity": nuisances.cross_fitted[0].mean.propensity[rows],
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


def _pooled(nuisances: Nuisances) -> Sample:
    study = nuisances.study
    return Sample.of(np.zeros(len(study), int), study.weights, study.jackknife_units)


def _weights(nuisances: Nuisances) -> np.ndarray:
    """The models describe the population, so they are judged on weighted rows."""
    return nuisances.study.weights[nuisances.study.weights > 0]


def _out_of_fold(nuisances: Nuisances) -> Iterator[tuple[str, np.ndarray, np.ndarray, bool]]:
    """At the rows that carry weight."""
    study, counted = nuisances.study, nuisances.study.weights > 0
    means = np.mean([split.mean for split in nuisances.cross_fitted], axis=0)
    (propensity, mu0, mu1), treatment = means[:, counted], study.treatment[counted]
    yield "propensity", propensity, treatment, True
    is_binary = study.family == "bernoulli"
    yield "outcome", np.where(treatment, mu1, mu0), study.outcome[counted], is_binary

"""The numbers behind the diagnostics, as tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..inference.doubly_robust import DOUBLY_ROBUST, regress
from ..inference.posterior import Posterior
from ..learners.groups import AVERAGE
from ..learners.sample import Sample
from ..nuisance.fitted import Nuisances
from ..query import effects, tables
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
            std_error = regress(values.sample, AVERAGE, influence, None).std_error[:, 0]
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
    parts = []
    for role, predicted, observed, _ in _out_of_fold(nuisances):
        bins = min(_CALIBRATION_BINS, max(len(observed) // 20, 2))
        edges = np.quantile(predicted, np.arange(1, bins) / bins)
        frame = pd.DataFrame({"predicted": predicted, "observed": observed})
        grouped = frame.groupby(np.searchsorted(edges, predicted))
        table = grouped.mean().assign(std_error=grouped["observed"].sem(), rows=grouped.size())
        table.insert(0, "model", role)
        parts.append(table)
    return pd.concat(parts, ignore_index=True)


def loss(nuisances: Nuisances) -> pd.DataFrame:
    """Each model's out-of-fold squared error against a constant's, and its calibration slope."""
    rows = []
    for role, predicted, observed, is_binary in _out_of_fold(nuisances):
        error, baseline = np.mean((observed - predicted) ** 2), observed.var()
        slope = slope_error = np.nan
        if np.ptp(predicted) > 0:
            x, y = predicted - predicted.mean(), observed - observed.mean()
            slope = float(x @ y / (x @ x))
            slope_error = float(np.linalg.norm(x * (y - slope * x)) / (x @ x))
        name = "Brier score" if is_binary else "mean squared error"
        rows.append((role, name, error, baseline, 1 - error / baseline, slope, slope_error))
    columns = ["model", "measure", "loss", "constant_loss", "explained", "slope", "slope_error"]
    return pd.DataFrame(rows, columns=columns)


def influential_rows(nuisances: Nuisances, question: Question) -> pd.DataFrame:
    """The rows that pull hardest on a doubly robust contrast, each at the δ where it pulls most."""
    study, sample = nuisances.study, _pooled(nuisances)
    influence, _ = effects.cross_fitted(nuisances, question, question.row_values(study, sample))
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
    return Sample.of(np.zeros(len(study), int), study.weights, study.clusters)


def _out_of_fold(nuisances: Nuisances) -> Iterator[tuple[str, np.ndarray, np.ndarray, bool]]:
    study = nuisances.study
    propensity, mu0, mu1 = np.mean([split.mean for split in nuisances.cross_fitted], axis=0)
    yield "propensity", propensity, study.treatment, True
    yield "outcome", np.where(study.treatment, mu1, mu0), study.outcome, study.family == "bernoulli"

"""The doubly robust method: a regression of cross-fitted influence values, with a sandwich."""

from collections.abc import Sequence

import numpy as np

from ..estimands import Nuisance, remainder
from ..learners.base import Learner, Linearisation
from ..learners.sample import Sample
from ..parallel import blocks
from .multipliers import REPLICATES, score_sums
from .posterior import RowValues, smoothing_noise
from .results import Normal

DOUBLY_ROBUST = "doubly_robust"


def regress(
    sample: Sample, learner: Learner, values: np.ndarray, seed: int | None, cores: int = 1
) -> Normal:
    """A tuned learner's answers for row values shaped (δ, row). Without a seed, no band."""
    totals = sample.totals(values)
    coefficients = learner.solve(sample.mass[None], totals[:, None])[:, 0]
    residuals = values - learner.fitted(coefficients)[:, sample.cell]
    root = learner.smoothing_error()
    parts, variances = [], []
    for j in range(len(values)):
        part = learner.linearise(j, coefficients[j], sample.mass, totals[j])
        scores = sample.by_unit(residuals[j]) @ part.jacobian
        covariance = part.bread @ (scores.T @ scores) @ part.bread.T
        covariance = covariance * _small_sample_factor(sample, part.parameters)
        if root is not None:
            covariance = covariance + root[j].T @ root[j]
        parts.append(part)
        variances.append(((part.gradient @ covariance) * part.gradient).sum(axis=1))

    estimate = learner.answers(coefficients)
    deviations = np.zeros((1, *estimate.shape))
    if seed is not None and estimate.size > 1:
        deviations = _bootstrap(sample, residuals, parts, root, seed, cores)
    df = sample.units - 1 if sample.clustered else np.inf
    return Normal(estimate, np.sqrt(np.clip(variances, 0, None)), deviations, df)


def _small_sample_factor(sample: Sample, parameters: float) -> float:
    """G/(G − 1) · (n − 1)/(n − k) for G units. Without clusters that is HC1's n/(n − k)."""
    rows, units = len(sample), sample.units
    if units < 2 or rows <= parameters:
        return np.nan
    return units / (units - 1) * (rows - 1) / (rows - parameters)


def _bootstrap(
    sample: Sample,
    residuals: np.ndarray,
    parts: Sequence[Linearisation],
    root: np.ndarray | None,
    seed: int,
    cores: int,
) -> np.ndarray:
    """Errors under one normal multiplier for each unit, shaped (replicate, δ, answer)."""
    sums = score_sums(sample, residuals, [part.jacobian for part in parts], seed, cores)
    moves = np.stack([own @ part.bread.T for own, part in zip(sums, parts, strict=True)])
    if root is not None:
        moves += smoothing_noise(seed, slice(0, REPLICATES), root)
    return np.stack([own @ part.gradient.T for own, part in zip(moves, parts, strict=True)], axis=1)


def remaining_bias(values: RowValues, used: Nuisance, propensities: np.ndarray) -> np.ndarray:
    """Each row's posterior mean remainder, shaped (δ, row of the sample).

    `used` holds the out-of-fold posterior means, and `propensities` out-of-fold draws. The
    remainder is linear in μ0 and μ1, whose posterior is independent of π's, so their means serve.
    """
    used = values.arrange(used)
    bias = np.zeros((len(values.deltas), len(values.sample)))
    for draws in blocks(len(propensities), len(values.sample)):
        truth = used._replace(propensity=values.sample.take(propensities[draws]).astype(float))
        for j, delta in enumerate(values.deltas):
            row = np.full(len(values.sample), delta)
            bias[j] += remainder(values.estimand, used, truth, row).sum(axis=0)
    return bias / len(propensities)

"""The doubly robust method: a regression of cross-fitted influence values, with a sandwich."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..learners.base import dense
from ..learners.groups import AVERAGE
from ..learners.sample import Sample
from .multipliers import REPLICATES, Bootstrap, score_sums
from .resampling import smoothing_noise
from .results import Normal
from .solution import Solution

DOUBLY_ROBUST = "doubly_robust"


def regress(terms: Sequence[Solution], bootstrap: Bootstrap | None) -> Normal:
    """The sum of the terms' answers. Without a bootstrap, there is no band."""
    estimate = reduce(np.add, (term.estimate for term in terms))
    variances = np.array([_sandwich(terms, j) for j in range(len(estimate))])
    for term in terms:
        if term.smoothing_error is not None:
            variances += (term.learner.answers(term.smoothing_error) ** 2).sum(axis=1)
    deviations = np.zeros((1, *estimate.shape))
    if bootstrap is not None and (estimate.size > 1 or bootstrap.is_part):
        deviations = _deviations(terms, bootstrap)
    df = reduce(np.minimum, (term.df for term in terms))
    return Normal(estimate, np.sqrt(variances.clip(0)), deviations, df)


def average(sample: Sample, values: np.ndarray, bootstrap: Bootstrap | None = None) -> Normal:
    """The mean of row values shaped (δ, row)."""
    return regress([Solution(sample.pooled(), AVERAGE, values)], bootstrap)


def _sandwich(terms: Sequence[Solution], delta: int) -> np.ndarray:
    """Each answer's variance at one δ."""
    pieces = [term.errors(min(delta, len(term.values) - 1)) for term in terms]
    products = (
        ((slopes @ (scores.T @ other_scores)) * other_slopes).sum(axis=1)
        for scores, slopes in pieces
        for other_scores, other_slopes in pieces
    )
    return reduce(np.add, products)


def _deviations(terms: Sequence[Solution], bootstrap: Bootstrap) -> np.ndarray:
    """Errors under one normal multiplier for each unit, shaped (replicate, δ, answer)."""
    residuals = np.vstack([term.residuals for term in terms])
    jacobians = [part.jacobian for term in terms for part in term.parts]
    sums = iter(score_sums(terms[0].sample, residuals, jacobians, bootstrap))
    errors = []
    for index, term in enumerate(terms):
        moves = np.stack([next(sums) @ part.bread.T for part in term.parts])
        if term.smoothing_error is not None:
            moves += smoothing_noise(
                bootstrap.seed, index, slice(0, REPLICATES), term.smoothing_error
            )
        pairs = zip(moves, term.parts, strict=True)
        errors.append(np.stack([own @ part.gradient.T for own, part in pairs], axis=1))
    return reduce(np.add, errors)


def pulls(terms: Sequence[Solution], delta: int, rows: np.ndarray) -> np.ndarray:
    """How far some rows' residuals move the answers at one δ, shaped (row, answer)."""
    moves = []
    for term in terms:
        j, sample = min(delta, len(term.values) - 1), term.sample
        part = term.parts[j]
        slopes = dense(part.jacobian[sample.cell[rows]] @ part.bread.T @ part.gradient.T)
        moves.append((sample.weights * term.residuals[j])[rows, None] * slopes)
    return reduce(np.add, moves)

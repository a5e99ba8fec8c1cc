"""The Gaussian multiplier bootstrap, for bands over δ and V.

A replicate is the sum of the units' scores, each times its own standard normal. That sum is exactly
normal, with the scores' cross-products as its covariance. So it can be drawn from those, at a cost
that does not grow with the rows, unless there are too many coefficients for a dense matrix.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..learners.base import Matrix
from ..learners.sample import Sample
from ..parallel import blocks, thread_map
from ..seeds import Stream, generator

REPLICATES = 1000
_MOST_DENSE = 600  # Values of δ times coefficients.
_UNITS = 2**14  # In memory at once, for each thread.


def score_sums(
    sample: Sample, residuals: np.ndarray, jacobians: Sequence[Matrix], seed: int, cores: int
) -> np.ndarray:
    """Replicates shaped (δ, replicate, coefficient), from residuals shaped (δ, row)."""
    few = len(jacobians) * jacobians[0].shape[1] <= _MOST_DENSE
    return (from_covariance if few else from_units)(sample, residuals, jacobians, seed, cores)


def from_covariance(
    sample: Sample, residuals: np.ndarray, jacobians: Sequence[Matrix], seed: int, cores: int
) -> np.ndarray:
    by_unit = [sample.by_unit(values) for values in residuals]

    def products(start: int) -> np.ndarray:
        pairs = zip(by_unit, jacobians, strict=True)
        parts = (sums[start : start + _UNITS] @ jacobian for sums, jacobian in pairs)
        scores = np.hstack([part.toarray() if sparse.issparse(part) else part for part in parts])
        return scores.T @ scores

    covariance = np.sum(thread_map(products, range(0, by_unit[0].shape[0], _UNITS), cores), axis=0)
    # The symmetric root of the correlations is the same whatever the units of the coefficients.
    sd = np.sqrt(covariance.diagonal())
    sizes, axes = np.linalg.eigh(covariance / np.outer(sd, sd).clip(1e-300))
    root = (axes * np.sqrt(np.where(sizes > 1e-10, sizes, 0))) @ axes.T * sd
    sums = generator(seed, Stream.MULTIPLIERS).standard_normal((REPLICATES, len(root))) @ root
    return sums.reshape(REPLICATES, len(jacobians), -1).swapaxes(0, 1)


def from_units(
    sample: Sample, residuals: np.ndarray, jacobians: Sequence[Matrix], seed: int, cores: int
) -> np.ndarray:
    def work(replicates: slice) -> np.ndarray:
        rng = generator(seed, Stream.MULTIPLIERS, replicates.start)
        shape = (replicates.stop - replicates.start, sample.unit.max() + 1)
        weights = np.take(rng.standard_normal(shape), sample.unit, axis=1) * sample.weights
        pairs = zip(residuals, jacobians, strict=True)
        return np.stack([sample.totals(values, weights) @ jacobian for values, jacobian in pairs])

    return np.concatenate(thread_map(work, blocks(REPLICATES, len(sample)), cores), axis=1)

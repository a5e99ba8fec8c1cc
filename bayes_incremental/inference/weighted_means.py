"""Posterior draws of weighted means over the rows, for statistics that are no regression on V."""

from collections.abc import Callable, Sequence

import numpy as np

from ..interventions.row_values import RowValues
from ..sampling.units import Resample
from .learners.groups import AVERAGE
from .learners.learner import dense
from .learners.sample import Sample
from .posterior import CORRECTED, Posterior
from .solution import Solution
from .targets import Target


def reweighting(sample: Sample) -> Callable[[Resample], np.ndarray]:
    """From a block's multipliers to its rows' weights, shaped (draw, row).

    With clusters, they are those under which a mean moves as the jackknife says. Some are negative.
    """
    if not sample.units.uses_jackknife:
        return lambda resample: sample.weights * resample.multipliers
    mean = Solution(sample.pooled(), AVERAGE, np.zeros((1, len(sample))))
    inflation, df = len(sample) * dense(mean.leave_out[0])[:, 0], mean.df

    def weights(resample: Resample) -> np.ndarray:
        shifts = inflation * resample.multipliers * resample.t_factors(df)[0]
        return sample.weights * (1 + shifts - (shifts @ sample.weights)[:, None] / len(sample))

    return weights


def column_means(
    posterior: Posterior, targets: Sequence[Target], columns: np.ndarray, methods: Sequence[str]
) -> dict[str, np.ndarray]:
    """The means of some columns, and then of their products with each target's row values.

    `columns` is shaped (row, column), and each method's result (chain, draw, 1 + target, column).
    """
    if not methods:
        return {}
    weights_of = reweighting(targets[0].sample)

    def answer(rows: RowValues, resample: Resample, draws: slice) -> list[np.ndarray]:
        weights = weights_of(resample)
        weights = weights / weights.sum(axis=1, keepdims=True)
        alone = weights @ columns

        def means(influence: bool) -> np.ndarray:
            values = (own for target in targets for own in target.each(rows, influence=influence))
            return np.array([alone, *((weights * own) @ columns for own in values)])

        return [means(method == CORRECTED) for method in methods]

    found = posterior.map(targets[0], answer)
    return {method: draws.values for method, draws in zip(methods, found, strict=True)}

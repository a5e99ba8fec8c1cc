"""Undoing the prior's shrinkage of each period's mean treatment effect.

One period's effect is slight beside the noise, so the trees of that period and of every later one
shrink it. Over the periods those biases add up, while the uncertainties add only in their squares.
So m gains a term λ(A − π), with an all but flat prior. That term is orthogonal to any function of
the history. Drawing λ once, from the residuals of a draw of all those trees, therefore replaces
their shrunken mean effect with the data's.
"""

import numpy as np


def draw(
    residuals: np.ndarray, surprise: np.ndarray, weights: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    """λ, shaped (term, draw), from residuals shaped (term, draw, row).

    `surprise` is A − π and `multipliers` are standard normal, both shaped (draw, row).
    The spread is the sandwich's, so that it holds with unequal noise, weights and clusters.
    """
    # The prior is worth one row, which settles a period where everyone is treated alike.
    information = surprise**2 @ weights + weights @ weights / weights.sum()
    return np.vecdot(residuals, weights * surprise * (1 + multipliers)) / information


def apply(means: np.ndarray, tilts: np.ndarray, propensity: np.ndarray) -> None:
    """Add the term to m, which is shaped (term, arm, draw, row)."""
    for arm in (0, 1):
        means[:, arm] += tilts[..., None] * (arm - propensity)

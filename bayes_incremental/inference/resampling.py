"""Each posterior draw's chance variation in who was sampled.

Independent rows get Dirichlet weights. With few or unequal clusters those are too narrow and too
light-tailed, so each cluster's residuals are instead given one normal multiplier, with the
jackknife's size and Student's tails. The seed fixes both, so every query shares them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..learners.sample import Sample
from ..seeds import Stream, generator

_FARTHEST = 0.995  # The χ² quantile at which tails stop growing. It moves no 95% interval.


class Luck(NamedTuple):
    """For a block of draws."""

    multipliers: np.ndarray  # (draw, row): exponential, or normal with clusters
    tails: np.ndarray  # (draw,): uniform

    def stretch(self, df: np.ndarray) -> np.ndarray:
        """What makes a normal Student's, shaped (δ, draw, answer), for df shaped (δ, answer)."""
        distinct, place = np.unique(df.round(6), return_inverse=True)
        table = np.sqrt(distinct / special.chdtri(distinct, self.tails[:, None]))
        return table[:, place].swapaxes(0, 1)


def luck(sample: Sample, seed: int, draws: slice) -> Luck:
    """Exponential variates, one for each row, are Dirichlet weights but for their sum."""
    size, units = draws.stop - draws.start, sample.unit.max() + 1
    multipliers, tails = np.empty((size, len(sample))), np.zeros(size)
    for k, draw in enumerate(range(draws.start, draws.stop)):
        if sample.clustered:
            # Draws come in opposite pairs, or the mean of such heavy tails would never settle.
            rng, sign = generator(seed, Stream.DIRICHLET, draw // 2), (-1) ** draw
            tails[k] = min(rng.random(), _FARTHEST)
            multipliers[k] = sign * rng.standard_normal(units)[sample.unit]
        else:
            variates = generator(seed, Stream.DIRICHLET, draw).standard_exponential(units)
            np.take(variates, sample.unit, out=multipliers[k], mode="clip")
    return Luck(multipliers, tails)


def smoothing_noise(seed: int, term: int, draws: slice, root: np.ndarray) -> np.ndarray:
    """Draws of a smoother's bias, shaped (δ, draw, coefficient), with the same noise at each δ."""
    rng = generator(seed, Stream.SMOOTHING, term, draws.start)
    return rng.standard_normal((draws.stop - draws.start, root.shape[1])) @ root

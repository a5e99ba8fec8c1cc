"""The probit's latent values: truncated normals, by inverting the distribution function.

Both the function and its inverse are read from tables, to about five digits. That takes a
fraction of the time of rejection sampling, whose branches no processor can predict.

A row of power w stands for w rows. The mean of their latent values has the mean of one, and its
spread times 1/√w, so that is what the row is given. For any w this matches the first two moments,
which is what a leaf's sum over many rows depends on.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ..runtime.compiled import routine, step
from .state import MOST_TRIES, State

# The chance of exceeding a bound, in steps of 1 / _STEPS from _LOWEST to _HIGHEST.
_LOWEST, _HIGHEST, _STEPS = -8.0, 3.0, 256
_CHANCES = special.ndtr(-np.arange(_LOWEST, _HIGHEST + 2 / _STEPS, 1 / _STEPS))
# The bound for a chance, at each float32 up to one half whose lowest _FINE bits are zero.
_FINE, _HALF = 16, int(np.float32(0.5).view(np.uint32))
_FLOATS = (np.arange((_HALF >> _FINE) + 2) << _FINE).clip(1).astype(np.uint32).view(np.float32)
_BOUNDS = -special.ndtri(_FLOATS.astype(float)).astype(np.float32)
# The mean above a bound, in coarser steps and much further out.
_FARTHEST, _MEAN_STEPS = 40.0, 32
_GRID = np.arange(_LOWEST, _FARTHEST + 2 / _MEAN_STEPS, 1 / _MEAN_STEPS)
_MEANS = math.sqrt(2 / math.pi) / special.erfcx(_GRID / math.sqrt(2))


@routine
def update(state: State, rng: Generator) -> None:
    """Draw each target from a unit normal about its fit, on the side of the threshold that y says.

    Short loops let the processor work on several rows at once.
    """
    target, residual, sign, chances = state.target, state.residual, state.sign, state.chances
    threshold, spread, is_weighted = state.threshold, state.latent_spread, state.weighted
    for i in range(len(sign)):
        chances[i] = rng.random()
    for i in range(len(sign)):
        target[i] -= residual[i]  # Now the fit.
        residual[i] = sign[i] * (threshold[i] - target[i])  # Now the noise's bound.
    for i in range(len(sign)):
        chances[i] *= chance_above(residual[i])
    for i in range(len(sign)):
        bound = residual[i]
        noise = np.float32(_far_tail(bound, rng) if bound > _HIGHEST else bound_for(chances[i]))
        if is_weighted:
            mean = mean_above(bound)
            noise = np.float32(mean + (noise - mean) * spread[i])
        residual[i] = sign[i] * noise
        target[i] += residual[i]


@step
def chance_above(bound: float) -> float:
    """The chance that a standard normal exceeds a bound, held within the table's range."""
    # Written so that even NaN gives an index inside the table.
    position = (min(bound, _HIGHEST) - _LOWEST) * _STEPS if bound > _LOWEST else 0.0
    entry = np.int32(position)
    return _between(_CHANCES, np.uint32(entry), position - entry)


@step
def mean_above(bound: float) -> float:
    """The mean of a standard normal that exceeds a bound, held within the table's range."""
    position = (min(bound, _FARTHEST) - _LOWEST) * _MEAN_STEPS if bound > _LOWEST else 0.0
    entry = np.int32(position)
    return _between(_MEANS, np.uint32(entry), position - entry)


@step
def bound_for(chance: float) -> np.float32:
    """The bound that a standard normal exceeds with this chance."""
    bits = np.float32(min(chance, 1 - chance)).view(np.uint32)
    share = np.float32(np.int32(bits & (2**_FINE - 1))) * np.float32(2.0**-_FINE)
    size = _between(_BOUNDS, np.uint32(bits >> _FINE), share)
    return np.copysign(size, np.float32(0.5 - chance))


@step
def _between(table: np.ndarray, entry: np.uint32, share: Any) -> Any:
    return table[entry] + share * (table[np.uint32(entry + 1)] - table[entry])


@routine
def _far_tail(bound: float, rng: Generator) -> float:
    """A standard normal above a positive bound, by exponential rejection (Robert 1995)."""
    rate = (bound + math.sqrt(bound**2 + 4)) / 2
    for _ in range(MOST_TRIES):
        value = bound + rng.standard_exponential() / rate
        if (value - rate) ** 2 < 2 * rng.standard_exponential():
            return value
    return bound

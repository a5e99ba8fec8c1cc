"""A formula of one row's numbers and δ, compiled in two ways as each is first needed."""

from collections.abc import Callable, Sequence
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any

import numpy as np

from . import compiled

_LANES = 4  # Whole vectors of δ are quicker than a remainder.
_OPERANDS = 5  # The nuisances, then the treatment and the outcome, which a formula may leave out.


class Rowwise:
    """Called with arrays, it is a ufunc. Its last argument is δ."""

    __qualname__: str

    def __init__(self, formula: Callable[..., float]) -> None:
        self._formula = formula
        update_wrapper(self, formula)

    def __call__(self, *operands: float | np.ndarray) -> np.ndarray:
        return self._ufunc(*operands)

    def __reduce__(self) -> str:
        return self.__qualname__

    def totals(
        self,
        operands: Sequence[float | np.ndarray],
        deltas: np.ndarray,
        weights: np.ndarray,
        starts: np.ndarray,
    ) -> np.ndarray:
        """Weighted sums over the runs of rows between `starts`, shaped (δ, draw, run).

        The weights are shaped (draw, row). Each operand is too, or is the same in every draw.
        """
        rows = weights.shape[1]
        filled = (np.full(rows, one) if np.ndim(one) == 0 else one for one in operands)
        weights, *given = (
            np.require(np.atleast_2d(one), float, ["C", "W"]) for one in (weights, *filled)
        )
        given += [weights] * (_OPERANDS - len(given))  # Any array stands for what goes unused.
        distinct, place = np.unique(deltas, return_inverse=True)
        padded = np.resize(distinct, len(distinct) + -len(distinct) % _LANES * (len(distinct) > 1))
        out = np.empty((len(weights), len(starts) - 1, len(deltas)))
        self._kernel(tuple(given), padded, place, weights, starts, np.zeros(len(padded)), out)
        return np.moveaxis(out, 2, 0)  # With a run for each row, a copy would be slow.

    @cached_property
    def _ufunc(self) -> Any:
        return compiled.elementwise(_copy(self._formula))

    @cached_property
    def _kernel(self) -> Any:
        # numba cannot cache a closure over a function, but it can one whose globals hold it.
        is_observed = self._formula.__code__.co_argcount > _OPERANDS
        own = _copy(_totals, formula=compiled.fused_step(self._formula), is_observed=is_observed)
        own.__qualname__ += f"{self.__qualname__}_{compiled.digest_of(self._formula)}"
        return compiled.kernel(own)


def _copy(function: Any, **names: object) -> FunctionType:
    return FunctionType(function.__code__, function.__globals__ | names)


formula: Any = None
is_observed = False


def _totals(
    operands: tuple[np.ndarray, ...],
    deltas: np.ndarray,
    place: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """With δ innermost, the parts of a formula that lack it are worked out once for each row."""
    for draw in range(len(weights)):
        own = weights[draw]
        pis = operands[0][draw % len(operands[0])]
        lows = operands[1][draw % len(operands[1])]
        highs = operands[2][draw % len(operands[2])]
        arms = operands[3][draw % len(operands[3])]
        ys = operands[4][draw % len(operands[4])]
        for run in range(len(starts) - 1):
            for i in range(starts[run], starts[run + 1]):
                weight, pi, mu0, mu1, a, y = own[i], pis[i], lows[i], highs[i], arms[i], ys[i]
                for j in range(len(deltas)):
                    if is_observed:
                        sums[j] += weight * formula(pi, mu0, mu1, a, y, deltas[j])
                    else:
                        sums[j] += weight * formula(pi, mu0, mu1, deltas[j])
            for j in range(len(place)):
                out[draw, run, j] = sums[np.uint64(place[j])]
            for j in range(len(deltas)):
                sums[j] = 0

"""A formula of one row's numbers and δ, compiled in two ways as each is first needed."""

from collections.abc import Callable, Sequence
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any

import numpy as np

from . import compiled

_RUN = 512  # Rows that stay in the first-level cache while each δ visits them.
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
        arrays = [np.require(np.atleast_2d(one), float, "CW") for one in (*filled, weights)]
        given = (*arrays[:-1], *arrays)[:_OPERANDS]
        out = np.zeros((len(deltas), len(weights), len(starts) - 1))
        self._kernel(given, deltas, arrays[-1], starts, np.empty(_RUN), out)
        return out

    @cached_property
    def _ufunc(self) -> Any:
        return compiled.elementwise(_copy(self._formula))

    @cached_property
    def _kernel(self) -> Any:
        # numba cannot cache a closure over a function, but it can one whose globals hold it.
        is_observed = self._formula.__code__.co_argcount > _OPERANDS
        own = _copy(_totals, formula=compiled.step(self._formula), is_observed=is_observed)
        own.__qualname__ += f"{self.__qualname__}_{compiled.digest_of(self._formula)}"
        return compiled.summing_kernel(own)


def _copy(function: Any, **names: object) -> FunctionType:
    return FunctionType(function.__code__, function.__globals__ | names)


formula: Any = None
is_observed = False


def _totals(
    operands: tuple[np.ndarray, ...],
    deltas: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    terms: np.ndarray,
    out: np.ndarray,
) -> None:
    for draw in range(len(weights)):
        first = 0
        for start in range(0, weights.shape[1], _RUN):
            weight = weights[draw][start : start + _RUN]
            pi = operands[0][draw % len(operands[0])][start:]
            mu0 = operands[1][draw % len(operands[1])][start:]
            mu1 = operands[2][draw % len(operands[2])][start:]
            a = operands[3][draw % len(operands[3])][start:]
            y = operands[4][draw % len(operands[4])][start:]
            while np.int64(starts[first + 1]) <= start:
                first += 1
            for j in range(len(deltas)):
                delta = deltas[j]
                for i in range(len(weight)):
                    if is_observed:
                        terms[i] = formula(pi[i], mu0[i], mu1[i], a[i], y[i], delta)
                    else:
                        terms[i] = formula(pi[i], mu0[i], mu1[i], delta)
                run, done = first, 0
                while done < len(weight):
                    end, total = min(np.int64(starts[run + 1]) - start, len(weight)), 0.0
                    for k in range(np.uint64(done), np.uint64(end)):
                        total += weight[k] * terms[k]
                    out[j, draw, run] += total
                    run, done = run + 1, end

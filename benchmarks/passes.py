"""How near the smooth trees' passes over the rows come to the processor's limit.

    python -m benchmarks.passes

The limit of a pass is the time of one that makes the same loads and stores, in the first-level
cache, with hardly any arithmetic. Each time is the least of several.
"""

import time
from collections.abc import Callable

import numba
import numpy as np
import pandas as pd

from bayes_incremental.bart import gates
from bayes_incremental.bart.simd import BYTES, aligned, load_wide, store, total, wide
from bayes_incremental.bart.state import RULE

from .common import hardware, markdown

_CALLS = 100_000


@numba.njit
def split(rules: np.ndarray, column: np.ndarray, rows: np.ndarray) -> None:
    for _ in range(_CALLS):
        gates.split(rules[0], column, rows[0], rows[1], rows[2])


@numba.njit
def copy_twice(rules: np.ndarray, column: np.ndarray, rows: np.ndarray) -> None:
    for _ in range(_CALLS):
        for i in range(0, len(column), BYTES):
            whole = load_wide(rows[0], i)
            store(rows[1], i, whole)
            store(rows[2], i, whole)


@numba.njit
def dots(rules: np.ndarray, column: np.ndarray, rows: np.ndarray) -> None:
    for _ in range(_CALLS):
        rows[0, 0] = 1e-9 * sum(gates.dots(rows[0], rows[1], rows[2], rows[3], len(column)))


@numba.njit
def add_four(rules: np.ndarray, column: np.ndarray, rows: np.ndarray) -> None:
    for _ in range(_CALLS):
        first = second = wide(0)
        for i in range(0, len(column), BYTES):
            first = first + (load_wide(rows[0], i) + load_wide(rows[1], i))
            second = second + (load_wide(rows[2], i) + load_wide(rows[3], i))
        rows[0, 0] = 1e-9 * total(first + second)


def nanoseconds(run: Callable[..., None]) -> float:
    """For 100 rows."""
    rules, column = np.zeros(1, RULE), aligned(gates.BLOCK, np.uint8, 0)
    rules["cut"], rules["width"], column[:] = 100, 40, np.arange(gates.BLOCK) % 200
    rows, times = gates.room(4), []
    for _ in range(8):
        started = time.process_time()
        run(rules, column, rows)
        times.append(time.process_time() - started)
    return 1e11 * min(times) / _CALLS / gates.BLOCK


def main() -> None:
    pairs = {"divide a node's weights": (split, copy_twice), "three dot products": (dots, add_four)}
    rows = [[name, *map(nanoseconds, pair)] for name, pair in pairs.items()]
    table = pd.DataFrame(rows, columns=["pass", "ns for 100 rows", "limit"])
    print(hardware())
    print(markdown(table.assign(ratio=table["ns for 100 rows"] / table["limit"])))


if __name__ == "__main__":
    main()

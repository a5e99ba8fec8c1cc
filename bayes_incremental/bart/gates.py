"""Passes over a block of rows for smooth trees, where each row has a weight in every leaf.

A tree's weights are made anew for each block. That is quicker than fetching them from beyond the
first-level cache.
"""

from typing import Any

import numpy as np

from ..compiled import step
from .bins import MISSING
from .rows import goes_right, read_rule
from .simd import (
    BYTES,
    FLOATS,
    aligned,
    floats,
    load,
    multiply_add,
    quarters,
    store,
    to_floats,
    total,
    twos,
    where,
)

BLOCK = 768  # Rows, so that the weights of a usual tree fill most of a 32 KB cache.


def room(rows: int) -> np.ndarray:
    """That many rows of weights for one block."""
    return aligned((rows, BLOCK), np.float32, 1)


@step
def is_sharp(rule: np.void) -> bool:
    """Whether each row goes wholly to one side."""
    return rule["categorical"] or rule["width"] <= 1


@step
def split(
    rule: np.void, column: np.ndarray, node: np.ndarray, left: np.ndarray, right: np.ndarray
) -> None:
    """Share out the weights `node`, at as many rows as the column has. `left` may be `node`.

    The right's part rises in a straight line from 0 to 1, over `rule.width` codes about the cut.
    """
    if is_sharp(rule):
        read = read_rule(rule)
        for start in range(0, len(column), BYTES):
            doubled = twos(goes_right(read, load(column, start)))
            for k in range(4):
                _share(doubled[k] * 0.5, node, left, right, start + k * FLOATS)
        return
    slope = 1 / rule["width"]
    base, if_missing = floats(0.5 - (rule["cut"] + 0.5) * slope), 1 - np.int64(rule["missing_left"])
    for start in range(0, len(column), BYTES):
        codes = quarters(load(column, start))
        for k in range(4):
            share = multiply_add(to_floats(codes[k]), floats(slope), base)
            share = where(share > 0, share, 0)
            share = where(codes[k] == MISSING, if_missing, where(floats(1) > share, share, 1))
            _share(share, node, left, right, start + k * FLOATS)


@step
def _share(share: Any, node: np.ndarray, left: np.ndarray, right: np.ndarray, i: int) -> None:
    whole = load(node, i)
    store(right, i, whole * share)
    store(left, i, whole - whole * share)


@step
def add(out: np.ndarray, factors: np.ndarray, weights: np.ndarray, terms: int) -> None:
    """Add to `out` the first rows of the weights, each times its factor."""
    for i in range(0, len(out), BYTES):
        a, b = load(out, i), load(out, i + FLOATS)
        c, d = load(out, i + 2 * FLOATS), load(out, i + 3 * FLOATS)
        for term in range(terms):
            factor, at = floats(factors[np.uint64(term)]), term * BLOCK + i
            a = multiply_add(factor, load(weights, at), a)
            b = multiply_add(factor, load(weights, at + FLOATS), b)
            c = multiply_add(factor, load(weights, at + 2 * FLOATS), c)
            d = multiply_add(factor, load(weights, at + 3 * FLOATS), d)
        store(out, i, a)
        store(out, i + FLOATS, b)
        store(out, i + 2 * FLOATS, c)
        store(out, i + 3 * FLOATS, d)


@step
def dot(left: np.ndarray, right: np.ndarray, rows: int) -> float:
    a = b = c = d = floats(0)
    for i in range(0, rows, BYTES):
        a = multiply_add(load(left, i), load(right, i), a)
        b = multiply_add(load(left, i + FLOATS), load(right, i + FLOATS), b)
        c = multiply_add(load(left, i + 2 * FLOATS), load(right, i + 2 * FLOATS), c)
        d = multiply_add(load(left, i + 3 * FLOATS), load(right, i + 3 * FLOATS), d)
    return total((a + b) + (c + d))


@step
def tally(
    column: np.ndarray,
    leaves: tuple[np.ndarray, np.ndarray],
    values: tuple[float, float],
    residual: np.ndarray,
    table: np.ndarray,
) -> None:
    """Add to each code's sums: two leaves' weight times their target, and its square."""
    for place in range(len(column)):
        byte = place % BYTES
        i = np.uint64(place - byte + byte % 4 * FLOATS + byte // 4)
        left, right, entry = leaves[0][i], leaves[1][i], table[column[np.uint64(place)]]
        entry[0] += (left + right) * (residual[i] + left * values[0] + right * values[1])
        entry[1] += (left + right) ** 2

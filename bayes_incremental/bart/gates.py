"""Passes over a block of rows for smooth trees, where each row has a weight in every leaf.

A tree's weights are recomputed for each block, which is quicker than fetching them from beyond the
first-level cache.
"""

from typing import Any

import numpy as np

from ..runtime.compiled import step
from .bins import MISSING
from .rows import goes_right, read_rule
from .simd import (
    BYTES,
    FLOATS,
    aligned,
    joined,
    load,
    load_wide,
    multiply_add,
    quarters,
    store,
    to_floats,
    total,
    twos,
    where,
    wide,
)

BLOCK = 768  # Rows, so that the weights of a usual tree fill most of a 32 KB cache.


def room(rows: int) -> np.ndarray:
    """A buffer with that many rows of weights for one block, all 1."""
    return aligned((rows, BLOCK), np.float32, 1)


@step
def is_sharp(rule: np.void) -> bool:
    """Whether each row goes wholly to one side."""
    return rule["categorical"] or rule["width"] <= 1


@step
def split(
    rule: np.void, column: np.ndarray, node: np.ndarray, left: np.ndarray, right: np.ndarray
) -> None:
    """Divide a node's weights between its children, at the column's rows. `left` may be `node`.

    The right child's share rises linearly from 0 to 1, over `rule.width` codes about the cut.
    """
    if is_sharp(rule):
        read = read_rule(rule)
        for i in range(0, len(column), BYTES):
            _share(joined(twos(goes_right(read, load(column, i)))) * 0.5, node, left, right, i)
        return
    slope = 1 / rule["width"]
    base, if_missing = wide(0.5 - (rule["cut"] + 0.5) * slope), 1 - np.int64(rule["missing_left"])
    for i in range(0, len(column), BYTES):
        codes = joined(quarters(load(column, i)))
        share = to_floats(codes) * slope + base
        share = where(share > 0, share, 0)
        share = where(codes == MISSING, if_missing, where(wide(1) > share, share, 1))
        _share(share, node, left, right, i)


@step
def _share(share: Any, node: np.ndarray, left: np.ndarray, right: np.ndarray, i: int) -> None:
    whole = load_wide(node, i)
    store(right, i, whole * share)
    store(left, i, whole - whole * share)


@step
def add(out: np.ndarray, factors: np.ndarray, weights: np.ndarray, terms: int) -> None:
    """Add to `out` the first rows of the weights, each times its factor."""
    for i in range(0, len(out), BYTES):
        sums = load_wide(out, i)
        for term in range(terms):
            factor = wide(factors[np.uint64(term)])
            sums = multiply_add(factor, load_wide(weights, term * BLOCK + i), sums)
        store(out, i, sums)


@step
def add_one(out: np.ndarray, factor: float, weights: np.ndarray) -> None:
    """`add` for one row of weights. It is not fused, so every processor rounds alike."""
    for i in range(0, len(out), BYTES):
        store(out, i, load_wide(out, i) + load_wide(weights, i) * factor)


@step
def dots(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, rows: int
) -> tuple[float, float, float]:
    """The dot products a·a, a·b and c·d. One alone takes as long, waiting for its own last sum."""
    aa = ab = cd = wide(0)
    for i in range(0, rows, BYTES):
        own = load_wide(a, i)
        aa = multiply_add(own, own, aa)
        ab = multiply_add(own, load_wide(b, i), ab)
        cd = multiply_add(load_wide(c, i), load_wide(d, i), cd)
    return total(aa), total(ab), total(cd)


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

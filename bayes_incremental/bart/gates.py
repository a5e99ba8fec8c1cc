"""Passes over the rows for smooth trees, where each row has a weight in every leaf."""

from typing import Any

import numpy as np

from ..compiled import step
from .bins import MISSING
from .rows import RUN, in_subset
from .simd import BYTES, FLOATS, floats, load, quarters, store, to_floats, total, where


@step
def open_gate(rule: np.void, column: np.ndarray, node: np.ndarray, right: np.ndarray) -> None:
    """Set `right` to the part of the weights `node` that the rule sends right.

    That part rises in a straight line from 0 to 1, over `rule.width` codes about the cut.
    """
    subset, categorical = load(rule["subset"], 0), rule["categorical"]
    slope = 1.0 if categorical else 1 / max(1, rule["width"])
    start = 0.0 if categorical else 0.5 - (rule["cut"] + 0.5) * slope
    if_missing = 1 - np.int64(rule["missing_left"])
    for block in range(0, len(column), BYTES):
        codes = load(column, block)
        parts = quarters(where(in_subset(subset, codes), 1, 0) if categorical else codes)
        for k in range(4):
            share = _clip(to_floats(parts[k]) * slope + start)
            share = where(parts[k] == MISSING, if_missing, share)
            store(right, block + k * FLOATS, load(node, block + k * FLOATS) * share)


@step
def _clip(values: Any) -> Any:
    values = where(values > 0, values, 0)
    return where(floats(1) > values, values, 1)


@step
def combine(out: np.ndarray, first: np.ndarray, factor: float, second: np.ndarray) -> None:
    """out = first + factor * second."""
    for block in range(0, len(out), BYTES):
        for k in range(4):
            i = block + k * FLOATS
            store(out, i, load(first, i) + load(second, i) * factor)


@step
def dot(left: np.ndarray, right: np.ndarray) -> float:
    result = 0.0
    for start in range(0, len(left), RUN):
        a = b = c = d = floats(0)
        for i in range(start, min(start + RUN, len(left)), BYTES):
            a += load(left, i) * load(right, i)
            b += load(left, i + FLOATS) * load(right, i + FLOATS)
            c += load(left, i + 2 * FLOATS) * load(right, i + 2 * FLOATS)
            d += load(left, i + 3 * FLOATS) * load(right, i + 3 * FLOATS)
        result += total(a + b + c + d)
    return result


@step
def tally(column: np.ndarray, node: np.ndarray, values: np.ndarray, table: np.ndarray) -> None:
    """For each code, the sums of weight times value and of squared weight."""
    for code in range(256):
        table[code, 0] = table[code, 1] = 0
    for block in range(0, len(column), BYTES):
        for byte in range(BYTES):
            i = np.uint64(block + byte % 4 * FLOATS + byte // 4)
            entry = table[column[np.uint64(block + byte)]]
            entry[0] += node[i] * values[i]
            entry[1] += node[i] * node[i]

"""Passes over the rows for trees with sharp splits. The sampler spends its time here."""

from typing import Any

import numpy as np

from ..compiled import step
from .simd import BYTES, FLOATS, count, floats, load, quarters, store, take, total, where

# Single-precision sums move to double precision after this many rows.
RUN = 4096
_BITS = np.tile(1 << np.arange(8), 4).astype(np.uint8)


@step
def in_subset(subset: Any, codes: Any) -> Any:
    return (take(subset, codes >> 3) & take(load(_BITS, 0), codes & 7)) > 0


@step
def mark_right(
    rule: np.void, column: np.ndarray, slots: np.ndarray, a: int, b: int, right: np.ndarray
) -> int:
    """Mark and count the rows in slots a and b that the rule sends right."""
    marked = 0
    subset, categorical = load(rule["subset"], 0), rule["categorical"]
    # Adding 1 wraps the missing code, 255, round to the far left.
    shift = rule["missing_left"]
    cut = rule["cut"] + shift
    for i in range(0, len(slots), BYTES):
        slot, codes = load(slots, i), load(column, i)
        goes = in_subset(subset, codes) if categorical else codes + shift > cut
        goes = goes & ((slot == a) | (slot == b))
        store(right, i, where(goes, 1, 0))
        marked += count(goes)
    return marked


@step
def send_right(rule: np.void, column: np.ndarray, slots: np.ndarray, a: int, b: int) -> None:
    """Move to slot b the rows in slot a that the rule sends right."""
    subset, categorical = load(rule["subset"], 0), rule["categorical"]
    shift = rule["missing_left"]
    cut = rule["cut"] + shift
    for i in range(0, len(slots), BYTES):
        slot, codes = load(slots, i), load(column, i)
        goes = in_subset(subset, codes) if categorical else codes + shift > cut
        store(slots, i, where(goes & (slot == a), b, slot))


@step
def count_marked(slots: np.ndarray, slot: int, right: np.ndarray) -> int:
    """The number of marked rows in a slot."""
    marked = 0
    for i in range(0, len(slots), BYTES):
        marked += count((load(slots, i) == slot) & (load(right, i) > 0))
    return marked


@step
def tally(column: np.ndarray, side: np.ndarray, residual: np.ndarray, table: np.ndarray) -> None:
    """The residuals' sum and count, in `table[side, code]`."""
    for i in range(len(table)):
        for code in range(256):
            table[i, code, 0] = table[i, code, 1] = 0
    for block in range(0, len(side), BYTES):
        for byte in range(BYTES):
            row = np.uint64(block + byte)  # Unsigned, to skip the check for a negative index.
            entry = table[side[row], column[row]]
            entry[0] += residual[np.uint64(block + byte % 4 * FLOATS + byte // 4)]
            entry[1] += np.float32(1)


@step
def mark_sides(slots: np.ndarray, a: int, b: int, side: np.ndarray) -> None:
    """Mark the rows in slot a with 1, those in slot b with 2, and the rest with 0."""
    for i in range(0, len(slots), BYTES):
        slot = load(slots, i)
        store(side, i, where(slot == a, 1, where(slot == b, 2, 0)))


@step
def reassign(slots: np.ndarray, a: int, b: int, right: np.ndarray) -> None:
    """Of the rows in slots a and b, put the marked ones in b and the others in a."""
    for i in range(0, len(slots), BYTES):
        slot = load(slots, i)
        store(slots, i, where(load(right, i) > 0, b, where(slot == b, a, slot)))


@step
def merge(slots: np.ndarray, a: int, b: int, last: int) -> None:
    """Empty slot b into slot a, then fill the gap from the last slot."""
    for i in range(0, len(slots), BYTES):
        slot = load(slots, i)
        slot = where(slot == b, a, slot)
        store(slots, i, where(slot == last, b, slot))


@step
def add_to_slot(value: float, slots: np.ndarray, slot: int, out: np.ndarray) -> None:
    """Add a value to the rows of one slot."""
    for block in range(0, len(slots), BYTES):
        here = quarters(load(slots, block))
        for k in range(4):
            i = block + k * FLOATS
            store(out, i, load(out, i) + where(here[k] == slot, value, 0))


@step
def add_leaves(values: np.ndarray, leaves: int, slots: np.ndarray, out: np.ndarray) -> None:
    """Add to each row its slot's value. `values` must be padded to whole vectors."""
    if leaves <= FLOATS:
        table = load(values, 0)
        for block in range(0, len(slots), BYTES):
            here = quarters(load(slots, block))
            for k in range(4):
                i = block + k * FLOATS
                store(out, i, load(out, i) + take(table, here[k]))
        return
    for first in range(0, leaves, FLOATS):
        table = load(values, first)
        for i in range(0, len(slots), FLOATS):
            slot = quarters(load(slots, i - i % BYTES))[i // FLOATS % 4]
            store(out, i, load(out, i) + where((slot & 248) == first, take(table, slot & 7), 0))


@step
def settle_and_sum(
    change: np.ndarray,
    previous: np.ndarray,
    slots: np.ndarray,
    leaves: int,
    right: np.ndarray,
    residual: np.ndarray,
    sums: np.ndarray,
) -> float:
    """Finish one tree and start the next, in one pass.

    Adds the previous tree's `change`, of up to eight slots, to the residuals. Sums them for each
    slot but 0, which the caller has from the total. Returns their sum over the marked rows.
    """
    marked = 0.0
    for slot in range(leaves + 4):
        sums[slot] = 0.0
    for start in range(0, len(slots), RUN):
        stop = min(start + RUN, len(slots))
        run = previous, slots, right, residual, start, stop
        # A constant number of leaves gives each case a loop without a branch.
        if leaves <= 2:
            marked += _settle_run(change, run, 2, sums)
        elif leaves == 3:
            marked += _settle_run(change, run, 3, sums)
        else:
            marked += _settle_run(change, run, 4, sums)
        for first in range(4, leaves, 2):
            _sum_two(slots, residual, start, stop, first, sums)
    return marked


@step
def _settle_run(change: np.ndarray, run: tuple, leaves: int, sums: np.ndarray) -> float:
    previous, slots, right, residual, start, stop = run
    table = load(change, 0)
    marked = one = two = three = floats(0)
    for block in range(start, stop, BYTES):
        before, now = quarters(load(previous, block)), quarters(load(slots, block))
        marks = quarters(load(right, block))
        for k in range(4):
            i = block + k * FLOATS
            value = load(residual, i) + take(table, before[k])
            store(residual, i, value)
            here = now[k]
            marked += where(marks[k] == 0, 0, value)
            one += where(here == 1, value, 0)
            if leaves > 2:
                two += where(here == 2, value, 0)
            if leaves > 3:
                three += where(here == 3, value, 0)
    sums[1] += total(one)
    sums[2] += total(two)
    sums[3] += total(three)
    return total(marked)


@step
def _sum_two(
    slots: np.ndarray, residual: np.ndarray, start: int, stop: int, first: int, sums: np.ndarray
) -> None:
    one = two = floats(0)
    for block in range(start, stop, BYTES):
        now = quarters(load(slots, block))
        for k in range(4):
            value, here = load(residual, block + k * FLOATS), now[k]
            one += where(here == first, value, 0)
            two += where(here == first + 1, value, 0)
    sums[first] += total(one)
    sums[first + 1] += total(two)

"""The sampler's passes over the rows, compiled for any processor.

    python -m tests.bart.passes TRIPLE CPU FEATURES FOLDER

writes each pass's assembly to NAME.s. If the folder has cases in NAME.in, it runs them into
NAME.out. numba compiles for one processor in a process, so this needs its own. A pass takes only
the address of a `MEMORY`, so that it can also be run without Python.
"""

import os
import sys
from collections import namedtuple
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np

if __name__ == "__main__":  # Before numba is imported, which is when it asks.
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    llvm.get_process_triple = lambda: sys.argv[1]
    os.environ.update(NUMBA_CPU_NAME=sys.argv[2], NUMBA_CPU_FEATURES=sys.argv[3])

import numba

from bayes_incremental.bart import gates, rows, simd, weighted
from bayes_incremental.bart.state import RULE, TREE
from bayes_incremental.runtime.compiled import step

ROWS = rows.RUN + 3 * simd.BYTES
MEMORY = np.dtype(
    [
        ("size", np.int64),  # Not a constant, so that the loops are compiled as in the sampler.
        ("abc", np.int64, 3),
        ("has_rule", np.bool_),
        ("counts", np.float64, 4),
        ("sums", np.float64, 8),
        ("tallies", np.float64, (256, 2)),
        ("trees", TREE, (1,)),
        ("rules", RULE, (1, 1)),
        ("codes", np.uint8, ROWS),
        ("slots", np.uint8, ROWS),
        ("groups", np.uint8, ROWS),
        ("values", np.float32, 24),
        ("residual", np.float32, ROWS),
        ("powers", np.float32, ROWS),
        ("out", np.float32, ROWS),
    ],
    align=True,
)
# What the passes read of the sampler's state.
State = namedtuple("State", "trees rules codes slots groups change residual powers sums")
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@step
def state_in(m):
    slots, groups = m.slots[: m.size], m.groups[: m.size]
    floats = m.values[:], m.residual[:], m.powers[:]
    return State(m.trees[:], m.rules[:], (m.codes[:],), (slots,), groups, *floats, m.sums[:])


def visit(m):
    leaves = m.abc[0], m.abc[1], m.abc[2]
    m.counts[0], m.counts[1] = rows.visit(state_in(m), 0, leaves, m.has_rule)


def add_leaves(m):
    rows.add_leaves(m.values, m.trees[0].leaves, m.slots[: m.size], m.residual)


def send_right(m):
    rows.send_right(m.rules[0, 0], m.codes, m.slots[: m.size], m.abc[0], m.abc[1])


def mark_right(m):
    rows.mark_right(m.rules[0, 0], m.codes, m.groups[: m.size])


def tally(m):
    rows.tally(m.codes, m.groups[: m.size], m.values, m.residual, m.tallies)


def sum_groups(m):
    m.counts[0], m.counts[1], m.counts[2], m.counts[3] = weighted.sum_groups(state_in(m))


def split(m):
    gates.split(m.rules[0, 0], m.codes[: m.size], m.residual, m.powers, m.out)


def take(m):
    table = simd.load(m.values, 0)
    for block in range(0, m.size, simd.BYTES):
        index = simd.quarters(simd.load(m.codes, block))
        for k in range(4):
            simd.store(m.out, block + k * simd.FLOATS, simd.take(table, index[k]))


PASSES = visit, add_leaves, send_right, mark_right, tally, sum_groups, split, take


def main(folder):
    signature = (numba.from_dtype(MEMORY),)
    for function in PASSES:
        compiled, path = numba.njit(signature, **OPTIONS)(function), folder / function.__name__
        path.with_suffix(".s").write_text(compiled.inspect_asm(signature))
        if path.with_suffix(".in").exists():
            cases = np.fromfile(path.with_suffix(".in"), MEMORY)
            for case in cases:
                compiled(case)
            cases.tofile(path.with_suffix(".out"))


if __name__ == "__main__":
    main(Path(sys.argv[4]))

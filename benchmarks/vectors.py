"""What the sampler loses without AVX2, on an x86 processor that has it.

    python -m benchmarks.vectors [--rows 2000 20000] [--repeats 5]

The sampler is compiled twice, each time in a process of its own: for this processor, and for one
with SSE4.2, whose registers are as wide as NEON's. The two take turns. Times are the least CPU
time of a sweep over the repeats, and leave out compilation, which a first run pays for.
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from itertools import product
from multiprocessing import get_context
from unittest.mock import patch

import llvmlite.binding as llvm
import numpy as np
import pandas as pd
from numba.core.registry import cpu_target

from bayes_incremental.bart import Bins, Chain, TreePrior

from .common import hardware, markdown
from .sampler import friedman

TARGETS = {
    "AVX2": {},
    "SSE": {"NUMBA_CPU_NAME": "nehalem", "NUMBA_CPU_FEATURES": "+ssse3,+sse4.2,+popcnt"},
}
TREES = {"sharp": 200, "smooth": 50}
SWEEPS = 100


def worker(settings: dict[str, str]) -> ProcessPoolExecutor:
    """A process that has the settings from its start, since numba reads them on import."""
    others = {name: value for name, value in os.environ.items() if name not in TARGETS["SSE"]}
    pool = ProcessPoolExecutor(1, get_context("spawn"))
    with patch.dict(os.environ, others | settings, clear=True):
        found = pool.submit(features).result()
    if ("+avx2" in found) == bool(settings):
        raise RuntimeError(f"With the settings {settings}, numba compiles for {found}.")
    return pool


def features() -> str:
    return cpu_target.target_context.codegen().magic_tuple()[2]


def milliseconds(kind: str, rows: int) -> float:
    """A sweep's CPU time, once the trees have grown."""
    rng = np.random.default_rng(0)
    X = rng.random((rows, 10))
    y = rng.normal(friedman(X))
    y = (y - y.mean()) / np.ptp(y)
    bins = Bins.learn(X.T)
    prior = TreePrior(TREES[kind], sigma=y.std() / 2, sigma_df=3, smooth=kind == "smooth")
    chain = Chain(bins, bins.codes(X.T), y, prior, rng)
    chain.sweep(SWEEPS)
    started = time.process_time()
    chain.sweep(SWEEPS)
    return 1000 * (time.process_time() - started) / SWEEPS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[2000, 20_000])
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    if not llvm.get_host_cpu_features().get("avx2"):
        parser.error("This processor has no AVX2 to compare with.")
    print(hardware())
    records = []
    with ExitStack() as stack:
        pools = [stack.enter_context(worker(settings)) for settings in TARGETS.values()]
        for kind, rows in product(TREES, options.rows):
            times = [
                [pool.submit(milliseconds, kind, rows).result() for pool in pools]
                for _ in range(options.repeats)
            ]
            wide, narrow = np.min(times, axis=0)
            records.append([f"{TREES[kind]} {kind}", f"{rows:,}", wide, narrow, narrow / wide])
    columns = ["trees", "rows", *(f"ms a sweep, {name}" for name in TARGETS), "ratio"]
    print(markdown(pd.DataFrame(records, columns=columns)))


if __name__ == "__main__":
    main()

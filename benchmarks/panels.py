"""Time and memory over time: against one period, by units and periods, and by horizons.

    python -m benchmarks.panels [--only ratio growth horizons]

Each run has a new process, to measure its peak memory, and starts with a small fit that loads the
compiled code.
"""

import argparse
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

import bayes_incremental as bi

from .common import hardware, markdown
from .real_data import union

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 50, "tune": 50, "chains": 2, "folds": 2}


def one_period() -> None:
    bi.simulate.small(1000, 0).model().fit(**QUIET)


def panel(units: int, periods: int, options: dict[str, int], thin: int | None = None) -> None:
    engines = {f"{role}_model": bi.BART(thin=thin) for role in ("propensity", "outcome")}
    bi.simulate.feedback(units, 0, periods=periods).model(**engines).fit(**QUIET, **options)


def with_dropout() -> None:
    bi.simulate.attrition(1000, 0, periods=5).model().fit(**QUIET)


def horizons(which: str | None) -> None:
    union(Path()).fit(horizons=which, **QUIET)


GROWTH = [(1000, 5), (4000, 5), (16_000, 5), (1000, 10), (1000, 20), (1000, 40)]
JOBS: dict[str, dict[str, Callable[[], None]]] = {
    "ratio": {
        "1,000 rows, one period": one_period,
        "1,000 units, 5 periods": partial(panel, 1000, 5, {}),
        "the same, with dropout": with_dropout,
    },
    "growth": {
        f"{units:,} units, {periods} periods, short chains": partial(
            panel, units, periods, SHORT, thin=1
        )
        for units, periods in GROWTH
    },
    "horizons": {
        "union, the last horizon": partial(horizons, None),
        "union, all eight": partial(horizons, "all"),
    },
}


def measure(job: Callable[[], None]) -> dict[str, float]:
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    bi.simulate.feedback(100, 0, periods=2).model().fit(5, tune=5, chains=1, folds=2, **QUIET).cie(
        2
    )
    start = time.perf_counter()
    job()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return {"seconds": time.perf_counter() - start, "peak GB": peak}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    args = parser.parse_args()
    print(hardware())
    for group in args.only:
        rows = []
        for name, job in JOBS[group].items():
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                rows.append({"run": name} | pool.submit(measure, job).result())
        table = pd.DataFrame(rows)
        print(markdown(table.assign(ratio=table["seconds"] / table["seconds"][0])), flush=True)


if __name__ == "__main__":
    main()

"""Our sampler beside bartz, stochtree and pymc-bart, on one core each.

    pip install ".[benchmarks]"
    python -m benchmarks.sampler [--rows 2000 20000 200000] [--peers bartz]

Each runs one chain of 200 trees in a process of its own, and predicts at 1,000 new rows. Times
include that prediction, and leave out compilation, which a first run pays for.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayes_incremental as bi

from .common import hardware, markdown

TREES = 200
type Sampler = Callable[[np.ndarray, np.ndarray, np.ndarray, str, int], np.ndarray]


def friedman(X: np.ndarray) -> np.ndarray:
    return 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2 + X[:, 3:5] @ [10, 5]


def rough(X: np.ndarray) -> np.ndarray:
    """Waves, jumps and a three-way interaction, which need deeper trees."""
    corner = (X[:, 2] > 0.3) & (X[:, 3] > 0.5) & (X[:, 4] < 0.6)
    return 5 * np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1]) + 6 * corner + 3 * (X[:, 5] > X[:, 6])


def engine(make: Callable[[], Any]) -> Sampler:
    def sample(X: np.ndarray, y: np.ndarray, new: np.ndarray, family: str, steps: int) -> Any:
        options = {"draws": steps, "tune": steps, "chains": 1, "cores": 1, "random_seed": 0}
        return make().fit(X, y, family=family, **options).predict(new)[0]

    return sample


def bartz(X: np.ndarray, y: np.ndarray, new: np.ndarray, family: str, steps: int) -> np.ndarray:
    from bartz.BART import gbart

    kind = "pbart" if family == "bernoulli" else "wbart"
    options = {"ntree": TREES, "ndpost": steps, "nskip": steps, "keepevery": 1, "printevery": None}
    latent = np.asarray(gbart(X, y, type=kind, seed=0, **options).predict(new))
    return special.ndtr(latent) if family == "bernoulli" else latent


def stochtree(X: np.ndarray, y: np.ndarray, new: np.ndarray, family: str, steps: int) -> np.ndarray:
    from stochtree import BARTModel, OutcomeModel

    general: dict[str, Any] = {"random_seed": 0, "num_threads": 1}
    if family == "bernoulli":
        general |= {
            "outcome_model": OutcomeModel("binary", "probit"),
            "sample_sigma2_global": False,
        }
    model, lengths = BARTModel(), {"num_gfr": 0, "num_burnin": steps, "num_mcmc": steps}
    forest = {"num_trees": TREES}
    model.sample(X, y, X_test=new, general_params=general, mean_forest_params=forest, **lengths)
    return special.ndtr(model.y_hat_test.T) if family == "bernoulli" else model.y_hat_test.T


# Each sampler, and the most rows that it is given before it takes too long.
OURS: dict[str, tuple[Sampler, float]] = {
    "bi.BART, 200 trees": (engine(lambda: bi.BART(TREES, thin=1)), np.inf),
    "bi.BART, 50 smooth trees": (engine(lambda: bi.BART(50, thin=1, smooth=True)), 20_000),
}
PEERS: dict[str, tuple[Sampler, float]] = {
    "bartz": (bartz, np.inf),
    "stochtree": (stochtree, 2000),
    "pymc-bart": (engine(lambda: bi.PyMCBART(trees=TREES)), 2000),
}


def measure(name: str, function: Callable, family: str, rows: int, steps: int) -> dict[str, Any]:
    from arviz_stats.base import array_stats

    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    X, new = rng.random((rows, 10)), rng.random((1000, 10))
    mean, truth = function(X), function(new)
    if family == "bernoulli":
        mean, truth = (special.ndtr((f - mean.mean()) / mean.std()) for f in (mean, truth))
    y = rng.normal(mean) if family == "gaussian" else 1.0 * (rng.random(rows) < mean)

    sample = (OURS | PEERS)[name][0]
    # JAX compiles for each shape and length, so bartz warms up on the very same problem.
    sample(X, y, new, family, steps if name == "bartz" else 5)
    started = time.perf_counter()
    draws = sample(X, y, new, family, steps)
    seconds = time.perf_counter() - started
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    ess = np.median([array_stats.ess(trace[None].astype(float)) for trace in draws.T[:200]])
    return {
        "sampler": name,
        "seconds": seconds,
        "RMSE": float(np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2))),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "ESS/s": ess / seconds,
    }


def contest(function: Callable, family: str, rows: int, peers: list[str]) -> pd.DataFrame:
    """Every sampler on one problem, with ratios to the best peer in each column."""
    steps = 500 if rows <= 20_000 else 50
    names = [name for name, (_, most) in (OURS | PEERS).items() if rows <= most]
    names = [name for name in names if name in OURS or name in peers]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(measure, name, function, family, rows, steps) for name in names]
        table = pd.DataFrame([run.result() for run in runs])
    best = table[table["sampler"].isin(list(PEERS))]
    table["speed ratio"] = best["seconds"].min() / table["seconds"]
    table["RMSE ratio"] = table["RMSE"] / best["RMSE"].min()
    table["ESS/s ratio"] = table["ESS/s"] / best["ESS/s"].max()
    table.insert(0, "problem", f"{function.__name__}, {family}, n = {rows:,}")
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[2000, 20_000, 200_000])
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    args = parser.parse_args()
    print(hardware())
    for rows in args.rows:
        problems = [(friedman, "gaussian"), (friedman, "bernoulli")]
        problems += [(rough, "gaussian")] * (rows == 20_000)
        tables = (contest(*problem, rows, args.peers) for problem in problems)
        print(markdown(pd.concat(tables)), flush=True)


if __name__ == "__main__":
    main()

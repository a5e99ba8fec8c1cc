"""Our PyMC step beside pymc-bart's, on the Friedman function plus hospital intercepts.

    python -m benchmarks.pymc_step

Each time is that of building the model and of `pm.sample`, with one chain. A short run of each
comes first, so that neither pays for compilation that is cached on disk.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayes_incremental as bi
from bayes_incremental.nuisance.engines.pymc.particle_gibbs import local_bart
from bayes_incremental.nuisance.engines.pymc.silence import quiet
from benchmarks.common import hardware, markdown

HOSPITALS = 20


def ours(X: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    return bi.BARTVariable("f", X, mu=y.mean(), sigma=y.std(), **options)


VARIABLES: dict[str, Callable[..., Any]] = {
    "pymc-bart, 200 trees": partial(local_bart, "f", m=200),
    "pymc-bart, 50 trees (its default)": partial(local_bart, "f", m=50),
    "BARTVariable, 200 trees, 1 sweep a step": partial(ours, sweeps=1),
    "BARTVariable, 200 trees, 5 sweeps (our default)": ours,
    "BARTVariable, 50 smooth trees, 5 sweeps": partial(ours, trees=50, smooth=True),
}


def run(variable: Callable[..., Any], rows: int, steps: int) -> dict[str, float]:
    """The time, and the errors at the training rows."""
    rng = np.random.default_rng(0)
    X, hospital = rng.random((rows, 10)), rng.integers(HOSPITALS, size=rows)
    effects = rng.normal(size=HOSPITALS)
    effects -= effects.mean()
    friedman = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
    truth = friedman + 10 * X[:, 3] + 5 * X[:, 4] + effects[hospital]
    y = rng.normal(truth)

    start = time.perf_counter()
    with quiet(), pm.Model():
        f = variable(X, y)
        intercepts = pm.ZeroSumNormal("intercepts", pm.HalfNormal("spread", 2), shape=HOSPITALS)
        pm.Normal("y", f + intercepts[hospital], pm.HalfNormal("sigma", 5), observed=y)
        options = {"chains": 1, "cores": 1, "quiet": True, "compute_convergence_checks": False}
        posterior = pm.sample(steps, tune=steps, random_seed=1, **options)["posterior"]
    seconds = time.perf_counter() - start

    drawn = posterior["intercepts"].to_numpy()[0]
    mean = posterior["f"].to_numpy()[0] + drawn[:, hospital]
    lower, upper = np.quantile(mean, [0.025, 0.975], axis=0)
    return {
        "seconds": seconds,
        "RMSE of the mean": np.sqrt(np.mean((mean.mean(axis=0) - truth) ** 2)),
        "95% coverage": np.mean((lower < truth) & (truth < upper)),
        "RMSE of the intercepts": np.sqrt(np.mean((drawn.mean(axis=0) - effects) ** 2)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--steps", type=int, default=500, help="to tune, and then to keep")
    arguments = parser.parse_args()
    records = []
    for name, variable in VARIABLES.items():
        run(variable, arguments.rows, 2)
        records.append({"variable": name} | run(variable, arguments.rows, arguments.steps))
    table = pd.DataFrame(records)
    table.insert(2, "times faster", table["seconds"][0] / table["seconds"])
    print(f"{arguments.rows:,} rows, {arguments.steps} + {arguments.steps} steps; {hardware()}\n")
    print(markdown(table))


if __name__ == "__main__":
    main()

"""Predictive checks and changes in quantiles against the truth, with real BART fits.

    python -m benchmarks.predictive [--runs 50] [--designs costs counts] [--workers 2]
    python -m benchmarks.predictive --time

The fits are kept in benchmarks/runs/fits, and the scores in
benchmarks/runs/predictive.jsonl. `--time` sets a default fit against one with normal noise.
"""

import argparse
import time
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import bayes_incremental as bi

from .common import RUNS, fitted, hardware, markdown, resume
from .scale import NHEFS

DESIGNS = ["costs", "counts", "unequal_noise", "few_noisy", "survey_dropout"]
DELTA, LEVELS, CENSUS = 5.0, [0.5, 0.9], 2_000_000


@cache
def true_changes(design: str) -> np.ndarray:
    """In the quantiles, from one large population with both outcomes of each row."""
    population, rng = getattr(bi.simulate, design)(10, 0)._population, np.random.default_rng(0)
    pi, *means = population.nuisance(population.at_quantiles(rng.random((4, CENSUS))))
    arms = [population.noise(rng, mean, np.full(CENSUS, a)) for a, mean in enumerate(means)]
    if population.clustering:
        level, effect = rng.normal(0, population.clustering.effect_sd, (2, CENSUS))
        arms = [arms[0] + level, arms[1] + level + effect]
    current, shifted = (
        np.quantile(np.hstack(arms), LEVELS, weights=np.r_[1 - q, q], method="inverted_cdf")
        for q in (pi, DELTA * pi / (DELTA * pi + 1 - pi))
    )
    return shifted - current


def run(design: str, seed: int) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    fit = fitted(getattr(bi.simulate, design)(random_seed=seed), design, seed)
    flagged = int(fit.posterior_predictive().summary()["flagged"].sum())
    table, true = fit.posterior_predictive(DELTA).changes(LEVELS)[2:], true_changes(design)
    median, ninetieth = (table["lower"] <= true) & (true <= table["upper"])
    found = {
        "at most one check flagged": flagged <= 1,
        "median": median,
        "90th percentile": ninetieth,
    }
    return [{"design": design} | found]


def timing() -> pd.DataFrame:
    bi.simulate.small(random_seed=0).model().fit(5, tune=5, progressbar=False)  # Compiles.
    noisy = bi.simulate.unequal_noise(random_seed=0)
    studies = {
        "NHEFS": (bi.load_data("nhefs"), "wt82_71", "qsmk", NHEFS.split()),
        "unequal_noise": (noisy.data, "y", "a", noisy.covariates),
    }
    rows = []
    for name, arguments in studies.items():
        seconds = {}
        for noise in ("normal", "flexible"):
            model, started = bi.Model(*arguments, outcome_model=bi.BART(noise=noise)), time.time()
            fit = model.fit(random_seed=1, progressbar=False)
            seconds[f"{noise}, s"] = time.time() - started
            seconds[f"{noise}, flagged"] = fit.posterior_predictive().summary()["flagged"].sum()
        rows.append(
            {"data": name, **seconds, "ratio": seconds["flexible, s"] / seconds["normal, s"]}
        )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--time", action="store_true")
    args = parser.parse_args()
    if args.time:
        print(hardware(), markdown(timing()), sep="\n\n")
        return
    jobs = [(design, seed) for design in args.designs for seed in range(args.runs)]
    runs = resume(RUNS / "predictive.jsonl", run, jobs, args.workers).groupby("design", sort=False)
    print(markdown(runs.mean().map("{:.0%}".format).assign(runs=runs.size()).reset_index()))


if __name__ == "__main__":
    main()

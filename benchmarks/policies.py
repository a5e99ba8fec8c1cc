"""Coverage of 95% intervals for policies, with the BART fits of the coverage study.

python -m benchmarks.policies [--runs 50] [--designs survey dropout]
"""

import argparse
import warnings
from functools import cache
from typing import Any

import numpy as np

import bayes_incremental as bi

from .common import RUNS, fitted, markdown, resume
from .coverage import quantiles
from .coverage_tables import METHODS

DESIGNS = ["oversampled", "survey", "cluster_habits", "dropout"]
POLICIES = [
    bi.Policy(lambda x: np.where(x.x0 < 0.3, 3, 1), name="a threshold in V"),
    bi.Policy(lambda x: np.where((x.x0 > -0.4) & (x.x2 > 0), 4, 0.5), name="two thresholds"),
    bi.Policy(lambda x: np.exp(0.8 * x.x0 - 0.4 * x.x1), name="smooth"),
]
GRID = {"x0": quantiles("normal", np.arange(1, 20) / 20)}


@cache
def truths(design: str) -> dict[str, np.ndarray]:
    study = getattr(bi.simulate, design)(10)
    return {
        "average": study.truth("cice", POLICIES),
        "curve": study.truth("cice", POLICIES, at=GRID),
    }


def run(design: str, seed: int) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    fit, records = fitted(getattr(bi.simulate, design)(random_seed=seed), design, seed), []
    effects = {"average": fit.cice(POLICIES), "curve": fit.cice(POLICIES, by="x0", at=GRID)}
    for target, effect in effects.items():
        table, truth = effect.summary(), np.repeat(truths(design)[target], len(METHODS))
        table["covered"] = (table["lower"] <= truth) & (truth <= table["upper"])
        shares = table.groupby(["policy", "method"], sort=False)["covered"].mean().reset_index()
        records += shares.assign(design=design, target=target).to_dict("records")
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--designs", nargs="+", default=DESIGNS)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    jobs = [(design, seed) for design in args.designs for seed in range(args.runs)]
    records = resume(RUNS / "policies.jsonl", run, jobs, args.workers)
    for rows in ("policy", "design"):
        table = records.pivot_table("covered", ["target", rows], "method", sort=False)
        print(markdown(table.map("{:.1%}".format).rename(columns=METHODS).reset_index()))


if __name__ == "__main__":
    main()

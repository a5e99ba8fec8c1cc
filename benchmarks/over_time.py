"""Coverage of 95% intervals over time, with real BART fits on the panels of `bi.simulate`.

    python -m benchmarks.over_time [--runs 100] [--designs feedback survival] [--workers 2]

Each run's scores are kept in benchmarks/runs/over_time.jsonl, so the study resumes where it
stopped. After a change that can move them, delete that file.
"""

import argparse
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayes_incremental as bi

from .common import RUNS, markdown, resume
from .coverage_tables import METHODS

# Each design's function, units and periods.
DESIGNS = {
    "feedback": ("feedback", 1000, 4),
    "attrition": ("attrition", 1000, 3),
    "survival": ("survival", 1000, 3),
    "panel_survey": ("panel_survey", 1000, 2),
}
AVERAGES = {
    "CIE(2)": ("cie", 2),
    "CICE(3, 1/3)": ("cice", 3, 1 / 3),
    "CIDE(1)": ("cide", 1),
    "share(2)": ("treated_share", 2),
}
GRID = {"x0": special.ndtri(np.arange(1, 10) / 10)}


@cache
def truths(design: str) -> dict[str, np.ndarray]:
    name, _, periods = DESIGNS[design]
    study = getattr(bi.simulate, name)(10, periods=periods)
    found = {target: study.truth(*query) for target, query in AVERAGES.items()}
    return found | {"CICE by x0": study.truth("cice", 3, 1 / 3, at=GRID)[0]}


def run(design: str, seed: int) -> list[dict[str, Any]]:
    """One data set's records, from the default models with fewer and shorter chains."""
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    name, units, periods = DESIGNS[design]
    engines = {f"{role}_model": bi.BART(thin=1) for role in ("propensity", "outcome", "dropout")}
    model = getattr(bi.simulate, name)(units, seed, periods=periods).model(**engines)
    fit = model.fit(100, tune=120, chains=2, cores=1, random_seed=seed, progressbar=False)
    effects = {
        target: getattr(fit, query)(*deltas) for target, (query, *deltas) in AVERAGES.items()
    }
    effects["CICE by x0"] = fit.cice(3, 1 / 3, by="x0", at=GRID)
    records = []
    for target, effect in effects.items():
        true = truths(design)[target]
        for method, rows in effect.summary().groupby("method", sort=False):
            found = {
                "error": rows["estimate"] - true,
                "std_error": rows["std_error"],
                "covered": (rows["lower"] <= true) & (true <= rows["upper"]),
            }
            about = {"design": design, "target": target, "method": METHODS[method]}
            notes = [note[:60] for note in effect.notes if "held there" not in note]
            records.append(about | {k: v.mean() for k, v in found.items()} | {"notes": notes})
    return records


def report(records: pd.DataFrame) -> str:
    """Coverage, and in brackets the bias in standard errors."""
    rows = []
    for (design, target), own in records.groupby(["design", "target"], sort=False):
        methods = own.groupby("method", sort=False)
        cells = {
            method: f"{runs.covered.mean():.0%} ({runs.error.mean() / runs.std_error.mean():+.2f})"
            for method, runs in methods
        }
        about = {"design": design, "runs": methods.size().max(), "effect": target}
        rows.append(about | cells | {"with a note": f"{own.notes.map(bool).mean():.0%}"})
    return markdown(pd.DataFrame(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--record", type=Path, default=RUNS / "over_time.jsonl")
    args = parser.parse_args()
    jobs = [(design, seed) for seed in range(args.runs) for design in args.designs]
    print(report(resume(args.record, run, jobs, args.workers)))


if __name__ == "__main__":
    main()

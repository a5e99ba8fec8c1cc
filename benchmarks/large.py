"""Bias and coverage of the CICE(5, 0.2) at 6,000 and 20,000 rows, for each kind of trees.

    python -m benchmarks.large [--rows 6000] [--trees smooth] [--runs 8] [--workers 2]

Each estimate is set against that of the true nuisances on the same data. The sampling error that
they share cancels, so a few runs measure the bias. Finished runs are kept in
benchmarks/runs/large.jsonl.
"""

import argparse
import time
import warnings
from typing import Any

import pandas as pd

import bayes_incremental as bi

from .common import RUNS, markdown, resume

DESIGNS = ["binary", "hard"]
RUNS_BY_ROWS = {6000: 8, 20_000: 4}
TREES = {
    "default": bi.BART(),
    "smooth": bi.BART(50, thin=5, smooth=True),
    "sharp": bi.BART(800, thin=4, smooth=False, adaptive_scale=False),
    "sharp, adaptive": bi.BART(800, thin=4, smooth=False, adaptive_scale=True),
}


def run(design: str, rows: int, trees: str, seed: int) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    study = getattr(bi.simulate, design)(rows, seed)
    options = {"tune": 1000, "chains": 1, "cores": 1, "random_seed": seed, "progressbar": False}
    known = study.model(
        propensity_model=bi.Given(study.propensity), outcome_model=bi.Given(study.mu0, study.mu1)
    )
    oracle = known.fit(**options).cice(5, 0.2, methods="doubly_robust").summary().iloc[0]
    start = time.process_time()
    model = study.model(propensity_model=TREES[trees], outcome_model=TREES[trees])
    chosen = {"tune": None, "chains": 4} if trees == "default" else {"draws": 200}
    fit = model.fit(**options | chosen)
    seconds = time.process_time() - start
    truth = study.truth("cice", 5, 0.2).item()
    return [
        {
            **{"design": design, "rows": rows, "trees": trees, "method": row.method},
            "bias": (row.estimate - oracle["estimate"]) / oracle["std_error"],
            "covered": bool(row.lower <= truth <= row.upper),
            "seconds": seconds,
        }
        for row in fit.cice(5, 0.2).summary().itertuples()
    ]


def report(records: pd.DataFrame) -> str:
    """Cells are "bias ± its standard error (runs covered)", in the oracle's standard errors."""

    def cell(runs: pd.DataFrame) -> str:
        return f"{runs['bias'].mean():.2f} ± {runs['bias'].sem():.2f} ({runs['covered'].sum()})"

    keys = ["rows", "design", "trees"]
    cells = records.groupby([*keys, "method"]).apply(cell).unstack()
    robust = records[records["method"] == "doubly_robust"].groupby(keys)["seconds"]
    table = cells[["posterior", "corrected_posterior", "doubly_robust"]]
    return markdown(table.assign(runs=robust.size(), seconds=robust.mean()).reset_index())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=list(RUNS_BY_ROWS))
    parser.add_argument("--designs", nargs="+", default=DESIGNS)
    parser.add_argument("--trees", nargs="+", choices=TREES, default=list(TREES))
    parser.add_argument("--runs", type=int)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    jobs = [
        (design, rows, trees, seed)
        for rows in args.rows
        for seed in range(args.runs or RUNS_BY_ROWS.get(rows, 4))
        for design in args.designs
        for trees in args.trees
    ]
    print(report(resume(RUNS / "large.jsonl", run, jobs, args.workers)))


if __name__ == "__main__":
    main()

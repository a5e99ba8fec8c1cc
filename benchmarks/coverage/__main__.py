"""Coverage of 95% intervals by default fits, on simulated data whose truth is known.

    python -m benchmarks.coverage [--designs hard strata] [--runs 200] [--workers 2]

It rewrites those designs' rows in docs/coverage.csv, and draws docs/coverage.png from that file.
Without --designs, it runs the designs that the file has. Each finished run is kept in
benchmarks/runs/coverage.jsonl, so the study resumes where it stopped. Delete that file after a
change that can move the answers.
"""

import argparse

import pandas as pd

from ..common import DOCS, RUNS, markdown, resume
from .designs import AVERAGE, DESIGNS
from .figure import draw
from .scores import run, summary

TABLE = DOCS / "coverage.csv"
FIRST_SEED = 50_000  # No model or threshold was chosen on the seeds from here on.


def main() -> None:
    earlier = pd.read_csv(TABLE) if TABLE.exists() else pd.DataFrame({"design": []})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=earlier["design"].unique())
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.runs)
    jobs = [(design, seed) for design in args.designs for seed in seeds]
    found = summary(resume(RUNS / "coverage.jsonl", run, jobs, args.workers))
    table = pd.concat([found, earlier[~earlier["design"].isin(args.designs)]])
    table = table.sort_values(
        "design", key=lambda names: names.map([*DESIGNS].index), kind="stable"
    )
    table.astype({"runs": int}).to_csv(TABLE, index=False)
    draw(table).savefig(TABLE.with_suffix(".png"), dpi=130)
    averages = found[found["kind"] == AVERAGE]
    wide = averages.pivot_table("coverage", ["design", "target"], "method", sort=False)
    print(markdown(wide.reset_index()))


if __name__ == "__main__":
    main()

"""Whole analyses: the ICU file against R, ten times its rows, a million rows, and R-hat.

    python -m benchmarks.scale path/to/icu_pseudo_data.csv [--only icu tenfold million nhefs]

The comparison needs R with ranger and mgcv. Each part runs in a new process, to measure its peak
memory, after a small fit that loads the compiled code.
"""

import argparse
import resource
import subprocess
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_incremental as bi

from .common import hardware, markdown

DELTAS = np.r_[np.arange(2, 11) / 10, 10 / np.arange(9, 1, -1)]
NHEFS = "sex race age education smokeintensity smokeyrs exercise active wt71"


def icu(path: Path, copies: int) -> tuple[bi.Model, str, dict[str, int]]:
    data = pd.concat([pd.read_csv(path)] * copies).astype({"site": "category"})
    covariates = data.columns.drop(["X", "dead7", "dead28", "dead90", "icu_bed"])
    return bi.Model(data, "dead28", "icu_bed", list(covariates)), "icnarc_score", {}


def million() -> tuple[bi.Model, str, dict[str, int]]:
    data = bi.simulate.hard(1_000_000, 0).data
    data[[f"z{j}" for j in range(10)]] = np.random.default_rng(1).normal(size=(len(data), 10))
    model = bi.Model(data, "y", "a", list(data.columns.drop(["a", "y"])))
    return model, "x0", {"draws": 10, "tune": 50, "chains": 2, "folds": 2}


def analyse(name: str, path: Path, seed: int) -> dict[str, Any]:
    """Fit, then CIE and CIDE by V and the V-CIDE, at 17 δ by all methods."""
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    bi.simulate.paper(100, 0).model().fit(5, tune=5, progressbar=False).cie(2, by="x")
    model, by, options = {
        "nhefs": lambda: (
            bi.Model(bi.load_data("nhefs"), "wt82_71", "qsmk", NHEFS.split()),
            "age",
            {},
        ),
        "icu": lambda: icu(path, 1),
        "tenfold": lambda: icu(path, 10),
        "million": million,
    }[name]()
    started = time.perf_counter()
    fit = model.fit(**options, random_seed=seed, progressbar=False)
    fitted = time.perf_counter()
    for query in (fit.cie, fit.cide, fit.vcide):
        query(DELTAS, by=by).summary()
    row = {"data": name, "seed": seed, "fit, s": fitted - started}
    row["queries, s"] = time.perf_counter() - fitted
    row["peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    if name in ("nhefs", "icu"):
        table = fit.diagnose().convergence
        plain = table["method"] == "posterior"
        row["R-hat, plain CIE"] = (
            f"{table['r_hat'][plain & (table['estimand'] == 'cie')].max():.3f}"
        )
        row["R-hat, plain"] = f"{table['r_hat'][plain].max():.3f}"
        row["chain spread, s.e."] = table["chain_spread"].max()
        row["R-hat, corrected"] = f"{table['r_hat'][~plain].max():.3f}"
    return row


def main() -> None:
    parts = {"nhefs": [1, 2, 3], "icu": [1, 2], "tenfold": [1], "million": [1]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    args = parser.parse_args()
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(analyse, n, args.path, seed) for n in args.only for seed in parts[n]]
        table = pd.DataFrame([run.result() for run in runs])
    print(hardware(), markdown(table), sep="\n")
    total = (table["fit, s"] + table["queries, s"]).groupby(table["data"]).mean()
    if "icu" in total:
        script = Path(__file__).with_name("icu.R")
        r = float(subprocess.check_output(["Rscript", script, args.path], text=True))
        print(f"R takes {r:.1f} s on the ICU file, and we take {total['icu'] / r:.2f} times that.")
        if "tenfold" in total:
            print(f"Ten times the rows take {total['tenfold'] / total['icu']:.1f} times as long.")


if __name__ == "__main__":
    main()

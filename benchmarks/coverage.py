"""Bias, width and coverage of 95% intervals with real BART fits, on the designs of `bi.simulate`.

    python -m benchmarks.coverage [--runs 200] [--designs hard paper] [--workers 2] [--default]

The fits are kept in benchmarks/runs/fits, about 2 MB each, and their scores in
benchmarks/runs/coverage.jsonl, so the study resumes where it stopped. After a change to the
queries, delete that file. After a change to the nuisances, delete the fits that it can move too.
With --default, each fit chooses its own length and is not kept. Its scores go to defaults.jsonl.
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

from .common import RUNS, fitted, resume
from .coverage_tables import METHODS, report

# The V-CIDE is studied where its truth is easy to integrate and the design bears on it.
WITH_VCIDE = ["paper", "kang_schafer", "binary", "no_overlap", "constant_cide", "hard", "clustered"]
WITH_BIAS = ["hard", "cluster_treated"]  # Where subtracting the estimated bias matters.
DESIGNS = [
    *("cluster_treated", "cluster_habits", "visits", "few_clusters", "unequal_clusters"),
    *("clustered", "oversampled", "case_control", "survey", "skewed", "rare_event", "jump"),
    *("dropout", "survey_dropout"),
    *("costs", "counts", "unequal_noise", "few_noisy"),
    *("many_covariates", "small", "hard"),
    *("paper", "kang_schafer", "binary", "no_overlap", "constant_cide"),
]
# A curve's coverage is a mean over its points, and so needs fewer runs than an average's.
RUNS_WITH_CURVES = 50
# With a constant CIDE at δ = 1, the V-CIDE is 0 there and small at 1.5.
VCIDE_DELTAS = [1, 1.5]
# A phrase from each kind of warning.
WARNINGS = {
    "bias": "estimated bias",
    "disagreement": "methods disagree",
    "one row": "moves the estimate by",
    "few clusters": "effective number",
    "jump": "either side",
    "the fit": "memorise|worse than a constant|all but unknown",
}


def quantiles(design: str, probabilities: np.ndarray) -> np.ndarray:
    """Of the first covariate, which is V."""
    normal = special.ndtri(probabilities)
    others = {"paper": 8 * probabilities - 4, "skewed": np.exp(10 + 1.5 * normal)}
    return others.get(design, normal)


def degree(design: str) -> int:
    """Of the working model: the paper's is a quadratic, and the others get a line or none."""
    return {"paper": 2, "skewed": 0, "rare_event": 0}.get(design, 1)


@cache
def truths(design: str) -> dict[str, Any]:
    study = getattr(bi.simulate, design)(10)
    v = study.covariates[0]
    grid = np.arange(20) if design == "rare_event" else quantiles(design, np.arange(1, 20) / 20)
    found = {
        "grid": grid,
        "CIE(2)": study.truth("cie", 2),
        "CICE(5, 0.2)": study.truth("cice", 5, 0.2),
        "CIDE(1)": study.truth("cide", 1),
        "CIE curve": study.truth("cie", 2, at={v: grid})[0],
        "CICE curve": study.truth("cice", 5, 0.2, at={v: grid})[0],
    }
    if degree(design):
        nodes = quantiles(design, (np.arange(2000) + 0.5) / 2000)
        curve = study.truth("cice", 5, 0.2, at={v: nodes})[0]
        found["coefficients"] = np.polynomial.polynomial.polyfit(nodes, curve, degree(design))
    if design in WITH_VCIDE:
        found["V-CIDE by V"] = study.truth("vcide", VCIDE_DELTAS, by=v)
        found["V-CIDE over X"] = study.truth("vcide", VCIDE_DELTAS)
    return found


def run(design: str, seed: int) -> list[dict[str, Any]]:
    """One data set's records, from short chains."""
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    return scores(
        fitted(getattr(bi.simulate, design)(random_seed=seed), design, seed), design, seed
    )


def run_default(design: str, seed: int) -> list[dict[str, Any]]:
    """The same from a default fit."""
    model = getattr(bi.simulate, design)(random_seed=seed).model()
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model.fit(cores=1, random_seed=seed, progressbar=False)
        records = scores(fit, design, seed)
    fired = float(any("not settled" in str(warning.message) for warning in caught))
    return [*records, {"design": design, "target": "warning", "method": "chains", "fired": fired}]


def scores(fit: bi.Fit, design: str, seed: int) -> list[dict[str, Any]]:
    truth = truths(design)
    v, records = fit.covariates[0], []

    def record(target: str, method: str, **values: Any) -> None:
        values = {name: float(value) for name, value in values.items()}
        records.append({"design": design, "target": target, "method": method, **values})

    def score(targets: list[str], table: pd.DataFrame, true: Any, label: str = "", **more) -> None:
        """One record for each target, or one for a whole curve."""
        for method, rows in table.groupby("method"):
            name = label or METHODS[method]
            found = {
                "error": rows["estimate"].to_numpy() - true,
                "width": (rows["upper"] - rows["lower"]).to_numpy(),
                "covered": ((rows["lower"] <= true) & (true <= rows["upper"])).to_numpy(),
            }
            if targets[0].endswith("curve"):
                record(targets[0], name, **{key: values.mean() for key, values in found.items()})
                low, high = rows["band_lower"], rows["band_upper"]
                inside = ((low <= true) & (true <= high)).all()
                band = targets[0].replace("curve", "band")
                record(band, name, width=(high - low).mean(), covered=inside)
                continue
            for i, target in enumerate(targets):
                record(target, name, **{key: values[i] for key, values in found.items()}, **more)

    def warned(effect: bi.Effect, kind: str) -> bool:
        return pd.Series(effect.notes, dtype=str).str.contains(WARNINGS[kind]).any()

    contrast = fit.cice(5, 0.2)
    averages = {"CIE(2)": fit.cie(2), "CICE(5, 0.2)": contrast, "CIDE(1)": fit.cide(1)}
    for target, effect in averages.items():
        any_warning = any(warned(effect, kind) for kind in WARNINGS)
        score([target], effect.summary(), truth[target], warned=any_warning)
    if design in WITH_BIAS:
        subtracted = fit.cice(5, 0.2, subtract_bias=True, methods="doubly_robust").summary()
        score(["CICE(5, 0.2)"], subtracted, truth["CICE(5, 0.2)"], "bias subtracted")

    if seed >= RUNS_WITH_CURVES:
        return records
    if degree(design):
        terms = ["1", v, f"I({v}**2)"][: degree(design) + 1]
        projection = fit.cice(5, 0.2, by=v, working_model=" + ".join(terms)).coefficients()
        score(["intercept", "slope", "square"][: len(terms)], projection, truth["coefficients"])
    where = {"by": v, "at": {v: truth["grid"]}}
    curves = {"CIE curve": fit.cie(2, **where), "CICE curve": fit.cice(5, 0.2, **where)}
    for target, effect in curves.items():
        score([target], effect.summary(), truth[target])
    for kind in WARNINGS:
        record("warning", kind, fired=any(warned(e, kind) for e in (contrast, *curves.values())))

    for target, by in {"V-CIDE by V": v, "V-CIDE over X": None}.items():
        if target not in truth:
            continue
        targets = [f"{target}, δ = {delta}" for delta in VCIDE_DELTAS]
        variance = fit.vcide(VCIDE_DELTAS, by)
        score(targets, variance.summary(), truth[target])
        narrow = fit.vcide(VCIDE_DELTAS, by, interval="delta", methods="doubly_robust")
        score(targets, narrow.summary(), truth[target], "delta method")
        if design == "constant_cide":
            for test in variance.test().itertuples():
                record(f"{target}, δ = {test.delta:g}", test.test, rejected=test.p_value < 0.05)
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--default", action="store_true")
    parser.add_argument("--record", type=Path)
    args = parser.parse_args()
    name, one = ("defaults", run_default) if args.default else ("coverage", run)
    jobs = [(design, seed) for seed in range(args.runs) for design in args.designs]
    print(report(resume(args.record or RUNS / f"{name}.jsonl", one, jobs, args.workers)))


if __name__ == "__main__":
    main()

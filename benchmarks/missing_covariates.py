"""How often the warning about missing covariates fires, beside the bias that they cause.

    python -m benchmarks.missing_covariates [--runs 30] [--workers 2]

Each run draws its own size, strength of confounding and share missing. The bias is the move in the
doubly robust CICE(2) from the fit to the complete data, in standard errors.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayes_incremental as bi

from .common import RUNS, markdown, resume

KINDS = [
    *("normal", "skewed", "category", "binary outcome", "pair", "interaction", "by outcome"),
    *("survey", "over time"),
]
ENGINES = {f"{role}_model": bi.BART(thin=1) for role in ("propensity", "outcome")}


def rows(kind: str, size: int, strength: float, rng: np.random.Generator) -> pd.DataFrame:
    """c and its twin confound. z goes with another confounder, and does nothing itself."""
    b, c, e, z, twin = rng.normal(size=(5, size))
    c, z, site = 0.5 * b + 0.85 * c, 0.6 * b + 0.8 * z, rng.integers(0, 60, size)
    driver = c * (e > 0) * 1.5 if kind == "interaction" else c
    if kind == "category":
        c = np.digitize(c, [-1, 0, 1])
        driver, c = np.array([1.0, -1.2, 0, 1.4])[c], np.array(list("pqrs"))[c]
    a = rng.random(size) < special.expit(strength * driver + 0.5 * b - 0.3 * b * e)
    y = 1.5 * strength * driver + np.abs(b) + 0.7 * e + a + rng.normal(size=size)
    y += rng.normal(0, 0.5, 60)[site] * (kind == "survey")
    data = pd.DataFrame({"b": b, "c": c, "e": e, "z": z, "a": a * 1, "y": y, "site": site})
    data["twin"] = c + 0.3 * twin if kind == "pair" else twin
    data["w"] = rng.lognormal(0, 0.5, size)
    if kind == "skewed":
        data[["c", "z"]] = np.exp(1.5 * data[["c", "z"]])
    return data.assign(y=(y > 2) * 1) if kind == "binary outcome" else data


def contrast(kind: str, data: pd.DataFrame, seed: int) -> tuple[pd.Series, bool]:
    covariates = ["b", "c", "e", "z", "twin"]
    if kind == "over time":
        model: Any = bi.LongitudinalModel(
            data, "y", "a", covariates, id="id", time="t", lags=1, **ENGINES
        )
    else:
        design = {"weights": "w", "cluster": "site"} if kind == "survey" else {}
        model = bi.Model(data, "y", "a", covariates, **design, **ENGINES)
    fit = model.fit(50, tune=150, chains=1, folds=3, cores=1, random_seed=seed, progressbar=False)
    effect = fit.cice(2, methods="doubly_robust")
    return effect.summary().iloc[0], any("played no part" in note for note in effect.notes)


def run(kind: str, seed: int) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    size, strength, share = rng.integers(500, 2000), rng.uniform(0.3, 1.1), rng.uniform(0.02, 0.4)
    data = rows(kind, size, strength, rng)
    if kind == "over time":
        later = rows(kind, size, strength, rng)
        periods = data.assign(t=1, y=np.nan), later.assign(t=2, y=later.y + data.y)
        data = pd.concat(periods).rename_axis("id").reset_index()
    chance = 2 * share * data.y.rank(pct=True) if kind == "by outcome" else share
    lost = rng.random(len(data)) < chance
    complete, records = contrast(kind, data, seed)[0], []
    for missing, names in {"confounder": ["c", "twin"], "irrelevant": ["z"]}.items():
        gaps = {name: data[name].mask(lost) for name in names}
        found, warned = contrast(kind, data.assign(**gaps), seed)
        bias = abs(found.estimate - complete.estimate) / found.std_error
        records.append({"kind": kind, "missing": missing, "bias": bias, "warned": warned})
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    jobs = [(kind, seed) for seed in range(args.runs) for kind in KINDS]
    found = resume(RUNS / "missing_covariates.jsonl", run, jobs, args.workers)
    size = pd.cut(found.bias, [-1, 0.5, 1, np.inf], labels=["under 0.5", "0.5 to 1", "over 1"])
    found["case"] = ("bias " + size.astype(str)).where(found.missing == "confounder", "irrelevant")
    found = pd.concat([found, found.assign(kind="all")])
    cells = found.groupby(["kind", "case"]).warned.agg(lambda w: f"{w.sum()} of {len(w)}")
    print(markdown(cells.unstack().reset_index()))


if __name__ == "__main__":
    main()

"""Imputed covariates: the scenarios of the coverage study, and the cost.

    python -m benchmarks.imputation NHANES_FILE    # the time beside a fit that routes them

Each scenario has 600 rows and five confounders: a number x, a skewed cost, a count of visits, a
binary smoker and a region of four levels. The effect of treatment grows with x, except in "arm".

| scenario | missing | in |
|---|---|---|
| chance | by chance | x, 25% |
| outcome | more often at high outcomes | x, 25% |
| arm | more often in the treated | four columns, about 17% each; the outcome is binary |
| survey | by arm and outcome | four columns; with weights, strata, clusters and missing outcomes |
"""

import argparse
import resource
import time
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayes_incremental as bi

SCENARIOS = "chance", "outcome", "arm", "survey"
COVARIATES = ["x", "cost", "visits", "smoker", "region"]
POINTS = [-1.2, -0.6, 0.0, 0.6, 1.2]
_REGIONS = np.array(["east", "north", "south", "west"])
_ROWS, _CLUSTERS = 600, 60


def people(x: np.ndarray, scenario: str, rng: np.random.Generator) -> pd.DataFrame:
    """The other covariates given x, with the propensity and each arm's mean."""
    size = len(x)
    cost = np.exp(0.3 * x + 0.6 * rng.normal(size=size))
    visits, smoker = rng.poisson(np.exp(0.4 + 0.3 * x)), rng.binomial(1, special.expit(x / 2 - 0.5))
    region = rng.choice(4, size, p=[0.4, 0.3, 0.2, 0.1])
    place = np.array([0.0, 0.5, -0.5, 0.3])[region]
    pi = special.expit(0.7 * x + 0.5 * np.log(cost) + 0.15 * visits - 0.6 * smoker + place - 0.3)
    mu0 = x + 0.2 * x**2 + 0.8 * np.log(cost) + 0.3 * visits - 0.8 * smoker + place
    mu1 = mu0 + 1 + 0.8 * x
    if scenario == "arm":
        mu0, mu1 = special.expit(0.7 * mu0 - 1), special.expit(0.7 * mu0 - 0.2)
    columns = [x, cost, visits, smoker, _REGIONS[region]]
    return pd.DataFrame(dict(zip(COVARIATES, columns, strict=True))).assign(pi=pi, mu0=mu0, mu1=mu1)


def sample(scenario: str, seed: int, rows: int = _ROWS) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The complete data, and the same with values missing."""
    rng, is_survey = np.random.default_rng([seed, SCENARIOS.index(scenario)]), scenario == "survey"
    size = round(rows / 0.65) if is_survey else rows
    cluster = np.arange(size) * _CLUSTERS // size
    shared, level = rng.normal(0, 0.4 * is_survey, (2, _CLUSTERS))[:, cluster]
    data = people(shared + rng.normal(0, np.sqrt(1 - 0.16 * is_survey), size), scenario, rng)
    a = rng.binomial(1, data.pi)
    mean = np.where(a, data.mu1, data.mu0)
    y = rng.binomial(1, mean) if scenario == "arm" else mean + level + rng.normal(size=size)
    data, high = data.assign(a=a, y=y), (y - 1.2) / 2.4
    chances = {
        "chance": 0.25,
        "outcome": special.expit(0.9 * high - 1.25),
        "arm": np.where(a, 0.26, 0.09),
        "survey": special.expit(0.5 * high + 0.5 * a - 2),
    }
    names = ["x"] if scenario in ("chance", "outcome") else ["x", "visits", "smoker", "region"]
    lost = {name: data[name].mask(rng.random(size) < chances[scenario]) for name in names}
    if not is_survey:
        return data, data.assign(**lost)
    # Rows with a high outcome are oversampled. Some outcomes are lost, according to the cost.
    chance = 0.4 + 0.5 * special.expit(2 * high)
    is_lost = rng.random(size) < special.expit(np.log(data.cost) - 2.3)
    design = {"weight": 1 / chance, "stratum": cluster // 4, "psu": cluster % 4}
    data, kept = data.assign(y=data.y.mask(is_lost), **design), rng.random(size) < chance
    return data[kept].reset_index(drop=True), data.assign(**lost)[kept].reset_index(drop=True)


def model(scenario: str, data: pd.DataFrame, **options: Any) -> bi.Model:
    if scenario == "survey":
        design = {"weights": "weight", "strata": "stratum", "cluster": "psu"}
        options = design | {"dropout_model": bi.BART()} | options
    return bi.Model(data, "y", "a", COVARIATES, **options)


@cache
def truths(scenario: str) -> dict[str, Any]:
    rng = np.random.default_rng(0)

    def effects(x: np.ndarray, delta: float) -> pd.DataFrame:
        rows = people(x, scenario, rng)
        shifted = delta * rows.pi / (delta * rows.pi + 1 - rows.pi)
        level = rows.mu0 + shifted * (rows.mu1 - rows.mu0)
        return rows.assign(level=level, change=(shifted - rows.pi) * (rows.mu1 - rows.mu0))

    up, down = (effects(rng.normal(size=1_000_000), delta) for delta in (2, 0.5))
    return {
        "CIE(2)": up.level.mean(),
        "CICE(2)": up.change.mean(),
        "CICE(0.5)": down.change.mean(),
        "CICE(2) along x": np.array(
            [effects(np.full(100_000, v), 2).change.mean() for v in POINTS]
        ),
        "CICE(2) by region": up.groupby("region").change.mean().to_numpy(),
    }


def time_nhanes(path: str) -> None:
    """The fit and a contrast, routed and then imputed, after a small fit has loaded the sampler."""
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    model("survey", sample("survey", 0)[1]).fit(20, tune=20, progressbar=False).cice(2)
    covariates = "Gender Age Race1 Education MaritalStatus Poverty HomeOwn Work BMI Diabetes"
    names = [*covariates.split(), "Smoke100", "SleepHrsNight"]
    design = {"weights": "WTMEC2YR", "cluster": "SDMVPSU", "strata": "SDMVSTRA", "dropna": True}
    for choice in ("as_is", "impute"):
        options: dict[str, Any] = design | {"missing_covariates": choice}
        start = time.perf_counter()
        unfitted = bi.Model(
            path, "BPSysAve", "PhysActive", names, dropout_model=bi.BART(), **options
        )
        fit = unfitted.fit(random_seed=1, progressbar=False)
        print(fit.cice(2).table(), fit.description.facts.get("imputations", ""), sep="\n")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{choice}: {time.perf_counter() - start:.1f} s, and at most {peak:.2f} GB so far")
        del fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    time_nhanes(parser.parse_args().path)


if __name__ == "__main__":
    main()

"""The time to an event: the scenarios of the coverage study, a peer, and the cost.

    python -m benchmarks.survival --peer             # extreme δ beside R's riskRegression
    python -m benchmarks.survival --rotterdam FILE   # file to report, beside a binary outcome
    python -m benchmarks.survival --rows 100000      # the time and memory of one size

Each scenario has 1,000 rows and five confounders: a number x, a skewed cost, a count of visits, a
binary smoker and a region of four levels. Times are in years, and follow-up ends at 6.

| scenario | the event | censoring |
|---|---|---|
| informative | a rising hazard, which treatment lowers | by arm and risk |
| crossing | treatment harms early and helps late; times in whole months | by arm and risk |
| competing | treatment lowers it, and raises a competing event's hazard | by arm and risk |
| survey | as in competing, in whole quarters, with weights, strata and clusters | by late entry |
| chance | as in competing | by chance |
"""

import argparse
import resource
import subprocess
import tempfile
import time
import warnings
from functools import cache
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayes_incremental as bi

from .common import markdown

SCENARIOS = "informative", "crossing", "competing", "survey", "chance"
COVARIATES = ["x", "cost", "visits", "smoker", "region"]
HORIZONS, END = [1, 4], 6.0
_REGIONS = np.array(["east", "north", "south", "west"])
_ROWS, _CLUSTERS = 1000, 80


def people(size: int, scenario: str, rng: np.random.Generator, clusters: int = 0) -> pd.DataFrame:
    """The covariates, the propensity, and each arm's time and cause without censoring."""
    cluster = np.arange(size) * (clusters or size) // size
    shared, frailty = rng.normal(0, 0.4 * (scenario == "survey"), (2, clusters or size))[:, cluster]
    x = shared + rng.normal(size=size)
    cost = np.exp(0.3 * x + 0.6 * rng.normal(size=size))
    visits, smoker = rng.poisson(np.exp(0.4 + 0.3 * x)), rng.binomial(1, special.expit(x / 2 - 0.5))
    region = rng.choice(4, size, p=[0.4, 0.3, 0.2, 0.1])
    place = np.array([0.0, 0.4, -0.4, 0.2])[region]
    pi = special.expit(0.6 * x + 0.4 * np.log(cost) - 0.5 * smoker + place - 0.2)
    risk = 0.4 * x + 0.1 * x**2 + 0.4 * np.log(cost) + 0.1 * visits + 0.4 * smoker + place / 2 - 0.4
    data = pd.DataFrame(
        dict(zip(COVARIATES, [x, cost, visits, smoker, _REGIONS[region]], strict=True))
    )
    first, second = rng.exponential(size=(2, size))
    for arm in (0, 1):
        shape, effect = 1.3, -arm * (0.5 + 0.4 * smoker)
        if scenario == "crossing":
            shape, effect = (0.7, -0.4 - 0.3 * smoker) if arm else (1.8, 0)
        event = 5 * (first / np.exp(risk + frailty + effect)) ** (1 / shape)
        other = 14 * second / np.exp(0.4 * x - 0.4 * smoker + 0.4 * arm)
        other = np.inf if scenario in ("informative", "crossing") else other
        exits = _recorded(np.minimum(event, other), scenario)
        data[f"time{arm}"], data[f"cause{arm}"] = exits, np.where(event <= other, 1, 2)
    return data.assign(pi=pi, risk=risk, cluster=cluster)


def _recorded(times: np.ndarray, scenario: str) -> np.ndarray:
    visits = {"crossing": 12, "survey": 4}.get(scenario)
    return times if visits is None else np.ceil(times * visits) / visits


def sample(scenario: str, seed: int, rows: int = _ROWS) -> pd.DataFrame:
    rng, is_survey = np.random.default_rng([seed, SCENARIOS.index(scenario)]), scenario == "survey"
    data = people(size := round(rows / 0.65) if is_survey else rows, scenario, rng, _CLUSTERS)
    a = rng.binomial(1, data.pi)
    exits, cause = (np.where(a, data[f"{name}1"], data[f"{name}0"]) for name in ("time", "cause"))
    rate = 0.1 if scenario == "chance" else 0.08 * np.exp(0.5 * a + 0.5 * data.risk.clip(upper=1.5))
    censored = rng.exponential(size=size) / rate
    if is_survey:  # Smokers were recruited later, and the study closed on one day.
        censored = rng.uniform(2.5 - 1.5 * data.smoker, 9 - 2 * data.smoker)
    censored = np.minimum(_recorded(censored, scenario), END)
    status = np.where(exits <= censored, cause, 0)
    data = data[[*COVARIATES, "cluster"]].assign(
        a=a, years=np.minimum(exits, censored), status=status
    )
    if not is_survey:
        return data
    chance = np.where(status == 1, 0.9, 0.52)  # Those with the event are oversampled.
    data = data.assign(weight=1 / chance, stratum=data.cluster // 4)
    return data[rng.random(size) < chance].reset_index(drop=True)


def model(scenario: str, data: pd.DataFrame, **options: Any) -> bi.Model:
    if scenario == "survey":
        options |= {"weights": "weight", "strata": "stratum", "cluster": "cluster"}
    outcome = bi.Survival("years", "status", competing=2 if (data.status == 2).any() else None)
    return bi.Model(data, outcome, "a", COVARIATES, **options)


@cache
def _population(scenario: str) -> pd.DataFrame:
    return people(2_000_000, scenario, np.random.default_rng(0))


@cache
def truth(
    scenario: str, delta: float, horizon: float, measure: str = "risk", smoker: int | None = None
) -> float:
    """The CIE."""
    rows = _population(scenario)
    rows = rows if smoker is None else rows[rows.smoker == smoker]
    arms = []
    for arm in (0, 1):
        had_event = (rows[f"cause{arm}"] == 1) & (rows[f"time{arm}"] <= horizon)
        arms.append(
            had_event if measure == "risk" else rows[f"time{arm}"].where(had_event, horizon)
        )
    shifted = delta * rows.pi / (delta * rows.pi + 1 - rows.pi)
    return float((shifted * arms[1] + (1 - shifted) * arms[0]).mean())


def compare_with_peer() -> None:
    """Both estimate the average treatment effect on the risk, with the same data."""
    rows = []
    for scenario in ("informative", "competing"):
        for seed in range(3):
            data = sample(scenario, seed, 3000)
            fit = model(scenario, data).fit(random_seed=seed, progressbar=False)
            ours = fit.cice(1e6, 1e-6, horizons=HORIZONS, methods="doubly_robust").summary()
            with tempfile.TemporaryDirectory() as folder:
                data.to_csv(path := Path(folder) / "data.csv", index=False)
                script = ["Rscript", Path(__file__).with_suffix(".R"), path, *map(str, HORIZONS)]
                printed = subprocess.run(script, capture_output=True, text=True, check=True).stdout
            theirs = pd.read_csv(StringIO(printed)).add_prefix("their ")
            ours = ours[["horizon", "estimate", "std_error"]].assign(scenario=scenario, seed=seed)
            rows.append(ours.join(theirs))
    table = pd.concat(rows)
    print(markdown(table.assign(gap=(table.estimate - table["their estimate"]) / table.std_error)))


def time_rotterdam(path: str) -> None:
    """Three seeds of each, in turn, after a small fit has loaded the sampler."""
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    covariates = ["year", "age", "meno", "size", "grade", "nodes", "pgr", "er", "chemo"]
    outcomes = {"binary": "death", "survival": bi.Survival("dtime", "death")}
    with tempfile.TemporaryDirectory() as folder:
        small = model("informative", sample("informative", 0, 200))
        small.fit(20, tune=20, progressbar=False).report(Path(folder) / "report.html")
        for seed in range(3):
            for name, outcome in outcomes.items():
                start = time.perf_counter()
                unfitted = bi.Model(path, outcome, "hormon", covariates)
                fit = unfitted.fit(random_seed=seed, progressbar=False)
                middle = time.perf_counter()
                fit.report(Path(folder) / "report.html")
                end = time.perf_counter()
                print(f"{name}: {end - start:.1f} s, of which {middle - start:.1f} s to fit")


def time_rows(rows: int) -> None:
    """Chains of a fixed length, so that the sizes do the same number of sweeps."""
    model("informative", sample("informative", 0, 200)).fit(20, tune=20, progressbar=False).cice(2)
    engines = {f"{role}_model": bi.BART(thin=1) for role in ("propensity", "outcome", "dropout")}
    start, unfitted = (
        time.perf_counter(),
        model("informative", sample("informative", 0, rows), **engines),
    )
    fit = unfitted.fit(250, tune=200, random_seed=1, progressbar=False)
    middle = time.perf_counter()
    print(fit.cice(2, horizons=HORIZONS).table())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{rows} rows: {middle - start:.0f} s, {time.perf_counter() - middle:.0f} s, {peak:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", action="store_true")
    parser.add_argument("--rotterdam", metavar="FILE")
    parser.add_argument("--rows", type=int, default=10_000)
    args = parser.parse_args()
    if args.peer:
        compare_with_peer()
    elif args.rotterdam:
        time_rotterdam(args.rotterdam)
    else:
        time_rows(args.rows)


if __name__ == "__main__":
    main()

"""Doses: the scenarios of the coverage study, two peers, and the cost.

    python -m benchmarks.doses --peers            # beside DoubleML and cleverly
    python -m benchmarks.doses --rows 10000       # the time of a fit, beside a binary treatment's

Each scenario has 1,000 rows and five confounders: a number x, a skewed cost, a count of visits, a
binary smoker and a region of four levels. The dose's effect bends, and varies with x.

| scenario | the dose | the outcome |
|---|---|---|
| normal | normal, and twice as spread for smokers | continuous |
| count | a count, of which two in five are 0 | continuous |
| skewed | log-normal, shifted by its logarithm | continuous |
| ordered | four ordered levels, with weights, strata and clusters | binary |
"""

import argparse
import resource
import time
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_incremental as bi

from .common import markdown

DELTAS = {"normal": (0.6, 1.6), "count": (0.7, 1.2), "skewed": (0.6, 1.6), "ordered": (0.5, 2.0)}
SCENARIOS = tuple(DELTAS)
COVARIATES = ["x", "cost", "visits", "smoker", "region"]
LEVELS = ["none", "some", "most days", "daily"]
_REGIONS = np.array(["east", "north", "south", "west"])
_ROWS, _CLUSTERS = 1000, 80


def people(
    size: int, scenario: str, rng: np.random.Generator, at: float | None = None
) -> pd.DataFrame:
    """The covariates, with what they make of the dose and the outcome. `at` fixes x."""
    cluster = np.arange(size) * _CLUSTERS // size
    x = rng.normal(size=size)
    if scenario == "ordered" and size < 100 * _ROWS:
        x = 0.4 * rng.normal(size=_CLUSTERS)[cluster] + np.sqrt(0.84) * x
    x = x if at is None else np.full(size, at)
    cost = np.exp(0.3 * x + 0.6 * rng.normal(size=size))
    visits, smoker = rng.poisson(np.exp(0.4 + 0.3 * x)), rng.binomial(1, special.expit(x / 2 - 0.5))
    region = rng.choice(4, size, p=[0.4, 0.3, 0.2, 0.1])
    place = np.array([0.0, 0.4, -0.4, 0.2])[region]
    columns = dict(zip(COVARIATES, [x, cost, visits, smoker, _REGIONS[region]], strict=True))
    return pd.DataFrame(columns).assign(
        need=0.5 * x + 0.4 * np.log(cost) - 0.4 * smoker + place,
        risk=0.6 * x + 0.2 * x**2 + 0.4 * np.log(cost) + 0.1 * visits + 0.4 * smoker + place - 0.6,
        cluster=cluster,
    )


def law(rows: pd.DataFrame, scenario: str) -> tuple[np.ndarray, np.ndarray]:
    """A fine grid of scores, and each row's probability of each."""
    need, smoker = rows.need.to_numpy()[:, None], rows.smoker.to_numpy()[:, None]
    if scenario == "ordered":
        below = special.expit(np.array([-np.inf, -0.8, 0.4, 1.6, np.inf]) - 1.2 * need)
        return np.arange(4.0), np.diff(below)
    if scenario == "count":
        scores, abstains = np.arange(60.0), special.expit(-0.6 - need)
        counts = stats.poisson.pmf(scores, np.exp(1.1 + 0.3 * need))
        return scores, abstains * (scores == 0) + (1 - abstains) * counts
    scores = np.linspace(-9, 9, 241)
    density = stats.norm.pdf(scores, need, 0.7 + 0.7 * smoker if scenario == "normal" else 1.1)
    return scores, density / density.sum(axis=1, keepdims=True)


def mean(rows: pd.DataFrame, scenario: str, scores: np.ndarray) -> np.ndarray:
    """The outcome regression, at scores shaped (row, score) or (score,)."""
    x, risk = rows.x.to_numpy()[:, None], rows.risk.to_numpy()[:, None]
    if scenario == "ordered":
        return special.expit(risk - (0.5 + 0.2 * np.tanh(x)) * scores + 0.05 * scores**2)
    if scenario == "count":
        return risk + (0.6 + 0.3 * x) * np.sqrt(scores)
    if scenario == "skewed":
        return risk + (0.6 + 0.2 * x) * np.log1p(2**scores)
    return risk + (0.4 + 0.2 * x) * scores + 0.3 * np.sin(scores)


def sample(scenario: str, seed: int, rows: int = _ROWS) -> pd.DataFrame:
    rng, is_survey = np.random.default_rng([seed, SCENARIOS.index(scenario)]), scenario == "ordered"
    data = people(size := round(rows / 0.67) if is_survey else rows, scenario, rng)
    grid, chances = law(data, scenario)
    scores = grid[(chances.cumsum(axis=1)[:, :-1] < rng.random((size, 1))).sum(axis=1)]
    if scenario in ("normal", "skewed"):
        scores = scores + rng.uniform(-0.5, 0.5, size) * (grid[1] - grid[0])
    expected = mean(data, scenario, scores[:, None])[:, 0]
    if not is_survey:
        doses = 2**scores if scenario == "skewed" else scores
        return data.assign(dose=doses, y=expected + rng.normal(size=size))
    shared = 0.3 * rng.normal(size=_CLUSTERS)[data.cluster]
    y = (special.ndtr(shared + np.sqrt(0.91) * rng.normal(size=size)) < expected).astype(int)
    chance = np.where(y == 1, 0.9, 0.55)  # Those with the outcome are oversampled.
    doses = pd.Categorical.from_codes(scores.astype(int), LEVELS, ordered=True)
    data = data.assign(dose=doses, y=y, weight=1 / chance, stratum=data.cluster // 4)
    return data[rng.random(size) < chance].reset_index(drop=True)


def model(scenario: str, data: pd.DataFrame, **options: Any) -> bi.Model:
    if scenario == "ordered":
        options |= {"weights": "weight", "strata": "stratum", "cluster": "cluster"}
    return bi.Model(data, "y", bi.Dose("dose", log=scenario == "skewed"), COVARIATES, **options)


@cache
def truth(scenario: str, delta: float, at: float | None = None, of_dose: bool = False) -> float:
    """The CIE, or the mean dose."""
    population, total = people(200_000, scenario, np.random.default_rng(0), at), 0.0
    for start in range(0, len(population), 20_000):
        scores, chances = law(rows := population[start : start + 20_000], scenario)
        tilted = chances * delta**scores
        values = 2**scores if scenario == "skewed" else scores
        values = values if of_dose else mean(rows, scenario, scores)
        total += ((tilted * values).sum(axis=1) / tilted.sum(axis=1)).sum()
    return total / len(population)


def compare_with_doubleml() -> None:
    """At δ = 1, the effect for each unit of dose is the partially linear coefficient."""
    import doubleml
    from sklearn.ensemble import HistGradientBoostingRegressor

    rows, learner = [], HistGradientBoostingRegressor(max_depth=3, learning_rate=0.05, max_iter=200)
    for scenario in ("normal", "count"):
        for seed in range(3):
            data = sample(scenario, seed, 3000)
            fit = model(scenario, data).fit(random_seed=seed, progressbar=False)
            ours = fit.cide(1, scale="per_dose", methods="doubly_robust").summary().iloc[0]
            frame = pd.get_dummies(data[[*COVARIATES, "dose", "y"]], dtype=float)
            np.random.seed(seed)  # noqa: NPY002 (DoubleML splits by the global generator.)
            theirs = doubleml.DoubleMLPLR(doubleml.DoubleMLData(frame, "y", "dose"), *[learner] * 2)
            theirs.fit()
            rows.append([scenario, seed, ours.estimate, ours.std_error, *theirs.coef, *theirs.se])
    _show_gaps(rows, "scenario")


def compare_with_cleverly() -> None:
    """Its targeted estimate for four levels, against our doubly robust one by default BART."""
    import cleverly
    from cleverly.interventions import Incremental
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    rows, deltas = [], DELTAS["ordered"]
    tilts = [Incremental({k: delta**k for k in range(4)}, str(delta)) for delta in deltas]
    for seed in range(3):
        data = sample("ordered", seed, 3000)
        fit = bi.Model(data, "y", bi.Dose("dose"), COVARIATES).fit(
            random_seed=seed, progressbar=False
        )
        inputs = pd.get_dummies(data[COVARIATES], drop_first=True, dtype=float)
        inputs = inputs.assign(cost=np.log(data.cost), square=data.x**2)
        frame = inputs.assign(y=data.y, dose=data.dose.cat.codes.astype(int))
        design = cleverly.PointTreatment(outcome="y", treatment="dose", adjustment=tuple(inputs))
        theirs = cleverly.CausalStudy(frame, design=design).estimate(
            cleverly.IncrementalMean(tilts),
            outcome_learner=LinearDiscriminantAnalysis(),
            treatment_learner=LinearDiscriminantAnalysis(),
            random_state=seed,
        )
        ours = fit.cie(deltas, methods="doubly_robust").summary().itertuples()
        for one, other in zip(ours, theirs.estimates.values(), strict=True):
            rows.append([one.delta, seed, one.estimate, one.std_error, other.psi, other.std_error])
    _show_gaps(rows, "delta")


def _show_gaps(rows: list[list[Any]], first: str) -> None:
    names = [first, "seed", "estimate", "std_error", "their estimate", "their std_error"]
    table = pd.DataFrame(rows, columns=names)
    print(markdown(table.assign(gap=(table.estimate - table["their estimate"]) / table.std_error)))


def time_rows(rows: int, repeats: int) -> None:
    """Default fits of the normal dose and of the same dose cut at its median, in turn."""
    model("normal", sample("normal", 0, 200)).fit(20, tune=20, progressbar=False).cice(1.2)
    data = sample("normal", 0, rows)
    data = data.assign(high=data.dose > data.dose.median())
    for seed in range(repeats):
        for treatment in ("high", bi.Dose("dose")):
            start, unfitted = time.perf_counter(), bi.Model(data, "y", treatment, COVARIATES)
            fit = unfitted.fit(random_seed=seed, progressbar=False)
            middle = time.perf_counter()
            fit.cice(DELTAS["normal"])
            end, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            print(
                f"{'binary' if treatment == 'high' else 'dose'}: {middle - start:.1f} s to fit, "
                f"{end - middle:.1f} s to query, {peak / 2**20:.2f} GB so far"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    if args.peers:
        compare_with_doubleml()
        compare_with_cleverly()
    else:
        time_rows(args.rows, args.repeats)


if __name__ == "__main__":
    main()

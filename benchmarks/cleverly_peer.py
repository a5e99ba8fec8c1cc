"""Our doubly robust estimates over time against cleverly's, with the same parametric learners.

    pip install ".[benchmarks]" && python -m benchmarks.cleverly_peer [--seeds 3]

The two draw their own folds, so some of each gap is chance.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from cleverly.interventions import Incremental
from cleverly.longitudinal import IPSI
from sklearn.linear_model import LinearRegression, LogisticRegression

import bayes_incremental as bi

from .common import markdown

DELTAS = [0.25, 0.5, 1, 2, 4]
UNITS, FOLDS = 5000, 10


def with_final_outcome(seed: int) -> pd.DataFrame:
    return bi.simulate.feedback(UNITS, seed).data


def with_dropout(seed: int) -> pd.DataFrame:
    """Each row's unit is lost after its treatment, with a chance that depends on l and a."""
    data = with_final_outcome(seed)
    chance = 1 / (1 + np.exp(2.3 - 0.4 * data["l"] + 0.5 * data["a"]))
    lost = np.random.default_rng([seed, 1]).random(len(data)) < chance
    return data.assign(y=data["y"].mask(lost))[lost.groupby(data["id"]).cumsum() == lost]


def ours(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    roles = {"id": "id", "time": "time", "baseline": ["x0", "x1"]}
    engines = {"propensity_model": LogisticRegression(), "dropout_model": LogisticRegression()}
    model = bi.LongitudinalModel(
        data, "y", "a", ["l"], **roles, **engines, outcome_model=LinearRegression()
    )
    return model.fit(folds=FOLDS, random_seed=seed, progressbar=False).cie(DELTAS).summary()


def theirs(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    wide, times = data.pivot(index="id", columns="time"), range(1, data["time"].max() + 1)
    frame = pd.DataFrame({"x0": wide["x0", 1], "x1": wide["x1", 1], "y": wide["y", times[-1]]})
    for t in times:
        goes_on = (frame["y"] if t == times[-1] else wide["a", t + 1]).notna()
        frame[f"l{t}"], frame[f"a{t}"] = wide["l", t], wide["a", t]
        frame[f"c{t}"] = goes_on.astype(float).where(wide["a", t].notna())
    result = IPSI(
        {str(delta): Incremental(float(delta)) for delta in DELTAS},
        n_folds=FOLDS,
        outcome_learner=LinearRegression(),
        treatment_learner=LogisticRegression(),
        censoring_learner=LogisticRegression(),
        q_bounds=(-20, 20),
        random_state=seed,
    ).fit(
        frame,
        outcome="y",
        treatment=[f"a{t}" for t in times],
        baseline=["x0", "x1"],
        time_varying=[[f"l{t}"] for t in times],
        censoring=[f"c{t}" for t in times] if frame["y"].hasnans else None,
    )
    found = [result.estimates[f"ey_regimen[{delta}]"] for delta in DELTAS]
    return pd.DataFrame([{"estimate": one.psi, "std_error": one.std_error} for one in found])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    rows = []
    warnings.simplefilter("ignore")
    for design in (with_final_outcome, with_dropout):
        for seed in range(parser.parse_args().seeds):
            one, other = (estimate(design(seed), seed) for estimate in (ours, theirs))
            gaps = (one["estimate"] - other["estimate"]) / other["std_error"]
            ratios = one["std_error"] / other["std_error"]
            rows.append((design.__name__, seed, gaps.abs().max(), ratios.min(), ratios.max()))
    names = ["design", "seed", "largest gap, in standard errors", "least s.e. ratio", "greatest"]
    print(markdown(pd.DataFrame(rows, columns=names)))


if __name__ == "__main__":
    main()

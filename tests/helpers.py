"""Shortcuts that many tests share."""

import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

import bayes_incremental as bi

QUICK = {"draws": 50, "tune": 100, "chains": 2, "folds": 2, "random_seed": 1, "progressbar": False}
NHEFS = {
    "outcome": "wt82_71",
    "treatment": "qsmk",
    "covariates": [
        *("sex", "race", "age", "education", "smokeintensity"),
        *("smokeyrs", "exercise", "active", "wt71"),
    ],
}


def known_fit(study, data=None, *, rows=slice(None), covariates=None, draws=50, **options):
    """A fit with a simulation's true nuisances, which needs no sampling."""
    if "cluster" in study.data:
        options.setdefault("cluster", "cluster")
    options.setdefault("propensity_model", bi.Given(study.propensity[rows]))
    options.setdefault("outcome_model", bi.Given(study.mu0[rows], study.mu1[rows]))
    data = study.data.iloc[rows] if data is None else data
    model = bi.Model(data, "y", "a", covariates or study.covariates, **options)
    return model.fit(**QUICK | {"draws": draws, "folds": 5, "cores": 1})


def until(condition):
    """Wait for another thread or process."""
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise AssertionError("It never happened.")


def advice(action):
    """All that an action says: its warnings, and then its error or its notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            said = list(getattr(action(), "notes", ()))
        except (bi.DataError, TypeError) as error:
            said = [str(error)]
    return " ".join([*(str(one.message) for one in caught), *said])


def by_method(table, method="doubly_robust"):
    return table[table["method"] == method].reset_index(drop=True)


def robust(effect):
    return by_method(effect.summary())


def influence(fit, estimand, delta, reference=None):
    return fit.influence(estimand, delta, reference)["influence"].to_numpy()


def covers(table, truth):
    return np.asarray((table["lower"] <= truth) & (truth <= table["upper"]))


def linear_fit(study, data=None, *, model=(), **options):
    """A quick frequentist fit of a simulated panel. `model` has arguments of the model."""
    from sklearn.linear_model import LinearRegression, LogisticRegression

    engines = {f"{role}_model": LogisticRegression() for role in ("propensity", "dropout")}
    study = study if data is None else replace(study, data=data)
    model = study.model(**engines | {"outcome_model": LinearRegression()} | dict(model))
    return model.fit(**QUICK | options)


def small_trees(trees=10):
    return {f"{role}_model": bi.BART(trees, 1) for role in ("propensity", "outcome", "dropout")}


def people(n=3000, seed=0, *, effect=lambda x: 1 + 0 * x.age, binary=False):
    """Rows with covariates of several kinds, and engines that hold their true nuisances."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.integers(20, 81, n),
            "sex": rng.integers(0, 2, n),
            "site": rng.choice(["Hull", "Leeds", "York"], n),
            "bmi": rng.normal(26, 4, n),
        }
    )
    pi = special.expit((data.age - 55) / 15 + 0.4 * data.sex).to_numpy()
    mu0 = np.asarray(0.1 + data.age / 400 if binary else 3 + data.age / 40)
    mu1 = mu0 + np.asarray(effect(data))
    a = rng.random(n) < pi
    mean = np.where(a, mu1, mu0)
    y = (rng.random(n) < mean).astype(int) if binary else rng.normal(mean)
    data = data.assign(a=a.astype(int), y=y, w=rng.uniform(0.5, 2, n), g=rng.integers(0, 60, n))
    return data, {"propensity_model": bi.Given(pi), "outcome_model": bi.Given(mu0, mu1)}


def fit_people(data, engines, covariates=("age", "sex", "site", "bmi"), *, draws=100, **options):
    model = bi.Model(data, "y", "a", covariates, **engines | options)
    return model.fit(**QUICK | {"draws": draws, "folds": 5, "cores": 1})

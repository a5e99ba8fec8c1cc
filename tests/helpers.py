"""Shortcuts that many tests share."""

import numpy as np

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


def by_method(table, method="doubly_robust"):
    return table[table["method"] == method].reset_index(drop=True)


def robust(effect):
    return by_method(effect.summary())


def influence(fit, estimand, delta, reference=None):
    return fit.influence(estimand, delta, reference)["influence"].to_numpy()


def covers(table, truth):
    return np.asarray((table["lower"] <= truth) & (truth <= table["upper"]))

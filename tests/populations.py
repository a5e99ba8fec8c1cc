"""Small studies over time with a known truth: whole weighted populations, and samples."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import bayes_incremental as bi
from tests.helpers import QUICK, robust

SMALL = QUICK | {"cores": 1}


def chance(happens, p):
    return p if happens else 1 - p


def shifted(p, delta):
    return delta * p / (delta * p + 1 - p)


def population(histories, copies=2):
    """Long data from pairs of a probability and a unit's rows. Each copy is a cluster."""
    return pd.DataFrame(
        row | {"id": f"{copy}-{k}", "t": t, "copy": copy, "p": p, "one": 1}
        for copy, (k, (p, unit)) in product(range(copies), enumerate(histories))
        for t, row in enumerate(unit, 1)
    )


def saturated(data, covariates=("l",), **options):
    """A model of a population whose regressions are exact in every fold."""
    engines = {f"{role}_model": DecisionTreeClassifier() for role in ("propensity", "dropout")}
    engines["outcome_model"] = DecisionTreeRegressor()
    roles = {"id": "id", "time": "t", "baseline": ["one"], "cluster": "copy", "weights": "p"}
    return bi.LongitudinalModel(data, "y", "a", covariates, **roles | engines | options)


def cohort(n, periods=3, seed=0, *, competing=0.0, keeps=0.0):
    """Survival rows with no losses. `keeps` is the chance of repeating a treatment."""
    rng, rows = np.random.default_rng(seed), []
    x, a, alive = rng.normal(size=n), np.zeros(n, int), np.ones(n, bool)
    for t in range(1, periods + 1):
        a = np.where(rng.random(n) < keeps * (t > 1), a, rng.random(n) < expit(0.4 * x))
        y = rng.random(n) < expit(-1.2 + 0.3 * x - 0.9 * a)
        other = ~y & (rng.random(n) < competing)
        columns = {"x": x, "w": rng.normal(size=n), "a": a, "y": 1.0 * y, "other": 1.0 * other}
        rows.append(pd.DataFrame({"id": range(n), "t": t} | columns)[alive])
        alive = alive & ~y & ~other
    return pd.concat(rows, ignore_index=True)


def cohort_risk(delta, periods=3):
    """The true risk in a `cohort` with its defaults."""
    x, weights = np.polynomial.hermite_e.hermegauss(40)
    q = shifted(expit(0.4 * x), delta)
    hazard = q * expit(-2.1 + 0.3 * x) + (1 - q) * expit(-1.2 + 0.3 * x)
    return np.average(1 - (1 - hazard) ** periods, weights=weights)


def linear(data, covariates=(), **options):
    """A model of a `cohort`, or of data with the same columns, that needs no sampling."""
    engines = {f"{role}_model": LogisticRegression() for role in ("propensity", "dropout")}
    roles = {"id": "id", "time": "t", "baseline": ["x"], "survival": True}
    options = roles | engines | {"outcome_model": LinearRegression()} | options
    return bi.LongitudinalModel(data, "y", "a", covariates, **options)


def estimates(effect):
    return robust(effect)["estimate"].to_numpy()


def is_near(effect, truth):
    """Within three standard errors."""
    table = robust(effect)
    return bool((abs(table["estimate"] - truth) < 3 * table["std_error"]).all())


def on_grid(data):
    """A row for every unit and period, as wide data give."""
    grid = pd.MultiIndex.from_product([data["id"].unique(), sorted(data["t"].unique())])
    return data.set_index(["id", "t"]).reindex(grid.set_names(["id", "t"])).reset_index()

"""Survey weights reach every engine that can take them, and the others say so."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayes_incremental as bi
from tests.helpers import QUICK


def oversampled():
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    a = rng.binomial(1, expit(0.5 * x - 2))
    chance = np.where(a, 0.6, 0.1)
    data = pd.DataFrame({"x": x, "a": a, "y": rng.normal(x + a), "w": 1 / chance})
    return data[rng.random(4000) < chance].assign(c=lambda rows: np.arange(len(rows)) // 10)


DATA = oversampled()
SHARE = np.average(DATA["a"], weights=DATA["w"])


def logistic(data):
    odds = pm.Normal("level", 0, 3) + pm.Normal("slope") * data["x"]
    pm.Bernoulli("a", logit_p=odds, observed=data.y)


def trees(data):
    f = bi.BARTVariable("f", data.columns(), sigma=1.5, trees=20)
    pm.Bernoulli("a", pm.math.invprobit(f), observed=data.y)


def fitted(engine, **design):
    known = bi.Given(DATA["x"], DATA["x"] + 1)
    model = bi.Model(DATA, "y", "a", ["x"], propensity_model=engine, outcome_model=known, **design)
    return model.fit(**QUICK | {"draws": 100, "tune": 200})


@pytest.mark.filterwarnings("ignore:.*R-hat")
@pytest.mark.parametrize(
    "engine",
    [
        bi.BART(),
        bi.BART(smooth=False),
        bi.Bambi("a ~ x"),
        bi.PyMC(logistic),
        bi.PyMC(trees),
        bi.PyMCBART(trees=10, batch=0.5),
        LogisticRegression(),
        make_pipeline(StandardScaler(), LogisticRegression()),
        GridSearchCV(LogisticRegression(), {"C": [1, 10]}, scoring="neg_log_loss"),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_the_propensity_is_the_populations(engine):
    fit = fitted(engine, weights="w")
    assert DATA["a"].mean() > SHARE + 0.25
    for propensity in (fit.nuisances()["propensity"], fit.propensity_fit.predict(DATA[["x"]])):
        assert np.average(propensity, -1, DATA["w"]).mean() == pytest.approx(SHARE, abs=0.03)


@pytest.mark.parametrize("engine", [bi.BART(), bi.Bambi("y ~ x")], ids=repr)
def test_the_outcomes_mean_and_its_spread_are_those_of_the_weighted_mean(engine):
    rng = np.random.default_rng(0)
    y = rng.normal(size=600)
    X, w = {"x": np.arange(600) % 2}, np.where(y > 0, 1, 4.0)
    draws = engine.fit(X, y, weights=w, random_seed=1, draws=1000).predict(X).mean(axis=-1)
    mean = np.average(y, weights=w)
    kish = np.sqrt(np.average((y - mean) ** 2, weights=w) * (w @ w)) / w.sum()
    assert draws.mean() == pytest.approx(mean, abs=0.3 * kish)
    assert draws.std() == pytest.approx(kish, rel=0.15)


class Constant:
    def fit(self, X, y, **options):
        return SimpleNamespace(predict=lambda rows: np.full((1, 1, len(rows)), y.mean()))


class WeightedConstant:
    def fit(self, X, y, weights=None, **options):
        level = np.average(y, weights=weights)
        return SimpleNamespace(predict=lambda rows: np.full((1, 1, len(rows)), level))


@pytest.mark.parametrize("engine", [Constant(), KNeighborsClassifier(100)])
def test_an_engine_without_weights_runs_and_says_what_that_costs(engine):
    with pytest.warns(bi.AnalysisWarning) as caught:
        fit = fitted(engine, weights="w")
    assert "cannot use the weights 'w'" in str(caught[0].message)
    assert "every method is biased" in fit.cie(1, methods="doubly_robust").notes[0]


def test_an_engine_gets_weights_by_naming_them():
    propensity = fitted(WeightedConstant(), weights="w").nuisances()["propensity"]
    assert propensity.mean() == pytest.approx(SHARE, abs=0.005)


def test_a_bayesian_engine_without_clusters_says_so():
    with pytest.warns(bi.AnalysisWarning, match="clusters 'c' as independent"):
        fitted(Constant(), cluster="c")


def test_a_regressor_that_cannot_take_weights_is_refused_them():
    from bayes_incremental.nuisance.engines.sklearn.engine import Sklearn

    assert Sklearn(LinearRegression()).uses_weights
    with pytest.raises(bi.DataError, match="takes no sample_weight"):
        Sklearn(KNeighborsClassifier()).fit(DATA[["x"]], DATA["a"], family="bernoulli", weights=1)

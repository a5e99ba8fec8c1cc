import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC

import bayes_incremental as bi
from bayes_incremental.nuisance.engines.sklearn.engine import Sklearn
from tests.helpers import NHEFS, QUICK

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=300), "site": pd.Categorical(RNG.choice(list("abc"), 300))})
Y = X["x"] + 5 * (X["site"] == "b")
BY_NAME = make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough")


@pytest.mark.parametrize("first", [StandardScaler(), BY_NAME])
def test_pipelines_take_categories_whether_or_not_they_encode_them(first):
    pipeline = make_pipeline(first, LinearRegression())
    np.testing.assert_allclose(Sklearn(pipeline).fit(X, Y).predict(X)[0, 0], Y, atol=1e-9)
    assert not hasattr(pipeline[-1], "coef_")


def test_a_classifier_gives_the_probability_of_one():
    a = RNG.random(300) < np.where(X["site"] == "b", 0.9, 0.2)
    fit = Sklearn(LogisticRegression(C=1e6)).fit(X[["site"]], a, family="bernoulli")
    shares = pd.Series(a).groupby(X["site"]).transform("mean")
    np.testing.assert_allclose(fit.predict(X)[0, 0], shares, atol=1e-3)


def test_the_seed_reaches_a_nested_estimator():
    engine = Sklearn(make_pipeline(StandardScaler(), RandomForestRegressor(5)))
    first, same, other = (engine.fit(X, Y, random_seed=seed).predict(X) for seed in (1, 1, 2))
    assert (first == same).all() and (first != other).any()


def test_a_level_without_training_rows_is_predicted():
    known = X["site"] != "c"
    predictions = Sklearn(LinearRegression()).fit(X[known], Y[known]).predict(X[~known])
    shift = predictions[0, 0] - X["x"][~known]
    assert ((shift > 0) & (shift < 5)).all()


def test_missing_values_are_refused_only_by_estimators_that_cannot_take_them():
    gaps = X.assign(x=X["x"].where(X.index > 0))
    assert np.isfinite(
        Sklearn(HistGradientBoostingRegressor(max_iter=5)).fit(gaps, Y).predict(gaps)
    ).all()
    with pytest.raises(bi.DataError, match="'x' has 1 missing value"):
        Sklearn(LinearRegression()).fit(gaps, Y)


def test_warnings_become_problems():
    fit = Sklearn(LogisticRegression(max_iter=1)).fit(X, Y > 1, family="bernoulli")
    assert "converge" in fit.problems[0]


@pytest.mark.parametrize(
    ("estimator", "family", "message"),
    [
        (LogisticRegression(), "gaussian", "not binary"),
        (LinearSVC(), "bernoulli", "no probabilities"),
        (StandardScaler(), "gaussian", "cannot predict"),
    ],
)
def test_an_estimator_of_anything_but_the_mean_is_refused(estimator, family, message):
    with pytest.raises(bi.DataError, match=message):
        Sklearn(estimator).check(X, Y, family=family)


def test_on_nhefs_it_gives_the_doubly_robust_estimate_alone():
    model = bi.Model(
        bi.load_data("nhefs"),
        **NHEFS,
        propensity_model=make_pipeline(StandardScaler(), LogisticRegression()),
        outcome_model=RandomForestRegressor(50, min_samples_leaf=10),
    )
    (row,) = model.fit(**QUICK | {"folds": 5}).cice(5, reference=0.2).summary().itertuples()
    assert row.method == "doubly_robust"
    assert abs(row.estimate - 1.93) < row.std_error

"""Real BART fits on weighted and clustered studies that `bi.simulate` does not have."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import bayes_incremental as bi
from tests.helpers import QUICK, by_method

pytestmark = pytest.mark.filterwarnings("ignore:The doubly robust interval may not cover")
LONGER = QUICK | {"draws": 100, "tune": 400, "folds": 5}
ENGINES = {"propensity_model": bi.BART(thin=4), "outcome_model": bi.BART(thin=4)}


def moved(pi):
    return 2 * pi / (1 + pi) - pi


def assert_near(effect, truth):
    """Every method is within three standard errors, and those are small enough to mean it."""
    table = effect.summary()
    truth = np.repeat(np.asarray(truth), 3)
    assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all(), table
    assert (table["std_error"] < 0.3 * abs(truth)).all(), table


def fitted(data, covariates, **design):
    return bi.Model(data, "y", "a", covariates, **ENGINES, **design).fit(**LONGER)


@pytest.mark.slow
def test_the_treated_oversampled_and_weighted_back():
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=30_000), rng.integers(0, 2, 30_000)
    pi = expit(0.7 * x + g - 3.5)
    a = rng.binomial(1, pi)
    chance = np.where(a, 0.4, 0.03)
    data = pd.DataFrame({"x": x, "g": g, "a": a, "y": rng.normal(x + (2 + g) * a), "w": 1 / chance})
    fit = fitted(data[rng.random(30_000) < chance], ["x", "g"], weights="w")
    assert_near(fit.cice(2, by="g"), pd.Series(moved(pi) * (2 + g)).groupby(g).mean())
    assert not fit.posterior_predictive().summary()["flagged"].any()
    findings = fit.diagnose().summary()
    assert list(findings["status"][findings["check"].str.endswith("model")]) == ["ok", "ok"]


@pytest.mark.slow
def test_a_case_control_sample():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60_000)
    pi, risks = expit(-0.6 * x), expit(-5 + 0.6 * x + np.array([[0], [1]]))
    a = rng.binomial(1, pi)
    y = rng.binomial(1, np.where(a, risks[1], risks[0]))
    data = pd.DataFrame({"x": x, "a": a, "y": y, "w": np.where(y, 1, 50)})
    fit = fitted(data[rng.random(60_000) < 1 / data["w"]], ["x"], weights="w")
    assert_near(fit.cice(2), np.mean(moved(pi) * (risks[1] - risks[0])))


def test_whole_schools_treated_and_weighted_by_school():
    rng, school = np.random.default_rng(0), np.repeat(range(80), 15)
    z, u, level = rng.normal(size=(3, 80))[:, school]
    a, x = rng.binomial(1, 0.5, 80)[school], rng.integers(0, 2, 1200)
    y = rng.normal(0.5 * z + 0.3 * level + (2 + x) * a)
    data = {"school": school, "z": z, "u": u, "x": x, "a": a, "y": y, "w": 1 + 2 * a}
    fit = fitted(data, ["x", "z", "u"], cluster="school", weights="w")
    assert_near(fit.cice(2, by="x"), moved(0.75) * np.array([2, 3]))


@pytest.mark.slow
def test_visits_where_the_treated_come_more_often():
    """Rows are the population, so the propensity is a visit's and not a person's."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.normal(size=(500, 3)), columns=["x", "z", "u"])
    people = people.assign(id=range(500), a=rng.binomial(1, 0.5, 500))
    data = people.loc[np.repeat(range(500), 1 + 3 * people["a"])]
    data = data.assign(y=rng.normal(data["x"] + 2 * data["a"]))
    assert_near(fitted(data, ["x", "z", "u"], cluster="id").cice(2), 2 * moved(0.8))


@pytest.mark.slow
def test_copying_every_row_within_its_cluster_moves_no_answer():
    study = bi.simulate.cluster_habits(500, 0)
    once, thrice = (
        fitted(data, study.covariates, cluster="cluster").cice([0.5, 5]).summary()
        for data in (study.data, pd.concat([study.data] * 3))
    )
    assert (abs(thrice["estimate"] - once["estimate"]) < 0.25 * once["std_error"]).all()
    assert_allclose(thrice["std_error"], once["std_error"], rtol=0.15)


@pytest.mark.slow
def test_nhanes_gives_its_weighted_share_by_every_method(nhanes_data):
    covariates = ["Age", "Sex", "Race1", "Education", "Poverty", "Smoke100"]
    design = {"weights": "WTMEC2YR", "cluster": "psu"}
    model = bi.Model(nhanes_data, "BMI", "PhysActive", covariates, **design)
    table = model.fit(**QUICK | {"tune": 200}).treated_share(1).summary()
    share = np.average(nhanes_data["PhysActive"] == "Yes", weights=nhanes_data["WTMEC2YR"])
    assert share > (nhanes_data["PhysActive"] == "Yes").mean() + 0.05
    assert by_method(table)["estimate"][0] == pytest.approx(share)
    assert (abs(table["estimate"] - share) < 0.4 * table["std_error"]).all()

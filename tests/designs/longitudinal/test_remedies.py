"""The remedies that a fit over time names, each followed to the right answer."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

import bayes_incremental as bi
from bayes_incremental.data import limits
from bayes_incremental.designs.longitudinal import training
from bayes_incremental.designs.longitudinal.delta_basis import DeltaBasis
from bayes_incremental.nuisance.lengths import checked_settings
from tests.helpers import QUICK, small_trees
from tests.populations import SMALL, cohort, cohort_risk, estimates, is_near, linear

DATA = cohort(800)
FIRST = DATA[DATA["t"] == 1]


def test_an_earlier_horizon_serves_where_too_few_reach_the_last():
    model = linear(DATA[(DATA["t"] < 3) | (DATA.index == DATA.index[-1])])
    with pytest.raises(bi.DataError, match=r"Only 1 unit.*Choose earlier `horizons`"):
        model.fit(**SMALL)
    assert is_near(model.fit(**SMALL, horizons=2).cie(3), cohort_risk(3, 2))


@pytest.mark.slow
def test_a_time_without_an_outcome_is_left_out_of_the_horizons():
    model = linear(DATA.assign(y=DATA["w"].where(DATA["t"] == 3)), survival=False)
    with pytest.raises(bi.DataError, match="Leave that time out"):
        model.fit(**SMALL, horizons=[2, 3])
    assert is_near(model.fit(**SMALL, horizons=[3]).cie(2), 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:One unit moves the estimate")
@pytest.mark.parametrize("every_period", [False, True])
def test_collapsed_weights_recover_nearer_one_or_at_an_earlier_horizon_if_there_is_one(
    every_period,
):
    data = bi.simulate.feedback(150, 0, periods=8).data.rename(columns={"time": "t", "x0": "x"})
    noise = np.random.default_rng(0).normal(size=len(data))
    data["y"] = np.where(every_period | (data["t"] == 8), noise, np.nan)
    fit = linear(data, ["l"], survival=False).fit(**SMALL, horizons=[1, 8][not every_period :])
    with pytest.warns(bi.AnalysisWarning, match="collapsed.*nearer 1") as caught:
        fit.cie(0.1, horizons=8)
    assert any("earlier horizon" in str(one.message) for one in caught) == every_period
    assert is_near(fit.cie(0.8, horizons=8), 0)
    assert not every_period or is_near(fit.cie(0.1, horizons=1), 0)


@pytest.mark.slow
def test_an_earlier_horizon_escapes_a_period_that_some_never_pass():
    model = linear(DATA[(DATA["t"] < 3) | (DATA["x"] < 0.8)])
    with pytest.warns(bi.AnalysisWarning, match="all but unknown.*Consider an earlier horizon"):
        assert model.fit(**SMALL).nuisances()["seen"].min() < 0.05
    assert is_near(model.fit(**SMALL, horizons=2).cie(3), cohort_risk(3, 2))


def test_the_range_that_is_offered_answers_for_the_delta():
    model = linear(DATA[DATA["t"] < 3])
    with pytest.raises(bi.DataError) as refusal:
        model.fit(**SMALL, delta_range=(0.5, 2)).cie(4)
    offered = re.search(r"delta_range=\((.+), (.+)\)", str(refusal.value)).groups()
    fit = model.fit(**SMALL, delta_range=tuple(map(float, offered)))
    assert is_near(fit.cie(4), cohort_risk(4, 2))


@pytest.mark.slow
def test_models_that_learn_serve_where_given_values_cannot():
    data = DATA[(DATA["t"] < 3) | (DATA["id"] % 5 > 1)]
    data = data.assign(y=data["y"].mask((data["t"] == 2) & (data["id"] % 5 == 1)))
    half = np.full(len(data), 0.5)
    for options, advice in (
        ({"dropout_model": bi.Given(half)}, "Use a model that learns"),
        ({"outcome_model": bi.Given(half, half)}, "or a scikit-learn estimator"),
        ({"propensity_model": bi.Given(half[1:])}, "one for each unit and period"),
        ({"propensity_model": [LogisticRegression()] * 2}, "one for each, or one for all"),
    ):
        with pytest.raises(bi.DataError, match=advice):
            linear(data, **options)
    for engine in ([LogisticRegression()] * 3, bi.Given(1 / (1 + np.exp(-0.4 * data["x"])))):
        assert is_near(linear(data, propensity_model=engine).fit(**SMALL).cie(3), cohort_risk(3))


@pytest.mark.slow
def test_a_logistic_regression_replaces_a_chance_of_zero():
    data = DATA[(DATA["t"] < 3) | (DATA["id"] % 5 > 0)]
    with pytest.raises(bi.DataError, match="or a logistic regression"):
        linear(data, dropout_model=bi.Given(np.zeros(len(data)))).fit(**SMALL)
    assert is_near(linear(data).fit(**SMALL).cie(3), cohort_risk(3))


def test_the_history_shows_the_column_that_a_model_could_not_take():
    data = DATA.assign(w=DATA["w"].mask((DATA["t"] == 1) & (DATA["id"] % 9 == 0)))
    engines = {"propensity_model": bi.Given(1 / (1 + np.exp(-0.4 * data["x"])))}
    with pytest.raises(bi.DataError, match=r"model\.history") as refusal:
        linear(data, ["w"], **engines).fit(**SMALL)
    name = re.search("'(w.*?)'", str(refusal.value))[1]
    model = linear(data, ["w"], outcome_model=HistGradientBoostingRegressor(), **engines)
    assert any(model.history(t).filter([name]).isna().any(axis=None) for t in (1, 2, 3))


def test_one_periods_prior_is_that_of_a_model():
    fit = linear(FIRST).fit(**SMALL)
    with pytest.raises(bi.DataError, match=r"use bi\.Model"):
        linear(FIRST).prior_predictive()
    engines = {"propensity_model": LogisticRegression(), "outcome_model": LinearRegression()}
    once = bi.Model(FIRST, "y", "a", ["x"], **engines).fit(**SMALL)
    assert is_near(once.cie(2, confounding=0.0), cohort_risk(2, 1))
    assert_allclose(estimates(once.cie(1)), estimates(fit.cie(1)))


def test_a_sample_of_the_units_can_be_arranged_where_all_cannot(monkeypatch):
    wide = cohort(200, 30)  # Few units last, so the table by period is larger than the rows.
    monkeypatch.setattr(limits, "available_memory", lambda: 8 * 5 * len(wide) + 1)
    with pytest.raises(bi.DataError, match=r"Arranging the data.*Use a sample of the units"):
        linear(wide)
    assert len(linear(wide[wide["id"] < 20]).history(1)) == 20


def test_each_remedy_for_a_lack_of_memory_lowers_the_need():
    def need(data=DATA, horizons=(0, 1, 2), draws=500, cores=4):
        sizes = {"tune": 100, "chains": 4, "folds": 5, "repeats": 1, "usual_tune": 100}
        settings = checked_settings([], draws=draws, random_seed=1, **sizes)
        design = linear(data, propensity_model=None, outcome_model=None)._design
        basis = DeltaBasis.over((0.1, 10))
        return training.memory_needed(design.for_horizons(horizons), basis, settings, cores)

    fewer = [need(DATA[DATA["id"] < 400]), need(horizons=(2,)), need(draws=100), need(cores=1)]
    assert max(fewer) < need()


def test_losing_only_units_without_weight_leaves_the_observed_mean():
    study = bi.simulate.attrition(200, 0)
    data = study.data
    kept = data[(data["time"] == data["time"].max()) & data["y"].notna()]
    data = data.assign(w=data["id"].isin(kept["id"]) * 1.0)
    fit = replace(study, data=data).model(weights="w", **small_trees(3)).fit(**QUICK)
    found = fit.cie(1, methods="doubly_robust").summary()["estimate"].item()
    assert found == pytest.approx(kept["y"].mean())
    assert np.isfinite(fit.influence("cie", [1, 2])["influence"]).all()

import arviz as az
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import bayes_incremental as bi
from tests.helpers import QUICK, people, small_trees

DATA = people(1000)[0].assign(a=lambda d: d.a.map({0: "ward", 1: "ICU"}))


@pytest.fixture(scope="module")
def fit():
    engines = {role: engine for role, engine in small_trees(30).items() if "drop" not in role}
    model = bi.Model(DATA, "y", "a", ["age", "sex", "site", "bmi"], treated="ICU", **engines)
    return model.fit(**QUICK | {"tune": 300})


def test_the_outcome_model_predicts_from_the_users_own_rows(fit):
    treated, untreated = (fit.outcome_fit.predict(DATA.assign(a=a)) for a in ("ICU", "ward"))
    own = fit.unit_effects(2, scale="per_treated").rows["estimate"]
    assert_allclose((treated - untreated).mean(axis=(0, 1)), own, atol=1e-6)
    assert_array_equal(fit.outcome_fit.predict(DATA.assign(a=1)), treated)
    assert_allclose(fit.outcome_fit.idata.posterior["mean"].sel(arm="ICU"), treated, atol=1e-6)
    with pytest.raises(bi.DataError, match=r"'a' has 'home'.*ward or ICU"):
        fit.outcome_fit.predict(DATA.assign(a="home"))
    with pytest.raises(bi.DataError, match="'a' is not in the new rows"):
        fit.outcome_fit.predict(DATA.drop(columns="a"))


def test_rows_in_the_models_own_terms_are_still_taken(fit):
    rows, plain = DATA[fit.covariates].assign(a=1.0, propensity=0.3), fit._design.outcome.predictor
    assert_array_equal(fit.outcome_fit.predict(rows), plain.predict(rows))
    # In any other frame, a column of that name is the user's own.
    assert_array_equal(
        fit.outcome_fit.predict(DATA.assign(propensity=0.3)), fit.outcome_fit.predict(DATA)
    )


def test_a_given_propensity_serves_at_the_datas_own_rows():
    data, engines = people(200)
    model = bi.Model(data, "y", "a", ["age"], **engines | {"outcome_model": bi.BART(10, 1)})
    outcome = model.fit(**QUICK).outcome_fit
    assert outcome.idata.posterior["mean"].shape == (2, 50, 2, 200)
    assert len(outcome.partial_dependence("age", at=[30, 60]).summary()) == 4


def test_usage_finds_the_covariate_that_decides_treatment(fit):
    table = fit.propensity_fit.usage()
    assert table["covariate"][0] == "age" and table["estimate"].sum() == pytest.approx(1)
    assert "a" not in set(fit.outcome_fit.usage()["covariate"])


def test_partial_dependence_follows_the_truth(fit):
    found = fit.outcome_fit.partial_dependence("age", at=[30, 50, 70])
    table = found.summary()
    true = 3 + table["value"] / 40 + (table["arm"] == "ICU")
    assert (abs(table["estimate"] - true) < 0.75 * (table["upper"] - table["lower"])).all()
    assert found.plot().get_xlabel() == "age"
    sites = fit.propensity_fit.partial_dependence("site")
    assert list(sites.summary()["value"]) == ["Hull", "Leeds", "York"]
    assert_allclose(sites.summary()["estimate"], np.mean(DATA.a == "ICU"), atol=0.06)
    assert "probability of a = ICU" in sites.plot().get_ylabel()
    pyplot.close("all")


def test_arviz_reads_the_draws(fit):
    table = az.summary(fit.outcome_fit.idata, var_names="sigma", kind="stats", round_to=4)
    assert table["mean"].item() == pytest.approx(1, abs=0.08)


def test_the_hdi_is_arvizs_and_the_probabilities_add_up(fit):
    effect = fit.cice([0.5, 3], methods="posterior")
    expected = az.hdi(effect.idata, prob=0.9)["cice"].values[0]
    assert_allclose(effect.summary(0.9, "hdi")[["lower", "upper"]], expected)
    below, above = effect.probability_below(0.2), effect.probability_above(0.2)
    assert_allclose(below["probability"] + above["probability"], 1)
    assert below["probability"][0] == 1


def test_blocks_of_draws_take_the_users_own_rows_too(fit):
    outcome, arms = fit.outcome_fit, [DATA.head().assign(a=a) for a in ("ward", "ICU")]
    means = outcome.idata.posterior["mean"].to_numpy()[0, :3, :, :5]
    assert_allclose(outcome.predictor(arms[1])(slice(3)), means[:, 1], atol=1e-5)
    for arm, block in enumerate(outcome.predictors(*arms)):
        assert_allclose(block(slice(3)), means[:, arm], atol=1e-5)

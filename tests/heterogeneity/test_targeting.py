import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import bayes_incremental as bi
from tests.helpers import by_method, fit_people, influence, linear_fit, people, robust


@pytest.fixture(scope="module")
def study():
    return people(2000, effect=lambda x: (x.bmi - 24) / 3)


@pytest.fixture(scope="module")
def fit(study):
    return fit_people(*study, draws=300)


@pytest.mark.parametrize("best", ["highest", "lowest"])
def test_the_toc_is_the_mean_of_the_first_less_that_of_all(fit, best):
    rows = fit.influence("cice", 2).merge(fit.nuisances(), on="row")
    rank = rows.groupby("fold")["plug_in"].rank(ascending=best == "lowest", pct=True)
    found, values = fit.targeting(2, best=best), rows["influence"]
    table = robust(found.toc).set_index("share_shifted")
    for share in (0.1, 0.5, 0.8):
        expected = values[rank <= share].mean() - values.mean()
        assert abs(table["estimate"][share] - expected) < 0.1 * table["std_error"][share]
    area = robust(found.autoc).iloc[0]
    expected = -np.mean(np.log(rank - 0.5 / 400) * (values - values.mean()))
    assert abs(area["estimate"] - expected) < 0.1 * area["std_error"]
    assert (found.autoc.summary()["lower"] > 0).all() == (best == "highest")
    drawn = by_method(found.summary(), "corrected_posterior")
    assert_allclose(drawn["std_error"], table["std_error"], rtol=0.12, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The methods disagree")
def test_shifting_everyone_is_the_average_effect(study):
    fit = fit_people(*study, weights="w", cluster="g")
    everyone = fit.targeting(2, best="highest").gain.summary().query("share_shifted == 1")
    figures = ["estimate", "std_error", "lower"]
    assert_allclose(everyone[figures], fit.cice(2).summary()[figures], rtol=1e-6)


def test_units_that_the_models_cannot_tell_apart_gain_nothing_from_their_order():
    data, _ = people(1000)
    even = np.full(1000, 0.5)
    fit = fit_people(
        data, {"propensity_model": bi.Given(even), "outcome_model": bi.Given(even, 2 * even)}
    )
    assert_allclose(fit.targeting(2, best="highest").summary()["estimate"], 0, atol=1e-12)


def test_the_units_own_effects_are_the_plug_in_values(study):
    data, fit = study[0], fit_people(*study, weights="w")
    tau = (data.bmi - 24) / 3
    found = fit.unit_effects(2, scale="per_treated")
    assert_allclose(found.rows[["estimate", "cross_fitted"]], np.column_stack([tau, tau]))
    quantiles = np.quantile(tau, [0.1, 0.25, 0.5, 0.75, 0.9], weights=data.w, method="inverted_cdf")
    expected = [*quantiles, np.average(tau > 0, weights=data.w)]
    assert_allclose(by_method(found.summary(), "posterior")["estimate"], expected)
    women = fit.unit_effects(2, where=lambda x: x.sex == 1).rows
    plug_in = fit.influence("cice", 2).set_index("row")["plug_in"]
    assert_allclose(women["estimate"], plug_in[data.sex == 1])


def test_a_units_ratio_with_a_denominator_near_zero_gets_a_note():
    data, engines = people(200)
    mu0 = np.random.default_rng(0).normal(5, 0.2, (2, 50, 200))
    mu1 = mu0 + 1
    mu0[0, 0, :3], mu1[0, 0, :3] = -1, 1 / engines["propensity_model"].values[0][:3] - 0.99
    fit = fit_people(data.assign(y=data.y.abs()), engines, outcome_model=bi.Given(mu0, mu1))
    assert "10 times the median in 3 rows" in fit.unit_effects(2, scale="ratio").notes[-1]
    assert len(fit.unit_effects(2).notes) == 1
    others = fit.unit_effects(2, scale="ratio", where=lambda x: ~x.bmi.isin(data.bmi[:3]))
    assert len(others.notes) == 1


@pytest.mark.parametrize("method", ["posterior", "corrected_posterior", "doubly_robust"])
def test_delta_for_inverts_the_share_treated(fit, method):
    def older(x):
        return x.age > 50

    delta = fit.delta_for(share=0.5, where=older, method=method)
    share = fit.treated_share(delta, where=older, methods=method).summary()["estimate"].item()
    assert isinstance(delta, float) and abs(share - 0.5) < 1e-5


def test_delta_for_is_one_for_the_share_treated_now(fit, study):
    assert fit.delta_for(study[0].a.mean()) == pytest.approx(1)
    expected = optimize.brentq(lambda d: influence(fit, "treated_share", d).mean() - 0.8, 1, 99)
    assert fit.delta_for(0.8) == pytest.approx(expected, rel=1e-4)


def test_a_share_that_no_delta_gives_is_refused():
    study = bi.simulate.no_overlap(1000, 0)
    engines = {"propensity_model": bi.Given(study.propensity)}
    fit = study.model(**engines, outcome_model=bi.Given(study.mu0, study.mu1)).fit(
        progressbar=False, random_seed=0
    )
    with pytest.raises(bi.DataError, match=r"they give 0\.\d+ to 0\.[89]\d+.*never treated"):
        fit.delta_for(0.97)
    with pytest.raises(bi.DataError, match="between 0 and 1"):
        fit.delta_for(50)


def test_over_time_each_is_for_one_horizon():
    fit = linear_fit(bi.simulate.attrition(1500, 0), horizons="all")
    delta = fit.delta_for(0.5, horizon=2)
    assert robust(fit.treated_share(delta, horizons=2))["estimate"].item() == pytest.approx(
        0.5, 1e-4
    )
    everyone = robust(fit.targeting(2, best="highest", horizon=2).gain).iloc[-1]
    assert everyone["estimate"] == pytest.approx(robust(fit.cice(2, horizons=2))["estimate"].item())
    assert len(fit.unit_effects(2).rows["unit"].unique()) == 1500
    assert "at time 3" in repr(fit.importance())
    with pytest.raises(bi.DataError, match="Name a single one"):
        fit.importance(horizon=[1, 2])
    with pytest.raises(bi.DataError, match="wider delta_range"):
        fit.delta_for(0.999)

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, covers, fit_people, known_fit, people, small_trees

COLUMNS = ["estimate", "std_error", "lower", "upper"]


@pytest.fixture(scope="module")
def fit():
    return known_fit(bi.simulate.no_overlap(800, 0), draws=500)


@pytest.mark.slow
def test_the_adjusted_interval_covers_under_a_hidden_confounder():
    rng, n, gamma = np.random.default_rng(0), 4000, 0.8
    x = rng.normal(size=n)
    a = rng.random(n) < special.expit(x)
    # Given x, the hidden variable is higher by γ among the treated, and adds to both outcomes.
    hidden = rng.normal(gamma * (a - special.expit(x)), 0.5)
    data = pd.DataFrame({"x": x, "a": a, "y": rng.normal(x + a + hidden)})
    grid = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    truth = np.mean(special.expit(grid + np.log(3)) - special.expit(grid))
    fit = bi.Model(data, "y", "a", ["x"]).fit(**QUICK | {"draws": 100})
    table = fit.sensitivity(3, gamma=[0, gamma]).summary()
    assert covers(table, truth).tolist() == [False] * 3 + [True] * 3


@pytest.mark.parametrize("estimand", ["cie", "cice", "cide"])
def test_the_grid_equals_direct_queries(fit, estimand):
    table = fit.sensitivity([0.5, 3], estimand=estimand, gamma=[-0.7, 4]).summary()
    for gamma, rows in table.groupby("gamma"):
        direct = getattr(fit, estimand)([0.5, 3], confounding=gamma).summary()
        assert_allclose(rows[COLUMNS], direct[COLUMNS], atol=1e-9)


def test_at_the_tipping_points_the_estimate_and_the_interval_reach_zero(fit):
    for row in fit.sensitivity(2).tipping_points().itertuples():
        for gamma, column in {row.gamma_estimate: "estimate", row.gamma_interval: "lower"}.items():
            found = by_method(fit.cice(2, confounding=gamma).summary(), row.method)
            assert_allclose(found[column], 0, atol=1e-9)


def test_a_contrast_of_delta_with_itself_never_tips(fit):
    assert fit.sensitivity(1).tipping_points()["gamma_estimate"].isna().all()


@pytest.mark.parametrize("prior", [stats.norm(0.3, 0.2), stats.norm(0.3, 0.2).rvs(50_000, 0)])
def test_a_prior_on_gamma_adds_its_variance(fit, prior):
    found, centre = fit.sensitivity(2).under_prior(prior), fit.cice(2, confounding=0.3).summary()
    slope = centre["estimate"] - fit.cice(2, confounding=1.3).summary()["estimate"]
    assert_allclose(found["estimate"], centre["estimate"], atol=0.001)
    assert_allclose(found["std_error"], np.hypot(centre["std_error"], 0.2 * slope), rtol=0.03)


def test_a_prior_that_is_none_is_refused(fit):
    with pytest.raises(bi.DataError, match="prior"):
        fit.sensitivity(2).under_prior("normal")


def confounded(n, weighted):
    """u is a coin that shifts the chance of treatment from 0.3 to 0.7, and adds 2 to y."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"u": rng.integers(0, 2, n), "x": rng.normal(size=n), "z": rng.normal(size=n)}
    )
    data["a"] = rng.random(n) < 0.3 + 0.4 * data.u
    data["y"] = data.a + 2 * data.u + np.sin(data.x) + rng.normal(size=n)
    if not weighted:
        return data
    chance = np.where(data.a & (data.u == 1), 0.3, 1)
    data = data.assign(w=1 / chance, g=np.arange(n) // 20, y=data.y.where(rng.random(n) < 0.9))
    return data[rng.random(n) < chance]


@pytest.mark.parametrize("design", [{}, {"weights": "w", "cluster": "g"}])
@pytest.mark.slow
def test_a_benchmark_is_the_known_gamma_of_a_confounder(design):
    model = bi.Model(
        confounded(4000, bool(design)), "y", "a", ["u", "x", "z"], **small_trees(20), **design
    )
    found = model.fit(**QUICK).sensitivity([0.5, 2], benchmarks=["u", "z"])
    table = found.benchmarks()
    # The treated have u = 1 in 70%, and the untreated in 30%. Its standard error is about 0.035.
    np.testing.assert_allclose(table["gamma"], [2 * (0.7 - 0.3), 0] * 2, atol=0.11)
    tips = by_method(found.tipping_points(), "corrected_posterior")["gamma_estimate"]
    np.testing.assert_allclose(
        table["share_of_tip"], table["gamma"] / np.repeat(tips.to_numpy(), 2)
    )
    assert {"tipping point", "u", "z"} <= {text.get_text() for text in found.plot()[0].texts}
    pyplot.close("all")


def test_at_extreme_delta_the_robustness_value_is_that_of_the_average_effect():
    """`benchmarks.doubleml_peer` sets it beside DoubleML's own."""
    study = bi.simulate.small(2000, 0)
    found = known_fit(study).sensitivity(1e12, reference=1e-12)
    pi, a, y = study.propensity, study.data.a, study.data.y
    residual, weight = y - np.where(a, study.mu1, study.mu0), a / pi - (1 - a) / (1 - pi)
    effect = np.mean(study.mu1 - study.mu0 + weight * residual)
    scale = np.sqrt(np.mean(residual**2) * np.mean(2 / (pi * (1 - pi)) - weight**2))
    rv, for_interval = found.robustness_value().iloc[0][["rv", "rv_interval"]]
    assert scale * rv / np.sqrt(1 - rv) == pytest.approx(effect)
    assert 0 < for_interval < rv
    assert found.robustness_value(effect).iloc[0][["rv", "rv_interval"]].max() < 1e-9


def test_at_any_delta_it_is_the_least_confounding_that_a_known_one_could_hide_in():
    data = confounded(200_000, False)
    short = {"propensity_model": bi.Given(np.full(len(data), 0.5))}
    short["outcome_model"] = bi.Given(*(np.sin(data.x) + gap for gap in (0.6, 2.4)))
    fit = bi.Model(data, "y", "a", ["x"], **short).fit(**QUICK | {"draws": 2})
    # u explains 0.84 / 1.84 of the outcome's residual variance, and 0.16 of the weights'.
    strength = np.sqrt(0.84 / 1.84 * 0.16 / 0.84)
    moved = 2 / 3 - 1 / 2
    rv = fit.sensitivity(2).robustness_value(threshold=moved)["rv"].item()
    # With half treated, the bias of 0.8 is 0.8 / (2√1.84) in units of σν, just within the bound.
    assert rv / np.sqrt(1 - rv) == pytest.approx(0.8 / (2 * np.sqrt(1.84)), rel=0.03)
    assert rv / np.sqrt(1 - rv) < strength * 1.03


def test_bad_benchmarks_are_refused():
    fit = known_fit(bi.simulate.small(150, 0))
    with pytest.raises(bi.DataError, match="benchmarks names 'x9', which is not a covariate"):
        fit.sensitivity(2, benchmarks=["x9"])
    with pytest.raises(bi.DataError, match="No benchmarks"):
        fit.sensitivity(2).benchmarks()


def test_a_benchmark_sees_confounding_that_the_outcome_model_missed():
    from sklearn.linear_model import LinearRegression

    rng = np.random.default_rng(0)
    x = rng.choice([-1, 0, 1], 4000, p=[0.25, 0.5, 0.25])
    a = rng.random(4000) < (chance := 0.3 + 0.4 * x**2)
    data = {"x": x, "a": a, "y": a + 2 * x**2 + rng.normal(size=4000)}
    engines = {"propensity_model": bi.Given(chance), "outcome_model": LinearRegression()}
    found = bi.Model(data, "y", "a", ["x"], **engines).fit(**QUICK).sensitivity(2, benchmarks="x")
    assert found.benchmarks()["gamma"].item() == pytest.approx(2 * (0.7 - 0.3), abs=0.11)


def test_one_cluster_has_a_tipping_point_but_nothing_that_needs_an_interval():
    data, engines = people(300)
    fit = fit_people(data.assign(g=data.g % 10), engines, ["age", "g"], cluster="g")
    found = fit.sensitivity(2, where=lambda x: x.g == 1)
    assert np.isfinite(found.tipping_points()["gamma_estimate"]).all()
    assert found.tipping_points()["gamma_interval"].isna().all()
    assert found.robustness_value()["rv_interval"].isna().all()
    for table in found.summary(), found.under_prior(stats.norm(0, 1)):
        assert table[["std_error", "lower", "upper"]].isna().all(axis=None)
    assert "whose group has a single cluster" in repr(found)


def test_a_policy_that_moves_none_of_the_selected_rows_says_so():
    men = bi.Policy(lambda x: np.where(x.sex == 1, 2, 1), name="men")
    found = fit_people(*people(300)).sensitivity(men, where=lambda x: x.sex == 0, benchmarks="age")
    assert found.notes == ("At the policy 'men' no one is moved, so γ has no effect to change.",)


def test_a_robustness_value_that_a_poor_propensity_rules_out_is_explained():
    data, engines = people(300)
    backwards = bi.Given(np.where(data.a, 0.02, 0.5))
    found = fit_people(data, engines | {"propensity_model": backwards}).sensitivity(3)
    assert found.robustness_value()["rv"].isna().all()
    assert found.notes[0].startswith("At δ = 3 there is no robustness value")

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, covers, known_fit

COLUMNS = ["estimate", "std_error", "lower", "upper"]


@pytest.fixture(scope="module")
def fit():
    return known_fit(bi.simulate.no_overlap(800, 0), draws=500)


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

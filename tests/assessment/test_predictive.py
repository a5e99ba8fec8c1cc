import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from tests.helpers import QUICK, known_fit

OPTIONS = QUICK | {"draws": 250, "tune": 300}
STUDY = bi.simulate.no_overlap(600, 0)


@pytest.fixture(scope="module")
def fit():
    return STUDY.model().fit(**OPTIONS)


def test_a_right_model_passes_overall_by_arm_and_by_v(fit):
    table = fit.posterior_predictive().summary(by="x1")
    assert table["group"].nunique() == 1 + 2 + 4
    assert not table["flagged"].any()


def test_a_gaussian_model_of_skewed_noise_is_flagged():
    noise = np.random.default_rng(0).lognormal(0, 1, 600)
    data = STUDY.data.assign(y=5 * STUDY.data["x0"] + noise)
    check = bi.Model(data, "y", "a", STUDY.covariates).fit(**OPTIONS).posterior_predictive()
    assert "residual skewness" in set(check.summary().query("flagged")["statistic"])
    assert "fail" in repr(check)


@pytest.mark.parametrize("design", ["no_overlap", "binary"])
def test_the_shifted_world_agrees_with_the_posterior_effects(design):
    fit = getattr(bi.simulate, design)(600, 0).model().fit(**OPTIONS)
    world = fit.posterior_predictive(delta=4).summary().set_index("statistic")["estimate"]
    for statistic, query in {"mean outcome": fit.cie, "share treated": fit.treated_share}.items():
        expected = query(4, methods="posterior").summary().iloc[0]
        assert abs(world[statistic] - expected["estimate"]) < 0.25 * expected["std_error"]
    assert_allclose(world["number treated"], 600 * world["share treated"])
    assert ("number of events" in world) == (design == "binary")


def test_arviz_can_plot_the_replicates_and_run_loo(fit):
    idata = fit.posterior_predictive().idata
    assert_allclose(idata.observed_data["y"], STUDY.data["y"])
    assert az.plot_ppc_dist(idata, var_names=["y"]).viz["figure"].item().axes
    plt.close("all")
    # Unit normal noise has this log score, and a fitted model loses a little on it.
    assert az.loo(idata, var_name="y").elpd / 600 == pytest.approx(-1.419, abs=0.12)


def test_given_means_cannot_simulate_a_continuous_outcome():
    with pytest.raises(bi.DataError, match="not its distribution"):
        known_fit(STUDY).posterior_predictive()

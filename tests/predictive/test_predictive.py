import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from tests.helpers import NHEFS, QUICK, known_fit

OPTIONS = QUICK | {"draws": 250, "tune": 300}
STUDY = bi.simulate.no_overlap(600, 0)


@pytest.fixture(scope="module")
def fit():
    return STUDY.model().fit(**OPTIONS)


def test_a_right_model_passes_overall_by_arm_and_by_v(fit):
    table = fit.posterior_predictive().summary(by="x1")
    assert table["group"].nunique() == 1 + 2 + 4
    assert not table["flagged"].any()


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
@pytest.mark.parametrize("design", ["nhefs", "costs", "counts", "unequal_noise"])
@pytest.mark.slow
def test_the_default_noise_passes_where_a_normal_one_fails(design):
    def checked(noise):
        engines = {
            "propensity_model": bi.BART(20, 1),
            "outcome_model": bi.BART(thin=2, noise=noise),
        }
        if design == "nhefs":
            model = bi.Model(bi.load_data("nhefs"), **NHEFS, **engines)
        else:
            model = getattr(bi.simulate, design)(1000, 0).model(**engines)
        return model.fit(**QUICK | {"draws": 200, "tune": 200}).posterior_predictive()

    flexible, normal = checked("flexible"), checked("normal")
    assert flexible.summary()["flagged"].sum() <= 1
    assert normal.summary()["flagged"].sum() >= 3
    assert "doubly robust effects use only means, and are not affected" in repr(normal)
    if design in ("costs", "counts"):
        outcomes = flexible.idata.posterior_predictive["y"]
        assert outcomes.min() == 0 and bool((outcomes % 1 == 0).all()) == (design == "counts")
        assert np.isfinite(az.loo(flexible.idata, var_name="y").elpd)


def test_changes_are_paired_and_meet_the_truth(fit):
    assert (
        not fit.posterior_predictive(1)
        .changes(above=1)[["estimate", "lower"]]
        .round(12)
        .any(axis=None)
    )
    big, rng = bi.simulate.no_overlap(400_000, 1), np.random.default_rng(0)
    pi, luck, noise = big.propensity, rng.random(400_000), rng.normal(size=400_000)
    worlds = [np.where(luck < q, big.mu1, big.mu0) + noise for q in (pi, 4 * pi / (1 + 3 * pi))]
    table = fit.posterior_predictive(4).changes(
        [0.5, 0.9], above=1, by={"high": lambda x: x.x0 > 0}
    )
    groups = {"all": slice(None), "high = False": big.data.x0 <= 0, "high = True": big.data.x0 > 0}
    for group, rows in groups.items():
        before, after = (
            np.r_[y[rows].mean(), np.quantile(y[rows], [0.5, 0.9]), np.mean(y[rows] > 1)]
            for y in worlds
        )
        own = table[table["group"] == group][1:]
        assert (
            abs(own["estimate"] - (after - before)) < 0.75 * (own["upper"] - own["lower"])
        ).all()


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_misfit_is_shown_apart_and_does_not_read_as_effect():
    data = STUDY.data.assign(y=np.random.default_rng(0).lognormal(0, 1, 600))
    engines = {"propensity_model": bi.BART(20, 1), "outcome_model": bi.BART(20, 1, noise="normal")}
    world = (
        bi.Model(data, "y", "a", STUDY.covariates, **engines).fit(**OPTIONS).posterior_predictive(3)
    )
    assert "5% quantile" in set(world.misfit().query("flagged")["statistic"])
    changes = world.changes()[1:]
    assert (abs(changes["estimate"]) < 0.75 * (changes["upper"] - changes["lower"])).all()
    assert "misfit the data's" in repr(world)
    for kind in ("quantiles", "above", "misfit"):
        assert world.plot(kind).get_xlabel().endswith("y")
    plt.close("all")


@pytest.mark.parametrize("design", ["counts", "binary", "small"])
def test_the_priors_simulate_outcomes_within_the_support(design):
    study = getattr(bi.simulate, design)(200, 0)
    prior = study.model().prior_predictive(60, random_seed=0)
    replicates = prior.posterior_predictive()
    y = replicates.idata.prior_predictive["y"].values
    assert ((y % 1 == 0) & (y >= 0)).all() == (design != "small")
    assert y.mean(axis=-1).min() < study.data["y"].mean() < y.mean(axis=-1).max()
    assert "priors" in repr(replicates) and prior.posterior_predictive(2).changes()["lower"][0] > 0


@pytest.mark.parametrize("design", ["no_overlap", "binary"])
@pytest.mark.slow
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

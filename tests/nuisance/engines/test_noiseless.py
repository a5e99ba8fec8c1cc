"""Targets that their inputs all but fix, as schedules and the regressions over time give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from bayes_incremental.bart import Bins, Chain, TreePrior
from bayes_incremental.nuisance.engines.bart.posterior_trees import FittedBART
from tests.helpers import QUICK, small_trees


def tariffs(rows, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"band": rng.integers(0, 4, rows), "urban": rng.integers(0, 2, rows)})
    data["a"] = rng.binomial(1, 0.25 + 0.3 * data.urban)
    return data.assign(y=40 * data.band + 75 * data.urban + 10 * data.a * (1 + data.urban))


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_trees_reproduce_a_target_without_noise(smooth, is_weighted, seed):
    data = tariffs(2000, seed)
    weights = np.random.default_rng(seed).lognormal(size=2000) if is_weighted else None
    X, engine = data.drop(columns="y"), bi.BART(50, thin=1, smooth=smooth)
    fitted = engine.fit(X, data.y, draws=20, tune=500, weights=weights, random_seed=seed)
    assert abs(fitted.predict(X) - data.y.to_numpy()).max() < 0.01 * np.ptp(data.y)


def test_an_outcome_fixed_by_a_schedule_has_its_effect():
    data = tariffs(1500, 0)
    fit = bi.Model(data, "y", "a", ["band", "urban"]).fit(**QUICK | {"tune": 300})
    pi = np.array([0.25, 0.55])
    truth = np.mean([10, 20] * (2 * pi / (1 + pi) - pi))
    table = fit.cice(2).summary()
    assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()
    assert (table["std_error"] < 0.03 * truth).all()


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_a_treatment_given_once_with_discrete_covariates_has_its_risk():
    rng, size = np.random.default_rng(0), 900
    units = pd.DataFrame({"id": range(size), "g": rng.integers(0, 2, size)})
    units["a"] = rng.binomial(1, 0.4, size)
    units["end"] = rng.geometric(0.15 + 0.1 * units.g - 0.1 * units.a)
    data = units.merge(pd.DataFrame({"t": range(1, 5)}), how="cross").query("t <= end")
    data = data.assign(y=(data.t == data.end) * 1)
    keys = {"id": "id", "time": "t", "baseline": ["g"], "survival": True}
    fit = bi.LongitudinalModel(data, "y", "a", **keys).fit(**QUICK | {"tune": 200})
    hazards = np.array([[0.15, 0.25], [0.05, 0.15]])
    untreated, treated = (1 - (1 - hazards) ** 4).mean(axis=1)
    table = fit.cice(3).summary()
    truth = (1.2 / 1.8 - 0.4) * (treated - untreated)
    assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()
    assert (table["std_error"] < 0.02).all()


@pytest.mark.parametrize("offset", [None, np.inf])
def test_a_chain_that_meets_an_infinite_value_stops_with_an_error(offset):
    column, y = [np.arange(40.0)], np.arange(40.0) % 2
    bins = Bins.learn(column)
    y[0] = np.inf if offset is None else y[0]
    prior, rng = TreePrior(5, smooth=True), np.random.default_rng(0)
    with pytest.raises(FloatingPointError, match="not finite"):
        Chain(bins, bins.codes(column), y, prior, rng, offset).sample(3)


def test_chains_can_be_joined_whether_or_not_their_targets_needed_intercepts():
    """The targets also differ in which rows are copies, and that must not move the bins."""
    rng = np.random.default_rng(0)
    site = rng.integers(0, 30, 400).repeat(rng.integers(1, 4, 400))
    X = pd.DataFrame({"x": rng.normal(size=400)[np.sort(rng.integers(0, 400, len(site)))]})
    X["a"] = site % 2
    engine = bi.BART(10, thin=1).with_roles(treatment="a", propensity=None)
    options = {"efforts": [1.0], "draws": 10, "tune": 30, "clusters": site, "random_seed": 0}
    chains = [
        engine.follow(X, target[None, None].copy(), **options).parts[0]
        for target in (rng.normal(size=30)[site], rng.normal(X.x))
    ]
    assert len({chain.forest.sizes.shape[1] for chain in chains}) == 2
    apart = np.concatenate([chain.predict(X) for chain in chains])
    assert_allclose(FittedBART.join(chains).predict(X), apart, atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_a_treatment_that_whole_clusters_adopt_for_good_has_its_effect():
    rng, rows = np.random.default_rng(0), []
    site, adopted = np.arange(50).repeat(12), np.zeros(50)
    for t in range(3):
        adopted = np.maximum(adopted, rng.random(50) < 0.3)
        period = {"id": range(600), "t": t, "site": site, "a": adopted[site]}
        rows.append(pd.DataFrame(period | {"y": rng.normal(adopted[site], 0.5)}))
    data = pd.concat(rows).assign(x=np.tile(rng.normal(size=600), 3))
    keys = {"id": "id", "time": "t", "baseline": ["x"], "cluster": "site"}
    model = bi.LongitudinalModel(data, "y", "a", **keys | small_trees(20))
    table = model.fit(**QUICK | {"chains": 4}).cice(3).summary()
    truth = 0.7**3 - (0.7 / 1.6) ** 3
    assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()

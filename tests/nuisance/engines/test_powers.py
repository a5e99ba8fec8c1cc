import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from bayes_incremental.nuisance.engines.powers import count_rows
from tests.helpers import QUICK

RNG = np.random.default_rng(0)
X, Y, A = RNG.normal(size=600), RNG.normal(size=600), RNG.integers(0, 2, 600) * 1.0


def counted(columns, y, family="gaussian", weights=None, clusters=None):
    weights = np.ones(len(y)) if weights is None else weights
    levels = np.zeros(len(columns), int)
    return count_rows(columns, levels, y, family, weights=weights, clusters=clusters)


def test_powers_follow_the_weights_and_add_up_to_kishs_number():
    weights = np.random.default_rng(1).integers(0, 4, 600) * 1e6
    found = counted([X], Y, weights=weights)
    assert (found.rows == np.flatnonzero(weights)).all()
    assert_allclose(found.powers, weights[found.rows] * weights.sum() / (weights @ weights))


def test_weights_that_the_columns_explain_cost_no_rows():
    assert_allclose(counted([X, A], Y, weights=np.exp(X + 2 * A)).powers, 1, rtol=1e-4)


def test_a_case_control_sample_is_worth_the_precision_of_its_log_odds():
    y = np.repeat([1.0, 0.0], 300)
    powers = counted([np.zeros(600)], y, "bernoulli", np.where(y, 1, 50.0)).powers
    risk = np.average(y, weights=powers)
    assert 1 / (powers.sum() * risk * (1 - risk)) == pytest.approx(1 / 300 + 1 / 300, rel=1e-3)


def test_a_cluster_with_one_treatment_is_one_observation_weighted_by_its_size():
    sizes = np.tile([2, 10], 50)
    cluster = np.repeat(range(100), sizes)
    found = counted([X], A[cluster], "bernoulli", clusters=cluster)
    assert found.clusters is None
    assert_allclose(np.bincount(cluster, found.powers), sizes * sizes.sum() / (sizes @ sizes))


def test_a_persons_visits_count_once_within_a_larger_cluster():
    person = np.repeat(range(200), np.tile([2, 3, 4, 3], 50))
    found = counted([X[person]], A[person], "bernoulli", clusters=person // 20)
    assert len(found.clusters.powers) == 10
    assert found.powers.sum() == pytest.approx(600**2 / (50 * (4 + 9 + 16 + 9)))


def test_rows_that_are_alike_by_chance_all_count():
    found = counted([1.0 * (X > 0)], A, "bernoulli", clusters=np.arange(600) // 100)
    assert_allclose(found.powers, np.ones(600))


@pytest.mark.parametrize("discrete", [False, True])
def test_copying_every_row_within_its_cluster_changes_no_draw(discrete):
    x, y, cluster = X.round() if discrete else X, A if discrete else Y, np.arange(600) // 30
    options = {"family": "bernoulli" if discrete else "gaussian", "draws": 20, "tune": 50}
    fits = [
        bi.BART().fit({"x": x[rows]}, y[rows], clusters=cluster[rows], random_seed=1, **options)
        for rows in (np.arange(600), np.tile(range(600), 3))
    ]
    assert_allclose(*(fit.predict({"x": [-1, 0, 1]}) for fit in fits))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 2]}, "weights has shape"),
        ({"weights": -np.ones(600)}, "negative"),
        ({"weights": np.zeros(600)}, "only zeros"),
        ({"clusters": [None] * 600}, "a label for each"),
    ],
)
def test_bad_weights_and_clusters_are_refused(options, message):
    with pytest.raises(bi.DataError, match=message):
        bi.BART().fit({"x": X}, Y, **options)


def test_a_cluster_that_is_a_covariate_is_adjusted_for_out_of_fold():
    """Sites that treat more also have higher outcomes, and the treatment does nothing."""
    rng, site = np.random.default_rng(0), np.repeat(range(24), 50)
    habit = np.linspace(0.1, 0.9, 24)[site]
    data = {"site": pd.Categorical(site), "x": rng.normal(size=1200), "a": rng.binomial(1, habit)}
    model = bi.Model(data | {"y": rng.normal(4 * habit)}, "y", "a", ["x", "site"], cluster="site")
    table = model.fit(**QUICK | {"tune": 400, "folds": 5}).cice(2).summary()
    assert (abs(table["estimate"]) < 0.04).all()  # Ignoring the sites gives 0.15.


@pytest.mark.parametrize("decider", ["two binary inputs", "a cluster's own number"])
def test_rows_that_their_inputs_make_alike_all_count(decider):
    rng, cluster = np.random.default_rng(0), np.arange(2000) // 40
    left, right = rng.integers(0, 2, (2, 2000)) * 1.0
    columns, pi = [left, right], np.where(left == right, 0.04, 0.96)
    if decider == "a cluster's own number":
        columns, pi = [X[cluster]], 1 / (1 + np.exp(-12 * X[cluster]))
    found = counted(columns, 1.0 * rng.binomial(1, pi), "bernoulli", clusters=cluster)
    assert_allclose(found.powers, 1)


@pytest.mark.filterwarnings("ignore:.*effective number")
@pytest.mark.parametrize("seed", range(6))
def test_every_fold_has_clusters_that_carry_weight(seed):
    cluster = np.arange(600) // 24
    data = {"x": X, "a": A, "y": Y, "c": cluster, "w": 1.0 * (cluster % 9 == 0)}
    known = {"propensity_model": bi.Given(0 * X + 0.5), "outcome_model": bi.Given(0 * X, 0 * X)}
    model = bi.Model(data, "y", "a", ["x"], cluster="c", weights="w", **known)
    folds = model.fit(**QUICK | {"folds": 3, "random_seed": seed}).nuisances()["fold"]
    assert folds[data["w"] > 0].nunique() == 3

"""Powers of the likelihood and clusters' intercepts, against posteriors found by integration."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bayes_incremental.bart import Bins, Chain, Clusters, TreePrior
from tests.bart.test_sampler import (
    ALPHA,
    BETA,
    CATEGORY,
    ORDERED,
    REWIRING,
    SIGMA,
    Y,
    every_smooth_tree,
    partition_prior,
    together,
)

POWERS = np.array([0.1, 2.5, 1, 0.4, 3, 0.05, 1.5, 0.7])


@REWIRING
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.slow
def test_a_weighted_tree_matches_the_exact_posterior(smooth, rewiring):
    x = np.array([0, 1, 2, 1, 3, 4, 2, 3.0]) if smooth else ORDERED
    models = [(p, together(key)) for key, p in partition_prior(2).items()]
    if smooth:
        models = [(p, np.transpose(w) @ w) for p, w in every_smooth_tree(x, np.ones(len(Y)), 0)]
    chances, means, squares = [], [], []
    for probability, kernel in models:
        marginal = kernel + np.diag(SIGMA**2 / POWERS)
        gain = kernel @ np.linalg.inv(marginal)
        chances.append(probability * stats.multivariate_normal(cov=marginal).pdf(Y))
        means.append(gain @ Y)
        squares.append((kernel - gain @ kernel).diagonal() + means[-1] ** 2)

    bins = Bins.learn([x, CATEGORY], np.array([0, 3]))
    codes = bins.codes([x, CATEGORY])
    prior = TreePrior(1, scale=1.0, alpha=ALPHA, beta=BETA, sigma=SIGMA, smooth=smooth)
    chain = Chain(bins, codes, Y, prior, np.random.default_rng(0), powers=POWERS)
    chain.prior.splits[2:] = 0
    chain.prior = chain.prior._replace(rewiring=rewiring)
    fits = chain.sample(100_000, thin=10)[0].predict(codes)[:, : len(Y)].astype(float)
    assert_allclose(fits.mean(axis=0), np.average(means, 0, chances), atol=0.012)
    assert_allclose((fits**2).mean(axis=0), np.average(squares, 0, chances), atol=0.02)


def stumps(y, prior, x=None, **options):
    """Draws of a model whose one tree cannot split, at the rows, and of its noise."""
    x = np.arange(len(y)) % 2.0 if x is None else x
    bins = Bins.learn([x])
    codes = bins.codes([x])
    chain = Chain(bins, codes, y, prior, np.random.default_rng(0), **options)
    chain.prior.splits[:] = 0
    chain.sweep(500)
    forest, sigma = chain.sample(20_000, thin=5)
    return forest.predict(codes)[:, : len(y)].astype(float), sigma


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(("of_events", "of_others"), [(0.05, 0.05), (0.2, 3.0), (4.0, 0.3)])
@pytest.mark.slow
def test_a_weighted_probit_has_the_mean_and_spread_of_its_power_posterior(
    of_events, of_others, smooth
):
    y = np.repeat([1.0, 0.0], [400, 1200])
    grid = np.linspace(-4, 4, 8001)
    log = 400 * of_events * special.log_ndtr(grid) + 1200 * of_others * special.log_ndtr(-grid)
    density = special.softmax(log - grid**2 / 2)
    mean, sd = density @ grid, np.sqrt(density @ grid**2 - (density @ grid) ** 2)
    powers = np.where(y, of_events, of_others)
    draws = stumps(y, TreePrior(1, 1.0, smooth=smooth), probit_offset=0.0, powers=powers)[0][:, 0]
    assert draws.mean() == pytest.approx(mean, abs=0.15 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.06)


def test_the_noise_is_learnt_from_the_weighted_residuals():
    rng = np.random.default_rng(0)
    y, powers = rng.normal(size=400) * np.tile([1, 3], 200), np.tile([1.5, 0.1], 200)
    _, sigma = stumps(y, TreePrior(1, 10.0, sigma_df=1e-3), powers=powers)
    squares = powers @ (y - np.average(y, weights=powers)) ** 2
    assert np.mean(sigma**-2) == pytest.approx((powers.sum() - 1) / squares, rel=0.01)


@pytest.mark.parametrize("size", [2, 40])
def test_with_intercepts_the_mean_has_the_posterior_of_the_mixed_model(size):
    rng, cluster = np.random.default_rng(0), np.repeat(range(8), size)
    y = rng.normal(rng.normal(0, 0.7, 8)[cluster])
    centres, spreads = np.bincount(cluster, y) / size, np.linspace(0.002, 5, 2500)
    variances = spreads**2 + 1 / size
    squares = ((centres - centres.mean()) ** 2).sum()
    density = special.softmax(-3.5 * np.log(variances) - squares / 2 / variances - spreads**2 / 2)
    fits, sigma = stumps(y, TreePrior(1, 100.0), clusters=Clusters(cluster, np.ones(8)))
    sd = np.sqrt(density @ variances / 8)
    assert fits[:, 0].mean() == pytest.approx(y.mean(), abs=0.04 * sd)
    assert fits[:, 0].std() == pytest.approx(sd, rel=0.04)
    # A new row's noise includes a new cluster's intercept.
    assert np.mean(sigma**2) == pytest.approx(1 + density @ spreads**2, rel=0.15)


def test_clusters_that_differ_in_their_gap_widen_its_posterior():
    rng, cluster, arm = np.random.default_rng(0), np.repeat(range(30), 40), np.tile([0, 1], 600)
    gaps = rng.normal(0, 1, 30)
    y = rng.normal(rng.normal(size=30)[cluster] + (arm - 0.5) * gaps[cluster])
    fits, _ = stumps(y, TreePrior(1, 10.0), arm * 1.0, clusters=Clusters(cluster, np.ones(30), arm))
    observed = np.bincount(cluster, y * (2 * arm - 1)) / 20
    assert (fits[:, 1] - fits[:, 0]).std() == pytest.approx(stats.sem(observed), rel=0.1)


@pytest.mark.slow
def test_a_probit_with_intercepts_gives_the_share_of_rows_though_large_clusters_differ():
    rng, sizes = np.random.default_rng(0), np.tile([5, 45], 60)
    cluster = np.repeat(range(120), sizes)
    y = 1.0 * (rng.normal(rng.normal(np.where(sizes > 5, 1.2, 0), 0.8)[cluster]) > 0)
    options = {"probit_offset": 0.3, "clusters": Clusters(cluster, np.ones(120))}
    fits, _ = stumps(y, TreePrior(1, 2.0), **options)
    assert special.ndtr(0.3 + fits[:, 0]).mean() == pytest.approx(y.mean(), abs=0.015)


@pytest.mark.parametrize(("smooth", "rows"), list(itertools.product([False, True], [300, 9001])))
def test_weighted_residuals_match_the_stored_trees(smooth, rows):
    rng = np.random.default_rng(0)
    X = np.array([rng.random(rows), rng.integers(0, 20, rows)])
    y, powers = np.sin(12 * X[0]) + X[1] % 2 + rng.normal(0, 0.1, rows), rng.lognormal(-2, 2, rows)
    bins = Bins.learn(X, np.array([0, 20]))
    prior = TreePrior(10, 1.0, sigma=0.1, sigma_df=3, smooth=smooth)
    chain = Chain(bins, bins.codes(X), y, prior, rng, powers=powers)
    chain.sweep(1000)
    fitted = chain.sample(1)[0].predict(bins.codes(X))[0, :rows]
    assert_allclose(fitted, chain.fitted, atol=1e-4)
    assert np.average((y - fitted) ** 2, weights=powers) < 0.03

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_incremental.bart import Bins, Chain, Checkpoint, Clusters, TreePrior


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("probit", [False, True])
def test_a_restored_chain_goes_on_as_the_first_would(smooth, probit):
    rng, n = np.random.default_rng(0), 1000
    columns = [np.where(rng.random(n) < 0.1, np.nan, rng.random(n)), rng.integers(0, 9, n) * 1.0]
    cluster = np.arange(n) % 20
    y = np.nan_to_num(columns[0]) + columns[1] % 3 / 2 + cluster / 20 + rng.normal(0, 0.3, n) - 1.4
    bins = Bins.learn(columns, np.array([0, 9]))
    prior = TreePrior(10, scale=1, sigma_df=3, scale_df=3, sparse_from=5, smooth=smooth)
    options = {"powers": rng.uniform(0.5, 1.5, n), "clusters": Clusters(cluster, np.ones(20))}
    data = bins, bins.codes(columns), 1.0 * (y > 0) if probit else y, prior
    first, second = (Chain(*data, rng, 0.1 if probit else None, **options) for _ in range(2))
    first.sweep(127)
    Checkpoint.of(first.state).restore(second.state)
    assert_array_equal(second.state.slots, first.state.slots)
    for chain in (first, second):
        chain.rng = np.random.default_rng(1)
        chain.sweep()
    assert first.state.trees["leaves"].max() > 2
    assert_allclose(second.fitted, first.fitted, atol=1e-3)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bayes_incremental.inference import multipliers
from bayes_incremental.inference.learners.sample import Sample
from bayes_incremental.sampling import Sampling


@pytest.mark.parametrize("draw", [multipliers.from_covariance, multipliers.from_units])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("matrix", [np.asarray, sparse.csr_array])
def test_replicates_have_the_covariance_of_the_units_scores(draw, clustered, matrix):
    rng, rows = np.random.default_rng(0), 20_000
    clusters = rng.integers(0, 50, rows) if clustered else None
    units = Sampling(np.ones(rows), clusters).units
    sample = Sample.of(rng.integers(0, 30, rows), rng.integers(0, 3, rows) * 1.0, units)
    noise = rng.normal(size=(2, len(sample))) + sample.units.codes % 2
    # The values of δ are correlated, one has no error, and the columns differ vastly in size.
    residuals = np.array([noise[0], noise[0] + noise[1], 0 * noise[0]])
    jacobian = (rng.normal(size=(30, 2)) + 1) * [1e-6, 1e6]

    sums = draw(sample, residuals, [matrix(jacobian)] * 3, 0, 2)
    scores = np.zeros((rows, 4))
    by_row = [
        (sample.weights * values)[:, None] * jacobian[sample.cell] for values in residuals[:2]
    ]
    np.add.at(scores, sample.units.codes, np.hstack(by_row))
    sd = np.linalg.norm(scores, axis=0)
    found, scores = np.hstack(sums[:2]) / sd, scores / sd
    # Four standard errors of a variance from 1,000 replicates.
    assert_allclose(found.T @ found / len(found), scores.T @ scores, atol=4 * np.sqrt(2 / 1000))
    assert not sums[2].any()

"""What few or unequal clusters ask of an interval: larger residuals, and heavier tails.

Both depend on the rows' weights and the learner alone, and never on the values. So effects that
add up as row values still add up as draws.
"""

import numpy as np
from scipy import sparse

from ..learners.base import Linearisation, Matrix, dense
from ..learners.sample import Sample

_MOST_LEVERAGE = 0.95  # A group's only cluster has 1, and gets no interval.
_MOST_EXACT = 2000  # Clusters. Beyond those with most leverage, leaving one out changes nothing.
_BLOCK = 2**22  # Numbers in memory at once.


def leave_out(sample: Sample, part: Linearisation) -> Matrix:
    """How each row's weighted residual moves the coefficients in the cluster jackknife.

    Summed over a cluster, this is the change from leaving it out, times the root of (G − 1)/G.
    Shaped (row, coefficient).
    """
    moves = (part.jacobian @ part.bread.T)[sample.cell]
    factor = np.sqrt(1 - 1 / sample.units)
    if sparse.issparse(moves):  # Means of groups, which do not touch each other.
        share = _by_cluster(sample)[sample.unit, sample.cell] / sample.mass[sample.cell]
        return sparse.diags_array(factor / (1 - share.clip(0, _MOST_LEVERAGE))) @ moves
    own = np.asarray((part.jacobian[sample.cell] * moves).sum(axis=1))
    leverage = np.bincount(sample.unit, sample.weights * own)
    order = np.argsort(sample.unit, kind="stable")
    starts = np.searchsorted(sample.unit[order], np.arange(len(leverage) + 1))
    for cluster in np.argsort(-leverage, kind="stable")[:_MOST_EXACT]:
        rows = order[starts[cluster] : starts[cluster + 1]]
        weighted = dense(part.jacobian[sample.cell[rows]]).T * sample.weights[rows]
        # The same result, by whichever of two systems is smaller.
        if len(rows) <= len(weighted):
            moves[rows] = np.linalg.solve(_rest(moves[rows] @ weighted), moves[rows])
        else:
            moves[rows] = np.linalg.solve(_rest(weighted @ moves[rows]).T, moves[rows].T).T
    return factor * moves


def _rest(hat: np.ndarray) -> np.ndarray:
    """I − H, held clear of singular."""
    if hat.trace() > _MOST_LEVERAGE:
        hat = hat * min(1, _MOST_LEVERAGE / abs(np.linalg.eigvals(hat)).max())
    return np.eye(len(hat)) - hat


def degrees_of_freedom(sample: Sample, part: Linearisation) -> np.ndarray:
    """For each answer, from the clusters' shares of its variance if all rows were independent."""
    by_cluster, answers = _by_cluster(sample), part.gradient.shape[0]
    df, size = np.empty(answers), max(_BLOCK // max(by_cluster.shape), 1)
    for some in (slice(start, start + size) for start in range(0, answers, size)):
        pulls: Matrix = part.jacobian @ (part.gradient[some] @ part.bread).T
        df[some] = of_shares(dense(by_cluster @ (pulls * pulls)))
    return df


def of_shares(sizes: np.ndarray) -> np.ndarray:
    """Bell and McCaffrey's degrees of freedom for a mean, with the clusters along the first axis.

    G equal clusters have G − 1.
    """
    shares = sizes / sizes.sum(axis=0).clip(1e-300)
    terms = shares**2 / (1 - shares).clip(1e-12)
    inverse = (shares**2).sum(axis=0) + terms.sum(axis=0) ** 2 - (terms**2).sum(axis=0)
    return 1 / np.where(shares.max(axis=0) > 1 - 1e-6, 1, inverse.clip(1 / len(sizes), 1))


def _by_cluster(sample: Sample) -> sparse.csr_array:
    return sample.by_unit(np.ones(len(sample)))

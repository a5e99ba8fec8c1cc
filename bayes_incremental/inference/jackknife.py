"""The cluster jackknife, and degrees of freedom for few or unequal clusters.

Both depend on the rows' weights and the learner alone, and never on the values. So effects that
add up as row values still add up as draws.
"""

import numpy as np
from scipy import sparse

from ..sampling.units import MOST_LEVERAGE
from .learners.learner import Linearisation, Matrix, dense
from .learners.sample import Sample

_MOST_EXACT = 2000  # Clusters. Beyond those with most leverage, leaving one out changes nothing.
_BLOCK = 2**22  # Numbers in memory at once.


def leave_out(sample: Sample, part: Linearisation) -> Matrix:
    """How each row's weighted residual moves the coefficients in the cluster jackknife.

    Summed over a cluster, this is the change from leaving it out, times the root of (G − 1)/G.
    Shaped (row, coefficient).
    """
    moves = (part.jacobian @ part.bread.T)[sample.cell]
    unit = sample.units.codes
    if sparse.issparse(moves):  # Means of groups, which do not touch each other.
        share = _by_cluster(sample)[unit, sample.cell] / sample.mass[sample.cell]
        return sparse.diags_array(sample.units.jackknife_factor(share)) @ moves
    own = np.asarray((part.jacobian[sample.cell] * moves).sum(axis=1))
    leverage = np.bincount(unit, sample.weights * own)
    order = np.argsort(unit, kind="stable")
    starts = np.searchsorted(unit[order], np.arange(len(leverage) + 1))
    for cluster in np.argsort(-leverage, kind="stable")[:_MOST_EXACT]:
        rows = order[starts[cluster] : starts[cluster + 1]]
        weighted = dense(part.jacobian[sample.cell[rows]]).T * sample.weights[rows]
        # The same result, by whichever of two systems is smaller.
        if len(rows) <= len(weighted):
            moves[rows] = np.linalg.solve(_rest(moves[rows] @ weighted), moves[rows])
        else:
            moves[rows] = np.linalg.solve(_rest(weighted @ moves[rows]).T, moves[rows].T).T
    return sample.units.jackknife_factor() * moves


def _rest(hat: np.ndarray) -> np.ndarray:
    """I − H, held clear of singular."""
    if hat.trace() > MOST_LEVERAGE:
        hat = hat * min(1, MOST_LEVERAGE / abs(np.linalg.eigvals(hat)).max())
    return np.eye(len(hat)) - hat


def degrees_of_freedom(sample: Sample, part: Linearisation) -> np.ndarray:
    """For each answer, from the clusters' shares of its variance if all rows were independent."""
    by_cluster, answers = _by_cluster(sample), part.gradient.shape[0]
    df, size = np.empty(answers), max(_BLOCK // max(by_cluster.shape), 1)
    for some in (slice(start, start + size) for start in range(0, answers, size)):
        slopes: Matrix = part.jacobian @ (part.gradient[some] @ part.bread).T
        df[some] = sample.units.satterthwaite_df(dense(by_cluster @ (slopes * slopes)))
    return df


def _by_cluster(sample: Sample) -> sparse.csr_array:
    return sample.by_unit(np.ones(len(sample)))

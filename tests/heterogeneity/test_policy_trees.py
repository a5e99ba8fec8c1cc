import itertools

import numpy as np
import pytest

from bayes_incremental.heterogeneity.policy_trees import Fork, Search, actions, leaves


def problem(seed, rows=400, splits=6):
    rng = np.random.default_rng(seed)
    sides = rng.random((rows, splits)) < rng.uniform(0.3, 0.7, splits)
    pattern = (sides @ 2 ** np.arange(splits)) % 8
    scores = rng.normal(size=(3, 8))[:, pattern] + 0.01 * rng.normal(size=(3, rows))
    costs = np.arange(3)[:, None] * rng.uniform(0.5, 1, rows) / rows
    return Search(sides, scores, costs, np.arange(rows), least=10)


def totals(search, tree):
    chosen = actions(tree, search.sides), np.arange(len(search.sides))
    return search.scores[chosen].sum(), search.costs[chosen].sum()


def enumerated(search, cap):
    """The best score of any tree with two levels."""
    best, labels = -np.inf, np.array(list(itertools.product(range(3), repeat=4)))
    for root, left, right in itertools.product(range(search.sides.shape[1]), repeat=3):
        tree = Fork(root, Fork(left, 0, 0), Fork(right, 0, 0))
        members = np.array([rows for _, rows in leaves(tree, search.sides)])
        score, cost = (
            (v @ members.T)[labels, range(4)].sum(axis=1) for v in (search.scores, search.costs)
        )
        best = max(best, score[cost <= cap].max())
    return best


@pytest.mark.parametrize("seed", range(5))
def test_two_levels_are_searched_in_full(seed):
    search = problem(seed)
    grown = search._grown(np.arange(400), 2, 0)
    assert totals(search, grown)[0] == pytest.approx(enumerated(search, np.inf))


def test_a_cap_is_kept_at_little_cost():
    shares = []
    for search in map(problem, range(20)):
        cap = totals(search, search.best(2))[1] / 2
        (score, cost), floor = totals(search, search.best(2, cap)), search.scores[0].sum()
        assert cost <= cap
        if (most := enumerated(search, cap)) > floor + 1:
            shares.append((score - floor) / (most - floor))
    assert len(shares) > 10 and np.mean(shares) > 0.95


def test_no_leaf_is_small_and_depth_is_kept():
    search = problem(0, splits=12)
    for depth in range(5):
        found = leaves(search.best(depth), search.sides)
        assert len(found) <= 2**depth and min(rows.sum() for _, rows in found) >= search.least

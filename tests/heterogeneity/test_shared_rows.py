"""Telling the rows that chose a policy from fresh ones."""

import numpy as np
import pandas as pd
import pytest

from bayes_incremental.data import prepare
from bayes_incremental.heterogeneity.shared_rows import Fingerprint


def sample(seed, kind, n=400):
    """The arms and the groups alternate, as in a balanced trial, and so never differ."""
    rng, row = np.random.default_rng(seed), np.arange(n)
    x = {"continuous": rng.normal(size=n), "whole": rng.integers(20, 80, n), "discrete": row % 5}
    return pd.DataFrame({"a": row % 2, "g": row // 2 % 2, "x": x[kind], "y": rng.random(n) < 0.3})


def overlap(first, second, covariates=("g", "x")):
    roles = {"outcome": "y", "treatment": "a"}
    origin = Fingerprint.of(prepare(first, **roles, covariates=["g", "x"]))
    return origin.overlaps(prepare(second, **roles, covariates=covariates))


@pytest.mark.parametrize("kind", ["continuous", "whole", "discrete"])
def test_fresh_rows_are_told_from_the_same_rows_in_any_order(kind):
    first = sample(0, kind)
    assert overlap(first, first.sample(frac=1, random_state=0))
    assert overlap(first, first[first.g == 1])
    assert not any(overlap(first, sample(seed, kind)) for seed in range(1, 21))


def test_a_few_shared_rows_are_found_among_fresh_ones():
    first, fresh = sample(0, "continuous"), sample(1, "continuous", 2000)
    assert overlap(first, pd.concat([fresh, first[100:110]]))
    assert overlap(first, first[200:240])


def test_the_same_rows_are_found_under_another_outcome_or_other_covariates():
    first = sample(0, "continuous").assign(y=np.random.default_rng(1).normal(size=400))
    assert overlap(first, first.assign(y=first.y > 0))
    assert overlap(first, first.assign(x=first.x * 10))
    assert overlap(first, first.assign(z=first.x**2), ["z", "g"])

"""A group without events, in a study in which no one is treated in the first period."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_incremental as bi
from tests.helpers import by_method, covers, robust
from tests.populations import SMALL, chance, linear, shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
PROPENSITY, HAZARD, SIZE = 0.4, 0.015, 100


def study(seed, hazard=HAZARD, **options):
    """In the small group x = 1, only a treated period can bring the event."""
    rng, rows = np.random.default_rng(seed), []
    x, alive = 1 * (np.arange(3 * SIZE) < SIZE), np.ones(3 * SIZE, bool)
    for t in (1, 2, 3):
        a = 1 * (rng.random(len(x)) < PROPENSITY * (t > 1))
        y = rng.random(len(x)) < np.where(x, hazard * a, 0.1)
        rows.append(pd.DataFrame({"id": range(len(x)), "t": t, "x": x, "a": a, "y": 1 * y})[alive])
        alive = alive & ~y
    data = pd.concat(rows, ignore_index=True).assign(site=lambda d: d["id"] % 50)
    return linear(data, propensity_model=bi.Given(PROPENSITY * (data["t"] > 1)), **options)


def in_group(query, *arguments):
    return query(*arguments, where=lambda rows: rows["x"] == 1)


def true_change(delta):
    return (1 - HAZARD * PROPENSITY) ** 2 - (1 - HAZARD * shifted(PROPENSITY, delta)) ** 2


@pytest.mark.parametrize("options", [{}, pytest.param({"cluster": "site"}, marks=pytest.mark.slow)])
def test_the_error_is_that_of_one_more_event_with_its_later_weights(options):
    q = shifted(PROPENSITY, 3)
    variance = sum(
        chance(a2, PROPENSITY)
        * chance(a3, PROPENSITY)
        * (chance(a2, q) * chance(a3, q) / chance(a2, PROPENSITY) / chance(a3, PROPENSITY) - 1) ** 2
        for a2, a3 in product((0, 1), repeat=2)
    )
    table = robust(in_group(study(0, hazard=0, **options).fit(**SMALL).cice, 3))
    # The group's own hundred histories stand for that distribution.
    assert_allclose(table["std_error"], np.sqrt(variance) / SIZE, rtol=0.25)
    assert covers(table, true_change(3)).all()


@pytest.mark.slow
def test_the_posterior_is_jeffreys_today_and_allows_for_a_change():
    fit = study(0, hazard=0, outcome_model=bi.BART(10, 1)).fit(**SMALL | {"draws": 1000})
    today = by_method(in_group(fit.cie, 1).summary(), "corrected_posterior")
    assert_allclose(today["upper"], stats.beta(0.5, SIZE + 0.5).ppf(0.975), rtol=0.2)
    change = by_method(in_group(fit.cice, 3).summary(), "corrected_posterior")
    assert covers(change, true_change(3)).all()

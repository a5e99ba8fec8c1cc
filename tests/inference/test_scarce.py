"""Groups with few events."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, covers, known_fit

METHODS = ["corrected_posterior", "doubly_robust"]


def sites(events, draws=50, **columns):
    """Sites of 80 rows, half of them treated, with those numbers of events."""
    site, n = np.repeat(range(len(events)), 80), 80 * len(events)
    y = 1 * (np.arange(n) % 80 < np.array(events)[site])
    data = {"site": pd.Categorical(site), "x": np.arange(n) * 0.9, "a": np.arange(n) % 2, "y": y}
    risks = np.full(n, 0.02)
    known = {"propensity_model": bi.Given(0 * risks + 0.5), "outcome_model": bi.Given(risks, risks)}
    model = bi.Model(data | columns, "y", "a", ["site", "x"], **known)
    return model.fit(**QUICK | {"draws": draws})


def test_a_groups_risk_today_has_jeffreys_posterior():
    events = np.array([0, 1, 3])
    effect = sites(events, draws=10_000).cie(1, by="site", methods="corrected_posterior")
    expected = stats.beta(events + 0.5, 80 - events).interval(0.95)
    assert_allclose(effect.summary()[["lower", "upper"]].T, expected, rtol=0.08, atol=1e-4)


def test_a_group_without_events_gets_no_tiny_interval_and_no_negative_risk():
    fit = sites([0, 2, 79, 80])
    effect = fit.cie([0.2, 1, 5], by="site", methods=METHODS)
    table = effect.summary()
    assert (table["upper"] - table["lower"] > 1 / 80).all()
    ends = table[["band_lower", "lower", "estimate", "upper", "band_upper"]]
    assert (np.diff(np.column_stack([0 * table["lower"], ends, 0 * table["lower"] + 1])) >= 0).all()
    assert any("within 0 and 1" in note for note in effect.notes)
    contrast = fit.cice(5, 0.2, by="site", methods=METHODS).summary()
    assert (contrast["upper"] - contrast["lower"] > 1 / 80).all()


def test_a_group_where_nobody_was_treated_gets_no_tiny_share():
    a = np.r_[np.zeros(80), np.arange(80) % 2]
    table = sites([20, 20], a=a).treated_share(1, by="site", methods=METHODS).summary()
    assert (table["upper"][:2] > 1 / 80).all()
    assert (table["lower"] >= 0).all()


def test_plenty_of_events_leave_the_standard_error_alone():
    found = by_method(sites([40, 30]).cie(1, by="site", methods="doubly_robust").summary())
    risks = np.array([40, 30]) / 80
    assert_allclose(found["std_error"], np.sqrt(risks * (1 - risks) / 80 * 160 / 158))


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
@pytest.mark.slow
def test_groups_of_fifty_with_a_small_risk_are_covered():
    truth = bi.simulate.rare_event(20).truth("cie", 2)
    fits = (known_fit(bi.simulate.rare_event(1000, seed), draws=200) for seed in range(25))
    table = pd.concat(fit.cie(2, by="x0", methods=METHODS).summary() for fit in fits)
    assert (pd.Series(covers(table, truth[0])).groupby(table["method"].values).mean() > 0.92).all()


def test_a_curve_through_a_stretch_without_events_keeps_its_width():
    table = sites([0, 0, 0, 0, 0, 30]).cie(1, by="x", at={"x": [100]}, methods=METHODS).summary()
    assert (table["upper"] > 1 / 400).all()


def test_a_group_that_is_never_treated_has_no_effect_at_any_delta():
    study = bi.simulate.binary(600, 0)
    never = (study.data["x4"] > 0).to_numpy()
    data = study.data.assign(x4=never, a=study.data["a"] * ~never)
    fit = known_fit(study, data, propensity_model=bi.Given(study.propensity * ~never))
    for query in (fit.cice, fit.treated_share):
        table = query(100, by="x4", at={"x4": [True]}, methods=METHODS).summary()
        assert_allclose(table[["estimate", "lower", "upper"]], 0, atol=1e-12)

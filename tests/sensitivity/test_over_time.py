"""Confounding over time, with real trees and a confounder of known strength."""

import numpy as np
import pytest

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, small_trees

pytestmark = pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
GAMMA = 0.6
STUDY = bi.simulate.feedback(1500, 0)


def fit_confounded(covariates):
    """u is higher by 1 among each period's treated, and each u adds γ to the outcome."""
    rng, data = np.random.default_rng(0), STUDY.data
    u = data["a"] - STUDY.propensity + rng.normal(size=len(data))
    data = data.assign(
        u=u,
        idle=rng.poisson(1, len(data)),
        y=data["y"] + GAMMA * u.groupby(data["id"]).transform("sum"),
        site=data["id"] % 150,
        w=1 + data["id"] % 2,
    )
    roles = {
        "id": "id",
        "time": "time",
        "baseline": ["x0", "x1"],
        "cluster": "site",
        "weights": "w",
    }
    model = bi.LongitudinalModel(data, "y", "a", covariates, **roles, **small_trees(20))
    return model.fit(**QUICK, delta_range=(0.5, 2))


@pytest.fixture(scope="module")
def fit():
    return fit_confounded(["l"])


@pytest.mark.parametrize("at", [None, {"x0": [-0.5, 0.5]}])
def test_the_right_gamma_recovers_the_truth(fit, at):
    truth = STUDY.truth("cice", 2, at=at)[0]
    naive, right = (fit.cice(2, by=at and "x0", at=at, confounding=g).summary() for g in (0, GAMMA))
    for method in ("posterior", "corrected_posterior", "doubly_robust"):
        before, after = by_method(naive, method), by_method(right, method)
        assert (before["estimate"] - truth > 3 * before["std_error"]).all()
        assert (abs(after["estimate"] - truth) < 3 * after["std_error"]).all()


def test_the_tipping_point_takes_the_effect_to_zero(fit):
    found = fit.sensitivity(2)
    gamma = by_method(found.tipping_points())["gamma_estimate"].item()
    assert abs(by_method(fit.cice(2, confounding=gamma).summary())["estimate"].item()) < 1e-9
    assert "γ in each period" in repr(found)
    with pytest.raises(bi.DataError, match="one treatment at one time"):
        found.robustness_value()


@pytest.mark.slow
def test_a_benchmark_finds_the_strength_of_a_measured_confounder():
    found = fit_confounded(["l", "u", "idle"]).sensitivity(2, benchmarks=["u", "idle"])
    known, idle = found.benchmarks()["gamma"]
    assert abs(known - GAMMA) < GAMMA / 4
    assert abs(idle) < GAMMA / 4

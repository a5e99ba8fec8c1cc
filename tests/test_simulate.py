import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_incremental as bi
from tests.helpers import covers, linear_fit

PANELS = ["attrition", "feedback", "panel_survey", "survival"]
DESIGNS = sorted({*bi.simulate.__all__} - {"PanelSimulation", "Simulation", "repeat", *PANELS})


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_true_effects_are_those_of_reweighting_the_data(design):
    simulate, estimates = getattr(bi.simulate, design), []
    for seed in range(40):
        study = simulate(5000, seed)
        a, y, pi = study.data["a"], study.data["y"], study.propensity
        weights = study.data.get("weight", 1) * (3 * a + 1 - a) / (3 * pi + 1 - pi)
        if study.chance_seen is not None:
            weights = weights * y.notna() / study.chance_seen
        estimates.append(np.average(y.fillna(0), weights=weights))
    assert abs(np.mean(estimates) - study.truth("cie", 3).item()) < 4 * stats.sem(estimates)


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
@pytest.mark.parametrize("design", PANELS)
@pytest.mark.slow
def test_true_effects_over_time_are_those_of_a_large_sample(design):
    study = getattr(bi.simulate, design)(10_000, 0)
    fit = linear_fit(study, model={"propensity_model": bi.Given(study.propensity)})
    for estimand in ("cie", "cide", "treated_share"):
        assert covers(getattr(fit, estimand)(2).summary(0.9999), study.truth(estimand, 2)).all()


def test_the_known_values_hold():
    assert_allclose(bi.simulate.hard(10).truth("cice", 5, 0.2), 0.403, atol=0.002)
    assert_allclose(bi.simulate.paper(10).truth("cice", 5, 0.2), 1 - 0.2 * 16 / 3, atol=1e-4)
    constant = bi.simulate.constant_cide(10)
    assert_allclose(constant.truth("cide", 1, at={"x0": [-2, 1]}), 0.2)
    assert_allclose(constant.truth("vcide", 1, by="x0"), 0, atol=1e-20)

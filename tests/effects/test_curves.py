"""Curves agree across δ, and follow skewed variables and jumps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import bayes_incremental as bi
from tests.helpers import QUICK, covers, known_fit, robust

pytestmark = pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
METHODS = ["corrected_posterior", "doubly_robust"]
SCORES = special.ndtri(np.arange(1, 10) / 10)


@pytest.fixture(scope="module", params=["jump", "survey", "rare_event"])
def fit(request):
    study = getattr(bi.simulate, request.param)(600, 0)
    data = study.data.assign(x3=study.data["x3"] > 0)
    design = {name: name for name in ("cluster", "weight") if name in data}
    model = bi.Model(
        data,
        "y",
        "a",
        study.covariates,
        cluster=design.get("cluster"),
        weights=design.get("weight"),
    )
    return model.fit(**QUICK)


def values(effect):
    """Both posteriors' draws and the doubly robust estimate, with δ along the first axis."""
    (draws,) = effect.idata["posterior"].data_vars.values()
    deltas = draws.sizes["delta"]
    estimate = effect._answer.results["doubly_robust"].estimate
    return np.hstack([draws.transpose("delta", ...).to_numpy().reshape(deltas, -1), estimate])


@pytest.mark.parametrize("by", ["x0", "x1", ["x1", "x3"], ["x1", "x2"]])
@pytest.mark.slow
def test_a_contrast_is_the_difference_of_two_levels_whatever_else_is_asked(fit, by):
    high, low = values(fit.cie([7, 3], by=by))[1], values(fit.cie([0.5, 1, 0.01], by=by))
    assert_allclose(values(fit.cice(3, 0.5, by=by))[0], high - low[0], atol=1e-8)
    assert_allclose(values(fit.cice([3, 9], by=by))[0], high - low[1], atol=1e-8)


@pytest.mark.parametrize("delta", [1, 2])
def test_the_slope_is_the_derivative_of_the_level_from_either_side(fit, delta):
    below, here, above = values(fit.cie([delta - 1e-5, delta, delta + 1e-5], by="x1"))
    slope = values(fit.cide(delta, by="x1"))[0]
    assert_allclose((above - here) / 1e-5, slope, atol=1e-4)
    assert_allclose((here - below) / 1e-5, slope, atol=1e-4)


def test_a_vcide_does_not_depend_on_the_other_deltas(fit):
    assert_allclose(values(fit.vcide([5, 2], "x1"))[1], values(fit.vcide(2, "x1"))[0])


@pytest.mark.parametrize("stage", [DecisionTreeRegressor(max_depth=3), KNeighborsRegressor(50)])
def test_any_second_stage_gives_contrasts_that_add_up(stage):
    fit, options = known_fit(bi.simulate.jump(400, 0)), {"by": "x0", "second_stage": stage}
    high, low = (robust(fit.cie(delta, **options))["estimate"] for delta in (3, 0.5))
    assert_allclose(robust(fit.cice(3, 0.5, **options))["estimate"], high - low, atol=1e-10)


@pytest.mark.parametrize(
    ("design", "grid"), [("skewed", np.exp(10 + 1.5 * SCORES)), ("jump", SCORES)]
)
@pytest.mark.slow
def test_curves_cover(design, grid):
    simulate, at = getattr(bi.simulate, design), {"x0": grid}
    truth = simulate(10).truth("cice", 5, 0.2, at=at)[0].repeat(2)
    fits = (known_fit(simulate(1000, seed), draws=100) for seed in range(30))
    covered = [covers(f.cice(5, 0.2, "x0", at, methods=METHODS).summary(), truth) for f in fits]
    assert np.mean(covered) >= 0.92
    assert np.mean(covered, axis=0).min() >= 0.8


def test_a_default_grid_lies_where_the_rows_are():
    study = bi.simulate.skewed(1000, 0)
    grid = robust(known_fit(study).cie(2, by="x0"))["x0"]
    assert np.histogram(study.data["x0"], grid)[0].max() < 80


def test_a_jump_is_named_and_a_point_on_it_warns():
    fit = known_fit(bi.simulate.jump(4000, 0))
    (note,) = fit.cice(2, by="x0", at={"x0": [-1, 1]}).notes
    assert float(note.partition("x0 = ")[2].partition(",")[0]) == pytest.approx(0.3, abs=0.02)
    with pytest.warns(bi.AnalysisWarning, match="either side"):
        fit.cice(2, by="x0", at={"x0": np.linspace(0.28, 0.32, 400)})


def test_a_curve_with_many_bends_gets_a_richer_spline_and_no_jump():
    rng = np.random.default_rng(0)
    x, a = rng.uniform(0, 1, 4000), rng.integers(0, 2, 4000)
    wave = np.sin(40 * x)
    known = {"propensity_model": bi.Given(0 * x + 0.5), "outcome_model": bi.Given(wave, wave)}
    data = pd.DataFrame({"x": x, "z": a * 0 + rng.random(4000), "a": a, "y": rng.normal(wave)})
    effect = bi.Model(data, "y", "a", ["x", "z"], **known).fit(**QUICK).cie(1, by="x")
    found = robust(effect)
    assert covers(found, np.sin(40 * found["x"])).mean() > 0.85
    assert not effect.notes


def test_smooth_curves_seldom_get_a_step():
    fits = (known_fit(bi.simulate.small(1000, seed)) for seed in range(50))
    notes = (fit.cie(2, by="x1", methods="doubly_robust").notes for fit in fits)
    assert sum("jumps" in " ".join(own) for own in notes) <= 3

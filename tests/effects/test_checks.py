"""Warnings at a query: points far from the data, methods that disagree, an influential row."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import bayes_incremental as bi
from tests.helpers import known_fit, robust

STUDY = bi.simulate.small(1500, 0)
# Nobody has smoked for longer than they have been an adult.
AGE = 20 + 50 * STUDY.data["x2"].rank(pct=True)
SMOKERS = STUDY.data.assign(x2=AGE, x3=(AGE - 18) * STUDY.data["x3"].rank(pct=True))


@pytest.mark.parametrize(
    "options", [{}, {"working_model": "x2 + x3"}, {"second_stage": LinearRegression()}]
)
def test_points_far_from_the_data_leave_a_default_grid_and_warn_if_asked_for(options):
    fit, by = known_fit(STUDY, SMOKERS), ["x2", "x3"]
    grid = robust(fit.cie(2, by=by, **options))
    assert (grid["x3"] - (grid["x2"] - 18)).max() < 9
    assert len(grid) > 144 / 2
    with pytest.warns(bi.AnalysisWarning, match="1 of the points lies far .* x2 = 26 and x3 = 40"):
        found = fit.cie(2, by=by, at={"x2": [26, 65], "x3": [40]}, **options)
    assert len(robust(found)) == 2


def test_a_value_that_was_asked_for_keeps_the_part_of_its_grid_that_has_data():
    grid = robust(known_fit(STUDY, SMOKERS).cie(2, by=["x2", "x3"], at={"x2": [30]}))
    assert 8 < grid["x3"].max() < 21


def test_a_hole_in_the_middle_is_left_out():
    angle, radius = 2 * np.pi * STUDY.data["x2"].rank(pct=True), 1 + STUDY.data["x3"] / 20
    ring = STUDY.data.assign(x2=radius * np.cos(angle), x3=radius * np.sin(angle))
    grid = robust(known_fit(STUDY, ring).cie(2, by=["x2", "x3"]))
    assert np.hypot(grid["x2"], grid["x3"]).min() > 0.5


def test_new_rows_from_the_same_population_are_near():
    new = bi.simulate.small(100, 1).data[["x0", "x1", "x2"]].clip(-2, 2)
    assert len(robust(known_fit(STUDY).cice(2, by=list(new), at=new))) == 100


def test_a_wrong_outcome_model_makes_the_methods_disagree():
    fit = known_fit(STUDY, outcome_model=bi.Given(STUDY.mu0, STUDY.mu1 + 1))
    with pytest.warns(
        bi.AnalysisWarning, match="disagree.*the plain posterior is.*corrected posterior"
    ):
        fit.cice(2)
    assert not fit.cice(2, methods=["corrected_posterior", "doubly_robust"]).notes


@pytest.mark.parametrize("by", [None, "x0"])
@pytest.mark.parametrize("methods", ["corrected_posterior", "doubly_robust"])
def test_a_slipped_decimal_point_is_named(by, methods):
    data = STUDY.data.copy()
    data.loc[17, "y"] = 300
    with pytest.warns(bi.AnalysisWarning, match="One row moves .* position 17, .* has y = 300"):
        known_fit(STUDY, data).cice(2, by=by, methods=methods)


def test_one_huge_weight_is_named():
    data = STUDY.data.assign(w=pd.Series(1.0, range(1500)).mask(lambda w: w.index == 5, 300))
    with pytest.warns(bi.AnalysisWarning, match="position 5, .* times the mean weight"):
        known_fit(STUDY, data, weights="w").cie(2, methods="doubly_robust")


def test_a_value_that_one_group_lacks_is_kept_with_a_warning():
    fit = known_fit(STUDY, STUDY.data.assign(x3=STUDY.data["x0"] > 0))
    with pytest.warns(bi.AnalysisWarning, match="2 of the points lie outside .* their own group"):
        assert len(robust(fit.cice(2, by=["x0", "x3"], at={"x0": [-1, 1]}))) == 4

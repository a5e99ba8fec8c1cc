"""Predictive checks over time pass on right models, and flag each wrong one."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from tests.helpers import QUICK, linear_fit, small_trees

pytestmark = pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
STUDY = bi.simulate.attrition(800, 0)


def checked(study=STUDY, **engines):
    model = study.model(**small_trees(20) | engines)
    return model.fit(**QUICK | {"draws": 100}, delta_range=(0.5, 2)).posterior_predictive()


@pytest.fixture(scope="module")
def right():
    return checked()


def failures(replicates, by):
    return set(replicates.summary(by).query("flagged")["variable"])


def test_right_models_pass(right):
    assert not failures(right, "l")
    assert not failures(right, "first_l")
    assert not right.notes


def test_each_periods_regression_reproduces_the_mean_outcome_without_dropout():
    """At any other δ than 1, the earlier periods' means would be far from it."""
    table = checked(bi.simulate.feedback(400, 0)).summary().query("variable == 'y'")
    table = table[table["group"].str.startswith("time")]
    assert (
        abs(table["estimate"] - table["observed"]) < (table["upper"] - table["lower"]) / 8
    ).all()


@pytest.mark.parametrize("design", ["survival", "panel_survey"])
@pytest.mark.slow
def test_they_pass_with_events_weights_and_clusters(design):
    assert not failures(checked(getattr(bi.simulate, design)(800, 0)), "l")


def test_the_observed_values_are_those_of_the_data(right):
    table, data = right.summary().set_index(["variable", "group"])["observed"], STUDY.data
    periods, units = [f"time = {t}" for t in (1, 2, 3)], data.groupby("time").size().to_numpy()
    assert_allclose(table["a"][periods], data.groupby("time")["a"].mean())
    assert_allclose(table["dropout"][periods], [*(1 - units[1:] / units[:-1]), 0])
    assert_allclose(table["y"][periods[-1]], data.query("time == 3")["y"].mean())
    observed = right.idata.observed_data
    assert np.array_equal(observed["a"].sortby("row"), data["a"])
    assert right.idata.posterior_predictive["lost"].shape == (2, 100, len(data))


@pytest.mark.parametrize(
    ("variable", "engines"),
    [
        ("a", {"propensity_model": bi.Given(np.full(len(STUDY.data), STUDY.data["a"].mean()))}),
        ("dropout", {"dropout_model": bi.Given(np.full(len(STUDY.data), 0.95))}),
        ("y", {"outcome_model": bi.BART(1, 1, k=200, adaptive_scale=False)}),
    ],
)
def test_a_wrong_model_is_flagged(variable, engines):
    wrong = checked(**engines)
    assert variable in failures(wrong, "l")
    assert variable == "y" or variable in " ".join(wrong.notes)


def test_the_plot_has_a_panel_for_each_model(right):
    assert [ax.get_title() for ax in right.plot()] == [
        "a = 1",
        "mean y at time 3",
        "lost to follow-up",
    ]
    plt.close("all")


def test_it_needs_a_posterior():
    with pytest.raises(bi.DataError, match="needs a posterior"):
        linear_fit(STUDY).posterior_predictive()

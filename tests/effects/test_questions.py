import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from tests.helpers import by_method, known_fit

STUDY = bi.simulate.binary(400, 0)
DATA = STUDY.data.assign(x3=STUDY.data["x3"].mask(STUDY.data.index < 3), x4=["p", "q"] * 200)
NUMBERS = ["estimate", "std_error", "lower", "upper", "band_lower", "band_upper", "ci_prob"]


@pytest.fixture(scope="module")
def fit():
    return known_fit(STUDY, DATA)


def test_the_summary_has_a_row_for_each_delta_point_and_method(fit):
    table = fit.cice([2, 0.5], by=["x4", "x0"], at={"x0": [0, 1]}).summary(ci_prob=0.8)
    assert list(table) == ["estimand", "delta", "reference", "x4", "x0", "method", *NUMBERS]
    assert len(table) == len(table.drop_duplicates(["delta", "x4", "x0", "method"])) == 24
    assert list(table["delta"].unique()) == [2, 0.5]
    assert (table["ci_prob"] == 0.8).all()
    ends = table[["band_lower", "lower", "estimate", "upper", "band_upper"]]
    assert (ends.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)


def test_a_point_gets_the_same_answer_alone_or_among_others(fit):
    alone = fit.cide(2, by=["x0", "x4"], at=DATA[1:2]).summary()
    among = fit.cide([1, 2], by=["x0", "x4"], at=DATA[:5]).summary()
    among = among[(among["delta"] == 2) & (among["x0"] == DATA["x0"][1])]
    assert_allclose(alone[NUMBERS[:4]], among[NUMBERS[:4]])


@pytest.mark.parametrize("name", ["delta", "method", "estimate", "chain", "größe (cm)", "a/b"])
@pytest.mark.slow
def test_any_name_can_be_conditioned_on(fit, name):
    renamed = known_fit(STUDY, DATA.rename(columns={"x0": name}), covariates=[name, "x1"])
    for options in ({}, {"working_model": f"1 + `{name}`"}):
        effect = renamed.cie(2, by=name, at={name: [0, 1]}, **options)
        plain = fit.cie(2, "x0", {"x0": [0, 1]}, **dict.fromkeys(options, "1 + x0"))
        assert_allclose(effect.summary()[NUMBERS], plain.summary()[NUMBERS])
        assert effect.summary().columns[2] in (name, f"by_{name}")
        assert_allclose(effect.idata.posterior["cie"], plain.idata.posterior["cie"])


def test_users_text_stays_text_in_a_notebook():
    name = "<b>age</b> in $k$"
    fit = known_fit(STUDY, DATA.rename(columns={"x0": name}), covariates=[name, "x1"])
    for shown in (fit, fit.cie(2, by=name)):
        assert "&lt;b&gt;age&lt;/b&gt; in $k$" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()
        assert name in repr(shown)


@pytest.mark.parametrize("delta", [0, -1, np.inf, np.nan, [1, 0], [], "2", None, True, [[1]], 1e60])
def test_bad_deltas_are_refused(fit, delta):
    with pytest.raises(bi.DataError, match="delta"):
        fit.cie(delta)
    with pytest.raises(bi.DataError, match="reference"):
        fit.cice(2, reference=delta if delta is not None else "x")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "age"}, "not a covariate"),
        ({"at": {"x0": [1]}}, "Pass `by`"),
        ({"by": "x0", "at": {"x1": [1]}}, "'x1', which is not in by"),
        ({"by": "x0", "at": {"x0": [np.nan]}}, "missing value"),
        ({"by": "x0", "at": {"x0": []}}, "no rows"),
        ({"by": "x0", "second_stage": "loess"}, "second_stage"),
        ({"by": "x0", "weight_function": np.abs}, "working_model"),
        ({"working_model": "x0", "weight_function": lambda v: v["x0"]}, "negative"),
        ({"methods": ["bayes"]}, "choose among"),
        ({"confounding": np.nan}, "confounding"),
        ({"by": ["x0", "x1"], "at": {"x0": np.zeros(5000), "x1": np.zeros(5000)}}, "limit"),
    ],
)
def test_bad_questions_are_refused(fit, options, message):
    with pytest.raises(bi.DataError, match=message):
        fit.cie(2, **options)


def test_a_group_that_was_never_seen_has_no_estimate(fit):
    with pytest.warns(bi.AnalysisWarning), pytest.raises(bi.DataError, match="x4 = z"):
        fit.cie(2, by="x4", at={"x4": ["z"]})


def test_points_outside_the_data_warn(fit):
    with pytest.warns(bi.AnalysisWarning, match="1 of the points lies outside the data.*'x0'"):
        fit.cie(2, by="x0", at={"x0": [0, 50]})


@pytest.mark.parametrize("method", ["coefficients", "test"])
def test_what_an_effect_lacks_is_explained(fit, method):
    with pytest.raises(bi.DataError, match=r"working_model|vcide"):
        getattr(fit.cie(2), method)()


def test_probability_above_counts_the_draws(fit):
    effect = fit.cice([0.5, 2])
    ends = effect.summary(ci_prob=0.6)
    threshold = by_method(ends, "corrected_posterior")["upper"][1]
    found = by_method(effect.probability_above(threshold), "corrected_posterior")
    assert_allclose(found["probability"], [0, 0.2])


def test_the_best_delta_follows_the_sign_of_the_effect():
    fit = known_fit(
        bi.simulate.paper(3000, 0)
    )  # Treatment lowers y at x = -3.5, and raises it at 1.
    table = fit.cie([0.5, 1, 2], by="x", at={"x": [-3.5, 1]}).probability_best("lowest")
    assert_allclose(table.groupby(["x", "method"])["probability"].sum(), 1)
    winners = table[table["probability"] > 0.95]
    assert (
        sorted(zip(winners["x"], winners["delta"], strict=True)) == [(-3.5, 2)] * 2 + [(1, 0.5)] * 2
    )
    true = bi.simulate.paper(10).truth("cie", [0.5, 1, 2])
    highest = fit.cie([0.5, 1, 2]).probability_best("highest")
    assert by_method(highest, "posterior")["probability"].idxmax() == true.argmax()


def test_fits_and_effects_can_be_sent_between_processes(fit):
    effect = fit.cie([1, 2], by="x0")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(effect)).summary(), effect.summary())

"""Effects by a variable that some rows lack."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

import bayes_incremental as bi
from tests.helpers import QUICK, fit_people, influence, people, robust

DATA, ENGINES = people(900, effect=lambda x: x.age / 40)
LACKS = {"site": DATA.index == 5, "sex": DATA.index % 300 == 7, "age": DATA.index % 100 == 9}


@pytest.fixture(scope="module")
def fit():
    gaps = DATA.assign(**{name: DATA[name].mask(rows) for name, rows in LACKS.items()})
    return fit_people(gaps, ENGINES, draws=20)


def left_out(name):
    return pytest.warns(bi.AnalysisWarning, match=f"by '{name}' leave out {LACKS[name].sum()} row")


@pytest.mark.parametrize("name", ["site", "sex"])
def test_each_group_gets_the_mean_of_its_own_rows_and_the_rest_are_counted(fit, name):
    with left_out(name):
        effect = fit.cice(2, by=name)
    values = pd.Series(influence(fit, "cice", 2, 1))
    means = values.groupby(DATA[name].mask(LACKS[name])).mean()
    np.testing.assert_allclose(robust(effect)["estimate"], means)
    assert f"among the {(~LACKS[name]).sum()} rows with a value of {name}" in repr(effect)
    assert any("leave out" in note for note in effect.notes)
    assert effect.test()["p_value"].notna().all()
    assert effect.differences().summary()["std_error"].notna().all()


def test_the_rows_that_were_left_out_can_be_asked_for_as_advised(fit):
    with pytest.warns(bi.AnalysisWarning, match="fewer than 20 rows"):
        effect = fit.cice(2, where=lambda x: x["age"].isna(), methods="doubly_robust")
    expected = influence(fit, "cice", 2, 1)[LACKS["age"]].mean()
    assert robust(effect)["estimate"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"working_model": "1 + age"},
        {"working_model": "1 + age", "weight_function": lambda v: 1 + 0 * v.age},
        {"second_stage": LinearRegression()},
        {"second_stage": LinearRegression(), "at": [30, 60]},
    ],
)
def test_a_line_is_that_of_the_rows_with_a_value(fit, options):
    with left_out("age"):
        table = robust(fit.cice(2, by="age", **options))
    has = ~LACKS["age"]
    line = np.polyfit(DATA.age[has], influence(fit, "cice", 2, 1)[has], 1)
    np.testing.assert_allclose(table["estimate"], np.polyval(line, table["age"]))


@pytest.mark.parametrize("query", ["cie", "cice", "cide", "treated_share", "vcide"])
@pytest.mark.parametrize("by", ["age", {"age": lambda x: pd.cut(x.age, [0, 50, 99])}])
def test_every_query_answers_as_if_where_had_left_the_rows_out(fit, query, by):
    with left_out("age"):
        found = getattr(fit, query)(2, by=by)
    expected = getattr(fit, query)(2, by=by, where=lambda x: x.age.notna())
    pd.testing.assert_frame_equal(found.summary(), expected.summary())


def test_only_the_rows_that_where_keeps_are_counted(fit):
    with pytest.warns(bi.AnalysisWarning) as caught:
        effect = fit.cice(2, by=["site", "sex"], where=lambda x: x.bmi != DATA.bmi[5])
    assert ["'sex' leave out 3 rows" in str(one.message) for one in caught] == [True]
    assert "among the 896 selected rows with a value of sex" in repr(effect)
    with pytest.raises(bi.DataError, match="No row of this question has a value of 'age'"):
        fit.cice(2, by="age", where=lambda x: x.age.isna())


def test_a_function_that_fails_a_complete_row_is_still_refused(fit):
    at_edge = ((DATA.age == 20) & ~LACKS["age"]).sum()
    with pytest.raises(bi.DataError, match=f"gave no value in {at_edge} rows"):
        fit.cice(2, by={"band": lambda x: pd.cut(x.age, [20, 50, 80])})


def test_fits_with_and_without_gaps_can_be_compared(fit):
    fits = {"gaps": fit, "whole": fit_people(DATA, ENGINES, draws=20)}
    with left_out("site"):
        table = bi.compare(fits, lambda one: one.cice(2, by="site")).summary()
    assert set(table["site"]) == set(DATA.site)


def test_over_time_the_units_are_counted_once():
    rng = np.random.default_rng(0)
    a, g = rng.integers(0, 2, (400, 2)), np.where(np.arange(400) < 2, np.nan, np.arange(400) % 2)
    y = a.cumsum(axis=1) * np.nan_to_num(g)[:, None] + rng.normal(0, 0.2, a.shape)
    long = {"id": np.repeat(range(400), 2), "t": [1, 2] * 400, "g": g.repeat(2), "a": a.ravel()}
    model = bi.LongitudinalModel(
        long | {"y": y.ravel()},
        "y",
        "a",
        id="id",
        time="t",
        baseline=["g"],
        propensity_model=bi.Given(np.full(800, 0.5)),
        outcome_model=DecisionTreeRegressor(),
    )
    with pytest.warns(bi.AnalysisWarning, match="leave out 2 units") as caught:
        table = robust(model.fit(**QUICK, cores=1, horizons=[1, 2]).cice(3, by="g"))
    assert len(caught) == 1
    truth = table["g"] * table["horizon"] * (0.75 - 0.5)
    assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()

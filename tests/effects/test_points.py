import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LinearRegression

import bayes_incremental as bi
from tests.helpers import fit_people, people

DATA, ENGINES = people(600)


@pytest.fixture(scope="module")
def fit():
    return fit_people(DATA, ENGINES, draws=20)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.summary(), other.summary())


@pytest.mark.parametrize(
    "at",
    [
        [30, 40],
        (30, 40),
        range(30, 50, 10),
        np.array([30, 40]),
        pd.Series([30, 40], index=[7, 3], name="other"),
        pd.Index([30, 40]),
        pl.Series([30, 40]),
        [{"age": 30}, {"age": 40}],
        np.array([(30,), (40,)], dtype=[("age", int)]),
    ],
    ids=lambda at: type(at).__name__,
)
def test_values_alone_are_those_of_the_one_variable(fit, at):
    assert_same(fit.cice(2, by="age", at=at), fit.cice(2, by="age", at={"age": [30, 40]}))


@pytest.mark.parametrize(
    ("by", "at"), [("age", 30), ("sex", 0), ("site", "York"), ("age", np.int64(30))]
)
def test_one_value_is_one_point(fit, by, at):
    assert_same(fit.cie(2, by, at), fit.cie(2, by, {by: [at]}))


@pytest.mark.parametrize(
    "how",
    [
        {"working_model": "1 + age"},
        {"by": "age", "second_stage": LinearRegression()},
        {"by": {"age": lambda x: x.age + 1}},
    ],
)
def test_values_alone_serve_every_second_stage(fit, how):
    assert_same(fit.cide(1, at=[30, 40], **how), fit.cide(1, at={"age": [30, 40]}, **how))


@pytest.mark.parametrize(
    ("by", "at", "words"),
    [
        (["age", "sex"], [30, 1], r"which of by=\['age', 'sex'\].*at=\{'age': \[\.\.\.\]\}"),
        (None, [30], "Pass `by` too"),
        ("age", [], "no rows"),
        ("age", [30, None], "missing value"),
        ("age", DATA.iloc[0], "one row, as a Series"),
    ],
)
def test_values_that_are_unclear_are_refused(fit, by, at, words):
    with pytest.raises(bi.DataError, match=words):
        fit.cie(2, by, at)

"""Untidy input gives the tidy input's effects, through the real sampler."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import bayes_incremental as bi

# These fits are far too small to trust, and say so.
pytestmark = pytest.mark.filterwarnings("ignore:The doubly robust interval may not cover")

NUMBERS = ["estimate", "std_error", "lower", "upper", "band_lower", "band_upper"]


def fitted(data, **roles):
    engine = bi.BART(trees=10)
    model = bi.Model(data, **roles, propensity_model=engine, outcome_model=engine)
    return model.fit(20, tune=20, chains=2, folds=2, cores=1, random_seed=1, progressbar=False)


def numbers(effect):
    return effect.summary()[NUMBERS]


def assert_same_effects(one, other):
    for by in (None, "age", "site"):
        expected = numbers(other.cice([0.5, 2], by=by))
        assert_frame_equal(numbers(one.cice([0.5, 2], by=by)), expected, check_exact=True)


UNTIDY = {
    "labels": lambda d: d.assign(a=d.a.map({0: "No", 1: "YES"}), smoker=d.smoker == 1),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow").set_axis([7] * len(d)),
    "unused levels": lambda d: d.assign(site=pd.Categorical(d.site, ["x", *d.site.unique()])),
    "polars": pl.from_pandas,
}


@pytest.mark.parametrize("kind", UNTIDY)
def test_an_untidy_frame_gives_the_same_effects(clean, roles, kind):
    clean.loc[::9, "income"] = None
    assert_same_effects(fitted(UNTIDY[kind](clean), **roles), fitted(clean, **roles))


def test_an_untidy_file_gives_the_same_effects(clean, roles, tmp_path):
    file = tmp_path / "cohort.csv"
    table = clean.to_csv(sep=";", decimal=",").replace("\n", "\n\n")
    file.write_text(f"Cohort of 2024\n{table}", encoding="utf-16")
    assert_same_effects(fitted(file, **roles), fitted(clean, **roles))


def test_dropped_rows_leave_no_trace(clean, roles):
    gaps = clean.assign(y=clean.y.mask(clean.index % 10 == 0))
    with pytest.warns(bi.AnalysisWarning, match="Dropped 12 rows"):
        fit = fitted(gaps, **roles, dropna=True)
    assert_same_effects(fit, fitted(gaps.dropna(), **roles))


@pytest.mark.parametrize("name", ["delta", "method", "estimate", "chain", "cost $ in $k"])
def test_a_name_never_changes_a_number(clean, roles, name):
    renamed = roles | {"covariates": ["age", "income", "smoker", name]}
    effect = fitted(clean.rename(columns={"site": name}), **renamed).cide(2, by=name)
    assert_frame_equal(numbers(effect), numbers(fitted(clean, **roles).cide(2, by="site")))


def test_dates_act_as_their_day_numbers_and_show_as_dates(clean, roles):
    dated = clean.assign(age=pd.to_datetime(clean.age, unit="D"))
    effect = fitted(dated, **roles).cie(2, by="age", at={"age": ["1970-02-20"]})
    expected = fitted(clean, **roles).cie(2, by="age", at={"age": [50]})
    assert_frame_equal(numbers(effect), numbers(expected))
    assert set(effect.summary()["age"]) == {pd.Timestamp("1970-02-20")}


def test_a_boolean_gives_two_groups(clean, roles):
    fit = fitted(clean.assign(smoker=clean.smoker == 1), **roles)
    assert list(fit.cie(2, by="smoker").summary()["smoker"].unique()) == [False, True]


def test_a_new_row_gets_the_same_answer_alone_as_in_company(clean, roles):
    fit = fitted(clean, **roles)
    ask = {"delta": 2, "by": fit.covariates, "methods": "posterior"}
    together = fit.cide(at=clean[:4], **ask).summary()
    alone = fit.cide(at=pl.from_pandas(clean.iloc[[2], ::-1]), **ask).summary()
    np.testing.assert_allclose(alone["estimate"], together["estimate"][2], rtol=1e-6)
    with pytest.warns(bi.AnalysisWarning, match="never saw: 'Bath'"):
        unseen = fit.cide(at=clean[:1].assign(site="Bath"), **ask).summary()
    assert list(unseen["site"]) == ["Bath"]
    assert np.isfinite(unseen["estimate"]).all()

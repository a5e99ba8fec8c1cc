"""Table 1, against statsmodels and against counts made by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.weightstats import DescrStatsW

import bayes_incremental as bi
from tests.helpers import QUICK, fit_people, linear_fit, people, small_trees

pytestmark = pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")


def rows(fit):
    return {name: cells for name, *cells in fit.table_one().to_numpy()}


def figures(cell):
    return [float(one) for one in re.findall(r"-?[\d.]+", cell.replace(",", ""))]


def test_a_survey_is_weighted_and_its_counts_are_not():
    data, engines = people(2000)
    data = data.assign(w=np.exp(data.age / 20 + data.sex), bmi=data.bmi.mask(data.index < 150))
    table = rows(fit_people(data, engines, weights="w"))
    arms = [data, data[data.a == 0], data[data.a == 1]]
    assert table["number"][:3] == [f"{len(arm):,}" for arm in arms]
    ages = [DescrStatsW(arm.age, arm.w) for arm in arms]
    for cell, age in zip(table["age, mean (SD)"], ages, strict=False):
        assert figures(cell) == pytest.approx([age.mean, age.std], abs=0.06)
    gap = (ages[2].mean - ages[1].mean) / np.sqrt((ages[1].var + ages[2].var) / 2)
    assert float(table["age, mean (SD)"][3]) == pytest.approx(gap, abs=0.006)
    shares = [np.average(arm.sex, weights=arm.w) for arm in arms]
    expected = [f"{arm.sex.sum():,} ({p:.1%})" for arm, p in zip(arms, shares, strict=True)]
    assert table["sex: 1, n (%)"][:3] == expected
    gap = (shares[2] - shares[1]) / np.sqrt(np.mean([p * (1 - p) for p in shares[1:]]))
    assert table["sex: 1, n (%)"][3] == f"{gap:.2f}"
    assert table["bmi, mean (SD)"][4] == "7.5%" and table["y, mean (SD)"][3] == ""


def test_a_panel_counts_each_unit_once():
    study = bi.simulate.attrition(300, 0, periods=3)
    table, data = rows(linear_fit(study)), study.data.sort_values("time")
    first = data.drop_duplicates("id")
    assert table["number"][:3] == [str(n) for n in (300, (first.a == 0).sum(), first.a.sum())]
    assert figures(table["l at baseline, mean (SD)"][0]) == pytest.approx(
        [first.l.mean(), first.l.std()], abs=0.006
    )
    assert figures(table["periods observed, mean (SD)"][0])[0] == round(len(data) / 300, 2)
    lost = 1 - data.query("time == 3").y.count() / 300
    assert table["y at time 3, mean (SD)"][4] == f"{lost:.1%}"


def test_if_no_one_starts_treated_a_panel_is_split_by_any_treatment():
    study = bi.simulate.feedback(200, 0, periods=3)
    data = study.data.assign(a=study.data.a * (study.data.time > 1))
    table = linear_fit(study, data).table_one()
    assert table["ever, a = 1"][0] == str(data.groupby("id").a.max().sum())


def test_imputed_values_count_as_missing():
    data = people(300)[0]
    data = data.assign(bmi=data.bmi.mask(data.bmi > 29))
    model = bi.Model(data, "y", "a", ["age", "bmi"], missing_covariates="impute", **small_trees(3))
    cells = rows(model.fit(**QUICK | {"draws": 8, "tune": 8}, imputations=2))["bmi, mean (SD)"]
    assert figures(cells[0])[0] == round(data.bmi.mean(), 1)
    assert cells[4] == f"{data.bmi.isna().mean():.1%}"


def test_no_one_is_singled_out():
    data, engines = people(300)
    data = data.assign(
        site=data.site.mask(data.index == 7, "Tiny Island"),
        bmi=data.bmi.mask((data.a == 1) & (data.a.cumsum() > 1)),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.age, unit="D"),
    )
    table = rows(fit_people(data, engines, ["site", "bmi", "day"]))
    assert "Tiny" not in str(table) and table["site: 1 rarer level, n (%)"][0] == "1 (0.3%)"
    assert table["bmi, mean (SD)"][2] == "too few"
    assert table["day, mean (SD)"][0].startswith(str(data.day.mean().date()))

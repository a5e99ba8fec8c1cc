import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import bayes_incremental as bi
from bayes_incremental.effects import rounding
from tests.helpers import QUICK, fit_people, linear_fit, people, small_trees

LABELS = {"y": "<b>cost</b> ($)", "a": "surgery", "age": "age in years"}


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ((32835.4365608, 1234.5, 30415.8, 35255.1), ["32,800", "1,200", "30,400", "35,300"]),
        ((-0.00001, 0.012, -0.0235, 0.02351), ["0.000", "0.012", "-0.024", "0.024"]),
        (
            (1e6 + 0.123, 0.05, 1e6, 1e6 + 0.2),
            ["1,000,000.123", "0.050", "1,000,000.000", "1,000,000.200"],
        ),
        ((1.23456e-6, 2e-10, 1.2342e-6, 0.0), ["1.23456e-06", "2.0e-10", "1.23420e-06", "0"]),
        ((0.6142, np.nan, np.nan, np.nan), ["0.6142", "", "", ""]),
    ],
)
def test_a_row_is_rounded_alike_to_its_uncertainty(row, expected):
    table = pd.DataFrame([row], columns=["estimate", "std_error", "lower", "upper"])
    assert list(rounding.rounded(table).iloc[0]) == expected


def test_points_that_differ_print_differently():
    assert rounding.rounded(pd.DataFrame({"x": [1.00001, 1.00002]}))["x"].is_unique


@pytest.mark.parametrize("name", ["current", "gap_years", "p_risk"])
def test_a_covariate_named_like_a_figure_keeps_its_digits_in_a_comparison(name):
    by, at = {name: lambda x: x.age}, {name: [40.0001, 40.0002]}
    effect = fit_people(*people(300)).cie(2, by=by, at=at, methods="doubly_robust")
    comparison = bi.compare({"one": effect, "other": effect})
    for text in (repr(comparison), comparison._repr_html_()):
        assert "40.0001" in text and "40.0002" in text


def test_a_covariates_label_stays_off_a_comparisons_own_column_of_that_name():
    fit = fit_people(*people(300), labels={"estimate": "quoted price"})
    effect = fit.cie(2, by={"estimate": lambda x: x.age}, at=40, methods="doubly_robust")
    headings = repr(bi.compare({"one": effect})).splitlines()[1]
    assert " ".join(headings.split()).startswith("fit δ quoted price method estimate")


def test_an_effect_that_does_not_vary_is_given_once():
    effect = fit_people(*people(300)).cice(2, by="sex", scale="per_treated", methods="posterior")
    assert "is 1 at every value of sex" in repr(effect)


@pytest.fixture(scope="module")
def fit():
    engines = {role: engine for role, engine in small_trees().items() if "drop" not in role}
    return bi.Model(people(400)[0], "y", "a", ["age", "sex"], labels=LABELS, **engines).fit(**QUICK)


def test_labels_reach_tables_and_plots_but_not_the_columns_of_code(fit):
    effect = fit.cice(2, by="age")
    assert "surgery multiplied by 2, the change from current practice in the mean <b>" in repr(
        effect
    )
    assert "age in years" in effect.table() and "age" in effect.summary()
    assert set(fit.posterior_predictive().summary()["variable"]) == {"a", "y"}
    assert "surgery: no" in repr(fit.posterior_predictive())
    assert "<b>" not in effect._repr_html_()
    for plot in (effect.plot, fit.importance().plot, lambda: fit.plot_propensity("age")):
        figure = np.ravel(plot())[0].figure
        assert "age in years" in {text.get_text() for text in figure.findobj(Text)}
    pyplot.close("all")


@pytest.mark.slow
def test_labels_reach_the_report_of_a_loaded_fit(fit, tmp_path):
    loaded = bi.load(fit.save(tmp_path / "fit.nc"))
    page = loaded.report(tmp_path / "r.html", by="age", benchmarks="age").read_text("utf-8")
    page = re.sub('(src|srcset)="[^"]*"', "", page).partition('id="record"')[0]
    assert "<b>" not in page and "How the mean &lt;b&gt;cost&lt;/b&gt; ($) would change" in page
    assert not re.search(r"\bage\b(?! in years)|\ba = [01]|mean y\b", page)
    assert "share of the tipping point" in page


def test_labels_hold_over_time():
    labels = {"y": "mood", "l": "stress", "time": "week"}
    fit = linear_fit(bi.simulate.attrition(300, 0), model={"labels": labels})
    assert re.search("mean mood at week 3 .* stress at baseline", repr(fit.cice(2, by="first_l")))


def test_bad_labels_are_refused_and_a_slip_is_warned_of():
    data = people(100)[0].rename(columns={"bmi": "body_mass"})
    for labels, message in ((["y"], "Pass a dict"), ({"y": 3}, "some words")):
        with pytest.raises(bi.DataError, match=message):
            bi.Model(data, "y", "a", ["age"], labels=labels)
    with pytest.warns(bi.AnalysisWarning, match="Did you mean 'body_mass'"):
        bi.Model(data, "y", "a", ["body_mass"], labels={"bodymass": "BMI", "site": "town"})


def test_a_missing_value_of_any_type_is_shown_as_a_blank():
    kinds = {"level": pd.Categorical(["a", None]), "text": ["b", None], "number": [1.5, None]}
    shown = rounding.rounded(pd.DataFrame(kinds))
    assert shown.to_numpy().tolist() == [["a", "b", "1.5"], ["", "", ""]]

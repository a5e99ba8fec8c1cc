import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from tests.helpers import by_method, fit_people, influence, people, robust

FIGURES = ["estimate", "std_error", "lower", "upper"]
OLDER = {"older": lambda x: x.age > 50}


@pytest.fixture(scope="module")
def data():
    return people(1000)[0]


@pytest.fixture(scope="module")
def fit():
    return fit_people(*people(1000), weights="w")


@pytest.mark.parametrize("design", [{}, {"weights": "w", "cluster": "g"}])
def test_a_function_in_by_is_that_column_among_the_covariates(design):
    data, engines = people(1000)
    made = fit_people(data, engines, **design).cice([2, 3], by=["sex", OLDER])
    columns = ["age", "sex", "site", "bmi", "older"]
    stored = fit_people(data.assign(older=data.age > 50), engines, columns, **design)
    pd.testing.assert_frame_equal(
        made.summary(), stored.cice([2, 3], by=["sex", "older"]).summary()
    )


def test_where_is_the_weighted_mean_over_its_rows(fit, data):
    effect, kept = fit.cice(2, where=OLDER["older"]), data.age > 50
    mean = np.average(influence(fit, "cice", 2)[kept], weights=data.w[kept])
    assert_allclose(robust(effect)["estimate"], mean)
    group = fit.cice(2, by=OLDER).summary().query("older == True")
    assert_allclose(effect.summary()[FIGURES], group[FIGURES], rtol=2e-3)
    assert f"among the {kept.sum()} selected rows" in repr(effect)


def test_where_goes_with_every_kind_of_query(fit, data):
    def women(x):
        return x.sex == 1

    assert fit.cice(2, by="age", where=lambda x: x.age > 50).summary()["age"].min() > 50
    line = robust(fit.cice(2, working_model="1 + age", at={"age": [40]}, where=women))
    own, values = data[women(data)], influence(fit, "cice", 2)[women(data)]
    assert_allclose(line["estimate"], np.polyval(np.polyfit(own.age, values, 1, w=own.w**0.5), 40))
    slopes = fit.influence("cide", 1)[women(data)]
    c, xi = slopes["plug_in"], slopes["influence"]
    variance = np.average(2 * c * xi - c**2, weights=own.w) - np.average(xi, weights=own.w) ** 2
    assert_allclose(robust(fit.vcide(1, where=women))["estimate"], variance)
    rows = fit.cice(2, by=fit.covariates, where=women, methods="posterior").summary()
    assert len(rows) == len(own) and rows["sex"].all()
    tips = fit.sensitivity(2, where=women).tipping_points()
    per_treated = fit.cice(2, where=women, scale="per_treated")
    assert_allclose(by_method(tips)["gamma_estimate"], robust(per_treated)["estimate"])


def test_bands_keep_their_order_and_may_take_their_covariates_name(fit):
    bands = {"age": lambda x: pd.cut(x.age, [0, 40, 60, 99], labels=["young", "middle", "old"])}
    effect = fit.cice(2, by=bands)
    assert list(robust(effect)["age"]) == ["young", "middle", "old"]
    assert len(robust(fit.cice(2, by=bands, at={"age": ["old"]}))) == 1
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(effect)).summary(), effect.summary())


def test_a_numeric_function_gets_a_curve_and_can_be_in_a_formula(fit):
    decades = {"decades": lambda x: x.age / 10}
    slopes = [
        by_method(fit.cice(2, by=by, working_model=f"1 + {name}").coefficients())["estimate"][1]
        for by, name in ((decades, "decades"), ("age", "age"))
    ]
    assert_allclose(slopes[0], 10 * slopes[1])


def test_what_is_no_function_of_the_covariates_is_refused(fit, data):
    form = "lambda x: x.age > 50"
    for options, message in [
        ({"by": data.age > 50}, form),
        ({"by": ["sex", data.age > 50]}, form),
        ({"by": {"older": data.age > 50}}, form),
        ({"by": {"age": (data.age > 50).to_numpy()}}, form),
        ({"by": lambda x: x.age > 50}, "no name"),
        ({"where": data.age > 50}, form),
        ({"where": "age > 50"}, form),
        ({"where": lambda x: x.age}, "True or False"),
        ({"where": lambda x: x.site == "york"}, "keeps no row"),
        ({"where": lambda x: x.y > 0}, "'y', which is not a covariate.*before treatment"),
        ({"by": {"heavy": lambda x: x["w"] > 1}}, "'w', which is not a covariate.*confounded"),
        ({"by": "w"}, "did not adjust for it"),
        ({"by": {"ill": lambda x: data.y > 4}}, "besides its argument"),
        ({"by": {"band": lambda x: pd.cut(x.age, [20, 50, 80])}}, "gave no value in .* rows"),
        ({"by": {"one": lambda x: 1}}, "one value for each"),
        ({"by": {"y": lambda x: x.sex}}, "taken"),
        ({"by": ["sex", {"sex": lambda x: x.sex}]}, "twice"),
    ]:
        with pytest.raises(bi.DataError, match=message):
            fit.cice(2, **options)


def test_names_may_still_come_in_any_collection(fit):
    expected = fit.cice(2, by="sex").summary()
    for by in (pd.Series(["sex"]), pd.Index(["sex"]), np.array(["sex"]), {"sex"}, {"sex": [0, 1]}):
        pd.testing.assert_frame_equal(fit.cice(2, by=by).summary(), expected)


def test_a_missing_value_is_not_put_in_a_group_silently():
    data, engines = people(500)
    fit = fit_people(data.assign(age=data.age.where(data.index >= 30)), engines)
    with pytest.warns(bi.AnalysisWarning, match="'age' is missing in 30 rows .* gives them False"):
        fit.cice(2, by=OLDER)
    with pytest.warns(bi.AnalysisWarning, match="'age' is missing in 30 rows"):
        fit.cice(2, where=lambda x: ~(x.age > 50))
    fit.cice(2, by=OLDER, where=lambda x: x.age.notna())
    fit.cice(2, by={"unknown": lambda x: x.age.isna(), "heavy": lambda x: x.bmi > 0})


def test_a_small_selection_is_warned_of(fit, data):
    with pytest.warns(bi.AnalysisWarning) as caught:
        lone = fit.cice(2, where=lambda x: x.bmi == x.bmi.max())
    assert "no interval" in str(caught[0].message)
    assert lone.summary()["lower"].isna().all()


def test_single_precision_values_equal_the_decimals_that_they_stand_for():
    data, engines = people(1000)
    data["bmi"] = (np.arange(1000) % 10 / 10).astype("float32")
    effect = fit_people(data, engines).cice(2, where=lambda x: x.bmi.between(0.4, 0.7))
    assert "among the 400 selected" in repr(effect)


def test_effects_in_different_subgroups_are_not_compared(fit):
    older, old = OLDER["older"], lambda x: x.age > 70
    for one, other in [
        ({"where": older}, {}),
        ({"where": older}, {"where": old}),
        ({"by": OLDER}, {"by": {"older": old}}),
    ]:
        with pytest.raises(bi.DataError, match="differ in their"):
            bi.compare({"a": fit.cice(2, **one), "b": fit.cice(2, **other)})
        assert len(bi.compare({"a": fit, "b": fit}, lambda f, o=one: f.cice(2, **o)).summary())


def test_a_selection_of_one_cluster_gets_no_interval_for_its_variance_or_its_ranking():
    data, engines = people(300)
    fit = fit_people(data.assign(g=data.g % 10), engines, ["age", "g"], cluster="g")
    with pytest.warns(bi.AnalysisWarning):
        variance = fit.vcide(1, where=lambda x: x.g == 1)
        ranking = fit.targeting(2, best="highest", where=lambda x: x.g == 1)
    assert variance.test()["p_value"].isna().all()
    for effect in variance, ranking.toc, ranking.gain, ranking.autoc:
        assert effect.summary()[["std_error", "lower", "upper"]].isna().all(axis=None)
        assert "whose group has a single cluster" in " ".join(effect.notes)


def test_a_lone_row_whose_ratio_has_no_estimate_is_told_why():
    data, engines = people(300, binary=True)
    fit, healthy = fit_people(data, engines), data.bmi[data.y == 0].iloc[0]
    with pytest.warns(bi.AnalysisWarning):
        ratio = fit.cice(2, scale="ratio", where=lambda x: x.bmi == healthy)
    assert ratio.summary()["estimate"].hasnans
    assert "cannot be told from zero" in " ".join(ratio.notes)

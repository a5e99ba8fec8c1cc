import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, influence, known_fit, robust

STUDY = bi.simulate.small(1000, 0)
LOW = bi.Policy(lambda x: np.where(x.x0 < 0.3, 3, 1), name="low")
AT = {"x0": [-1.2, -0.5, 0.1, 0.5, 1.2]}
NUMBERS = ["estimate", "std_error", "lower", "upper"]


@pytest.fixture(scope="module")
def fit():
    return known_fit(STUDY)


@pytest.fixture(scope="module")
def bart_fit():
    trees = {"propensity_model": bi.BART(20, 2), "outcome_model": bi.BART(20, 2)}
    return bi.Model(STUDY.data, "y", "a", ["x0", "x1"], **trees).fit(**QUICK)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit, delta: fit.cie(delta, by="x0"),
        lambda fit, delta: fit.cice(delta, by="x0", working_model="1 + x0", subtract_bias=True),
        lambda fit, delta: fit.cice(0.5, delta, by="x1", confounding=0.2),
        lambda fit, delta: fit.cide(delta, by=["x0", "x1"], at={"x0": 0, "x1": 0}),
        lambda fit, delta: fit.treated_share(delta, by="x0", second_stage=LinearRegression()),
        lambda fit, delta: fit.vcide(delta, by="x0"),
        lambda fit, delta: fit.sensitivity(delta),
        lambda fit, delta: fit.posterior_predictive(delta),
    ],
)
@pytest.mark.slow
def test_a_constant_policy_gives_the_numbers_of_its_delta(bart_fit, ask):
    policy = bi.Policy(lambda x: np.full(len(x), 2))
    found, expected = (ask(bart_fit, delta).summary() for delta in (policy, 2))
    numbers = expected.columns.intersection(NUMBERS)
    pd.testing.assert_frame_equal(found[numbers], expected[numbers], check_exact=True)


def test_each_row_takes_its_own_delta(fit):
    expected = np.where(STUDY.data["x0"] < 0.3, influence(fit, "cie", 3), STUDY.data["y"])
    assert_allclose(influence(fit, "cie", LOW), expected)
    assert_allclose(robust(fit.cie(LOW))["estimate"], expected.mean())


@pytest.mark.parametrize("name", ["cie", "cice", "cide", "treated_share"])
def test_a_curve_follows_the_policys_edge(fit, name):
    effect = getattr(fit, name)(LOW, by="x0", at=AT)
    table = by_method(effect.summary(), "corrected_posterior")
    assert (
        abs(table["estimate"] - STUDY.truth(name, LOW, at=AT)[0]) < 3 * table["std_error"]
    ).all()
    assert "jumps near x0 = 0.3" in effect.notes[0] or "jumps near x0 = 0.29" in effect.notes[0]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 1 + np.exp(x.x0),
        lambda x: 1 + 2 * x.x0.clip(0),
        lambda x: np.where(x.x2 > 0, 3, 1),
    ],
)
def test_a_policy_with_no_edge_in_v_gets_no_step_and_no_warning(fit, function):
    assert not fit.cice(bi.Policy(function), by="x0", at=AT).notes
    assert not fit.cice(bi.Policy(function), by=["x0", "x1"], at=AT | {"x1": 0}).notes


@pytest.mark.filterwarnings("ignore:The curve jumps")
@pytest.mark.parametrize(
    ("function", "by"),
    [
        (lambda x: np.where(x.x0 + x.x1 < 0, 3 + np.exp(x.x1 / 2), 1), ["x0", "x1"]),
        (lambda x: np.where((x.x0 < 0) & (x.x1 > 0), 2 + x.x1, 1), ["x0", "x1"]),
        (lambda x: 1 + 2 * (np.floor(3 * x.x0) % 2), "x0"),
    ],
)
def test_edges_that_the_spline_cannot_follow_are_warned_of(fit, function, by):
    with pytest.warns(bi.AnalysisWarning, match="cannot follow"):
        fit.cice(bi.Policy(function), by=by, methods="doubly_robust")


def test_a_variance_under_a_policy_meets_its_truth_and_is_asked_for_alone():
    study = bi.simulate.small(8000, 1)
    fit = known_fit(study)
    table = by_method(fit.vcide(LOW, "x0").summary(), "posterior")
    assert_allclose(table["estimate"], study.truth("vcide", LOW, by="x0"), rtol=0.1)
    with pytest.raises(bi.DataError, match="alone"):
        fit.vcide([2, LOW], "x0")


def test_booleans_are_booleans_and_parsed_text_is_warned_of():
    data = STUDY.data.assign(
        ill=STUDY.data["x1"] > 0, dose=np.tile(["0.5", "1.5", "2.5", "4"], 250)
    )
    fit = known_fit(STUDY, data, covariates=["x0", "ill", "dose"])
    well = bi.Policy(lambda x: np.where(~x.ill & (x.x0 < 0), 3, 1))
    assert ((influence(fit, "cice", well) != 0) == (well(data) == 3)).all()
    with pytest.warns(bi.AnalysisWarning, match="'dose' was text.*float64"):
        fit.cice(bi.Policy(lambda x: np.where(x.dose == "0.5", 3, 1)))


def test_curves_add_up_draw_by_draw_whatever_else_is_asked(fit):
    def draws(effect, name):
        (values,) = effect.idata.posterior.data_vars.values()
        return values.sel(delta=name).to_numpy()

    levels = fit.cie([0.5, LOW, 2], by="x0", at=AT)
    change = fit.cice([2, LOW], LOW, by="x0", at=AT)
    assert_allclose(draws(change, "2"), draws(levels, "2") - draws(levels, "low"), atol=1e-9)
    assert_allclose(draws(change, "low"), 0, atol=1e-12)
    assert_allclose(draws(levels, "2"), draws(fit.cie(2, by="x0", at=AT), 2), atol=1e-9)


@pytest.mark.slow
def test_bart_meets_the_truth_with_weights_and_clusters():
    study = bi.simulate.survey(1000, 1)
    fit = study.model(propensity_model=bi.BART(20, 2), outcome_model=bi.BART(20, 2)).fit(**QUICK)
    policy = bi.Policy(lambda x: np.where(x.x2 > 0, 4, 0.5))
    for where in ({}, {"by": "x0", "at": AT}):
        table = fit.cice(policy, **where).summary()
        truth = np.repeat(study.truth("cice", policy, at=where.get("at")), 3)
        assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()


def test_at_new_rows_the_plain_posterior_takes_their_own_deltas(bart_fit):
    where = {"by": ["x0", "x1"], "at": {"x0": [0.2, 1], "x1": 0}, "methods": "posterior"}
    relative = bi.Policy(lambda x: np.where(x.x0 > x.x0.median(), 3, 1))
    table, notes = (
        bart_fit.cice([3, LOW], **where).summary(),
        bart_fit.cice(relative, **where).notes,
    )
    assert_allclose(table["estimate"][2:], [table["estimate"][0], 0])
    assert "from that row alone" in notes[0]
    with pytest.raises(bi.DataError, match="gave δ = 0"):
        bart_fit.cice(bi.Policy(lambda x: abs(x.x1)), **where)


def test_only_a_question_with_a_policy_has_the_column(fit):
    table = robust(fit.cice([2, LOW, LOW]))
    assert_allclose(table["delta"], [2, np.nan])
    assert table["policy"].fillna("").tolist() == ["", "low"]
    assert robust(fit.cice(2, LOW))["reference_policy"][0] == "low"
    assert "under the policy 'low'" in repr(fit.cice(LOW))
    assert "NaN" not in repr(fit.cice([2, LOW], LOW))
    data = STUDY.data.assign(policy=np.tile(["old", "new"], 500))
    other = known_fit(STUDY, data, covariates=["x0", "policy"])
    assert set(other.cice(2, by="policy").summary()["policy"]) == {"old", "new"}
    assert set(other.cice(LOW, by="policy").summary()["by_policy"]) == {"old", "new"}


def test_a_policy_sees_the_users_own_values_and_cannot_change_them():
    data = STUDY.data.assign(day=pd.date_range("2020-01-01", periods=1000).repeat(2)[:1000])
    fit = known_fit(STUDY, data.assign(site=np.tile(["a", "b"], 500)), covariates=["day", "site"])

    def early(x):
        x["day"] = x["day"] < "2020-01-03"
        return x["site"].map({"a": 2, "b": 1}) ** x["day"]

    changed = influence(fit, "cice", bi.Policy(early)) != 0
    assert np.flatnonzero(changed).tolist() == [0, 2]
    assert bi.Policy(early).name == "early"


@pytest.mark.slow
def test_it_reaches_checks_plots_comparisons_and_the_report(bart_fit, tmp_path):
    hostile = bi.Policy(LOW.function, name="<b>$1 or $2</b>")
    effect = bart_fit.cice([0.5, 2, hostile])
    labels = [text.get_text() for text in effect.plot().get_yticklabels()]
    assert labels == ["δ = 0.5", "δ = 2", hostile.name]
    with pytest.raises(bi.DataError, match="no place on an axis"):
        effect.plot("delta")
    assert bi.compare({"one": effect, "two": effect}).plot().shape == (3,)
    plt.close("all")
    assert effect.probability_best("highest")["probability"].sum() == pytest.approx(2)
    assert repr(pickle.loads(pickle.dumps(effect))) == repr(effect)
    assert "at the policy 'low'" in " ".join(bart_fit.diagnose(LOW).summary()["finding"])
    page = bart_fit.report(tmp_path / "report.html", delta=[2, hostile]).read_text(encoding="utf-8")
    assert "&lt;b&gt;$1 or $2" in page
    assert "<b>" not in page
    assert "could not include" not in page


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x.x0, "positive and finite"),
        (lambda x: np.where(x.x0 > 0, np.inf, 1), "δ = inf"),
        (lambda x: pd.Series(2, x.index, "Int64").mask(x.x0 > 0), "δ = nan"),
        (lambda x: [1, 2], r"shape \(2,\) for 1,000 rows"),
        (lambda x: x.x0 < 9, "not numbers"),
        (lambda x: ["2"] * len(x), "not numbers"),
        (lambda x: x.y, "failed with.*'x0'"),
        (lambda x: np.exp(x.x0.sort_values()), "another order"),
        (lambda x: np.random.default_rng().random(len(x)) + 1, "other values each time"),
    ],
)
def test_a_bad_policy_is_refused_by_name(fit, function, message):
    with pytest.raises(bi.DataError, match=f"policy 'mine'.*{message}"):
        fit.cie([2, bi.Policy(function, name="mine")])


def test_policies_need_distinct_names_and_the_wrapper(fit):
    with pytest.raises(bi.DataError, match="same name"):
        fit.cice(bi.Policy(lambda x: 2), bi.Policy(lambda x: 3))
    with pytest.raises(bi.DataError, match="differ in their policies"):
        bi.compare({name: fit.cice(bi.Policy(lambda x, d=name: d)) for name in (2, 3)})
    with pytest.raises(bi.DataError, match=r"bi\.Policy"):
        fit.cice(lambda x: 2)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_incremental as bi
from bayes_incremental.effects import tables
from tests.helpers import by_method, fit_people, influence, linear_fit, people, robust

# From the means at δ = 3 and at 0.5, and the shares treated at each.
SCALES = {
    "difference": lambda m: m[0] - m[1],
    "ratio": lambda m: m[0] / m[1],
    "odds_ratio": lambda m: np.exp(special.logit(m[0]) - special.logit(m[1])),
    "per_treated": lambda m: (m[0] - m[1]) / (m[2] - m[3]),
}


@pytest.fixture(scope="module")
def study():
    return people(effect=lambda x: 0.1 + 0.15 * x.sex, binary=True)


@pytest.fixture(scope="module")
def fit(study):
    return fit_people(*study, draws=500, weights="w")


def row_values(fit):
    return np.array([influence(fit, e, d) for e in ("cie", "treated_share") for d in (3, 0.5)])


def delta_method(function, values, weights):
    """The estimate, and each row's part in its error, by numerical derivatives."""
    means = values @ weights / weights.sum()
    slopes = [(function(means + h) - function(means - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    return function(means), slopes @ (values - means[:, None]) * weights / weights.sum()


@pytest.mark.parametrize("scale", SCALES)
def test_scales_and_their_differences_match_the_delta_method(fit, study, scale):
    data = study[0]
    (men, from_men), (women, from_women) = (
        delta_method(SCALES[scale], row_values(fit), (data.w * (data.sex == sex)).to_numpy())
        for sex in (0, 1)
    )
    effect, spare = fit.cice(3, 0.5, by="sex", scale=scale), np.sqrt(3000 / 2998)
    table, errors = robust(effect), spare * np.linalg.norm([from_men, from_women], axis=1)
    assert_allclose(table["estimate"], [men, women])
    assert_allclose(table["std_error"], errors, rtol=1e-6)
    reach = stats.norm.ppf(0.975) * errors
    in_logs = table["estimate"] * np.exp(reach / table["estimate"])
    assert_allclose(
        table["upper"], in_logs if "ratio" in scale else table["estimate"] + reach, 1e-6
    )

    gaps = effect.differences(reference={"sex": 0})
    assert_allclose(robust(gaps)["estimate"], [0, women - men])
    assert_allclose(robust(gaps)["std_error"], [0, np.hypot(*errors)], rtol=1e-6)
    # With known nuisances the corrected posterior is a Bayesian bootstrap of the same values.
    drawn = by_method(gaps.summary(), "corrected_posterior").iloc[1]
    assert abs(drawn["estimate"] - (women - men)) < 0.15 * np.hypot(*errors)
    assert_allclose(drawn["std_error"], np.hypot(*errors), rtol=0.12)


def test_with_clusters_a_difference_has_the_jackknifes_error(study):
    data, fit = study[0], fit_people(*study, weights="w", cluster="g")
    values = row_values(fit)

    def gap(kept):
        weights = [(data.w * kept * (data.sex == sex)).to_numpy() for sex in (0, 1)]
        men, women = (SCALES["per_treated"](values @ w / w.sum()) for w in weights)
        return women - men

    without = np.array([gap(data.g != g) for g in range(60)])
    found = robust(fit.cice(3, 0.5, by="sex", scale="per_treated").differences()).iloc[1]
    assert_allclose(found["estimate"], gap(1))
    assert_allclose(found["std_error"], np.sqrt(59 * without.var()), rtol=0.01)


def test_a_ratio_is_that_of_the_levels_draw_by_draw():
    fit = fit_people(*people(800))
    at = {"by": "age", "at": {"age": [30, 60]}}
    levels = fit.cie([3, 0.5], **at).idata.posterior["cie"].values
    ratios = fit.cice(3, 0.5, scale="ratio", **at).idata.posterior["cice"].values
    assert_allclose(ratios[:, :, :, 0], levels[:, :, :, 0] / levels[:, :, :, 1])


@pytest.mark.filterwarnings("ignore:.*cannot be told from zero")  # At the ends of a curve.
@pytest.mark.parametrize("query", ["cice", "cide"])
@pytest.mark.parametrize("by", [None, "site", "age", ["age", "sex"], ["age", "sex", "site", "bmi"]])
def test_a_constant_effect_is_the_effect_per_treated_everywhere(query, by):
    data, engines = people(600)
    data["y"] = 3 + data.age / 40 + data.a  # With no noise, it is so exactly.
    table = getattr(fit_people(data, engines), query)(
        [0.5, 3], by=by, scale="per_treated"
    ).summary()
    assert_allclose(table["estimate"], 1, rtol=1e-7)
    assert table["std_error"].max() < 1e-6


def test_the_number_needed_to_treat_is_the_reciprocal(fit):
    table = fit.cice(3, by="sex", scale="per_treated").summary()
    assert_allclose(
        table[["nnt", "nnt_lower", "nnt_upper"]], 1 / table[["estimate", "upper", "lower"]]
    )
    assert "nnt" not in fit.cice(3, scale="ratio").summary()
    assert "scale" not in fit.cice(3).summary()

    useless = fit_people(*people(effect=lambda x: 0 * x.age, binary=True))
    row = robust(useless.cice(3, scale="per_treated")).iloc[0]
    assert row["lower"] < 0 < row["upper"]
    assert 0 < row["nnt_lower"] < row["nnt"] < row["nnt_upper"] == np.inf


def test_an_estimate_of_zero_takes_the_number_needed_from_the_far_end_of_its_interval():
    table = pd.DataFrame({"estimate": 0.0, "lower": [-0.1, 0.0], "upper": [0.0, 0.1]})
    assert_allclose(tables._with_numbers_needed(table)["nnt_lower"], 10)


def test_a_denominator_near_zero_is_said_and_gets_no_interval():
    data, engines = people(1000)
    centre = data.y[data.sex == 0].mean()
    mu0 = 3 + data.age.to_numpy() / 40 - centre
    fit = fit_people(data.assign(y=data.y - centre), engines, outcome_model=bi.Given(mu0, mu0 + 1))
    with pytest.warns(bi.AnalysisWarning, match="cannot be told from zero"):
        effect = fit.cice(2, scale="ratio", where=lambda x: x.sex == 0)
    assert effect.summary()["lower"].isna().all()
    assert "interval" not in repr(effect).partition("\n")[0]

    unmoved = fit.cice([1, 2], scale="per_treated")
    assert list(unmoved.summary()["estimate"].isna()) == [True] * 3 + [False] * 3
    assert "no one is moved" in unmoved.notes[0]
    with pytest.warns(bi.AnalysisWarning) as caught:
        fit.cice(bi.Policy(lambda x: np.where(x.age > 30, 3, 0.9)), scale="per_treated")
    assert "some gain treatment and others lose it" in str(caught[0].message)


def test_a_ratios_null_is_one(fit):
    effect = fit.cice([0.5, 2], scale="ratio")
    table = effect.probability_above()
    assert set(table["threshold"]) == {1} and list(table["probability"].round()) == [0, 0, 1, 1]
    assert "ratio of the probability of y = 1 to its value under current practice" in repr(effect)


def test_the_test_of_groups_is_welchs(study):
    from statsmodels.stats.oneway import anova_oneway

    data, fit = study[0], fit_people(*people(effect=lambda x: 1 + 0 * x.age))
    found = by_method(fit.cice(2, by="site").test()).iloc[0]
    welch = anova_oneway(influence(fit, "cice", 2), data.site, use_var="unequal")
    assert_allclose(found[["statistic", "p_value"]].astype(float), welch[:2], rtol=5e-3)


def test_the_test_of_a_line_is_that_of_its_slope():
    fit = fit_people(*people(600))
    line = fit.cice(2, by="bmi", working_model="1 + bmi")
    slope = by_method(line.coefficients()).iloc[1]
    found, z = by_method(line.test()).iloc[0], abs(slope["estimate"] / slope["std_error"])
    assert_allclose(found["statistic"], z)
    assert abs(found["p_value"] - 2 * stats.norm.sf(z)) < 0.015


def test_only_the_effect_per_treated_asks_whether_treatment_works_differently():
    fit = fit_people(*people(20_000), draws=50)
    for by in ("age", {"middle": lambda x: x.age.between(35, 65)}):
        assert by_method(fit.cice(2, by=by).test())["p_value"].item() < 1e-3
        per_treated = fit.cice(2, by=by, scale="per_treated", methods="doubly_robust")
        assert per_treated.test()["p_value"].item() > 0.01


def test_a_partial_reference_keeps_the_other_variables(fit):
    effect = fit.cice([2, 3], by=["site", "sex"])
    table = robust(effect).set_index(["delta", "sex", "site"])["estimate"].unstack()
    gaps = robust(effect.differences({"site": "York"})).set_index(["delta", "sex", "site"])
    assert_allclose(gaps["estimate"].unstack(), table.sub(table["York"], axis=0), atol=1e-15)
    assert set(gaps["versus"]) == {"site = York"}


def test_points_of_a_curve_share_their_error(fit):
    line = fit.cice(2, by="age", at={"age": [40, 50]}, working_model="1 + age")
    slope, gap = by_method(line.coefficients()).iloc[1], robust(line.differences()).iloc[1]
    figures = ["estimate", "std_error"]
    assert_allclose(gap[figures].astype(float), 10 * slope[figures].astype(float))


def test_each_horizon_has_its_own_scales_differences_and_tests():
    fit = linear_fit(bi.simulate.attrition(1500, 0), horizons="all")
    options = {"by": {"high": lambda x: x.x0 > 0}, "scale": "per_treated"}
    whole, second = fit.cice(2, **options), fit.cice(2, horizons=2, **options)
    for table in (lambda e: e.test(), lambda e: e.differences().summary().iloc[:, :-3]):
        part = table(whole).query("horizon == 2").reset_index(drop=True)
        pd.testing.assert_frame_equal(part, table(second))
    change, shares = robust(fit.cice(2)), robust(fit.treated_share([1, 2]))["estimate"].to_numpy()
    expected = change["estimate"] / (shares[3:] - shares[:3])
    assert_allclose(robust(fit.cice(2, scale="per_treated"))["estimate"], expected)


def test_questions_that_have_no_meaning_are_refused(fit):
    by_sex, continuous = fit.cice(2, by="sex"), fit_people(*people(200))
    for ask, message in [
        (lambda: fit.cice(2, scale="risk"), "Choose one of"),
        (lambda: fit.cie(2, scale="ratio"), "fit.cice"),
        (lambda: fit.cide(2, scale="ratio"), "fit.cice"),
        (lambda: continuous.cice(2, scale="odds_ratio"), "'y' is not binary"),
        (lambda: fit.cice(2, working_model="1 + age", scale="ratio"), "default second stage"),
        (lambda: fit.cice([2, 3], scale="per_treated").probability_best("lowest"), "plain CICE"),
        (lambda: fit.cice(2).differences(), "nothing to compare"),
        (lambda: by_sex.differences({"sex": 2}), "Choose among '0', '1'"),
        (lambda: by_sex.differences({"age": 40}), "among `by`"),
        (lambda: by_sex.differences(0), "Pass a dict"),
        (lambda: by_sex.differences().test(), "differences already"),
        (lambda: bi.compare({"a": by_sex, "b": fit.cice(2, by="sex", scale="ratio")}), "scale"),
    ]:
        with pytest.raises(bi.DataError, match=message):
            ask()


@pytest.mark.filterwarnings("ignore:The methods disagree")
def test_a_risk_that_passes_one_has_no_odds():
    data, engines = people(300, binary=True)
    data["y"] = data.y | data.a
    fit = fit_people(data, engines, outcome_model=bi.Given(np.full(300, 0.3), np.full(300, 0.5)))
    young = {"where": lambda x: x.age < 35}
    risks = [influence(fit, "cie", 1e3)[rows].mean() for rows in (data.age < 35, data.age >= 35)]
    options = young if risks[0] > risks[1] else {"where": lambda x: x.age >= 35}
    assert max(risks) > 1
    with pytest.warns(bi.AnalysisWarning) as caught:
        row = robust(fit.cice(1e3, scale="odds_ratio", **options)).iloc[0]
    assert row[["estimate", "lower"]].isna().all()
    assert any("one minus either risk" in str(one.message) for one in caught)


def test_a_ratio_to_a_negative_level_is_warned_of():
    data, engines = people(500)
    mu0 = data.age.to_numpy() / 40 - 7
    fit = fit_people(data.assign(y=data.y - 10), engines, outcome_model=bi.Given(mu0, mu0 + 1))
    with pytest.warns(bi.AnalysisWarning, match="above 1 is a fall"):
        fit.cice(2, scale="ratio")
    with pytest.raises(bi.DataError, match="'y' has negative values"):
        fit.unit_effects(2, scale="ratio")


def test_a_unit_whose_ratio_is_lacking_in_one_draw_is_accounted_for():
    data, _ = people(100, binary=True)
    risks = np.full((1, 20, 100), 0.3)
    risks[0, 0, 7] = 0
    chances = bi.Given(np.full((1, 20, 100), 0.5))
    fit = fit_people(data, {"propensity_model": chances, "outcome_model": bi.Given(risks, risks)})
    units = fit.unit_effects(2, scale="ratio")
    assert units.rows.query("estimate.isna()")["row"].tolist() == [7]
    assert units.notes[-1].startswith("The posterior has no estimate for 1 row whose")


def test_a_posterior_without_spread_says_why_it_has_no_p_value():
    slopes = fit_people(*people(300)).cide(1, by="sex", scale="per_treated")
    with pytest.warns(bi.AnalysisWarning, match="no p-value for 1 test"):
        assert slopes.test()["p_value"].isna().tolist() == [True, False, False]


def test_a_reference_in_which_no_one_is_moved_is_said_to_have_no_estimate():
    men = bi.Policy(lambda x: np.where(x.sex == 1, 2, 1), "men")
    with pytest.warns(bi.AnalysisWarning, match="cannot be told from zero"):
        effect = fit_people(*people(300)).cice(men, by="sex", scale="per_treated")
    assert "reference point has no estimate" in " ".join(effect.differences().notes)
    assert robust(effect.differences({"sex": 1}))["estimate"].iloc[-1] == 0

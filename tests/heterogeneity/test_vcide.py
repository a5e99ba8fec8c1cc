import numpy as np
import pandas as pd
import pytest
import statsmodels.stats.multivariate as multivariate
from numpy.testing import assert_allclose
from scipy import stats

import bayes_incremental as bi
from tests.helpers import fit_people, influence, known_fit, people, robust


def naive(curve, xi):
    """The estimate, then the delta-method and the test's standard errors."""
    t, m, n = curve**2 + 2 * curve * (xi - curve), xi.mean(), len(xi)
    variances = np.var(t - 2 * m * xi, ddof=1), np.var(t, ddof=1) + 4 * m**2 * np.var(xi, ddof=1)
    return t.mean() - m**2, *np.sqrt(np.array(variances) / n)


def test_over_x_it_is_the_formula():
    fit = known_fit(bi.simulate.kang_schafer(500, 0))
    rows = fit.influence("cide", 2)
    estimate, narrow, null = naive(rows["plug_in"], rows["influence"])
    for interval, std_error in {"delta": narrow, "conservative": max(narrow, null)}.items():
        found = robust(fit.vcide(2, interval=interval))[["estimate", "std_error"]]
        assert_allclose(found, [[estimate, std_error]])
    test = fit.vcide(2).test().set_index("test").loc["conservative"]
    assert_allclose(
        test[["statistic", "p_value"]], [estimate / null, stats.norm.sf(estimate / null)]
    )


def test_by_groups_the_second_stage_is_cross_fitted_and_the_wald_test_is_hotellings():
    study = bi.simulate.binary(600, 0)
    group = pd.qcut(study.data["x0"], 3, labels=["low", "mid", "high"])
    fit = known_fit(study, study.data.assign(x4=group))
    xi, fold = influence(fit, "cide", 1), fit.nuisances()["fold"]
    curve = np.array(
        [xi[(group == g) & (fold != k)].mean() for g, k in zip(group, fold, strict=True)]
    )
    effect = fit.vcide(1, by="x4")
    assert_allclose(robust(effect)["estimate"], naive(curve, xi)[0])
    dummies = pd.get_dummies(group, drop_first=True, dtype=float)
    expected = multivariate.test_mvmean((dummies - dummies.mean()).mul(xi - xi.mean(), axis=0))
    assert_allclose(effect.test().set_index("test")["p_value"]["wald"], expected.pvalue)


@pytest.mark.parametrize("by", [None, "x0"])
def test_every_method_finds_the_true_variance(by):
    study = bi.simulate.kang_schafer(20_000, 0)
    table = known_fit(study).vcide(1, by, interval="delta").summary()
    assert len(table) == 3
    assert (
        abs(table["estimate"] - study.truth("vcide", 1, by=by)) < 3.5 * table["std_error"]
    ).all()


@pytest.mark.slow
def test_both_tests_keep_their_size_and_the_wald_test_has_power():
    def rejections(delta, runs, n):
        fits = (known_fit(bi.simulate.constant_cide(n, seed)) for seed in range(runs))
        tests = pd.concat(fit.vcide(delta, "x0", methods="doubly_robust").test() for fit in fits)
        return (tests["p_value"] < 0.05).groupby(tests["test"]).mean()

    size = rejections(1, 400, n=500)
    assert 0.02 <= size["wald"] <= 0.08
    assert size["conservative"] <= 0.05
    assert rejections(4, 20, n=2000)["wald"] > 0.8


def test_negative_estimates_are_shown_and_explained():
    effects = [known_fit(bi.simulate.constant_cide(300, s)).vcide(1, "x0") for s in range(6)]
    lowest = min(effects, key=lambda effect: robust(effect)["estimate"][0])
    assert robust(lowest)["estimate"][0] < 0
    assert_allclose(robust(lowest)["upper"], stats.norm.ppf(0.975) * robust(lowest)["std_error"])
    assert "Negative" in lowest.notes[0]


def test_a_level_that_one_fold_alone_has_is_handled():
    study = bi.simulate.binary(300, 0)
    fit = known_fit(study, study.data.assign(x4=["rare"] + ["p", "q"] * 149 + ["p"]))
    for by in ("x4", ["x0", "x4"]):
        assert np.isfinite(fit.vcide(1, by).summary()["estimate"]).all()


def test_rows_that_all_lie_in_one_fold_cannot_be_cross_fitted():
    data, engines = people(300)
    fit = fit_people(data, engines)
    in_one_fold = data.bmi[fit.nuisances()["fold"] == 0]
    with pytest.raises(bi.DataError, match="all lie in one fold"):
        fit.vcide(1, by="sex", where=lambda x: x.bmi.isin(in_one_fold))
    assert np.isfinite(robust(fit.vcide(1, where=lambda x: x.bmi.isin(in_one_fold))).estimate).all()

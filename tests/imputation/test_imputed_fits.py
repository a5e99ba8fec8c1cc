"""Whole fits with missing_covariates="impute", against the complete data and the truth."""

import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special
from sklearn.linear_model import LinearRegression, LogisticRegression

import bayes_incremental as bi
from bayes_incremental.cli import main
from benchmarks.imputation import COVARIATES, POINTS, model, sample, truths
from tests.helpers import QUICK, by_method, linear_fit, robust, small_trees

IMPUTE = {"missing_covariates": "impute"}
LINEAR = {
    "propensity_model": LogisticRegression(max_iter=1000),
    "outcome_model": LinearRegression(),
}
# Tiny trees leave some bias, which these tests are not about.
pytestmark = pytest.mark.filterwarnings("ignore:The doubly robust interval may not cover")


@pytest.fixture(scope="module")
def fit():
    return model("survey", sample("survey", 1000)[1], **IMPUTE, **small_trees(20)).fit(**QUICK)


def test_a_survey_meets_the_truth(fit):
    effects = (
        fit.cie(2),
        fit.cice(2),
        fit.cice(0.5),
        fit.cice(2, by="x", at=POINTS),
        fit.cice(2, by="region"),
    )
    for effect, truth in zip(effects, truths("survey").values(), strict=True):
        for method in ("corrected_posterior", "doubly_robust"):
            found = by_method(effect.summary(), method)
            assert (abs(found.estimate - truth) < 3 * found.std_error).all()


def test_with_nothing_missing_the_argument_changes_nothing():
    data = sample("chance", 0, 200)[0]
    one, other = (
        model("chance", data, **small_trees(), **own).fit(**QUICK) for own in ({}, IMPUTE)
    )
    assert repr(one) == repr(other)
    pd.testing.assert_frame_equal(
        *(f.cie(2, by="x").summary() for f in (one, other)), check_exact=True
    )


def test_scikit_learn_takes_incomplete_data_as_its_refusal_advises():
    complete, data = sample("arm", 1000, 1500)
    engines = LINEAR | {"outcome_model": LogisticRegression(max_iter=1000)}
    with pytest.raises(bi.DataError, match="Pass missing_covariates='impute'"):
        model("arm", data, **engines).fit(**QUICK)
    expected = robust(model("arm", complete, **engines).fit(**QUICK).cice(2))
    found = robust(model("arm", data, **engines, **IMPUTE).fit(**QUICK).cice(2))
    assert_allclose(found.estimate, expected.estimate, atol=expected.std_error.item())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_bambi_takes_incomplete_data():
    complete, data = sample("chance", 1000, 400)
    terms = "x + log(cost) + visits + smoker + region"
    engines = {"propensity_model": bi.Bambi(terms), "outcome_model": bi.Bambi(f"a * x + {terms}")}
    options = QUICK | {"chains": 1, "tune": 200}
    expected = model("chance", complete, **engines).fit(**options).cice(2).summary()
    found = (
        model("chance", data, **engines, **IMPUTE).fit(**options, imputations=3).cice(2).summary()
    )
    assert (abs(found.estimate - expected.estimate) < 1.5 * expected.std_error).all()


def test_imputed_values_agree_with_a_given_propensity():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 2000))
    a = rng.binomial(1, pi := special.expit(2 * x))
    data = pd.DataFrame({"x": x, "z": z, "a": a, "y": rng.normal(3 * a + z)})
    engines = LINEAR | {"propensity_model": bi.Given(pi)}
    expected, found = (
        robust(
            bi.Model(own, "y", "a", ["x", "z"], **engines, **IMPUTE)
            .fit(**QUICK)
            .cice(2, where=lambda v: v.x.abs() < 0.6)
        )
        for own in (data, data.assign(x=data.x.mask(data.index % 2 == 0)))
    )
    assert_allclose(found.estimate, expected.estimate, atol=expected.std_error.item())


def test_more_missing_information_gets_more_imputations_until_their_error_is_small():
    complete, _ = sample("chance", 1000)

    def information(share):
        data = complete.assign(x=complete.x.mask(np.random.default_rng(0).random(600) < share))
        return model("chance", data, **LINEAR, **IMPUTE).fit(**QUICK).diagnose().missing_information

    little, much = information(0.01), information(0.6)
    assert little.imputations[0] == 5 < much.imputations[0]
    assert little.fraction_missing.max() < 0.05 < much.fraction_missing.max()
    assert much.mc_error.max() <= 0.15


def test_the_imputations_share_their_folds_and_the_chains():
    unfitted = model("chance", sample("chance", 0, 200)[1], **small_trees(), **IMPUTE)
    fit = unfitted.fit(**QUICK | {"chains": 4}, imputations=2)
    assert fit.description.facts["draws"] == "4 chains of 50"
    by_row = fit.nuisances().groupby("row")
    assert (by_row.fold.nunique() == 1).all() and (by_row.propensity.nunique() == 2).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_neither_cores_nor_an_executor_change_a_number():
    unfitted = model("arm", sample("arm", 0, 200)[1], **small_trees(), **IMPUTE)
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        places = {"cores": 1}, {"cores": 8}, {"executor": executor}
        one, *others = (unfitted.fit(**QUICK, **place).cice(2).summary() for place in places)
    for other in others:
        pd.testing.assert_frame_equal(other, one, check_exact=True)


def test_the_data_keep_their_gaps_and_saving_or_pickling_changes_nothing(fit, tmp_path):
    data = sample("survey", 1000)[1]
    assert (
        fit.data[COVARIATES].isna().to_numpy().tolist()
        == data[COVARIATES].isna().to_numpy().tolist()
    )
    for copy in (bi.load(fit.save(tmp_path / "fit.nc")), pickle.loads(pickle.dumps(fit))):
        assert repr(copy) == repr(fit)
        for ask in (lambda f: f.data, lambda f: f.cice(2, by="region").summary()):
            pd.testing.assert_frame_equal(ask(copy), ask(fit), check_exact=True)


def test_predictive_checks_pass_though_missingness_depends_on_the_outcome(fit):
    checks = fit.posterior_predictive().summary("x")
    assert checks["group"].str.startswith("x from").sum() > 4 and not checks["flagged"].any()
    changes = (
        fit.posterior_predictive(2).changes([], by="smoker").query("statistic == 'mean outcome'")
    )
    expected = by_method(fit.cice(2, by="smoker").summary(), "posterior")
    assert_allclose(changes.estimate[1:], expected.estimate, atol=0.5 * expected.std_error.min())


def test_who_benefits_follows_an_imputed_modifier():
    fit = model("outcome", sample("outcome", 1000, 2500)[1], **small_trees(20), **IMPUTE).fit(
        **QUICK
    )
    table = fit.importance().summary()
    assert table.covariate[0] == "x" and table.modifier[0]
    # The treatment helps where x > −1.25.
    rule = fit.best_policy([0.2, 5], best="highest", depth=1).policy
    assert rule(fit.data.dropna().head(2).assign(x=[-0.3, 2])).tolist() == [5, 5]
    assert (robust(fit.targeting(2, best="highest").autoc).lower > 0).all()
    units = fit.unit_effects(2, scale="per_treated").rows
    assert np.corrcoef(units.estimate, sample("outcome", 1000, 2500)[0].x)[0, 1] > 0.8


def test_the_diagnostics_draw_each_imputation_beside_the_observed_values(fit):
    found = fit.diagnose(2)
    panels = {ax.get_title(): ax for ax in found.plot()}
    (of_x,) = (ax for title, ax in panels.items() if title.startswith("x, "))
    *imputed, observed = of_x.lines
    assert len(imputed) == found.missing_information.imputations[0]
    x, shares = observed.get_data()
    assert_allclose(shares, [(fit.data.x.dropna() <= value).mean() for value in x])
    pyplot.close("all")


@pytest.mark.slow
def test_the_command_imputes_and_its_report_is_whole(tmp_path, capsys):
    sample("chance", 0, 1000)[1].to_csv(file := tmp_path / "data.csv", index=False)
    options = "--outcome y --treatment a --draws 40 --tune 60 --folds 2 --seed 1 --by x --chains 1"
    arguments = [str(file), *options.split(), "--covariates", *COVARIATES]
    assert main(arguments) == 0
    assert "pass --missing-covariates impute" in capsys.readouterr().err
    more = [
        "--missing-covariates",
        "impute",
        "--imputations",
        "6",
        "--report",
        str(tmp_path / "r.html"),
    ]
    assert main([*arguments, *more]) == 0
    assert "6, of x" in capsys.readouterr().out
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "fraction of missing information" in page and "rows imputed" in page
    assert "could not include" not in page and "Only some imputations" not in page


def test_over_time_the_baseline_is_imputed():
    study = bi.simulate.feedback(1500, random_seed=0)
    lost = study.data["id"] % 3 == 0
    data = study.data.assign(x0=study.data.x0.mask(lost))
    expected = robust(linear_fit(study).cice(2, by="x0", at=[-1, 1]))
    fit = linear_fit(study, data, model=IMPUTE)
    found = robust(fit.cice(2, by="x0", at=[-1, 1]))
    assert (abs(found.estimate - expected.estimate) < 1.5 * expected.std_error).all()
    assert fit.data.x0.isna().tolist() == lost.tolist()
    known = {"propensity_model": bi.Given(special.expit(study.data.x0 / 9).to_numpy())}
    with warnings.catch_warnings(action="ignore", category=bi.AnalysisWarning):
        told = linear_fit(study, data, model=IMPUTE | known, imputations=2)
    # These given values reveal x0, and the imputations follow them.
    true = study.data.groupby("id").x0.first()
    assert np.corrcoef(told._design.study.covariates.x0, true)[0, 1] > 0.99
    unfitted = replace(study, data=data).model(**IMPUTE)
    assert unfitted.history(1).x0.isna().sum() == 500 and "to impute" in repr(unfitted)

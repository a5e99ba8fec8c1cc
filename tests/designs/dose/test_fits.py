"""Real fits of a dose: against known truths, and through every kind of query."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

import bayes_incremental as bi
from bayes_incremental.cli import main
from benchmarks.doses import COVARIATES, DELTAS, LEVELS, law, mean, model, sample, truth
from tests.conftest import SHARED
from tests.helpers import QUICK, advice, by_method, robust

TREES = dict.fromkeys(["propensity_model", "outcome_model"], bi.BART(20, thin=1))
SHORT = QUICK | {"draws": 100, "folds": 3}


@pytest.fixture(scope="module")
def data():
    return sample("count", 1000)


@pytest.fixture(scope="module")
def fit(data):
    return model("count", data, **TREES).fit(**SHORT)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def assert_covers(effect, true):
    table = effect.summary()
    true = [true(*row) for row in table.filter(["delta", "x"]).to_numpy()]
    assert (abs(table["estimate"] - true) < 3 * table["std_error"]).all(), table.assign(true=true)


def change(scenario):
    return lambda delta, at=None: truth(scenario, delta, at) - truth(scenario, 1, at)


def linear(n=1500, seed=0):
    """A normal dose with variance 1 given x, so δ adds log δ to its mean."""
    rng = np.random.default_rng(seed)
    x, sex = rng.normal(size=n), rng.integers(0, 2, n)
    a = 0.7 * x + rng.normal(size=n)
    return pd.DataFrame({"x": x, "sex": sex, "a": a, "y": x + (0.5 + sex) * a + rng.normal(size=n)})


def test_every_method_meets_the_truth(fit):
    assert_covers(fit.cie(DELTAS["count"]), lambda delta: truth("count", delta))
    assert_covers(fit.cice(DELTAS["count"]), change("count"))
    assert_covers(fit.cice(0.7, by="x", at=[-1, 1]), change("count"))
    assert_covers(fit.mean_dose(DELTAS["count"]), lambda delta: truth("count", delta, None, True))


def test_levels_in_a_survey_with_imputed_covariates_give_the_true_nuisances_answer():
    data = sample("ordered", 1000)
    scores, chances = law(data, "ordered")
    known = model(
        "ordered",
        data,
        propensity_model=bi.Given(*chances.T),
        outcome_model=bi.Given(*mean(data, "ordered", scores).T),
    ).fit(**SHORT)
    data["x"] = data["x"].mask(np.random.default_rng(0).random(len(data)) < 0.15)
    fit = model("ordered", data, missing_covariates="impute", **TREES).fit(**SHORT, imputations=3)
    for by in (None, "smoker"):
        expected = robust(known.cice([0.5, 2], by=by, methods="doubly_robust"))
        for method in ("corrected_posterior", "doubly_robust"):
            found = by_method(fit.cice([0.5, 2], by=by).summary(), method)
            assert (abs(found.estimate - expected.estimate) < expected.std_error).all()
    assert not fit.posterior_predictive().summary()["flagged"].any()
    assert [label.get_text() for label in fit.plot_doses().get_xticklabels()] == LEVELS


def test_it_meets_the_truth_when_outcomes_are_lost_by_the_dose():
    data = linear()
    is_lost = np.random.default_rng(1).random(len(data)) < special.expit(data.a + data.sex - 2)
    options = TREES | {"dropout_model": bi.BART(20, thin=1)}
    fit = bi.Model(data.assign(y=data.y.mask(is_lost)), "y", bi.Dose("a"), ["x", "sex"], **options)
    assert_covers(fit.fit(**SHORT).cie([0.6, 1, 1.4]), np.log)
    assert data.y[~is_lost].mean() < -4 * data.y[~is_lost].sem()


def test_it_does_so_for_the_time_to_an_event():
    data, rng = linear(), np.random.default_rng(1)
    event, lost = rng.exponential(np.exp([0.5 * data.a - 0.6 * data.x, 1 - 0.3 * data.a]))
    data = data.assign(t=np.minimum(event, lost), y=event < lost)
    options = TREES | {"dropout_model": bi.BART(20, thin=1)}
    fit = bi.Model(data, bi.Survival("t", "y"), bi.Dose("a"), ["x"], **options).fit(**SHORT)
    x, noise = rng.normal(size=(2, 500_000))

    def risk(delta):
        return 1 - np.exp(-np.exp(0.6 * x - 0.5 * (0.7 * x + noise + np.log(delta)))).mean()

    assert_covers(fit.cie([0.6, 1.6], horizons=1), risk)
    assert_covers(fit.cice([0.6, 1.6], horizons=1), lambda delta: risk(delta) - risk(1))
    assert not fit.posterior_predictive().summary()["flagged"].any()


def test_scikit_learn_serves_for_both_models():
    engines = {
        "propensity_model": HistGradientBoostingClassifier(max_depth=3, max_iter=60),
        "outcome_model": HistGradientBoostingRegressor(max_depth=3, max_iter=60),
    }
    fit = bi.Model(linear(), "y", bi.Dose("a"), ["x", "sex"], **engines).fit(**SHORT)
    assert_covers(fit.cice([0.6, 1.6]), np.log)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_bambi_serves_for_both_models():
    pytest.importorskip("bambi")
    engines = {
        "propensity_model": bi.Bambi("a ~ C(step) + x"),
        "outcome_model": bi.Bambi("y ~ x + a * sex"),
    }
    unfitted = bi.Model(linear(400), "y", bi.Dose("a"), ["x", "sex"], **engines)
    assert_covers(unfitted.fit(**QUICK | {"draws": 100}).cice([0.6, 1.6]), np.log)


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_two_values_give_the_trees_of_a_binary_treatment(data):
    data = data[:400].assign(dose=data.dose > 0)
    fits = [
        bi.Model(data, "y", treatment, COVARIATES, **TREES).fit(**QUICK)
        for treatment in ("dose", bi.Dose("dose"))
    ]
    expected, found = (own.cice([0.5, 2], by="smoker").summary() for own in fits)
    assert_allclose(found.loc[:, "estimate":"upper"], expected.loc[:, "estimate":"upper"], 1e-5)


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
@pytest.mark.parametrize(
    ("recoded", "dose"),
    [
        (lambda a: 1000 * a, bi.Dose("a", per=1000)),
        (lambda a: a + 2020, bi.Dose("a")),
        (lambda a: a / 7 - 3, bi.Dose("a", per=1 / 7)),
    ],
)
def test_the_dose_s_units_change_nothing(recoded, dose):
    data = linear(300)
    fits = [
        bi.Model(own, "y", treatment, ["x", "sex"], **TREES).fit(**QUICK)
        for own, treatment in ((data, bi.Dose("a")), (data.assign(a=recoded(data.a)), dose))
    ]
    assert fits[0].description.deltas == fits[1].description.deltas
    expected, found = (own.cice([0.7, 1.5]).summary().loc[:, "estimate":"upper"] for own in fits)
    assert_allclose(found, expected, rtol=1e-4)


def test_results_speak_in_the_dose_s_units(fit, data):
    lower = robust(fit.mean_dose(0.7)).estimate.item()
    words = f"the mean dose fell from {data.dose.mean():.1f} to {lower:.1f} (δ = 0.7)"
    for result in (fit.cice(0.7), fit.posterior_predictive(0.7), fit.unit_effects(0.7)):
        assert words in " ".join(repr(result).split())
    assert_allclose(fit.cice(0.7).summary()["mean_dose"], lower)
    assert_allclose(fit.delta_for(dose=lower), 0.7, rtol=0.01)
    assert "mean dose" in fit.cie([0.7, 1, 1.2]).plot().get_xlabel()
    assert "δ" in fit.cie([0.7, 1, 1.2]).plot(kind="delta").get_xlabel()


def test_the_default_deltas_keep_most_of_the_sample(fit):
    low, _, _, high = fit.description.deltas
    table = fit.diagnose().effective_sample
    assert low < 1 < high
    assert (table["effective_units"] > 550).all()
    assert not advice(lambda: fit.cice(fit.description.deltas)).count("collapsed")


def test_the_simulated_world_has_the_estimated_means_and_only_observed_doses(fit, data):
    world = fit.posterior_predictive(0.7).idata.posterior_predictive
    assert np.isin(world["dose"], data.dose).all()
    for name, query in (("dose", fit.mean_dose), ("y", fit.cie)):
        expected = by_method(query(0.7).summary(), "posterior")
        assert abs(world[name].mean().item() - expected.estimate[0]) < 0.3 * expected.std_error[0]


def test_predictive_checks_pass_the_dose_s_model_and_flag_one_without_covariates(fit):
    assert not fit.posterior_predictive().summary().query("variable == 'dose'")["flagged"].any()
    data = sample("ordered", 1000).drop(columns="weight")
    shares = data.dose.value_counts(normalize=True, sort=False)
    marginal = bi.Given(*(np.full(len(data), share) for share in shares))
    wrong = bi.Model(
        data, "y", bi.Dose("dose"), COVARIATES, **TREES | {"propensity_model": marginal}
    )
    with warnings.catch_warnings(action="ignore", category=bi.AnalysisWarning):
        table = wrong.fit(**QUICK).posterior_predictive().summary(by="x")
    assert table.query("variable == 'dose'")["flagged"].any()


def test_the_right_confounding_recovers_the_truth():
    """With x left out, each unit of dose goes with Cov(x, a) / Var(a) more of the outcome."""
    fit = bi.Model(linear(), "y", bi.Dose("a"), ["sex"], **TREES).fit(**SHORT)
    assert_covers(fit.cide(1, scale="per_dose", confounding=0.7 / 1.49), lambda _: 1)
    assert robust(fit.cide(1, scale="per_dose")).lower.item() > 1.2
    tipping = by_method(fit.sensitivity(1.3).tipping_points())["gamma_estimate"]
    assert_allclose(tipping, robust(fit.cice(1.3, scale="per_dose")).estimate)


def test_a_benchmark_is_what_leaving_its_covariate_out_does_at_each_delta():
    data, dose = linear().eval("y = x + a / 2").eval("a = 2 ** a"), bi.Dose("a", log=True)
    data["y"] += np.random.default_rng(1).normal(0, 0.3, len(data))
    full, short = (
        bi.Model(data, "y", dose, own, **TREES).fit(**SHORT) for own in (["x", "sex"], ["sex"])
    )
    asked = {"delta": [0.6, 1.3], "methods": "doubly_robust"}
    with warnings.catch_warnings(action="ignore", category=bi.AnalysisWarning):
        found = full.sensitivity(asked["delta"], benchmarks="x").benchmarks()["gamma"]
        moved = short.mean_dose(**asked).summary().estimate - data.a.mean()
        biased = short.cice(**asked).summary().estimate
    # Under the short model's shift, the true effect is half of the change in the mean score.
    assert_allclose(found, (biased - 1.49 * np.log(asked["delta"]) / 2) / moved, rtol=0.15)


def test_rows_without_weight_do_not_limit_delta():
    data = linear(400).assign(w=1.0)
    data.loc[0, ["a", "w"]] = 9999, 0
    fit = bi.Model(data, "y", bi.Dose("a"), ["x", "sex"], weights="w", **TREES).fit(**QUICK)
    assert fit.description.deltas[-1] > 1.5
    assert_covers(fit.cice(0.7), np.log)


def test_a_prior_s_effects_are_labelled_by_its_own_mean_dose():
    prior = bi.Model(linear(200), "y", bi.Dose("a"), ["x"], **TREES).prior_predictive(
        50, random_seed=1
    )
    expected = prior.mean_dose([0.5, 2]).summary()
    found = prior.cice([0.5, 2]).summary()["mean_dose"]
    assert (abs(found - expected.estimate) < 0.05 * expected.std_error).all()


def test_a_comparison_s_default_deltas_suit_the_dose(fit):
    table = bi.compare({"one": fit, "again": fit}).summary()
    assert tuple(table["delta"].unique()) == fit.description.deltas[1:-1]


def test_it_finds_who_benefits():
    data = linear().eval("y = y - a")
    fit = bi.Model(data, "y", bi.Dose("a"), ["x", "sex"], **TREES).fit(**SHORT)
    assert_covers(fit.vcide(1), lambda _: 0.25)
    assert fit.importance().summary().query("modifier")["covariate"].tolist() == ["sex"]
    best = fit.best_policy([0.6, 1.6], best="highest", max_dose=0.2, depth=1)
    assert "sex" in str(best.policy)
    assert_allclose(robust(best.value).mean_dose, robust(best.share).estimate)
    assert robust(best.value).lower.item() > 0
    assert robust(fit.targeting(1.5, best="highest").autoc).lower.item() > 0


def test_a_skewed_dose_warns_and_its_logarithm_gives_the_truth():
    data = sample("skewed", 1000)
    plain = bi.Model(data, "y", bi.Dose("dose"), COVARIATES, **TREES).fit(**SHORT)
    assert "pass log=True to bi.Dose" in advice(lambda: plain.cice(2))
    assert "collapsed" not in advice(lambda: plain.cice(plain.description.deltas))
    assert_covers(model("skewed", data, **TREES).fit(**SHORT).cice(2), change("skewed"))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.treated_share(2), "mean_dose"),
        (lambda fit: fit.delta_for(0.5), "Pass `dose`"),
        (lambda fit: fit.delta_for(dose=500), "Ask for one in between"),
        (lambda fit: fit.cice(2, scale="per_treated"), "per_dose"),
        (lambda fit: fit.best_policy([1, 1.2], best="lowest", max_share=0.5), "max_dose"),
        (lambda fit: fit.cie(1e9), "larger `per`"),
    ],
)
def test_a_question_that_does_not_suit_a_dose_names_the_one_that_does(fit, ask, message):
    with pytest.raises(bi.DataError, match=message):
        ask(fit)


def test_it_is_saved_pickled_and_reported(fit, tmp_path):
    expected = fit.cice(0.7, by="region").summary()
    for copy in (bi.load(fit.save(tmp_path / "fit.nc")), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.cice(0.7, by="region").summary(), expected)
    page = fit.report(tmp_path / "report.html", by="smoker").read_text("utf-8")
    assert "Under current practice, the mean dose is" in " ".join(page.split())
    assert "share treated" not in page


def test_the_command_takes_scores(tmp_path, capsys):
    data = sample("ordered", 1000, 300)
    data.to_csv(path := tmp_path / "data.csv", index=False)
    words = [str(path), "--outcome", "y", "--treatment", "dose", "--covariates", "x", "--dose"]
    words += ["--draws", "30", "--tune", "50", "--seed", "1"]
    assert main(words) != 0
    assert "--scores none=0" in capsys.readouterr().err
    scores = [f"{level}={k}" for k, level in enumerate(LEVELS)]
    assert main([*words, "--scores", *scores]) == 0
    assert f"from {data.dose.cat.codes.mean():.2f} to" in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_the_advertisements_run_from_file_to_report(tmp_path):
    path, covariates = SHARED / "advertisement.rda", ["TotalPop", "PercentOver65", "Inc"]
    if not path.exists():
        pytest.skip("The licence of the public file advertisement.rda keeps it out of the project.")
    with warnings.catch_warnings(action="ignore", category=bi.AnalysisWarning):
        fit = bi.Model(path, "Cont", bi.Dose("TotAds", per=1000), covariates, **TREES).fit(**QUICK)
        assert "TotAds" in fit.report(tmp_path / "report.html").read_text("utf-8")
    assert_allclose(robust(fit.mean_dose(1)).estimate, fit.data["TotAds"].mean())

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeClassifier

import bayes_incremental as bi
from bayes_incremental.cli import main
from tests.helpers import QUICK, by_method, covers, influence, known_fit, robust

TREES = {f"{name}_model": bi.BART(20, 2) for name in ("propensity", "outcome", "dropout")}
STUDY = bi.simulate.dropout(1000, 0)


def oracle(study=STUDY, data=None, **options):
    options.setdefault("dropout_model", bi.Given(study.chance_seen))
    return known_fit(study, data, **options)


@pytest.fixture(scope="module")
def survey():
    study = bi.simulate.survey_dropout(1000, 0)
    return study, study.model(**TREES).fit(**QUICK | {"folds": 3})


def test_influence_values_are_those_of_an_independent_formula():
    a, y = (STUDY.data[name].to_numpy() for name in "ay")
    pi, mu0, mu1 = STUDY.propensity, STUDY.mu0, STUDY.mu1
    q = 2 * pi / (2 * pi + 1 - pi)
    tilt = np.where(a, q / pi, (1 - q) / (1 - pi))
    residual = np.nan_to_num(y - np.where(a, mu1, mu0)) / STUDY.chance_seen
    moved = q * (1 - q) / (pi * (1 - pi)) * (a - pi) * (mu1 - mu0)
    assert_allclose(influence(oracle(), "cie", 2), mu0 + q * (mu1 - mu0) + tilt * residual + moved)


@pytest.mark.parametrize("wrong", ["outcome_model", "dropout_model"])
def test_either_the_outcome_model_or_the_dropout_model_may_be_wrong(wrong):
    study = bi.simulate.dropout(20_000, 1)
    poor = {"outcome_model": np.zeros((2, 20_000)), "dropout_model": np.full((1, 20_000), 0.7)}
    fit = oracle(study, **{wrong: bi.Given(*poor[wrong])})
    table = robust(fit.cie([1, 3], methods="doubly_robust"))
    assert (abs(table["estimate"] - study.truth("cie", [1, 3])) < 3 * table["std_error"]).all()
    assert study.truth("cie", 1) - study.data["y"].mean() > 10 * table["std_error"][0]


def test_the_lost_to_follow_up_case_gets_its_right_answer():
    rng = np.random.default_rng(4)
    x = rng.normal(size=2000)
    a = rng.binomial(1, expit(0.8 * x - 1.5))
    y = x + 2 * a + rng.normal(size=2000)
    y[rng.random(2000) < np.where(a, 0.5, 0.05)] = np.nan
    data = {"x": x, "a": a, "y": y}
    table = bi.Model(data, "y", "a", ["x"], **TREES).fit(**QUICK).cice(2).summary()
    assert covers(table, 0.242).all()
    with pytest.raises(bi.DataError, match=r"differs by arm.*'a' = 1, and.*dropout_model="):
        bi.Model(data, "y", "a", ["x"])
    with pytest.warns(bi.AnalysisWarning, match="differs by arm.*dropout_model="):
        bi.Model(data, "y", "a", ["x"], dropna=True)


def test_an_even_loss_is_not_said_to_differ_by_arm():
    data = {"x": np.sin(np.arange(80)), "a": [0, 1] * 40, "y": [np.nan] * 10 + list(range(70))}
    with pytest.raises(bi.DataError, match=r"rows\)\. Pass dropout_model"):
        bi.Model(data, "y", "a", ["x"])


def test_with_no_outcome_missing_the_argument_changes_nothing():
    study = bi.simulate.small(200, 0)
    named, plain = (
        study.model(**TREES | {"dropout_model": engine}).fit(**QUICK)
        for engine in (LogisticRegression(), None)
    )
    for ask in (lambda fit: fit.cie([1, 2], by="x0").summary(), lambda fit: fit.nuisances()):
        pd.testing.assert_frame_equal(ask(named), ask(plain), check_exact=True)


def test_bart_meets_the_truth_with_weights_clusters_and_every_learner(survey):
    study, fit = survey
    at = {"x0": [-1, 0, 1]}
    for name in ("cie", "cice", "cide", "treated_share"):
        table = by_method(getattr(fit, name)(2).summary(), "corrected_posterior")
        assert abs(table["estimate"][0] - study.truth(name, 2)[0]) < 3 * table["std_error"][0]
    truth = np.repeat(study.truth("cice", 2, at=at)[0], 3)
    for options in ({}, {"working_model": "1 + x0"}):
        table = fit.cice(2, by="x0", at=at, **options).summary()
        assert (abs(table["estimate"] - truth) < 3.5 * table["std_error"]).all()
    line = fit.cice(2, by="x0", at=at, second_stage=LinearRegression()).summary()
    assert_allclose(line["estimate"], truth[::3], atol=0.12)
    table = fit.vcide(1, by="x0").summary()
    assert (abs(table["estimate"] - study.truth("vcide", 1, by="x0")) < 0.03).all()


@pytest.mark.slow
def test_the_checks_and_the_report_allow_for_the_loss(survey, tmp_path):
    study, fit = survey
    seen = study.data["y"].notna()
    found = fit.diagnose()
    assert found.dropout["missing"].tolist() == (~seen).groupby(study.data["a"]).sum().tolist()
    assert {"missing outcomes", "dropout model"} <= set(found.summary()["check"])
    replicates = fit.posterior_predictive()
    mean = replicates.summary().query("variable == 'y' and group == 'all'")["observed"].iloc[0]
    assert mean == pytest.approx(
        np.average(study.data["y"][seen], weights=study.data["weight"][seen])
    )
    assert az.loo(replicates.idata, var_name="y").n_data_points == seen.sum()
    world = fit.posterior_predictive(1).summary().set_index("statistic").loc["mean outcome"]
    assert world["lower"] < world["observed"] < world["upper"]
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "missing at random" in page
    assert "could not include" not in page


def test_a_saved_or_pickled_fit_answers_the_same(survey, tmp_path):
    _, fit = survey
    for other in (bi.load(fit.save(tmp_path / "fit.nc")), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(
            other.cie(2).summary(), fit.cie(2).summary(), check_exact=True
        )
        assert repr(other) == repr(fit)


@pytest.mark.filterwarnings("ignore:The dropout model.*R-hat")
@pytest.mark.parametrize("engine", [LogisticRegression(), bi.Bambi("seen ~ a + x0 + x2")])
@pytest.mark.slow
def test_other_engines_learn_the_chance_of_being_seen(engine):
    fit = oracle(dropout_model=engine)
    rows, table = fit.nuisances(), fit.cice(2).summary()
    assert_allclose(table["estimate"], [STUDY.truth("cice", 2)[0]] * 3, atol=0.06)
    chance = np.where(STUDY.data["a"], rows["seen1"], rows["seen0"])
    assert abs(chance - STUDY.chance_seen).mean() < 0.04


def test_an_engine_that_fits_all_folds_at_once_gets_only_the_seen_outcomes():
    class Mean:
        def fit(self, X, y, **options):
            return self.fit_subsets(X, y, [np.ones(len(y), bool)])[0]

        def fit_subsets(self, X, y, subsets, **options):
            return [Level(y[rows].to_numpy().mean()) for rows in subsets]

    class Level(float):
        def predict(self, X):
            return np.full((1, 1, len(X)), self)

    rows = oracle(outcome_model=Mean()).nuisances()
    for fold, own in rows.groupby("fold"):
        assert_allclose(own["mu0"], STUDY.data["y"][rows["fold"] != fold].mean())


def test_one_lost_outcome_does_not_stop_a_classifier():
    study = bi.simulate.binary(200, 0)
    data = study.data.assign(y=study.data["y"].map({0: "no", 1: "yes"}).mask(study.data.index == 7))
    found = robust(known_fit(study, data, dropout_model=LogisticRegression()).cie(2))
    assert_allclose(found["estimate"], robust(known_fit(study).cie(2))["estimate"], atol=0.01)


def test_a_lost_row_has_one_influence_value_whether_or_not_it_has_weight():
    seen = STUDY.data["y"].notna()
    weighted = oracle(data=STUDY.data.assign(w=seen * 1.0), weights="w")
    values = [influence(fit, "cie", 2)[~seen] for fit in (weighted, oracle())]
    assert_allclose(*values, equal_nan=False)


def test_lost_outcomes_of_weight_zero_take_no_part():
    seen = STUDY.data["y"].notna().to_numpy()
    fit = oracle(data=STUDY.data.assign(w=1.0 * seen), weights="w", dropout_model=bi.BART())
    expected = robust(known_fit(STUDY, rows=seen).cie(2))
    pd.testing.assert_frame_equal(robust(fit.cie(2)), expected)
    assert "dropout model" not in set(fit.diagnose().summary()["check"])


def test_rows_without_a_treatment_still_need_dropna():
    data = STUDY.data.assign(a=STUDY.data["a"].mask(STUDY.data.index < 5))
    with pytest.raises(bi.DataError, match="treatment 'a' is missing in 5 rows"):
        oracle(data=data)
    with pytest.warns(
        bi.AnalysisWarning, match="Dropped 5 rows of 1,000 that lacked the treatment"
    ):
        assert len(oracle(data=data, dropna=True).data) == 995


def test_a_region_that_is_never_seen_is_warned_of():
    hidden = STUDY.data["x1"] > 1
    data = STUDY.data.assign(y=STUDY.data["y"].mask(hidden))
    with pytest.warns(bi.AnalysisWarning, match="chance that 'y' is seen is below 0.05"):
        fit = oracle(data=data, dropout_model=bi.BART(20, 2))
    assert fit.diagnose().summary().set_index("check")["status"]["missing outcomes"] == "warning"


def test_a_group_without_outcomes_gets_no_interval_and_one_without_an_arms_a_warning():
    site = np.repeat(list("ABC"), [920, 40, 40])
    lost = (site == "B") | ((site == "C") & (STUDY.data["a"] == 1))
    fit = oracle(
        data=STUDY.data.assign(site=site, y=STUDY.data["y"].mask(lost)), covariates=["x0", "site"]
    )
    with pytest.warns(bi.AnalysisWarning) as caught:
        table = robust(fit.cie(2, by="site"))
    assert table["lower"].isna().tolist() == [False, True, False]
    assert any("one arm has lost every outcome" in str(warning.message) for warning in caught)
    assert robust(fit.treated_share(2, by="site"))["lower"].notna().all()


def test_a_group_with_no_event_has_the_interval_of_its_seen_rows():
    rows = np.arange(400)
    data = {"site": rows // 200, "a": rows % 2, "y": np.where(rows < 100, rows % 4 // 2, 0.0)}
    data["y"][rows % 8 >= 4] = np.nan
    known = {
        "propensity_model": bi.Given(np.full(400, 0.5)),
        "dropout_model": bi.Given([0.5] * 400),
    }
    known["outcome_model"] = bi.Given(np.zeros(400), np.zeros(400))
    fit = bi.Model(data, "y", "a", ["site"], **known).fit(**QUICK | {"draws": 2000})
    table = fit.cie(1, by="site", methods="corrected_posterior").summary()
    # Jeffreys' interval for no event in 100 rows ends at 0.025, and in 200 at 0.012.
    assert 0.02 < table["upper"][1] < 0.04


def test_chances_that_cannot_be_right_are_noticed():
    with pytest.raises(bi.DataError, match="no chance of being seen"):
        oracle(dropout_model=DecisionTreeClassifier())
    with pytest.warns(bi.AnalysisWarning) as caught:
        oracle(dropout_model=bi.Given(1 - STUDY.chance_seen))
    assert any("one minus" in str(warning.message) for warning in caught)
    with pytest.raises(bi.DataError, match="missing in every row that counts with 'a' = 1"):
        oracle(data=STUDY.data.assign(y=STUDY.data["y"].mask(STUDY.data["a"] == 1)))


def test_prior_draws_need_no_outcome_at_a_row():
    prior = STUDY.model(**TREES).prior_predictive(10, random_seed=0)
    assert np.isfinite(
        [prior.cie(2).summary()["estimate"], prior.vcide(1).summary()["estimate"]]
    ).all()


def test_the_command_offers_the_flag_and_takes_it(tmp_path, capsys):
    STUDY.data.head(300).to_csv(path := tmp_path / "data.csv", index=False)
    command = [
        str(path),
        *["--outcome", "y", "--treatment", "a", "--covariates", "x0", "x1", "x2", "--seed", "1"],
    ]
    assert main(command) == 2
    assert "Pass --dropout-model to" in capsys.readouterr().err
    assert (
        main([*command, *["--dropout-model", "--draws", "5", "--tune", "20", "--chains", "1"]]) == 0
    )
    assert "dropout model    BART()" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_importance_allows_rare_events_and_rows_that_could_not_be_observed():
    rng, risk = np.random.default_rng(0), np.full(300, 0.02)
    data = pd.DataFrame({"x": rng.normal(size=300), "a": rng.integers(0, 2, 300)})
    seen = np.where(data["x"] > 2, 0, 0.9)
    data["y"] = np.where(rng.random(300) < seen, rng.random(300) < risk, np.nan)
    engines = {
        "propensity_model": bi.Given(np.full(300, 0.5)),
        "outcome_model": bi.Given(risk, risk),
        "dropout_model": bi.Given(seen),
    }
    found = bi.Model(data, "y", "a", ["x"], **engines).fit(**QUICK).importance().summary()
    assert found["p_unadjusted"].dropna().between(0.05, 1).all()
    assert found["p_unadjusted"].notna().any()

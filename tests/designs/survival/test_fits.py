"""Real fits of the time to an event: against known truths, and through every kind of query."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

import bayes_incremental as bi
from bayes_incremental.designs.survival.life_table import Counts
from benchmarks.survival import COVARIATES, model, sample, truth
from tests.conftest import shared_file
from tests.helpers import QUICK, advice, by_method, robust

ROLES = "propensity_model", "outcome_model", "dropout_model"
TREES = dict.fromkeys(ROLES, bi.BART(20, thin=1))
LINEAR = dict.fromkeys(ROLES, LogisticRegression(max_iter=1000))
SHORT = QUICK | {"draws": 100, "folds": 3}


@pytest.fixture(scope="module")
def data():
    return sample("competing", 1000, 1500)


@pytest.fixture(scope="module")
def fit(data):
    return model("competing", data, **TREES).fit(**SHORT)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def assert_covers(table, true):
    assert (abs(table["estimate"] - true) < 3 * table["std_error"]).all(), table.assign(true=true)


@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_every_method_meets_the_truth(fit, measure):
    levels, changes = (
        query([0.2, 3], horizons=[0.7, 2, 4.5], measure=measure).summary()
        for query in (fit.cie, fit.cice)
    )
    true, base = (
        np.array(
            [truth("competing", *pair, measure) for pair in zip(own, levels.horizon, strict=True)]
        )
        for own in (levels.delta, np.ones(len(levels)))
    )
    assert_covers(levels, true)
    assert_covers(changes, true - base)


def test_it_does_so_in_a_survey_by_group_with_imputed_covariates():
    data = sample("survey", 1000)
    data["x"] = data["x"].mask(np.random.default_rng(0).random(len(data)) < 0.15)
    unfitted = model("survey", data, missing_covariates="impute", **TREES)
    fit = unfitted.fit(**SHORT, imputations=3)
    table = fit.cie(2, by="smoker", horizons=3).summary()
    assert_covers(table, [truth("survey", 2, 3, smoker=int(group)) for group in table.smoker])
    assert fit.data["x"].isna().equals(data["x"].isna().rename_axis("row"))
    assert not fit.posterior_predictive().summary()["flagged"].any()


def test_informative_censoring_is_corrected_where_kaplan_and_meier_fail():
    rng = np.random.default_rng(0)
    frail, a = rng.integers(0, 2, (2, 6000))
    event, lost = rng.exponential(1 / np.array([0.1 + 0.7 * frail, 0.02 + 0.6 * frail]))
    data = pd.DataFrame({"t": np.minimum(event, lost), "s": event < lost, "a": a, "frail": frail})
    fit = bi.Model(data, bi.Survival("t", "s"), "a", ["frail"], **LINEAR).fit(**QUICK)
    true, table = 1 - (np.exp(-0.2) + np.exp(-1.6)) / 2, fit.cie(1, horizons=2).summary()
    assert_covers(table, true)
    crude = Counts.of(data.t.to_numpy(), data.s.to_numpy(), np.ones(6000)).risk(np.array([2]))
    assert true - crude[0] > 5 * table["std_error"].item()


def test_without_censoring_it_agrees_with_a_model_of_the_event_by_then(data):
    complete = data[data.status > 0].assign(y=lambda d: (d.status == 1) & (d.years <= 2))
    ours = model("competing", complete, **TREES).fit(**SHORT)
    plain = bi.Model(complete[["y", "a", *COVARIATES]], "y", "a", COVARIATES, **TREES).fit(**SHORT)
    assert ours.dropout_fit is None
    found, expected = ours.cie([1, 3], horizons=2).summary(), plain.cie([1, 3]).summary()
    assert (abs(found.estimate - expected.estimate) < 0.5 * expected.std_error).all()
    assert_allclose(
        *(
            by_method(own).iloc[0][["estimate", "std_error"]].to_numpy(float)
            for own in (found, expected)
        )
    )
    lived = complete.years.where(complete.status == 1, 2).clip(upper=2).mean()
    assert_allclose(robust(ours.cie(1, horizons=2, measure="rmst")).estimate, lived)


def test_no_curve_and_no_draw_of_one_falls(fit):
    effect = fit.cie(5, by="region", horizons=np.linspace(0, 4, 25))
    assert (effect.idata.posterior["cie"].diff("horizon") >= -1e-12).all()
    steps = effect.summary().groupby(["region", "method"], observed=True)["estimate"].diff()
    assert steps.min() >= -1e-12
    assert (effect.summary().query("horizon == 0")[["estimate", "upper"]] == 0).all(axis=None)


def test_the_restricted_mean_is_the_area_over_the_curve(fit):
    times = (np.arange(60) + 0.5) / 20
    risks = fit.cie(2, horizons=times, methods="doubly_robust").summary()
    found = robust(fit.cie(2, horizons=3, measure="rmst"))
    assert (
        abs(found.estimate - 3 * (1 - risks.estimate.mean())).item() < 0.1 * found.std_error.item()
    )


def test_the_units_of_time_change_nothing(data):
    fits = [
        model("competing", data.assign(years=times), **LINEAR | {"outcome_model": bi.BART(5)}).fit(
            **QUICK
        )
        for times in (data.years, pd.to_timedelta(data.years, "D"))
    ]
    found = robust(fits[1].cice(2, horizons=[pd.Timedelta(hours=36), "3 days"]))
    assert_allclose(found.estimate, robust(fits[0].cice(2, horizons=[1.5, 3])).estimate, rtol=1e-3)


@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_every_query_answers_for_the_horizon_and_measure_asked(fit, measure):
    at, one = {"horizons": 2, "measure": measure}, {"horizon": 2, "measure": measure}
    change = robust(fit.cice(2, **at)).estimate.item()
    values = fit.influence("cice", 2, **at)
    assert_allclose(values["influence"].mean(), change)
    assert_allclose(fit.unit_effects(2, **one).rows["cross_fitted"], values["plug_in"])
    assert_allclose(by_method(fit.sensitivity(2, gamma=0, **one).summary()).estimate, change)
    assert_allclose(by_method(fit.diagnose(2, **one).disagreement).estimate, change)
    gain = robust(fit.targeting(2, best="highest", **one).gain)
    assert_allclose(gain.estimate.iloc[-1], change)
    policy = bi.Policy(lambda x: np.full(len(x), 2), name="all")
    assert_allclose(robust(fit.cice(policy, **at)).estimate, change)
    level = robust(fit.cie(1, **at)).estimate.item()
    assert_allclose(robust(fit.cice(2, scale="ratio", **at)).estimate, 1 + change / level)
    nuisances = fit.nuisances(**one)
    assert abs(np.where(fit.data.a, nuisances.mu1, nuisances.mu0).mean() / level - 1) < 0.05
    best = "lowest" if measure == "risk" else "highest"
    assert set(fit.best_policy([0.5, 2], best=best, depth=0, **one).policy(fit.data)) == {2}
    assert len(fit.importance(**one).summary()) == len(COVARIATES)
    assert len(fit.vcide(1, by="x", **at).test()) == 2
    assert len(fit.cide(1, working_model="1 + x", **at).coefficients()) == 6


def test_the_posterior_at_new_rows_is_that_at_the_same_rows_of_the_data(fit, data):
    at = {"at": data.head(4), "horizons": 3, "methods": "posterior"}
    found = fit.cice(2, by=COVARIATES, **at).summary()
    assert_allclose(found.estimate, fit.unit_effects(2, horizon=3).rows.estimate[:4], atol=1e-4)


def test_the_share_treated_has_no_horizon(fit, data):
    table = robust(fit.treated_share(1))
    assert "horizon" not in table
    assert_allclose(table.estimate, data.a.mean())
    assert fit.delta_for(0.6) > 1


def test_the_right_confounding_recovers_the_truth():
    rng = np.random.default_rng(0)
    hidden, x = rng.integers(0, 2, (2, 8000))
    a = rng.binomial(1, 0.25 + 0.5 * hidden)
    event, lost = rng.exponential(1 / (0.1 + 0.4 * hidden)), rng.exponential(6, 8000)
    data = pd.DataFrame({"t": np.minimum(event, lost), "s": event < lost, "a": a, "x": x})
    fit = bi.Model(data, bi.Survival("t", "s"), "a", ["x"], **LINEAR).fit(**QUICK)
    gamma = (np.exp(-0.2) - np.exp(-1)) / 2
    naive, right = fit.sensitivity(3, gamma=[0, gamma], horizon=2).summary().itertuples()
    assert naive.estimate > 10 * naive.std_error
    assert abs(right.estimate) < 3 * right.std_error


def test_replicates_pass_a_right_model_and_flag_one_without_the_treatment(fit):
    replicates = fit.posterior_predictive()
    assert not replicates.summary(by="region")["flagged"].any()
    drawn = replicates.idata.posterior_predictive
    for cause in range(3):
        assert abs((drawn["status"] == cause).mean() - (fit.data.status == cause).mean()) < 0.015
    assert [ax.get_title() for ax in replicates.plot()] == ["a = 0", "a = 1"]
    stumps = TREES | {"outcome_model": bi.BART(1, thin=1, k=200, adaptive_scale=False)}
    wrong = model("crossing", sample("crossing", 0, 1500), **stumps).fit(**QUICK)
    assert "risk of status by" in wrong.posterior_predictive().notes[0]


def test_the_log_likelihood_is_that_of_each_rows_interval_and_cause():
    data = sample("informative", 0, 300).assign(years=lambda d: np.ceil(d.years / 2))
    fit = model("informative", data, **TREES).fit(**QUICK)
    found = fit.posterior_predictive().idata.log_likelihood["status"]
    risk = fit.cie(1, horizons=1, methods="doubly_robust").summary().estimate.item()
    first = np.exp(found[..., ((data.years == 1) & (data.status == 0)).to_numpy()]).mean()
    assert abs(first - (1 - risk)) < 0.08


def test_a_shifted_world_has_the_event_by_its_horizon(fit):
    changes = fit.posterior_predictive(3, horizon=2).changes().set_index("statistic")
    expected = by_method(fit.cice(3, horizons=2).summary(), "posterior")
    assert (
        abs(changes.estimate["mean outcome"] - expected.estimate).item()
        < 0.3 * expected.std_error.item()
    )


def test_the_plot_starts_at_zero_and_counts_those_at_risk(fit, data):
    ax = fit.cie([1, 3], horizons=[1, 2, 3]).plot(methods="corrected_posterior")
    assert len(ax.collections) == 2
    assert all(line.get_xydata()[0].tolist() == [0, 0] for line in ax.lines)
    counts = [f"{((data.years >= t) & (data.a == 1)).sum():,}" for t in range(4)]
    assert [text.get_text() for text in ax.texts][5:] == ["at risk, a = 1", *counts]
    panels = fit.cie(2, by="smoker", horizons=[1, 2]).plot()
    assert panels[1].texts[1].get_text() == f"{(data.smoker > data.a).sum():,}"


def test_a_panels_plot_does_so_too():
    study = bi.simulate.survival(300, 0, periods=3)
    engines = dict.fromkeys(ROLES, bi.BART(5, thin=1))
    with warnings.catch_warnings(action="ignore", category=bi.AnalysisWarning):
        fit = study.model(**engines).fit(**QUICK | {"draws": 20, "tune": 20}, horizons="all")
        ax = fit.cie([1, 2]).plot(methods="doubly_robust")
    assert ax.lines[0].get_xydata()[0, 1] == 0
    present = study.data.groupby(fit.description.time).size()
    assert [text.get_text() for text in ax.texts] == ["number at risk", "300", *map(str, present)]


def test_a_saved_or_pickled_fit_gives_identical_answers(fit, tmp_path):
    def answers(own):
        effect = own.cice(2, by="region", horizons=[1, 3], measure="rmst")
        return pd.concat(
            [effect.summary(), own.cie(2).summary(), own.posterior_predictive().summary()]
        )

    for copy in bi.load(fit.save(tmp_path / "fit.nc")), pickle.loads(pickle.dumps(fit)):
        pd.testing.assert_frame_equal(answers(copy), answers(fit), check_exact=True)


def test_the_number_of_cores_changes_nothing(data):
    one, two = (
        model("competing", data[:300], **TREES).fit(**QUICK, cores=cores).cice(2).summary()
        for cores in (1, 8)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_the_report_is_for_the_last_horizon_asked(fit, tmp_path):
    page = fit.report(tmp_path / "r.html", delta=2, horizons=[1, 3], measure="rmst").read_text(
        "utf-8"
    )
    assert "restricted mean time without status = 1 up to 3 years would change" in page
    assert "Censoring at random" in page
    assert "could not include" not in page
    assert "period" not in page.partition("<body>")[2].replace("data:", "").partition("base64")[0]


def test_the_priors_give_curves_and_replicates(data):
    prior = model("competing", data[:300], **TREES).prior_predictive(50, random_seed=1)
    assert (prior.cie(2).idata.prior["cie"].diff("horizon") >= 0).all()
    assert prior.posterior_predictive().idata.prior_predictive["years"].max() <= 6


def test_the_trees_can_be_inspected(fit, data):
    assert fit.outcome_fit.predict(data.head()).shape == (2, 100, 5)
    along = fit.outcome_fit.partial_dependence("x", at=[-1, 1]).summary()
    assert (along.groupby("arm").estimate.diff().dropna() > 0).all()
    assert "years" in set(fit.dropout_fit.usage()["covariate"])
    assert "'years' is not in the new rows" in advice(
        lambda: fit.outcome_fit.predict(data.drop(columns="years"))
    )


def test_an_engine_that_ignores_the_time_still_has_each_intervals_baseline():
    data = sample("crossing", 0, 2000)
    blind = make_pipeline(
        make_column_transformer(("passthrough", ["x", "a"])), LogisticRegression()
    )
    engines = LINEAR | {"outcome_model": blind, "dropout_model": blind}
    fit = model("crossing", data, **engines).fit(**QUICK)
    plug_in = fit.influence("cie", 1, horizons=[0.5, 2, 4]).groupby("horizon")["plug_in"].mean()
    assert_allclose(plug_in, [truth("crossing", 1, time) for time in plug_in.index], atol=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_bambi_fits_the_hazards(data):
    engines = {
        "propensity_model": bi.Bambi("a ~ x + np.log(cost) + smoker + region"),
        "outcome_model": bi.Bambi("status ~ C(years) + a * smoker + x + np.log(cost)"),
        "dropout_model": bi.Bambi("seen ~ a + x + np.log(cost) + smoker"),
    }
    fit = model("competing", data[:600], **engines).fit(**QUICK | {"draws": 100, "tune": 200})
    assert_covers(fit.cie(2, horizons=3).summary(), truth("competing", 2, 3))
    assert not fit.posterior_predictive().summary()["flagged"].any()


def two_groups(event, lost, **options):
    """A fit to times that are given for x = 0 and then for x = 1."""
    rows = np.arange(len(event))
    data = pd.DataFrame({"t": np.minimum(event, lost), "s": event <= lost, "a": rows % 2})
    unfitted = bi.Model(
        data.assign(x=2 * rows // len(rows)), bi.Survival("t", "s"), "a", ["x"], **options
    )
    return unfitted.fit(**QUICK)


def test_a_group_without_events_has_an_uncertain_restricted_mean():
    event = np.r_[np.full(300, 9), np.random.default_rng(0).exponential(10, 300)]
    table = two_groups(event, 5, **TREES).cie(2, by="x", horizons=5, measure="rmst").summary()
    # One event in the 300 is the least that should have been possible.
    assert (table.query("x == 0 and method != 'posterior'").lower < 5 - 2.5 / 300).all()


def test_a_last_time_that_is_an_event_leaves_the_late_times_their_model():
    rng = np.random.default_rng(0)
    event, lost = 5 + rng.exponential(np.repeat([100, 6], 2000)), rng.uniform(0, 10, 4000)
    event[-1], lost[-1] = 10.5, 11
    table = two_groups(event, lost, **LINEAR).influence("cie", 1, horizons=9.5)
    assert abs(table.plug_in[:2000].mean() - (1 - np.exp(-0.045))) < 0.025


def test_default_horizons_outlast_an_early_loss_and_show_events_at_zero():
    rng = np.random.default_rng(0)
    event, lost = np.floor(rng.exponential(50, 2000)), np.where(rng.random(2000) < 0.7, 0, 100)
    horizons = two_groups(event, lost, **LINEAR).description.horizons
    assert (horizons[0], horizons[-1]) == (0, 100)


def test_a_censoring_model_that_rules_out_what_happened_is_refused(data):
    engines = LINEAR | {"dropout_model": DecisionTreeClassifier()}
    with pytest.raises(bi.DataError, match=r"no chance of being followed.*logistic regression"):
        model("competing", data, **engines).fit(**QUICK)


def test_a_late_horizon_is_warned_of_and_an_earlier_one_is_right():
    rng = np.random.default_rng(0)
    late, a = rng.integers(0, 2, (2, 3000))
    event, closed = rng.exponential(10, 3000), rng.uniform(8 - 6 * late, 12 - 9 * late)
    data = pd.DataFrame({"t": np.minimum(event, closed), "s": event < closed, "a": a, "late": late})
    fit = bi.Model(data, bi.Survival("t", "s"), "a", ["late"], **TREES).fit(**QUICK)
    assert "chance of staying uncensored that long" in advice(lambda: fit.cie(2, horizons=6))
    assert "can still be followed" in advice(lambda: fit.cie(2, horizons=data.t.max()))
    assert "warning censoring" in repr(fit.diagnose(2, horizon=6))
    assert fit.description.horizons[-1] <= 3
    table = fit.cie(2).summary()
    assert_covers(table, 1 - np.exp(-table.horizon / 10))
    assert_covers(fit.cie(2, horizons=6, where=lambda x: x.late == 0).summary(), 1 - np.exp(-0.6))


@pytest.mark.parametrize(
    ("asked", "says"),
    [
        ({"horizons": 365}, "'years' runs from 0 to 6"),
        ({"horizons": [-1, 2]}, "horizons has -1"),
        ({"horizons": []}, "is empty"),
        ({"horizons": np.nan}, "Pass times of 'years' as numbers"),
        ({"horizons": pd.Timedelta(days=2)}, "in its own units"),
        ({"measure": "hazard"}, "Choose 'risk', or 'rmst'"),
        ({"measure": "rmst", "scale": "odds_ratio"}, "restricted mean is not binary"),
    ],
)
def test_a_question_without_an_answer_is_refused(fit, asked, says):
    with pytest.raises(bi.DataError, match=says):
        fit.cice(2, **asked)


def test_effects_of_different_measures_are_not_compared(fit):
    effects = {measure: fit.cie(2, horizons=2, measure=measure) for measure in ("risk", "rmst")}
    with pytest.raises(bi.DataError, match="differ in their measure"):
        bi.compare(effects)


@pytest.mark.slow
def test_hormone_therapy_lowers_deaths_in_rotterdam():
    """The arms' crude curves point the other way, because the treated had more positive nodes."""
    data = shared_file("rotterdam.csv")
    covariates = ["year", "age", "meno", "size", "grade", "nodes", "pgr", "er", "chemo"]
    unfitted = bi.Model(data, bi.Survival("dtime", "death"), "hormon", covariates)
    fit = unfitted.fit(random_seed=1, progressbar=False)
    assert (fit.cice(2, horizons=1826).summary().estimate < 0).all()
    crude = Counts.of(data.dtime.to_numpy(), data.death.to_numpy(), np.ones(len(data)))
    table = fit.cie(1).summary()
    assert (abs(table.estimate - crude.risk(table.horizon)) < 0.5 * table.std_error).all()
    assert not (fit.diagnose().summary().status == "warning").any()

"""Each remedy of the checks, the learners and the trainer, followed to the right answer."""

import re
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import bayes_incremental as bi
from bayes_incremental.data import limits
from tests.helpers import QUICK, advice, by_method, fit_people, people, robust, small_trees
from tests.populations import SMALL, cohort, cohort_risk, is_near, linear

DATA, ENGINES = people(1000, effect=lambda x: 1 + x.sex)
(PI,), (MU0, MU1) = (engine.values for engine in ENGINES.values())
COVARIATES = ["age", "sex", "bmi"]
CHANGES = (2 * PI / (1 + PI) - PI) * (MU1 - MU0)  # Each row's, at δ = 2.
LOGISTIC = LogisticRegression(max_iter=1000)


def fitted(data=DATA, covariates=COVARIATES, **options):
    return fit_people(data, ENGINES, covariates, draws=40, **options)


def quietly(action, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bi.AnalysisWarning)
        return action(*arguments, **options)


def finding(fit, check, *deltas):
    return quietly(fit.diagnose, *deltas).summary().set_index("check").loc[check]


def assert_right(effect, expected=None):
    expected = CHANGES.mean() if expected is None else expected
    row = robust(effect).iloc[0]
    assert abs(row["estimate"] - expected) < 3 * row["std_error"] < abs(expected)


@pytest.fixture(scope="module")
def fit():
    return fitted()


@pytest.fixture(scope="module")
def trees():
    engines = {"propensity_model": bi.BART(10, 5), "outcome_model": bi.BART(10, 5)}
    model = bi.Model(DATA, "y", "a", COVARIATES, **engines)
    return model.fit(**QUICK | {"chains": 4, "tune": 200, "draws": 200, "cores": 1})


class Logits:
    """A user's engine that forgets its link."""

    def fit(self, X, y, **options):
        logit = LogisticRegression(max_iter=1000).fit(X, y).decision_function
        return SimpleNamespace(predict=lambda rows: logit(rows)[None, None])


class LeastSquares:
    """A user's engine, which a missing covariate defeats unless it is given an indicator."""

    def __init__(self, *, marks_missing=True, shape=(1, 1, -1)):
        self.marks_missing, self.shape, self.bayesian = marks_missing, shape, False

    def fit(self, X, y, **options):
        def design(rows):
            rows = rows.assign(one=1, both=rows.a * rows.sex)
            return np.c_[rows.fillna(0), rows.isna()] if self.marks_missing else rows.to_numpy()

        slopes = np.linalg.lstsq(np.nan_to_num(design(X)), y)[0]
        return SimpleNamespace(predict=lambda rows: (design(rows) @ slopes).reshape(self.shape))


GAPS = DATA.assign(bmi=DATA.bmi.mask(DATA.index % 9 == 0))
TYPO = DATA.assign(y=DATA.y.mask(DATA.index == 77, 100 * DATA.y))
OVERCONFIDENT = bi.Given(special.expit(3 * special.logit(PI)))
# The arguments of a poor fit, the check that warns, its advice, and the arguments that follow it.
FINDINGS = [
    (
        {"propensity_model": OVERCONFIDENT},
        "propensity model",
        "Try another engine",
        {"propensity_model": LOGISTIC},
    ),
    (
        {"outcome_model": KNeighborsRegressor(1)},
        "outcome model",
        "Try another engine",
        {"outcome_model": LinearRegression()},
    ),
    (
        {"outcome_model": bi.Given(MU0, MU0)},
        "agreement of methods",
        "try another outcome model",
        {"outcome_model": bi.Given(MU0, MU1)},
    ),
    ({"data": TYPO}, "influential rows", "for an error in the data", {"data": DATA}),
    (
        {"propensity_model": LogisticRegression(max_iter=2)},
        "sampling",
        "Deal with this warning from the engine",
        {"propensity_model": LOGISTIC},
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("wrong", "check", "words", "right"), FINDINGS, ids=lambda x: str(x)[:20])
def test_a_finding_that_is_acted_on_goes_and_leaves_the_true_effect(wrong, check, words, right):
    poor, mended = quietly(fitted, **wrong), fitted(**right)
    summary = quietly(poor.diagnose).summary().query("check == @check and status == 'warning'")
    assert words in summary["advice"].iloc[0]
    assert "warning" not in set(mended.diagnose().summary()["status"])
    assert_right(mended.cice(2))
    both = quietly(bi.compare, {"mended": mended, "poor": poor}, lambda one: one.cice(2))
    assert by_method(both.summary())["estimate"][0] == robust(mended.cice(2))["estimate"][0]


def test_rows_with_extrapolated_outcomes_are_left_out_by_their_covariates():
    chance = np.where((DATA.age > 65) & (DATA.a == 1), 0.02, 0.9)
    data = DATA.assign(y=DATA.y.where(np.random.default_rng(2).random(len(DATA)) < chance))
    fit = quietly(fitted, data, dropout_model=bi.Given(chance))
    assert "by their covariates in `where`" in finding(fit, "missing outcomes")["advice"]
    assert_right(fit.cice(2, where=lambda x: x.age <= 65), CHANGES[DATA.age <= 65].mean())


@pytest.mark.slow
def test_the_bias_of_an_uncertain_propensity_is_lessened_as_advised():
    noise = np.random.default_rng(3).normal(0, 0.8, (41, len(PI)))
    centre = special.logit(PI) + noise[0]  # As far from the truth as each draw is from it.
    draws = special.expit(centre + noise[1:]).reshape(2, 20, -1)
    data = DATA.assign(y=DATA.y + 20 * DATA.a)
    engines = {"propensity_model": bi.Given(draws), "outcome_model": bi.Given(MU0, MU1 + 20)}
    fit = quietly(fitted, data, **engines)
    assert "subtract_bias=True" in finding(fit, "remaining bias", 5)["advice"]

    def error(delta, **options):
        truth = np.mean((delta * PI / (delta * PI + 1 - PI) - PI) * (MU1 + 20 - MU0))
        return abs(robust(quietly(fit.cice, delta, **options))["estimate"][0] - truth)

    assert max(error(5, subtract_bias=True), error(1.5)) < error(5)


def test_rows_without_overlap_are_kept_and_the_effect_is_right():
    pi = np.where(DATA.age > 70, 1, PI)
    data = DATA.assign(a=DATA.a.mask(pi == 1, 1), y=DATA.y + (pi == 1) * (1 - DATA.a) * (MU1 - MU0))
    fit = fitted(data, propensity_model=bi.Given(pi))
    assert "Keep these rows" in finding(fit, "overlap")["advice"]
    assert_right(fit.cice(2), np.mean(CHANGES * (pi < 1)))


@pytest.mark.slow
def test_collapsed_weights_recover_nearer_one_or_at_an_earlier_horizon():
    model, options = linear(cohort(300, 10)), SMALL | {"delta_range": (0.01, 100)}
    fit, earlier = (quietly(model.fit, **options, horizons=last) for last in (10, 2))
    assert "a δ nearer 1, or fit an earlier horizon" in finding(fit, "weights", 100)["advice"]
    assert finding(fit, "weights", 0.8)["status"] == "ok"
    assert is_near(fit.cie(0.8), cohort_risk(0.8, 10))
    assert finding(earlier, "weights", 100)["status"] == "ok"
    assert is_near(earlier.cie(100), cohort_risk(100, 2))


@pytest.mark.slow
def test_the_chains_that_are_advised_settle():
    """With the default chains and folds. Two of each are too few to estimate the error."""
    model = bi.simulate.hard(600, 0).model(**small_trees())
    options = QUICK | {"tune": 30, "chains": 4, "folds": 5}
    first = finding(quietly(model.fit, **options), "convergence")
    assert first["status"] == "warning"
    more = {name: int(n) for name, n in re.findall(r"(chains|repeats)=(\d+)", first["advice"])}
    assert finding(quietly(model.fit, **options | more), "convergence")["status"] != "warning"


@pytest.mark.slow
def test_bart_gives_what_other_engines_cannot(fit, trees, tmp_path):
    point = fitted(propensity_model=LOGISTIC, outcome_model=LinearRegression())
    assert "Fit with bi.BART too" in finding(point, "remaining bias")["advice"]
    assert finding(trees, "remaining bias")["status"] == "ok"
    assert "Fit with Bayesian engines" in advice(point.posterior_predictive)
    assert "Fit with bi.BART" in advice(fit.posterior_predictive)
    changes = trees.posterior_predictive(2).changes().set_index("statistic").loc["mean outcome"]
    assert changes["lower"] < CHANGES.mean() < changes["upper"]


@pytest.mark.slow
def test_bart_over_time_has_the_remaining_bias_that_it_is_offered_for():
    data = cohort(300, 2)
    assert "Fit with bi.BART too" in finding(linear(data).fit(**SMALL), "remaining bias")["advice"]
    engines = {"propensity_model": bi.BART(10, 1), "outcome_model": bi.BART(10, 1)}
    fit = quietly(linear(data, **engines).fit, **SMALL)
    assert not quietly(fit.diagnose).remaining_bias.empty
    assert is_near(quietly(fit.cie, 3, subtract_bias=True), cohort_risk(3, 2))


@pytest.mark.slow
def test_a_model_is_inspected_as_advised(trees):
    outcome = trees.outcome_fit
    assert "Name a single one" in advice(lambda: outcome.partial_dependence(["age", "sex"]))
    table = outcome.partial_dependence("age", [30, 70]).summary()
    rises = table.groupby("value")["estimate"].mean().diff().iloc[-1]
    assert rises == pytest.approx(40 / 40, abs=0.3)
    assert "Give each row" in advice(lambda: outcome.predict(DATA.assign(a=2)))
    effect = outcome.predict(DATA.assign(a=1)) - outcome.predict(DATA.assign(a=0))
    draws = effect.mean(axis=-1)
    assert abs(draws.mean() - np.mean(MU1 - MU0)) < 3 * draws.std()


@pytest.mark.slow
def test_each_kind_of_plot_that_is_offered_shows_the_simulation(trees):
    world = trees.posterior_predictive(2)
    assert "Choose 'quantiles', 'above' or 'misfit'" in advice(lambda: world.plot(kind="mean"))
    for kind in ("quantiles", "above", "misfit"):
        world.plot(kind=kind, ax=(axes := Figure().subplots()))
        assert axes.has_data()


@pytest.mark.slow
def test_a_sensitivity_analysis_that_is_mended_has_the_bias_of_its_gamma(fit):
    assert "at least one value, or None" in advice(lambda: fit.sensitivity(2, gamma=[]))
    estimate, moved = robust(fit.cice(2))["estimate"][0], np.mean(2 * PI / (1 + PI) - PI)
    for gamma in ([0.5], None):
        table = by_method(fit.sensitivity(2, gamma=gamma).summary())
        assert_allclose(estimate - table["estimate"], moved * table["gamma"], 0.05, 1e-12)
    plain = fit.sensitivity(2)
    assert "scipy.stats.norm(0, 0.5), or an array" in advice(lambda: plain.under_prior("normal"))
    for prior in (stats.norm(0.5, 0.1), np.linspace(0.4, 0.6, 100)):
        shifted = by_method(plain.under_prior(prior))["estimate"][0]
        assert estimate - shifted == pytest.approx(0.5 * moved, rel=0.05)


@pytest.mark.slow
def test_benchmarks_that_are_named_show_a_confounder_and_no_other(fit):
    assert "benchmarks=['age']" in advice(fit.sensitivity(2).benchmarks)
    assert "at least one covariate" in advice(lambda: fit.sensitivity(2, benchmarks={"none": []}))
    age, bmi = fit.sensitivity(2, benchmarks=["age", "bmi"]).benchmarks()["gamma"]
    treated, untreated = (np.average(MU0, weights=chance) for chance in (PI, 1 - PI))
    assert age == pytest.approx(treated - untreated, abs=0.15)
    assert abs(bmi) < 0.05


MODELS = [
    ({"propensity_model": Logits()}, "a classifier", {"propensity_model": LOGISTIC}),
    (
        {"outcome_model": LeastSquares(shape=-1)},
        "must give (chain, draw, row)",
        {"outcome_model": LeastSquares()},
    ),
    (
        {"data": GAPS, "outcome_model": LeastSquares(marks_missing=False)},
        "how it treats missing covariates",
        {"data": GAPS, "outcome_model": LeastSquares()},
    ),
]


@pytest.mark.parametrize(("wrong", "words", "right"), MODELS, ids=[m[1] for m in MODELS])
def test_a_mended_engine_gets_the_true_effect(wrong, words, right):
    assert words in advice(lambda: fitted(**wrong))
    assert_right(fitted(**right).cice(2))


@pytest.mark.slow
def test_bart_takes_the_weights_and_has_the_prior_that_another_engine_lacks():
    data = DATA.assign(w=1 + 3 * DATA.sex)
    assert "such as bi.BART" in advice(
        lambda: fitted(data, weights="w", outcome_model=LeastSquares())
    )
    fit = fitted(data, weights="w", outcome_model=bi.BART(10, 10))
    assert_right(fit.cice(2), np.average(CHANGES, weights=data.w))
    model = partial(bi.Model, DATA, "y", "a", COVARIATES, propensity_model=bi.Given(PI))
    assert "Use a Bayesian engine" in advice(model(outcome_model=LeastSquares()).prior_predictive)
    prior = model(outcome_model=bi.BART(10)).prior_predictive(draws=200, random_seed=1)
    row = prior.cice(2).summary().iloc[0]
    assert abs(row["estimate"]) < 3 * row["std_error"] / 200**0.5  # The prior is symmetric.


def rising(v, level, rate):
    return level * np.exp(rate * next(iter(v.values())))


def with_a_spare(v, level, rate, spare):
    return rising(v, level + spare, rate)


RISING = bi.Nonlinear(rising, {"level": 0.1, "rate": 0.5})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"working_model": bi.Nonlinear(rising, {"level": 1, "rate": 1000})}, "starting values"),
        ({"by": {"v": lambda x: 1e4 * x.sex}}, "rescale V"),
        (
            {"working_model": bi.Nonlinear(with_a_spare, {"level": 0.1, "rate": 0, "spare": 0})},
            "fewer parameters",
        ),
    ],
)
def test_a_mended_nonlinear_model_that_is_saturated_gives_the_groups_means(fit, wrong, words):
    right = {"by": "sex", "working_model": RISING}
    assert words in advice(lambda: fit.cice(2, **right | wrong))
    found, means = (robust(fit.cice(2, **one))["estimate"] for one in (right, {"by": "sex"}))
    assert_allclose(found, means, 1e-6)


def test_a_high_power_of_a_centred_variable_is_the_same_polynomial(fit):
    def ask(origin):
        by = {"v": lambda x: x.age + origin}
        powers = " + ".join(f"I(v**{k})" for k in range(1, 5))
        return fit.cice(2, by=by, working_model=powers, at={"v": [30 + origin, 60 + origin]})

    assert "centre the variable" in advice(lambda: ask(20_000))
    values = fit.influence("cice", 2)["influence"]
    expected = np.polynomial.Polynomial.fit(DATA.age, values, 4)([30, 60])
    assert_allclose(robust(ask(-50))["estimate"], expected, 1e-6)


def test_a_query_that_is_too_large_gives_the_same_answers_in_parts(fit, monkeypatch):
    ask = partial(fit.cice, by="age", methods="doubly_robust")
    whole = ask([2, 3], at=[30, 50, 70]).summary().set_index(["delta", "age"])["estimate"]
    monkeypatch.setattr(limits, "MAX_QUERY_VALUES", 5)
    assert "fewer deltas or fewer points at a time" in advice(lambda: ask([2, 3], at=[30, 50, 70]))
    for delta, at in [(2, [30, 50, 70]), ([2, 3], [50])]:
        part = ask(delta, at=at).summary().set_index(["delta", "age"])["estimate"]
        assert_allclose(part, whole[part.index], 1e-9)


NAMED = DATA.assign(
    name=[f"p{k}" for k in DATA.index], cell=DATA.sex.astype(str) + "/" + DATA.g.astype(str)
)


@pytest.mark.parametrize(
    ("limit", "wrong", "words", "right"),
    [
        (("MAX_LEVELS", 100), [*COVARIATES, "name"], "leave it out", COVARIATES),
        (("MAX_LEVELS", 100), ["age", "cell"], "merge only levels that are alike", ["age", "sex"]),
        (("MAX_COLUMNS", 5), [*COVARIATES, "w", "g"], "include every confounder", ["age", "sex"]),
    ],
)
def test_covariates_within_the_limits_give_the_effect(monkeypatch, limit, wrong, words, right):
    monkeypatch.setattr(limits, *limit)
    engines = {"propensity_model": LOGISTIC, "outcome_model": LeastSquares()}
    assert words in advice(lambda: fitted(NAMED, wrong, **engines))
    assert_right(fitted(NAMED, right, **engines).cice(2))


def test_a_random_sample_of_too_many_rows_gives_the_effect(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 800)
    engines = {"propensity_model": LOGISTIC, "outcome_model": LeastSquares()}
    assert "Analyse a random sample" in advice(lambda: fitted(**engines))
    assert_right(fitted(DATA.sample(800, random_state=1), **engines).cice(2))


@pytest.mark.slow
def test_fewer_draws_and_trees_fit_in_the_memory_that_is_free(monkeypatch):
    def fit(trees, draws):
        engines = {"propensity_model": bi.Given(PI), "outcome_model": bi.BART(trees, 10)}
        model = bi.Model(DATA, "y", "a", COVARIATES, **engines)
        return model.fit(**QUICK | {"draws": draws, "cores": 1})

    monkeypatch.setattr(limits, "available_memory", lambda: 5e8)
    assert "Use fewer draws, trees or cores" in advice(lambda: fit(2000, 100_000))
    assert_right(fit(10, 50).cice(2))

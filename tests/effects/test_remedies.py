"""Each remedy for a model or a question, followed as a user would, gives the right effect.

The nuisances are known, so the truth is a mean over the rows.
"""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

import bayes_incremental as bi
from tests.helpers import QUICK, advice, fit_people, people, robust

DATA, ENGINES = people(4000, effect=lambda x: 1 + x.sex)
DATA["ward"] = np.where(DATA.index < 1, "tiny", DATA.site)
(PI,), (MU0, MU1) = (engine.values for engine in ENGINES.values())
COVARIATES = ["age", "sex", "site", "bmi", "ward"]
OLD, EVERYONE = DATA.age > 50, DATA.age > 0
MIXED = bi.Policy(lambda x: np.where(x.age > 50, 2, 0.5), "mixed")


def moved(delta):
    return delta * PI / (delta * PI + 1 - PI) - PI


def truth(*groups, per_treated=False):
    """The CICE at δ = 2 in each group."""
    changes, base = moved(2) * (MU1 - MU0), moved(2) if per_treated else np.ones(len(PI))
    return [changes[rows].sum() / base[rows].sum() for rows in groups or [EVERYONE]]


BY_SEX = truth(DATA.sex == 0, DATA.sex == 1)
SLOPE = np.average(MU1 - MU0, weights=PI * (1 - PI))


@pytest.fixture(scope="module")
def fit():
    return fit_people(DATA, ENGINES, COVARIATES, draws=10)


def assert_right(effect, expected):
    table = robust(effect)
    assert len(table) == len(expected)
    assert (abs(table["estimate"] - expected) < 3 * table["std_error"]).all()
    assert (table["std_error"] < 0.2 * np.abs(expected)).all()


def line(v, level, slope):
    return level + slope * next(iter(v.values()))


LINE = bi.Nonlinear(line, {"level": 0, "slope": 0})
YORK = DATA.site == "York"
SEX = {"by": "sex"}
# The arguments of `cice` that fail, the advice, those that follow it, and the truth.
QUESTIONS = [
    (
        {"delta": lambda x: 2},
        "wrap the function in bi.Policy",
        {"delta": bi.Policy(lambda x: 2)},
        truth(),
    ),
    ({"delta": "2"}, "Pass a number", {}, truth()),
    ({"delta": 1e60}, "Keep it between", {}, truth()),
    ({"delta": bi.Policy(lambda x: x.age > 0)}, "Give each row's δ", {}, truth()),
    ({"delta": bi.Policy(lambda x: [2, 2])}, "Give one δ a row", {}, truth()),
    ({"reference": "sex"}, "fit.cice(2, by='sex')", SEX, BY_SEX),
    ({"methods": "tmle"}, "choose among", {"methods": "doubly_robust"}, truth()),
    ({"scale": "nnt"}, "Choose one of", {"scale": "per_treated"}, truth(per_treated=True)),
    (
        {"scale": "odds_ratio"},
        "Use scale='ratio'",
        {"scale": "ratio"},
        [1 + truth()[0] / (MU0 + PI * (MU1 - MU0)).mean()],
    ),
    ({"horizons": 1}, "Leave it out", {}, truth()),
    ({"by": "y"}, "choose from", SEX, BY_SEX),
    ({"by": "g"}, "If the treatment cannot have changed it", SEX, BY_SEX),
    ({"by": OLD}, "functions of them", {"by": {"old": lambda x: x.age > 50}}, truth(~OLD, OLD)),
    ({"by": {"a": lambda x: x.sex}}, "Choose another", {"by": {"b": lambda x: x.sex}}, BY_SEX),
    ({"by": {"b": lambda x: 1}}, "Give one value for each", {"by": {"b": lambda x: x.sex}}, BY_SEX),
    ({"by": {"b": lambda x: x.sex.sort_values()}}, "Keep that of the rows", SEX, BY_SEX),
    (
        {"by": {"band": lambda x: pd.cut(x.age, [20, 50, 80])}},
        "leave them out with `where`",
        {"by": {"band": lambda x: pd.cut(x.age, [20, 50, 80])}, "where": lambda x: x.age > 20},
        truth(~OLD & (DATA.age > 20), OLD),
    ),
    (
        {"by": "ward"},
        "merge some with a function in `by`",
        {"by": {"york": lambda x: x.ward == "York"}},
        truth(DATA.ward != "York", DATA.ward == "York"),
    ),
    ({"where": OLD}, "Pass a function", {"where": lambda x: x.age > 50}, truth(OLD)),
    (
        {"where": lambda x: x.site == "york"},
        "their spelling",
        {"where": lambda x: x.site == "York"},
        truth(YORK),
    ),
    ({"at": {"sex": [1]}}, "Pass `by` too", SEX | {"at": {"sex": [1]}}, BY_SEX[1:]),
    (SEX | {"at": []}, "Give at least one point", SEX | {"at": [1]}, BY_SEX[1:]),
    (SEX | {"at": [np.nan]}, "Give a value for each point", SEX | {"at": [1]}, BY_SEX[1:]),
    (
        SEX | {"at": DATA.iloc[0]},
        "Pass it as a frame",
        SEX | {"at": DATA.iloc[[0]]},
        [BY_SEX[DATA.sex[0]]],
    ),
    *(
        (
            wrong,
            words,
            {"by": ["sex", "site"], "at": {"sex": [1], "site": ["York"]}},
            truth(YORK & (DATA.sex == 1)),
        )
        for wrong, words in [
            (SEX | {"at": {"sex": [1], "site": ["York"]}}, "Add it there"),
            ({"by": ["sex", "site"], "at": [1]}, "Name them"),
            ({"by": "site", "at": ["York", "Bath"]}, "Leave it out of `at`"),
        ]
    ),
    *(
        (wrong, words, {"working_model": "1 + sex"}, BY_SEX)
        for wrong, words in [
            ({"working_model": 1}, "Pass a formula"),
            ({"working_model": "y ~ sex"}, "Give fixed terms alone"),
            ({"working_model": "1 + sex + I(sex**2)"}, "Remove it"),
            ({"working_model": "1 + log(sex)"}, "Change the transform"),
            ({"working_model": "1 + sex", "by": "age"}, "Add it there"),
            ({"working_model": "1 + sex", "second_stage": "spline"}, "Pass one"),
            ({"working_model": "1 + sex", "scale": "ratio"}, "or the scale"),
            (SEX | {"weight_function": lambda v: 1 + v.sex}, "Pass a working_model"),
            (SEX | {"second_stage": LinearRegression()}, "or give a working model"),
        ]
    ),
    ({"working_model": "0"}, "Use '1' for a mean", {"working_model": "1"}, truth()),
    (
        {"by": "site", "working_model": LINE},
        "give `by` a function that codes it as numbers",
        {"by": {"york": lambda x: 1 * (x.site == "York")}, "working_model": LINE},
        truth(~YORK, YORK),
    ),
    (SEX | {"second_stage": "loess"}, "Use 'spline'", SEX | {"second_stage": "spline"}, BY_SEX),
    ({"second_stage": LinearRegression()}, "Pass `by` too", SEX, BY_SEX),
    (
        {"delta": MIXED, "scale": "per_treated"},
        "Ask for those that move one way with `where`",
        {"delta": MIXED, "scale": "per_treated", "where": lambda x: x.age > 50},
        truth(OLD, per_treated=True),
    ),
]


@pytest.mark.parametrize(
    ("wrong", "words", "right", "expected"), QUESTIONS, ids=[q[1] for q in QUESTIONS]
)
def test_a_mended_question_gets_the_true_effect(fit, wrong, words, right, expected):
    assert words in advice(lambda: fit.cice(**{"delta": 2} | wrong))
    assert_right(fit.cice(**{"delta": 2} | right), expected)


@pytest.mark.parametrize(
    ("wrong", "words", "right", "expected"),
    [
        (
            lambda fit: fit.cice(1, scale="per_treated"),
            "ask fit.cide for the same scale",
            lambda fit: fit.cide(1, scale="per_treated"),
            [SLOPE],
        ),
        *(
            (
                wrong,
                words,
                lambda fit: fit.cice(2, by="sex").differences({"sex": 0}),
                [np.diff(BY_SEX).item()],
            )
            for wrong, words in [
                (lambda fit: fit.cice(2).differences(), "ask again with `by`"),
                (lambda fit: fit.cice(2, by="sex").differences(0), "as in {'sex': 0"),
                (lambda fit: fit.cice(2, by="sex").differences({"age": 0}), "Choose among `by`"),
                (
                    lambda fit: fit.cice(2, by="sex").differences({"sex": 2}),
                    "Choose among '0', '1'",
                ),
            ]
        ),
        (
            lambda fit: fit.vcide([MIXED, 2], by="age"),
            "Ask for that policy alone",
            lambda fit: fit.vcide(MIXED, by="age", interval="delta"),
            [
                pd.Series(PI * (1 - PI) / np.where(OLD, 1 + PI, 1 - PI / 2) ** 2 * (MU1 - MU0))
                .groupby(DATA.age)
                .transform("mean")
                .var()
            ],
        ),
    ],
)
def test_the_query_that_is_offered_in_place_of_another_is_right(fit, wrong, words, right, expected):
    assert words in advice(lambda: wrong(fit))
    row = robust(right(fit)).iloc[-1]
    assert abs(row["estimate"] - expected[0]) < 3 * row["std_error"] < abs(expected[0])


def test_a_cap_that_no_delta_meets_is_met_by_a_smaller_one(fit):
    options = {"best": "highest", "by": ["age", "sex"], "max_share": 0.4}
    assert "add a smaller δ" in advice(lambda: fit.best_policy([1, 2], **options))
    deltas = fit.best_policy([0.2, 1, 2], **options).policy(DATA)
    assert (PI + moved(deltas)).mean() == pytest.approx(0.4, abs=0.03)


def test_a_difference_or_a_test_without_an_interval_says_why(fit):
    with pytest.warns(bi.AnalysisWarning, match="no interval"):
        effect = fit.cice(2, by="ward", at=["tiny", "Hull", "York"])
    assert "Choose another reference" in advice(effect.differences)
    mended = effect.differences({"ward": "Hull"})
    assert "Choose another reference" not in " ".join(mended.notes)
    row, expected = robust(mended).iloc[-1], truth(DATA.ward == "Hull", DATA.ward == "York")
    assert abs(row["estimate"] - np.diff(expected).item()) < 3 * row["std_error"]
    assert "no p-value for 3 tests" in advice(fit.cice([1, 2], by="sex").test)
    few = fitted(DATA.assign(c=DATA.index % 5), cluster="c")
    assert "The Wald test has no p-value" in advice(lambda: few.vcide(2))


def test_a_share_out_of_reach_is_replaced_by_one_in_between(fit):
    assert "Ask for a share in between" in advice(lambda: fit.delta_for(1 - 1e-9))
    assert (PI + moved(fit.delta_for(0.7))).mean() == pytest.approx(0.7, abs=0.02)


def test_coefficients_and_a_subtracted_bias_come_with_what_is_advised(fit):
    assert "Ask again with a working_model" in advice(lambda: fit.cice(2).coefficients())
    slope = fit.cice(2, working_model="1 + sex", methods="doubly_robust").coefficients().iloc[-1]
    assert abs(slope["estimate"] - np.diff(BY_SEX).item()) < 3 * slope["std_error"]
    draws = np.broadcast_to(PI, (2, 10, len(PI)))
    point = fitted(propensity_model=LogisticRegression(max_iter=1000))
    assert "Use a Bayesian propensity" in advice(lambda: point.cice(2, subtract_bias=True))
    assert_right(fitted(propensity_model=bi.Given(draws)).cice(2, subtract_bias=True), truth())


def test_effects_on_different_data_are_compared_at_given_points(fit):
    fits = {"one": fit, "other": fit_people(*people(500, seed=1), draws=10)}
    assert "give `at`" in advice(lambda: bi.compare(fits, lambda f: f.cice(2, by="bmi")))
    table = bi.compare(fits, lambda f: f.cice(2, by="bmi", at=[26])).summary()
    row = table[(table["fit"] == "one") & (table["method"] == "doubly_robust")].iloc[0]
    assert abs(row["estimate"] - truth()[0]) < 3 * row["std_error"]


def fitted(data=DATA, **options):
    return fit_people(data, ENGINES, COVARIATES[:4], draws=10, **options)


RNG = np.random.default_rng(1)
SEEN = np.where((DATA.a == 1) & (DATA.sex == 1), 0.3, 0.9)
LOST = DATA.assign(y=DATA.y.where(RNG.random(4000) < SEEN))
BY_CHANCE = RNG.random(4000) < 0.8
GAPS = DATA.assign(bmi=DATA.bmi.where(BY_CHANCE))
TREES = HistGradientBoostingRegressor(max_iter=20)
# The arguments of the model that fail, the advice, and those that follow it.
MODELS = [
    ({"data": LOST}, "Pass dropout_model=", {"data": LOST, "dropout_model": bi.Given(SEEN)}),
    (
        {"data": LOST, "dropout_model": bi.Given(1 - SEEN)},
        "give one minus them",
        {"data": LOST, "dropout_model": bi.Given(SEEN)},
    ),
    (
        {"data": LOST, "dropout_model": bi.Given(SEEN.round())},
        "or a logistic regression",
        {"data": LOST, "dropout_model": LogisticRegression(max_iter=1000)},
    ),
    *(
        ({"data": data}, "pass dropna=True", {"data": data, "dropna": True})
        for data in (DATA.assign(**{name: DATA[name].where(BY_CHANCE)}) for name in "ya")
    ),
    (
        {"data": GAPS, "outcome_model": LinearRegression()},
        "use an engine that takes missing values",
        {"data": GAPS, "outcome_model": TREES},
    ),
    *(
        ({"outcome_model": wrong}, words, {"outcome_model": LinearRegression()})
        for wrong, words in [
            (LinearRegression, "Pass an instance"),
            ("linear", "a scikit-learn estimator"),
            (LogisticRegression(), "Pass a regressor"),
        ]
    ),
    ({"outcome_model": bi.Given(MU0)}, "Use Given(mu0, mu1)", {}),
    ({"propensity_model": bi.Given(PI[1:])}, "Give one value for each row", {}),
    ({"propensity_model": bi.Given(np.log(PI / (1 - PI)))}, "Give probabilities", {}),
    ({"propensity_model": bi.Given(np.where(OLD, PI, np.nan))}, "Give finite ones", {}),
    (
        {"propensity_model": KNeighborsClassifier(1)},
        "Use a simpler model",
        {"propensity_model": LogisticRegression(max_iter=1000)},
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("wrong", "words", "right"), MODELS, ids=[m[1] for m in MODELS])
def test_a_mended_model_gets_the_true_effect(wrong, words, right):
    assert words in advice(lambda: fitted(**wrong))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped")
        assert_right(fitted(**right).cice(2), truth())


@pytest.mark.slow
def test_units_entered_twice_are_mended_by_their_id_either_way():
    twice = DATA.assign(id=DATA.index).iloc[np.repeat(range(4000), 2)]
    engines = {
        "propensity_model": LogisticRegression(max_iter=1000),
        "outcome_model": LinearRegression(),
    }
    said = advice(lambda: fitted(twice, **engines))
    assert re.search("name their group in `cluster`.* keep one row for each id", said)
    once = fitted(twice.drop_duplicates("id"), **engines).cice(2)
    clustered = fitted(twice, cluster="id", **engines).cice(2)
    for effect in (once, clustered):
        assert_right(effect, truth())
    np.testing.assert_allclose(robust(clustered)["std_error"], robust(once)["std_error"], 0.05)


def test_rows_whose_outcomes_are_all_but_unknown_are_left_out_by_their_covariates():
    chance = np.where(OLD & (DATA.a == 1), 0.02, 0.9)
    data = DATA.assign(y=DATA.y.where(np.random.default_rng(2).random(4000) < chance))
    with pytest.warns(bi.AnalysisWarning, match="describe them by their covariates in `where`"):
        fit = fitted(data, dropout_model=bi.Given(chance))
    assert_right(fit.cice(2, where=lambda x: x.age <= 50), truth(~OLD))


def test_a_censored_confounder_is_adjusted_for_by_its_limit_and_a_mark():
    rng = np.random.default_rng(3)
    level = rng.uniform(0, 20, 4000).round(1)
    low = level < 5
    pi = np.where(low, 0.8, 0.3)
    data = pd.DataFrame({"x": np.where(low, "<5", level.astype(str)), "a": rng.random(4000) < pi})
    data["y"] = 3 * low + data.a + rng.normal(size=4000)
    assert "add a column that marks" in advice(lambda: bi.Model(data, "y", "a", ["x"]))
    data = data.assign(x=data.x.str.lstrip("<").astype(float), low=data.x.str.startswith("<"))
    engines = {"propensity_model": LogisticRegression(), "outcome_model": LinearRegression()}
    fit = bi.Model(data, "y", "a", ["x", "low"], **engines).fit(**QUICK, cores=1)
    assert_right(fit.cice(2), [np.mean(2 * pi / (1 + pi) - pi)])


def test_rows_whose_group_depends_on_a_missing_value_get_a_label_or_are_left_out():
    fit, heavy = fitted(GAPS), GAPS.bmi > 26
    assert "x['bmi'].notna() in `where`" in advice(
        lambda: fit.cice(2, by={"heavy": lambda x: x.bmi > 26})
    )
    known = truth(BY_CHANCE & ~heavy, heavy)
    effect = fit.cice(2, by={"heavy": lambda x: x.bmi > 26}, where=lambda x: x["bmi"].notna())
    assert_right(effect, known)
    labelled = {"heavy": lambda x: np.where(x.bmi.isna(), "unknown", x.bmi > 26)}
    assert_right(fit.cice(2, by=labelled), known + truth(~BY_CHANCE))


def two(fit):
    return fit.cice(2)


TWO = bi.Policy(lambda x: 2, "two")
# A call that fails, the advice, one that follows it and gives the CICE at δ = 2 in its last row.
CALLS = [
    (
        lambda f: f.cice([bi.Policy(len, "p"), bi.Policy(np.size, "p")]),
        "Give each its own",
        lambda f: f.cice([MIXED, TWO]),
    ),
    (lambda f: bi.Policy(2), "Pass a function of the covariates", lambda f: f.cice(TWO)),
    (
        lambda f: f.cice(bi.Policy(lambda x: 1 + RNG.random())),
        "Take any randomness out",
        lambda f: f.cice(TWO),
    ),
    (lambda f: f.cide(2, scale="ratio"), "Ask fit.cice for it", two),
    (lambda f: f.cice(2).summary(95), "as in 0.95", two),
    (
        lambda f: f.cice(2, confounding=[0]),
        "Pass one finite number",
        lambda f: f.cice(2, confounding=0),
    ),
    (lambda f: f.best_policy([1, TWO], best="highest"), "use fit.cice", lambda f: f.cice([1, TWO])),
    (
        lambda f: f.sensitivity(2, gamma=[]),
        "Give at least one value",
        lambda f: f.sensitivity(2, gamma=[0]),
    ),
    (lambda f: bi.compare([f]), "as in {'bart': a", lambda f: bi.compare({"a": f}, two)),
    (
        lambda f: bi.compare({"a": 1}),
        "Pass a fit or an effect",
        lambda f: bi.compare({"a": two(f)}),
    ),
    (
        lambda f: bi.compare({"a": two(f), "b": f.cice(3)}),
        "Ask the same question",
        lambda f: bi.compare({"a": f, "b": f}, two),
    ),
    (
        lambda f: f.targeting(2, best="high"),
        "'lowest' or 'highest'",
        lambda f: f.targeting(2, best="highest").gain,
    ),
    (
        lambda f: f.best_policy([2], best="highest"),
        "two or more δ",
        lambda f: f.best_policy([1, 2], best="highest").value,
    ),
    (
        lambda f: f.best_policy([1, 2], best="highest", by={"old": lambda x: x.age > 50}),
        "pass the names of covariates",
        lambda f: f.best_policy([1, 2], best="highest", by="age").value,
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("wrong", "words", "right"), CALLS, ids=[call[1] for call in CALLS])
def test_a_mended_call_gets_the_true_effect(fit, wrong, words, right):
    assert words in advice(lambda: wrong(fit))
    row = robust(right(fit)).iloc[-1]
    assert abs(row["estimate"] - truth()[0]) < 3 * row["std_error"] < 0.5 * truth()[0]


@pytest.mark.slow
def test_questions_of_heterogeneity_are_sent_to_the_query_that_answers_them(fit):
    assert "ask fit.cide" in advice(fit.vcide(1, by="sex").differences)
    slopes = pd.Series(PI * (1 - PI) * (MU1 - MU0)).groupby(DATA.sex).mean()
    assert_right(fit.cide(1, by="sex"), slopes)
    assert "Ask again with that method" in advice(fit.vcide(1, methods="posterior").test)
    assert fit.vcide(1, by="sex", methods="doubly_robust").test()["p_value"].min() < 1e-3
    ranking = fit.targeting(2, best="highest")
    assert "Use its `autoc`" in advice(ranking.toc.test)
    assert robust(ranking.autoc)["lower"].item() > 0
    assert "fit.importance asks that" in " ".join(ranking.toc.notes)
    assert fit.importance().summary().query("modifier")["covariate"].tolist() == ["sex"]
    signed = fitted(DATA.assign(y=DATA.y - 5), outcome_model=bi.Given(MU0 - 5, MU1 - 5))
    assert "or 'per_treated'" in advice(lambda: signed.unit_effects(2, scale="ratio"))
    assert "Ask at another δ" in advice(lambda: fit.unit_effects(1, scale="per_treated"))
    rows = signed.unit_effects(2, scale="per_treated").rows
    np.testing.assert_allclose(rows["cross_fitted"], MU1 - MU0)


@pytest.mark.slow
def test_the_remedies_over_time_get_the_true_effect():
    """Two fair coins, and each treatment adds 1 to the outcome from then on."""
    rng = np.random.default_rng(4)
    a, x = rng.integers(0, 2, (2000, 2)), rng.normal(size=(2000, 1))
    y = x + a.cumsum(axis=1) + rng.normal(size=a.shape)
    data = pd.DataFrame({"id": np.repeat(range(2000), 2), "t": [1, 2] * 2000, "x": x.repeat(2)})
    data = data.assign(a=a.ravel(), y=y.ravel())
    engines = {"propensity_model": LogisticRegression(), "outcome_model": LinearRegression()}
    model = bi.LongitudinalModel(data, "y", "a", id="id", time="t", baseline=["x"], **engines)
    fit = model.fit(**QUICK, cores=1, horizons=[1, 2], delta_range=(0.5, 2))

    assert_right(fit.sensitivity(2, gamma=[0], horizon=1), [2 / 3 - 1 / 2])

    assert "Name a single one" in advice(lambda: fit.delta_for(0.6, horizon=[1, 2]))
    assert "Fit with a wider delta_range" in advice(lambda: fit.delta_for(0.8))
    wider = model.fit(**QUICK, cores=1, delta_range=(0.1, 10))
    assert wider.delta_for(0.8, horizon=2) == pytest.approx(0.8 / 0.2, rel=0.15)

"""Each remedy that an engine names, followed as a user would, gives the right effect.

Most refusals come as the model is built. The mended model then has its priors at the true values,
so that its prior draws show, without sampling, that it answers the same question.
"""

from functools import partial

import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special
from sklearn.linear_model import LinearRegression

import bayes_incremental as bi
from bayes_incremental.nuisance.engines.pymc import nutpie_chain, pymc_bart
from tests.helpers import QUICK, advice, by_method
from tests.populations import SMALL, cohort, cohort_risk, is_near, linear

RNG, N = np.random.default_rng(0), 200
X, WARD = RNG.normal(size=N), RNG.integers(3, size=N)
PI = special.expit(X)
A = RNG.binomial(1, PI)
DATA = pd.DataFrame({"x": X, "ward": WARD, "a": A, "y": RNG.normal(8 + X + 2 * A, 0.5)})
DATA = DATA.assign(u=RNG.random(N), v=RNG.random(N), **{"dose mg": X})
COVARIATES = ["x", "ward", "u", "v", "dose mg"]
MOVED = 2 * PI / (1 + PI) - PI  # By δ = 2.
TIGHT = 1e-6


def model(engine, data=DATA, covariates=COVARIATES):
    return bi.Model(data, "y", "a", covariates, propensity_model=bi.Given(PI), outcome_model=engine)


def assert_prior_effect(built, effects):
    """Each row's difference between the arms, against its true effect."""
    prior = built.prior_predictive(draws=4, random_seed=1)
    mu = (prior.outcome_fit.predict(DATA.assign(a=arm)) for arm in (1, 0))
    assert_allclose(np.subtract(*mu).mean(axis=(0, 1)), effects, rtol=1e-3, atol=1e-3)


def bambi(formula, family=None, link=None, **values):
    priors = {term: bmb.Prior("Normal", mu=value, sigma=TIGHT) for term, value in values.items()}
    return bi.Bambi(formula, family, priors, link, options={"center_predictors": False})


def line(data, slope=2):
    return 8 + data["x"] + pm.Normal("effect", slope, TIGHT) * data[data.treatment]


def normal(data):
    pm.Normal("y", line(data), 0.5, observed=data.y)


def custom(data, *, returns=True, tilt=0.0):
    def logp(y, mu):
        return -2 * (y - mu) ** 2 + tilt * mu

    pm.CustomDist("y", mean := line(data), logp=logp, observed=data.y)
    return mean if returns else None


def with_potential(data):
    pm.Normal("y", mean := line(data), 0.5, observed=data.y)
    pm.Potential("tilt", 0.01 * mean.sum())


def in_its_own_model(data):
    with pm.Model(model=None):
        normal(data)


def switching(data):
    pm.Normal("y", line(data), 0.5 + pm.Bernoulli("wide", 0.1), observed=data.y)


def mixture(data):
    mean = line(data)
    parts = [pm.Normal.dist(mean, sigma) for sigma in (0.5, 1.5)]
    pm.Mixture("y", [0.9, 0.1], parts, observed=data.y)


def having(mean, observed=lambda y: y, likelihood=pm.Normal):
    return bi.PyMC(lambda data: likelihood("y", mu=mean(data), observed=observed(data.y)))


def by_ward(data):
    effects = pm.Normal("effects", np.arange(len(data.levels("ward"))), TIGHT)
    return effects[data["ward"]] * data[data.treatment]


def trees(data):
    return line(data) + bi.BARTVariable("f", data.columns(["u"]), sigma=1, trees=5)


NORMAL, SLOPE = bi.PyMC(normal), {"Intercept": 1, "a": 0.5, "x": 0.1}
LOG_EFFECT = np.exp(1 + 0.1 * X) * np.expm1(0.5)
# The engine that is refused, the advice, the engine that follows it, and each row's true effect.
BUILT = [
    (bi.Bambi("x"), "Add it, with its interactions", bambi("a*x", a=2, **{"a:x": 1}), 2 + X),
    (bi.Bambi("log(y) ~ a + x"), "or a link", bambi("a + x", link="log", **SLOPE), LOG_EFFECT),
    (
        bi.Bambi("log(y) ~ a + x"),
        "choose a family",
        bi.Bambi(
            "a + x", "lognormal", bambi("", sigma=1, **SLOPE).priors, options=bambi("").options
        ),
        LOG_EFFECT * np.exp(0.5),
    ),
    *(
        (bi.Bambi(wrong), words, bambi("a + a:`dose mg`", a=2, **{"a:`dose mg`": 1}), 2 + X)
        for wrong, words in [("a + a:dose mg", "`backticks`"), ("a + a:`dose mg", "Close it")]
    ),
    *(
        (
            bi.Bambi("a + a:I(x - np.mean(x))"),
            words,
            bambi(f"a + a:{term}", a=2, **{f"a:{term}": 1}),
            2 + effects,
        )
        for words, term, effects in [
            ("Use center()", "center(x)", X - X.mean()),
            ("or scale()", "scale(x)", (X - X.mean()) / X.std()),
            ("the constant as a number", "I(x - 0.5)", X - 0.5),
        ]
    ),
    (
        bi.Bambi("a + x + offset(u) + offset(v)", link="log"),
        "inside one offset()",
        bambi("a + x + offset(u + v)", link="log", **SLOPE),
        LOG_EFFECT * np.exp(DATA.u + DATA.v),
    ),
    (
        bi.Bambi("a + hsgp(x, m=3, c=2) + offset(u)"),
        "for bi.PyMC",
        having(
            lambda data: (
                line(data)
                + data["u"]
                + pm.gp.HSGP([3], [8], cov_func=pm.gp.cov.ExpQuad(1, 1)).prior(
                    "f", data["x"][:, None]
                )
            )
        ),
        2,
    ),
    (having(lambda data: pm.Normal("b") * data["x"]), "Use data[data.treatment]", NORMAL, 2),
    (bi.PyMC(partial(custom, returns=False)), "Return the mean", bi.PyMC(custom), 2),
    (bi.PyMC(in_its_own_model), "the model that is open", NORMAL, 2),
    (bi.PyMC(with_potential), "with pm.CustomDist", bi.PyMC(partial(custom, tilt=0.01)), 2),
    (bi.PyMC(switching), "Marginalise them", bi.PyMC(mixture), 2),
    (having(line, np.log), "Do not transform it", NORMAL, 2),
    (having(line, likelihood=pm.Poisson), "whole numbers only", NORMAL, 2),
    (having(lambda data: line(data) + data.frame.u.to_numpy()), "from data[name]", NORMAL, 2),
    (having(lambda data: line(data) + pm.Normal("e", shape=N)), "no parameter to each", NORMAL, 2),
    (
        having(lambda data: line(data) + data["a"] * (data["x"] - data["x"].mean())),
        "means from data.frame",
        having(lambda data: line(data) + data["a"] * (data["x"] - data.frame.x.mean())),
        2 + X - X.mean(),
    ),
    (
        having(lambda data: line(data) + data.matrix([]).sum(axis=1)),
        "Name at least one",
        having(lambda data: line(data) + data["a"] * data.matrix(["x"])[:, 0]),
        2 + (X - X.mean()) / X.std(ddof=1),
    ),
    (bi.PyMC(having(trees).build, nuts_sampler="nutpie"), "Leave out", having(trees), 2),
    (having(trees, likelihood=partial(pm.StudentT, nu=4)), "as pm.Normal(", having(trees), 2),
]


@pytest.mark.slow
@pytest.mark.parametrize(("wrong", "words", "right", "effects"), BUILT, ids=[b[1] for b in BUILT])
def test_a_mended_model_has_the_effects_that_were_meant(wrong, words, right, effects):
    assert words in advice(lambda: model(wrong))
    assert_prior_effect(model(right), effects)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "wrong", "words", "right", "effects"),
    [
        (
            bambi("a + a:u", a=2, **{"a:u": 1}),
            {"covariates": ["x"]},
            "list it in `covariates`",
            {},
            2 + DATA.u,
        ),
        (
            having(by_ward),
            {},
            "astype('category')",
            {"data": DATA.astype({"ward": "category"})},
            WARD,
        ),
    ],
)
def test_mended_columns_give_the_effects_that_were_meant(engine, wrong, words, right, effects):
    assert words in advice(lambda: model(engine, **wrong))
    assert_prior_effect(model(engine, **right), effects)


@pytest.mark.slow
def test_a_family_without_a_known_mean_is_replaced_or_written_with_its_mean():
    def likelihood(name, mu, sigma, **options):
        return pm.CustomDist(name, mu, sigma, logp=lambda y, m, s: -abs(y - m) / s, **options)

    family = bmb.Family("own", bmb.Likelihood("Own", ["mu", "sigma"], "mu", likelihood), "identity")
    priors = {"sigma": bmb.Prior("HalfNormal", sigma=1)}
    said = advice(lambda: model(bi.Bambi("a + x", family, priors)))
    assert "Choose another" in said
    assert_prior_effect(model(bambi("a + x", "laplace", a=2)), 2)
    assert "returns the mean" in said
    assert_prior_effect(model(bi.PyMC(custom)), 2)


@pytest.mark.slow
def test_a_new_level_is_respelt_or_left_to_a_group_term():
    rows, y = pd.DataFrame({"site": np.array(["Hull", "Leeds", "York"])[WARD]}), DATA.y
    typed, meant = (pd.DataFrame({"site": [name]}) for name in ("york", "York"))

    def sites(data):
        return pm.Normal("sites", [1, 2, 3], TIGHT)[data["site"]]

    for engine, words in [
        (bambi("0 + site", site=np.array([1.0, 2, 3])), "Check their spelling. Only a group term"),
        (having(sites), "Ask only about levels that the data have"),
    ]:
        prior = engine.prior(rows, y, draws=4, random_seed=1)
        assert words in advice(partial(prior.predict, typed))
        assert_allclose(prior.predict(meant), 3, rtol=1e-3)
    grouped = bi.Bambi("(1|site)").prior(rows, y, draws=4, random_seed=1)
    seen = grouped.predict(rows.drop_duplicates())
    assert np.isclose(grouped.predict(typed), seen).any(axis=-1).all()


@pytest.mark.slow
def test_an_engine_made_as_advised_gives_the_effect_that_was_meant():
    for make, words, right in [
        (lambda: bi.Bambi(["a", "x"]), "Pass text", bambi("y ~ a + x", a=2)),
        (lambda: bi.Bambi(None), "a bambi.Formula", bambi(bmb.Formula("y ~ a + x"), a=2)),
        (lambda: bi.PyMC(pm.Model()), "Pass a function", NORMAL),
        (lambda: bi.PyMC(normal, target_accept=95), "0 and 1", bi.PyMC(normal, target_accept=0.95)),
        (lambda: bi.PyMC(normal, nuts_sampler="jax"), "or None", NORMAL),
    ]:
        assert words in advice(make)
        assert_prior_effect(model(right), 2)


def assert_true_effect(built, **lengths):
    fit = built.fit(**QUICK | {"cores": 1} | lengths)
    row = by_method(fit.cice(2).summary()).iloc[0]
    assert abs(row["estimate"] - 2 * MOVED.mean()) < 3 * row["std_error"] < MOVED.mean()


@pytest.mark.slow
def test_bart_with_the_settings_that_are_offered_finds_the_effect(monkeypatch):
    assert "'flexible' or 'normal'" in advice(lambda: bi.BART(noise="gaussian"))
    assert "Choose k above 0" in advice(lambda: bi.BART(k=0))
    assert "batch between 0 and 1" in advice(lambda: bi.PyMCBART(batch=10))
    assert bi.PyMCBART(batch=0.5).batch == 0.5
    monkeypatch.setattr(pymc_bart, "find_spec", lambda name: None)
    assert "or bi.BART" in advice(bi.PyMCBART)
    for noise in ("flexible", "normal"):
        assert_true_effect(model(bi.BART(20, 2, k=1, alpha=0.5, beta=0, noise=noise)))


@pytest.mark.slow
def test_an_engine_that_is_called_as_advised_finds_the_effect():
    arguments = {"X": DATA[["x", "a"]], "y": DATA.y, "draws": 100, "tune": 100, "random_seed": 1}
    fit, is_first = partial(bi.BART(20, 5).fit, **arguments), DATA.index == 0
    for wrong, words in [
        ({"family": "normal"}, "Choose 'gaussian'"),
        ({"family": "bernoulli"}, "use family='gaussian'"),
        ({"y": DATA.y[1:]}, "Give one y a row"),
        ({"weights": np.ones(3)}, "Give one a row"),
        ({"weights": np.where(is_first, -1, 1)}, "Correct them"),
        ({"clusters": np.where(is_first, np.nan, DATA.index // 4)}, "a label of its own"),
    ]:
        assert words in advice(partial(fit, **wrong))
    clusters = np.where(is_first, -1, DATA.index // 4)
    fitted = fit(family="gaussian", weights=np.ones(N), clusters=clusters)
    effects = np.subtract(*(fitted.predict(DATA.assign(a=arm)) for arm in (1, 0))).mean(axis=-1)
    assert abs(effects.mean() - 2) < 3 * effects.std() < 0.5


@pytest.mark.slow
def test_a_log_link_and_a_longer_run_mend_a_model_that_cannot_start_or_mix(monkeypatch):
    rows, counts = DATA[["x"]], np.random.default_rng(1).poisson(np.exp(1 + 0.5 * X))
    options = {"chains": 2, "random_seed": 1}
    below_zero = bambi("x", "poisson", "identity", Intercept=-50, x=1)
    assert "choose a link, such as 'log'" in advice(lambda: below_zero.fit(rows, counts, **options))
    monkeypatch.setattr(nutpie_chain, "is_installed", lambda: False)
    engine = partial(bi.Bambi, "x", "poisson", link="log")
    assert "nuts_sampler='pymc'" in advice(lambda: engine(nuts_sampler="nutpie").fit(rows, counts))
    engine = engine(nuts_sampler="pymc")
    assert "Raise tune and draws" in " ".join(
        engine.fit(rows, counts, draws=10, tune=3, **options).problems
    )
    fitted = engine.fit(rows, counts, draws=300, tune=200, **options)
    assert not fitted.problems
    logs = np.log(fitted.predict(rows))
    assert (abs(logs.mean(axis=(0, 1)) - 1 - 0.5 * X) < 3 * logs.std(axis=(0, 1))).all()


@pytest.mark.slow
def test_a_higher_target_accept_ends_the_divergences():
    def mean_only(data):
        pm.Normal("y", pm.Normal("mean", 0, 100), 1, observed=data.y)

    def fit(target):
        engine = bi.PyMC(mean_only, target_accept=target, nuts_sampler="pymc")
        return engine.fit(DATA[["x"]], DATA.y, draws=300, tune=200, chains=2, random_seed=1)

    assert "Raise the engine's target_accept" in " ".join(fit(0.01).problems)
    fitted = fit(0.9)
    assert not fitted.problems
    assert fitted.predict(DATA[["x"]][:1]).mean() == pytest.approx(DATA.y.mean(), abs=0.3 / N**0.5)


@pytest.mark.slow
def test_over_time_a_pymc_model_serves_for_the_propensity_and_not_the_outcome():
    def logistic(data):
        slope = pm.Normal("slope", 0, 2)
        pm.Bernoulli("a", logit_p=slope * data.matrix().sum(axis=1), observed=data.y)

    data = cohort(400).query("t < 3")
    said = advice(lambda: linear(data, outcome_model=NORMAL).fit(**SMALL))
    assert "a scikit-learn estimator there. It can still be the propensity_model" in said
    engines = {"outcome_model": LinearRegression(), "propensity_model": bi.PyMC(logistic)}
    fit = linear(data, **engines).fit(**SMALL | {"draws": 200, "tune": 100})
    assert is_near(fit.cie(3), cohort_risk(3, 2))


@pytest.mark.slow
def test_a_bart_variable_that_is_used_as_advised_predicts_its_own_draws():
    matrix, y = X[:, None], 3 * np.sign(X)
    with pm.Model():
        for wrong, words in [
            ({"X": matrix, "sigma": 0}, "Choose sigma above 0"),
            ({"X": pm.Normal("latent", shape=(N, 1)), "sigma": 1}, "Pass data only"),
            ({"X": pm.Data("vector", X), "sigma": 1}, "Pass a matrix"),
        ]:
            assert words in advice(partial(bi.BARTVariable, "f", **wrong))
    with pm.Model() as stale:
        pm.Normal("y", bi.BARTVariable("f", pm.Data("X", -matrix), sigma=3), 0.3, observed=y)
        pm.set_data({"X": matrix})
        assert "Build the model anew" in advice(lambda: pm.sample(2, tune=2, chains=1, cores=1))
        assert "Use BARTVariable.predict" in advice(
            lambda: pm.draw(stale["f"], mode="FAST_COMPILE")
        )
    with pm.Model() as anew:
        f = bi.BARTVariable("f", pm.Data("X", matrix), sigma=3, trees=10)
        pm.Normal("y", f, 0.3, observed=y)
        quietly = {"progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(30, tune=50, chains=1, cores=1, random_seed=1, **quietly)
    for arguments, words in [
        (("f", idata, matrix), "or model[name]"),
        ((f, idata["posterior"], matrix), "all of what pm.sample returned"),
        ((f, idata, X), "Pass a matrix with 1 column"),
    ]:
        assert words in advice(partial(bi.BARTVariable.predict, *arguments))
    predict = partial(bi.BARTVariable.predict, anew["f"], idata)
    assert_allclose(predict(matrix), idata["posterior"]["f"], atol=1e-4)
    assert_allclose(predict([[-1], [1]]).mean(axis=(0, 1)), [-3, 3], atol=0.3)

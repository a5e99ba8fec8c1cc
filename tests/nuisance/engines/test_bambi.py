import bambi as bmb
import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_incremental as bi
from bayes_incremental.nuisance.engines.pymc.bambi_formulas import Formulas
from tests.helpers import by_method

SHORT = {"draws": 100, "tune": 200, "chains": 1}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "x": rng.normal(10, 1, 200),
            "site": pd.Categorical(["rare", *rng.choice(["a", "b", "c"], 199)]),
            "ward": pd.Categorical([*rng.choice(list("uvwxy"), 199), "z"]),
            "a": rng.integers(0, 2, 200),
        }
    )
    return frame.assign(y=rng.poisson(np.exp(frame["x"] / 2 - 4 + frame["a"] / 2)))


@pytest.fixture(scope="module")
def confounded():
    """The CIE at δ is the mean of 2x + q(δ), whose first term is 0."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    a = rng.random(1000) < special.expit(x)
    frame = pd.DataFrame({"x": x, "a": a, "y": rng.normal(2 * x + a)})
    nodes = special.ndtri((np.arange(10_000) + 0.5) / 10_000)
    cice = np.mean(special.expit(nodes + np.log(5)) - special.expit(nodes + np.log(0.2)))

    def covered(propensity, formula):
        model = bi.Model(
            frame, "y", "a", ["x"], propensity_model=propensity, outcome_model=bi.Bambi(formula)
        )
        fit = model.fit(200, tune=200, chains=1, folds=2, random_seed=1, progressbar=False)
        table = fit.cice(5, reference=0.2).summary().set_index("method")
        return ((table["lower"] < cice) & (cice < table["upper"])).to_dict()

    return covered


@pytest.mark.slow
def test_with_right_models_every_method_covers(confounded):
    expected = {"posterior": True, "corrected_posterior": True, "doubly_robust": True}
    assert confounded(bi.Bambi("a ~ x"), "y ~ a + x") == expected


@pytest.mark.slow
def test_with_a_wrong_outcome_model_only_the_plain_posterior_misses(confounded):
    expected = {"posterior": False, "corrected_posterior": True, "doubly_robust": True}
    with pytest.warns(bi.AnalysisWarning, match="methods disagree"):
        assert confounded(bi.Bambi("a ~ x"), "y ~ a") == expected


@pytest.fixture(scope="module")
def folds(data):
    """The first and last rows alone have their site and their ward. Both are held out."""
    subset = np.r_[False, np.ones(198, bool), False]
    spoilt = data["y"].where(subset, 10_000)
    engine = bi.Bambi("y ~ a + x + site + (1|ward)", family="poisson")
    return engine.fit_subsets(data, spoilt, [subset, subset], random_seeds=[1, 1], **SHORT)


@pytest.mark.slow
def test_a_level_or_group_that_only_the_held_out_rows_have_gets_a_typical_value(data, folds):
    truth = np.exp(data["x"] / 2 - 4 + data["a"] / 2)
    np.testing.assert_allclose(folds[0].predict(data).mean(axis=(0, 1)), truth, rtol=0.4)


def test_a_fold_does_not_depend_on_the_one_before(data, folds):
    np.testing.assert_array_equal(folds[0].predict(data), folds[1].predict(data))


def test_a_new_group_is_predicted_and_a_new_common_level_refused(data, folds):
    new = data.head(3).assign(ward="new")
    np.testing.assert_array_equal(folds[0].predict(new), folds[0].predict(new))
    with pytest.raises(bi.DataError, match="Only a group term"):
        folds[0].predict(new.assign(site="new"))


def test_the_priors_intercept_is_at_the_mean_row(data):
    priors = {
        "Intercept": bmb.Prior("Normal", mu=7, sigma=0.1),
        "x y": bmb.Prior("Normal", sigma=2),
    }
    X = data[["x"]].rename(columns={"x": "x y"})
    prior = bi.Bambi("`x y`", priors=priors).prior(X, data["y"], draws=1000, random_seed=0)
    at_mean, further = prior.predict({"x y": data["x"].mean() + np.array([0, 1])})[0].T
    assert (at_mean.mean(), at_mean.std()) == pytest.approx((7, 0.1), abs=0.015)
    assert (further - at_mean).std() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    "family",
    [
        *("t", "gamma", "lognormal", "zero_inflated_poisson", "hurdle_poisson"),
        *("hurdle_gamma", "hurdle_lognormal", "hurdle_negativebinomial"),
    ],
)
@pytest.mark.slow
def test_predictions_are_the_mean_of_y_in_any_family(data, family):
    fixed = {"t": {"nu": 5.0}, "gamma": {"alpha": 2.0}, "hurdle_gamma": {"alpha": 2.0}}
    priors = {"Intercept": bmb.Prior("Normal", mu=0.7, sigma=0.01), **fixed.get(family, {})}
    priors |= {"sigma": 0.5} if family in ("t", "lognormal", "hurdle_lognormal") else {}
    priors |= {"alpha": 2.0} if family.endswith("binomial") else {}
    priors |= {"psi": 0.6} if "_" in family else {}
    engine = bi.Bambi("y ~ 1", family, priors, link="log" if "gamma" in family else None)
    prior = engine.prior(data, data["y"] + 1, draws=50, random_seed=0)
    simulated = prior.simulate(data, random_seed=0)
    assert prior.predict(data).mean() == pytest.approx(simulated.mean(), abs=simulated.std() / 25)


def test_a_binary_response_can_have_splines(data):
    prior = bi.Bambi("bs(x, df=4)").prior(
        data, data["a"], family="bernoulli", draws=500, random_seed=0
    )
    (term,) = prior.model.parameters["p"].common_terms.values()
    spread = prior.idata["posterior"][term.name].std(("chain", "draw")) * term.data.std(axis=0)
    np.testing.assert_allclose(spread, 1, rtol=0.15)


def test_prior_effects_follow_the_users_prior(data):
    outcome = bi.Bambi("y ~ a + x", priors={"a": bmb.Prior("Normal", mu=3, sigma=0.01)})
    propensity = bi.Given(np.full(200, 0.5))
    model = bi.Model(data, "y", "a", ["x"], propensity_model=propensity, outcome_model=outcome)
    table = model.prior_predictive(100, random_seed=0).cice(3).summary()
    assert by_method(table, "prior")["estimate"][0] == pytest.approx(3 * (0.75 - 0.5), abs=0.01)


@pytest.mark.parametrize(
    ("engine", "message"),
    [
        (bi.Bambi("y ~ x"), "lacks the treatment 'a'"),
        (bi.Bambi(bmb.Formula("y ~ x", "sigma ~ a")), "lacks the treatment"),
        (bi.Bambi("log(y) ~ a"), "'y' alone on its left"),
        (bi.Bambi("y ~ a + sitte"), "Did you mean 'site'"),
        (bi.Bambi("y ~ a + y"), "not a covariate"),
        (bi.Bambi("y ~ a + `x"), "backtick"),
        (bi.Bambi("y ~ a + (x"), "cannot build"),
        (bi.Bambi("y ~ a", family="gausian"), "cannot build"),
        (bi.Bambi("y ~ a", family="poisson"), "whole numbers"),
        (bi.Bambi("y ~ offset(a) + offset(x) + a"), "inside one offset"),
        (bi.Bambi("y ~ a + gaps"), "'gaps' has 1 missing value"),
    ],
)
def test_an_unsuitable_model_is_refused_before_sampling(data, engine, message):
    frame = data.assign(y=data["y"] + 0.5, gaps=np.r_[np.nan, np.arange(199) % 7])
    with pytest.raises(bi.DataError, match=message):
        engine.with_roles(treatment="a", propensity=None).check(
            frame.drop(columns="y"), frame["y"], family="gaussian"
        )


def test_only_names_that_bambi_cannot_take_are_changed():
    formula = "`y~z` ~ bs(df, df=4) + `a b`:a_b + C(mu, Treatment('df')) + np.log(df)"
    read = Formulas.read(formula, ["df", "a b", "a_b", "mu"], "y~z", ["np"])
    assert read.texts == ("y_z ~ bs(df, df=4) + x_a_b:a_b + C(x_mu, Treatment('df')) + np.log(df)",)


def positive_data():
    rng = np.random.default_rng(0)
    age, a = rng.normal(50, 10, 200), rng.binomial(1, 0.3, 200)
    y = rng.gamma(8, 1 / (8 * (0.5 + 0.2 * a + 0.004 * (age - 50))))
    return pd.DataFrame({"age": age, "a": a, "y": y, "g": rng.choice(["p", "q", "r"], 200)})


@pytest.mark.parametrize(
    "term",
    [
        "I(age - np.mean(age))",
        "I(age - np.max(age))",
        "a:I(age > np.median(age))",
        "I(a - np.mean(a))",
        "(0 + I(age * np.std(age)) | g)",
    ],
)
def test_a_term_of_the_whole_column_is_refused(term):
    with pytest.raises(bi.DataError, match=r"depends on the whole column.*center\(\)"):
        bi.Model(positive_data(), "y", "a", ["age", "g"], outcome_model=bi.Bambi(f"a + {term}"))


def test_terms_that_remember_the_data_are_accepted():
    formula = "a + center(age) + scale(np.log(age)) + bs(age, df=4) + poly(age, 2) + C(g)"
    engine = bi.Bambi(formula + " + I(age > 50)")
    assert bi.Model(positive_data(), "y", "a", ["age", "g"], outcome_model=engine).covariates


@pytest.mark.parametrize("family", ["gamma", "wald"])
@pytest.mark.slow
def test_families_with_an_inverse_link_find_a_start(family):
    data = positive_data()
    X = data[["a", "age"]]
    fitted = bi.Bambi("a + age", family=family).fit(X, data["y"], chains=2, random_seed=1)
    means = pd.Series(fitted.predict(X).mean(axis=(0, 1))).groupby(data["a"]).mean()
    np.testing.assert_allclose(means, data["y"].groupby(data["a"]).mean(), rtol=0.03)
    assert not fitted.problems


def test_chains_start_apart_so_that_r_hat_sees_two_modes():
    import pymc as pm

    def mirrored(data):
        root = pm.Normal("root", 0, 2)
        pm.Normal("y", root**2 + 0 * data["age"], 0.3, observed=data.y)

    data = positive_data()
    options = {"chains": 8, "draws": 50, "tune": 100, "random_seed": 1}
    assert "R-hat" in " ".join(bi.PyMC(mirrored).fit(data[["age"]], data["y"], **options).problems)


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # Inside ArviZ.
def test_power_scaling_tells_a_firm_prior_from_a_vague_one():
    import arviz as az
    import pymc as pm

    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(50, 1, 100), "z": rng.normal(size=100)})
    y = pd.Series(X.x + X.z + rng.normal(size=100), name="y")

    def build(data):
        mean = pm.Normal("x", 1, 10) * data["x"] + pm.Normal("z", 0, 0.1) * data["z"]
        pm.Normal("y", mean, 1, observed=data.y)

    firm = {"z": bmb.Prior("Normal", mu=0, sigma=0.1)}
    for engine in (bi.Bambi("y ~ x + z", priors=firm), bi.PyMC(build)):
        fitted = engine.fit(X, y, draws=500, tune=300, random_seed=0)
        table = az.psense_summary(fitted.with_densities(), var_names=["x", "z"])
        assert table["prior"]["z"] > 0.2 > table["prior"]["x"]
        assert "log_prior" not in fitted.idata

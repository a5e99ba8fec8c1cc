import numpy as np
import pytensor.tensor as pt
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special
from statsmodels.tools.numdiff import approx_fprime

import bayes_incremental as bi
from tests.helpers import by_method, influence, known_fit, robust

STUDY = bi.simulate.clustered(600, 0)
DATA = STUDY.data.assign(
    w=np.random.default_rng(0).gamma(2, size=600), g=np.tile(["p", "q", "r"], 200)
)
COVARIATES = ["x0", "x1", "g"]
LOGISTIC = bi.Nonlinear(lambda v, a, b: pt.sigmoid(a + b * v["x1"]), {"a": 0, "b": 0})


def fit_with(**options):
    return known_fit(STUDY, DATA, covariates=COVARIATES, **{"cluster": None} | options)


@pytest.mark.parametrize("weights", [None, "w"])
def test_linear_projection_is_statsmodels_robust_regression(weights):
    fit, formula = fit_with(weights=weights), "1 + g + x0 + I(x0**2)"
    frame = DATA.assign(xi=influence(fit, "cice", 5, 0.2))
    model = smf.wls(f"xi ~ {formula}", frame, weights=DATA["w"] if weights else 1.0)
    expected = model.fit(cov_type="HC1")
    effect = fit.cice(5, 0.2, by=["x0", "g"], at=DATA[:5], working_model=formula)
    found = by_method(effect.coefficients())
    assert_allclose(found["estimate"], expected.params, rtol=1e-8)
    assert_allclose(found["std_error"], expected.bse, rtol=1e-8)
    assert_allclose(found[["lower", "upper"]], expected.conf_int(), rtol=1e-8)
    prediction = expected.get_prediction(DATA[:5])
    assert_allclose(robust(effect)["estimate"], prediction.predicted_mean, rtol=1e-8)
    assert_allclose(robust(effect)["std_error"], prediction.se_mean, rtol=1e-8)


@pytest.mark.parametrize("formula", ["1 + x0", "1 + g * x0 * x1"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_with_clusters_it_is_the_jackknife_of_statsmodels_regression(weights, formula):
    fit = fit_with(cluster="cluster", weights=weights)
    frame = DATA.assign(xi=influence(fit, "cice", 5, 0.2), w=DATA["w"] if weights else 1.0)

    def solve(rows):
        return smf.wls(f"xi ~ {formula}", rows, weights=rows["w"]).fit().params

    whole = solve(frame)
    moves = np.array([solve(frame[frame["cluster"] != c]) - whole for c in range(60)])
    found = by_method(fit.cice(5, 0.2, working_model=formula).coefficients())
    # The two libraries order their terms differently.
    order, expected = np.argsort(found["estimate"]), np.argsort(whole.to_numpy())
    assert_allclose(found["estimate"][order], whole.iloc[expected], rtol=1e-8)
    std_error = np.sqrt(59 / 60 * (moves**2).sum(axis=0))
    assert_allclose(found["std_error"][order], std_error[expected], rtol=1e-8)


@pytest.mark.filterwarnings("ignore:One row moves the estimate")
def test_a_weight_function_weights_the_projection():
    fit = fit_with()
    effect = fit.cide(1, working_model="1 + x0", weight_function=lambda v: np.exp(v["x0"]))
    frame = DATA.assign(xi=influence(fit, "cide", 1))
    expected = smf.wls("xi ~ x0", frame, weights=np.exp(DATA["x0"])).fit(cov_type="HC1")
    found = by_method(effect.coefficients())
    assert_allclose(found[["estimate", "std_error"]].T, [expected.params, expected.bse], rtol=1e-8)


def test_transforms_learn_from_rows_not_from_distinct_values():
    data = STUDY.data.assign(x1=np.exp(STUDY.data["x1"]).round())
    fit = known_fit(STUDY, data)
    intercept = by_method(fit.cie(2, working_model="1 + center(x1)").coefficients())["estimate"][0]
    assert intercept == pytest.approx(robust(fit.cie(2))["estimate"][0])


def test_nonlinear_projection_has_the_full_sandwich():
    """The logistic curve is far from these values, so the second-derivative term matters."""
    data = DATA.assign(y=(DATA["x1"] > 0.3) * 1.5 - 0.2 + 0.1 * DATA["y"])
    fit = known_fit(STUDY, data, cluster=None)
    x, y = data["x1"].to_numpy(), data["y"].to_numpy()
    model = bi.Nonlinear(lambda v, a, b: pt.exp(a + b * v["x1"]), {"a": 0, "b": 0})

    def scores(beta):
        curve = np.exp(beta[0] + beta[1] * x)
        return np.column_stack([curve, curve * x]) * (y - curve)[:, None]

    beta = optimize.least_squares(
        lambda b: y - np.exp(b[0] + b[1] * x), [0, 0], xtol=1e-15, ftol=1e-15, gtol=1e-15
    ).x
    bread = np.linalg.inv(approx_fprime(beta, lambda b: scores(b).sum(axis=0), centered=True))
    covariance = bread @ scores(beta).T @ scores(beta) @ bread.T * 600 / 598
    found = by_method(fit.cie(1, by="x1", working_model=model).coefficients())
    assert_allclose(found["estimate"], beta, rtol=1e-6)
    assert_allclose(found["std_error"], np.sqrt(covariance.diagonal()), rtol=1e-5)


def test_a_linear_function_gives_the_formulas_answer_by_every_method():
    fit = fit_with(cluster="cluster", weights="w")
    line = bi.Nonlinear(lambda v, a, b: a + b * v["x0"], {"a": 0, "b": 0})
    tables = [fit.cide([1, 2], by="x0", working_model=m).summary() for m in (line, "1 + x0")]
    assert_allclose(*(table.select_dtypes("number") for table in tables), rtol=1e-6, atol=1e-8)


def test_a_logistic_working_model_recovers_a_logistic_share():
    study = bi.simulate.paper(4000, 0)
    model = bi.Nonlinear(lambda v, a, b: pt.sigmoid(a + b * v["x"]), {"a": 0, "b": 0})
    effect = known_fit(study).treated_share(3, by="x", at={"x": 1}, working_model=model)
    exact = by_method(effect.coefficients(), "posterior")["estimate"]
    assert_allclose(exact, [np.log(3), 0.5], rtol=1e-6)
    found = robust(effect)
    assert abs(found["estimate"] - special.expit(np.log(3) + 0.5))[0] < 3 * found["std_error"][0]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("1 + x1 + I(2 * x1)", r"singular.*I\(2 \* x1\)"),
        ("1 + x0", "not in by"),
        ("y ~ x1", "left side"),
        ("1 + (x1", "not a formula"),
        ("1 + log(x1)", "not finite"),
        ("1 + nothing(x1)", "cannot be evaluated"),
        (bi.Nonlinear(lambda v, a, b: (a + b) * v["x1"], {"a": 0, "b": 0}), "singular"),
        (bi.Nonlinear(lambda v, a: pt.log(a) * v["x1"], {"a": -1}), "not finite"),
        (bi.Nonlinear(lambda v, a: v["age"] * a, {"a": 0}), "failed"),
        (lambda v: v, "Pass a formula"),
    ],
)
def test_unusable_working_models_are_refused(model, message):
    with pytest.raises(bi.DataError, match=message):
        fit_with().cie(2, by="x1", working_model=model)


def test_a_best_fit_at_infinity_is_an_error():
    fit = known_fit(STUDY, DATA.assign(y=DATA["y"] + 100))
    with pytest.raises(bi.DataError, match="infinity"):
        fit.cie(1, by="x1", working_model=LOGISTIC)

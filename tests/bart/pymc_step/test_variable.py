import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special

import bayes_incremental as bi
from bayes_incremental.bart.pymc_step import BARTStep

RNG = np.random.default_rng(0)


def rows(n):
    return pd.DataFrame({"x": RNG.uniform(-2, 2, n), "site": RNG.choice(list("abc"), n)})


def truth(frame):
    return (np.sin(2 * frame["x"]) + (frame["site"] == "b")).to_numpy()


X, NEW = rows(400), rows(100)
Y = RNG.normal(50 + 10 * truth(X), 5)
A = (RNG.random(400) < special.ndtr(truth(X))).astype(int)
SHARP = bi.BART(smooth=False, sparse=False, adaptive_scale=True)
OPTIONS = {"tune": 100, "chains": 2, "cores": 1, "quiet": True, "random_seed": 1}


@pytest.fixture(scope="module")
def plain():
    """The prior of the trees is that of bi.BART, which spreads the range of y over 4 sds."""
    with pm.Model() as model:
        f = bi.BARTVariable("f", X, mu=Y.mean(), sigma=np.ptp(Y) / 4)
        pm.Normal("y", f, pm.HalfNormal("sigma", 10), observed=Y)
        return model, pm.sample(300, **OPTIONS)


def assert_same_posterior(ours, reference):
    sd = reference.std(axis=(0, 1))
    difference = (ours.mean(axis=(0, 1)) - reference.mean(axis=(0, 1))) / sd
    assert np.sqrt(np.mean(difference**2)) < 0.25
    assert np.mean(ours.std(axis=(0, 1)) / sd) == pytest.approx(1, abs=0.1)


def test_it_agrees_with_the_plain_sampler(plain):
    model, idata = plain
    reference = SHARP.fit(X, Y, draws=600, random_seed=2)
    assert_same_posterior(bi.BARTVariable.predict(model["f"], idata, NEW), reference.predict(NEW))
    assert idata["posterior"]["sigma"].mean() == pytest.approx(reference.sigma.mean(), rel=0.02)


def test_a_probit_agrees_too_however_it_is_written():
    signs, shift = RNG.choice([-1, 1], 400), special.ndtri(A.mean())
    with pm.Model():
        f = bi.BARTVariable("f", X, mu=3, sigma=3)
        p = pm.math.invprobit(signs * ((f - 3) / 2 + shift))
        pm.Bernoulli("a", p, observed=np.where(signs > 0, A, 1 - A))
        idata = pm.sample(300, **OPTIONS)
    ours = special.ndtr((bi.BARTVariable.predict(f, idata, NEW) - 3) / 2 + shift)
    reference = SHARP.fit(X, A, family="bernoulli", draws=600, random_seed=2)
    assert_same_posterior(ours, reference.predict(NEW))


def test_the_trees_stay_with_their_draws_through_saving_and_thinning(plain, tmp_path):
    model, idata = plain
    idata.isel(draw=slice(None, None, 30)).to_netcdf(tmp_path / "trace.nc")
    loaded = xr.load_datatree(tmp_path / "trace.nc")
    predicted = bi.BARTVariable.predict(model["f"], loaded, X)
    np.testing.assert_allclose(predicted, loaded["posterior"]["f"])


def test_rows_outside_the_subset_or_with_no_weight_teach_the_trees_nothing():
    weight, subset = np.arange(400) % 2, np.arange(400) < 300

    def last_value(y):
        with pm.Model() as model:
            f = bi.BARTVariable("f", X, mu=50, sigma=10, trees=50, smooth=True)
            pm.Normal("y", weight * f, 5, observed=y)
        step, point = BARTStep([f], model=model, rng=1), model.initial_point()
        step.powers = 1.0 * subset
        for _ in range(20):
            point, _ = step.step(point)
        return point["f"]

    value = last_value(Y)
    np.testing.assert_array_equal(value, last_value(np.where(subset & (weight == 1), Y, 1e6)))
    assert np.corrcoef(value[300:], truth(X)[300:])[0, 1] > 0.8


def test_pymc_draws_from_the_prior_but_never_passes_that_off_as_a_prediction():
    with pm.Model():
        f = bi.BARTVariable(
            "f", pm.Data("X", X[["x"]]), mu=5, sigma=2, trees=20, adaptive_scale=False
        )
        draws = pm.draw(f, 400, random_seed=0, mode="FAST_COMPILE")
        assert (draws.mean(), draws.std()) == pytest.approx((5, 2), abs=0.25)
        pm.set_data({"X": NEW[["x"]]})
        with pytest.raises(bi.DataError, match=r"Use BARTVariable\.predict"):
            pm.draw(f, mode="FAST_COMPILE")


@pytest.mark.parametrize(
    ("likelihood", "cause"),
    [
        (lambda f: pm.Poisson("y", pm.math.exp(f), observed=A), "another distribution"),
        (lambda f: pm.StudentT("y", nu=3, mu=f, observed=Y), "another distribution"),
        (lambda f: pm.Bernoulli("y", logit_p=f, observed=A), "not a probit"),
        (lambda f: pm.Bernoulli("y", 0.9 * pm.math.invprobit(f), observed=A), "not a probit"),
        (lambda f: pm.Normal("y", pm.math.exp(f), observed=Y), "transformed"),
        (lambda f: pm.Normal("y", f - f.mean(), observed=Y), "transformed"),
        (lambda f: pm.Normal("y", f[::-1], observed=Y), "reordered"),
        (lambda f: pm.Normal("y", f * pm.HalfNormal("s"), observed=Y), "by a parameter"),
        (lambda f: pm.Normal("y", f * X["x"].to_numpy(), observed=Y), "different sizes"),
        (lambda f: pm.Normal("y", f, pm.math.exp(f), observed=Y), "sets the noise"),
        (lambda f: pm.Normal("y", f, 1 + A, observed=Y), "differs between rows"),
        (lambda f: [pm.Normal(name, f, observed=Y) for name in "yz"], "one observed variable"),
        (lambda f: pm.Normal("latent", f), "one observed variable"),
    ],
)
def test_any_other_likelihood_is_refused(likelihood, cause):
    with pm.Model():
        likelihood(bi.BARTVariable("f", X, sigma=1))
        with pytest.raises(bi.DataError, match=cause):
            pm.sample(10, **OPTIONS)

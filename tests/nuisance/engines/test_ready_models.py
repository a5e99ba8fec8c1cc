"""What every engine must do, shown on each of the ready models."""

from functools import cache

import cloudpickle
import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import special, stats
from sklearn.linear_model import LinearRegression

from bayes_incremental.nuisance.engines.sklearn.engine import Sklearn
from models.bart_groups import bart_groups
from models.causal_forest import causal_forest
from models.counts import counts
from models.gaussian_process import gaussian_process
from models.glm_splines import glm_splines
from models.multilevel import multilevel
from models.particle_bart import particle_bart

pytestmark = pytest.mark.slow

# Names that Bambi, PyMC or xarray could not take as they are.
X, GROUP, TREATMENT = "dose (mg/kg)", "sigma", "is: treated"
ENGINES = {
    "splines": glm_splines([X], [GROUP], TREATMENT),
    "multilevel": multilevel([X], GROUP, TREATMENT),
    "counts": counts([X, GROUP], TREATMENT),
    "process": gaussian_process(X, [GROUP], basis=6),
    "particles": particle_bart(),
    "groups": bart_groups(GROUP),
    "forest": causal_forest(),
    "sklearn": Sklearn(LinearRegression()),
}
BAYESIAN = [name for name in ENGINES if name != "sklearn"]
SHIFTS = np.array([-1.5, -1, -0.5, 0, 0, 0.5, 1, 1.5])


def rows(n, seed):
    rng = np.random.default_rng(seed)
    groups = pd.Categorical.from_codes(rng.integers(0, 8, n), list("abcdefgh"))
    return pd.DataFrame({X: rng.uniform(-1, 1, n), GROUP: groups, TREATMENT: rng.integers(0, 2, n)})


def truth(frame):
    return (20 + 4 * frame[X] + SHIFTS[frame[GROUP].cat.codes] + 3 * frame[TREATMENT]).to_numpy()


def outcome(name, frame, seed):
    rng, mean = np.random.default_rng(seed), truth(frame)
    return pd.Series(rng.poisson(mean) if name == "counts" else rng.normal(mean, 2), name="y/day")


def engine(name):
    restored = cloudpickle.loads(cloudpickle.dumps(ENGINES[name]))
    if hasattr(restored, "with_roles"):
        return restored.with_roles(treatment=TREATMENT, propensity=None)
    return restored


@cache
def fitted(name):
    """The fit, and the processes that it left."""
    frame, before = rows(500, 0), set(psutil.Process().children(recursive=True))
    options = {"draws": 100, "tune": 150, "chains": 1, "cores": 2, "random_seed": 1}
    fit = engine(name).fit(frame, outcome(name, frame, 1), family="gaussian", **options)
    return fit, set(psutil.Process().children(recursive=True)) - before


@pytest.mark.parametrize("name", ENGINES)
def test_predictions_at_new_rows_follow_those_rows(name):
    new = rows(200, 2)
    draws = fitted(name)[0].predict(new)
    assert draws.shape == ((1, 1, 200) if name == "sklearn" else (1, 100, 200))
    error = draws.mean(axis=(0, 1)) - truth(new)
    assert np.sqrt(np.mean(error**2)) < truth(new).std() / 3


@pytest.mark.parametrize("name", ENGINES)
def test_both_arms_come_from_the_same_draw(name):
    fit, new = fitted(name)[0], rows(20, 2)
    untreated, treated = (new.assign(**{TREATMENT: arm}) for arm in (0, 1))
    mu0, mu1, again = np.split(fit.predict(pd.concat([untreated, treated, untreated])), 3, axis=-1)
    np.testing.assert_allclose(again, mu0, rtol=1e-12)
    np.testing.assert_allclose(fit.predict(treated), mu1, rtol=1e-12)
    assert (mu1 - mu0).mean() == pytest.approx(3, abs=1)


@pytest.mark.parametrize("name", ENGINES)
def test_no_process_is_left_running(name):
    assert fitted(name)[1] == set()


@pytest.mark.parametrize("name", BAYESIAN)
def test_the_likelihood_uses_the_draws_of_the_mean(name):
    fit, new = fitted(name)[0], rows(100, 2)
    y, mean, posterior = outcome(name, new, 3).to_numpy(), fit.predict(new), fit.idata["posterior"]
    if name == "counts":
        alpha = posterior["alpha"].to_numpy()[..., None]
        distribution = stats.nbinom(alpha, alpha / (alpha + mean))
        expected = distribution.logpmf(y)
    else:
        unit = outcome(name, rows(500, 0), 1).std(ddof=0) if name == "particles" else 1
        distribution = stats.norm(mean, unit * posterior["sigma"].to_numpy()[..., None])
        expected = distribution.logpdf(y)
    np.testing.assert_allclose(fit.log_likelihood(new, y), expected, rtol=1e-6)

    simulated = fit.simulate(new, random_seed=4)
    np.testing.assert_array_equal(simulated, fit.simulate(new, random_seed=4))
    z = (simulated - mean) / distribution.std()
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.04)
    assert z.std(axis=1).mean() == pytest.approx(1, abs=0.04)  # Each draw has its own noise.


def test_bart_with_groups_recovers_the_group_effects():
    draws = fitted("groups")[0].idata["posterior"]["intercepts"].to_numpy()[0]
    assert (abs(draws.mean(axis=0) - SHIFTS) < 3 * draws.std(axis=0)).all()
    assert draws.std(axis=0).max() < 0.35  # 2 / √60 rows, with room for Monte Carlo error.


def test_stored_trees_give_the_values_that_were_sampled():
    frame, (forest, _), (particles, _) = rows(500, 0), fitted("forest"), fitted("particles")
    posterior = forest.idata["posterior"]
    arm = frame[TREATMENT].to_numpy() - 0.5
    sampled = posterior["baseline"].to_numpy() + arm * posterior["effect"].to_numpy()
    np.testing.assert_allclose(forest.predict(frame), sampled)
    y = outcome("particles", frame, 1)
    sampled = y.mean() + y.std(ddof=0) * particles.idata["posterior"]["f"].to_numpy()
    np.testing.assert_allclose(particles.predict(frame), sampled)


def test_the_forests_prior_is_as_wide_as_it_says():
    frame = rows(100, 0)
    y = outcome("forest", frame, 1)
    prior = engine("forest").prior(frame, y, draws=200, random_seed=0)
    mu0, mu1 = (prior.predict(frame.assign(**{TREATMENT: arm})) for arm in (0, 1))
    # An adaptive scale makes the normal prior a t with 3 degrees of freedom.
    quartile = 0.5 * y.std(ddof=0) * stats.t(3).ppf(0.75)
    assert np.median(abs(mu1 - mu0)) == pytest.approx(quartile, rel=0.25)


@pytest.mark.parametrize("name", ["groups", "particles"])
def test_trees_estimate_a_probability(name):
    frame, new = (rows(n, seed).drop(columns=TREATMENT) for n, seed in [(800, 0), (200, 2)])
    p, expected = (special.ndtr(f[X] + SHIFTS[f[GROUP].cat.codes] / 2) for f in (frame, new))
    a = np.random.default_rng(1).random(800) < p
    options = {"draws": 50, "tune": 100, "chains": 2, "random_seed": 1}
    draws = ENGINES[name].fit(frame, a, family="bernoulli", **options).predict(new)
    assert np.sqrt(np.mean((draws.mean(axis=(0, 1)) - expected) ** 2)) < expected.std() / 2
    assert not np.allclose(draws[0], draws[1])

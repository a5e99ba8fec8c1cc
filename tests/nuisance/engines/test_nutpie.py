"""Each sampler of NUTS against a closed form. With nutpie installed, all other tests use it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.op import Op

import bayes_incremental as bi
from bayes_incremental.nuisance.engines.pymc.nutpie_chain import is_installed

needs_nutpie = pytest.mark.skipif(not is_installed(), reason="nutpie is not installed.")
SAMPLERS = ["pymc", pytest.param("nutpie", marks=needs_nutpie)]

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(2, 1, 60)})
Y = pd.Series(RNG.normal(X["x"]), name="y")


def conjugate(data):
    pm.Normal("y", pm.Normal("level") + pm.Normal("slope") * data["x"], 1, observed=data.y)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_weighted_fold_has_its_exact_posterior(sampler):
    rows, weights = np.arange(60) < 40, np.where(X["x"] < Y, 4.0, 1.0)
    (fit,) = bi.PyMC(conjugate, nuts_sampler=sampler).fit_subsets(
        X, Y, [rows], random_seeds=[1], weights=weights, draws=1000, tune=200, chains=2
    )
    w = weights * rows
    powers, design = w * w.sum() / (w @ w), np.column_stack([np.ones(60), X["x"]])
    covariance = np.linalg.inv(design.T * powers @ design + np.eye(2))
    mean = design @ covariance @ design.T @ (powers * Y)
    sd = np.sqrt(np.diag(design @ covariance @ design.T))
    draws = np.concatenate(fit.predict(X))
    assert abs((draws.mean(axis=0) - mean) / sd).max() < 0.15
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.12)
    assert fit.idata["posterior"].attrs["inference_library"] == sampler


@pytest.mark.parametrize("tune", [0, 1, 2, 5])
def test_the_default_is_nutpie_if_installed_however_short_the_chain(tune):
    fit = bi.PyMC(conjugate).fit(X, Y, draws=1, tune=tune, random_seed=1)
    assert fit.predict(X).shape == (1, 1, 60)
    library = fit.idata["posterior"].attrs["inference_library"]
    assert library == ("nutpie" if is_installed() else "pymc")


class Fragile(Op):
    """The identity, until it has been called more often than the search for a start needs."""

    itypes = otypes = (pt.dscalar,)
    calls = 0

    def perform(self, node, inputs, outputs):
        Fragile.calls += 1
        if Fragile.calls > 600:
            raise LookupError("The model's own error.")
        outputs[0][0] = np.array(inputs[0])

    def pullback(self, inputs, outputs, cotangents):
        return cotangents


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_an_error_in_the_middle_of_a_chain_reaches_the_user(sampler, capfd):
    def fragile(data):
        pm.Normal("y", Fragile()(pm.Normal("slope")) * data["x"], observed=data.y)

    Fragile.calls = 0
    with pytest.raises(LookupError, match="own error"):
        bi.PyMC(fragile, nuts_sampler=sampler).fit(X, Y, random_seed=1)
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(is_installed(), reason="nutpie is installed.")
def test_asking_for_nutpie_without_it_says_how_to_get_it():
    with pytest.raises(bi.DataError, match="pip install nutpie"):
        bi.PyMC(conjugate, nuts_sampler="nutpie").check(X, Y, family="gaussian")

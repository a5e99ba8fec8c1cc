"""The numbers of Bambi and PyMC do not depend on which process runs a chain."""

import threading
from concurrent.futures import CancelledError, ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayes_incremental as bi
from bayes_incremental.runtime.processes.jobs import JobQueue
from tests.helpers import QUICK, until

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=60), "a": RNG.integers(0, 2, 60)})
Y = pd.Series(RNG.normal(X["x"] + X["a"]), name="y")
WEIGHTS = RNG.uniform(0.5, 2, 60)
SUBSETS = [np.arange(60) < 40, np.arange(60) >= 20]
OPTIONS = {"random_seeds": [1, 2], "weights": WEIGHTS, "draws": 10, "tune": 20, "chains": 2}


def linear(data):
    mean = pm.Normal("slope") * data["x"] + pm.Normal("effect") * data["a"]
    pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=data.y)


def trees(data):
    f = bi.BARTVariable("f", data.columns(), sigma=1, trees=5)
    pm.Normal("y", f, pm.HalfNormal("sigma"), observed=data.y)


def locked(data):
    linear(data)
    pm.modelcontext(None).lock = threading.Lock()


def predicted(k, fit):
    return fit.predict(X)


@pytest.fixture(scope="module")
def jobs():
    with JobQueue(2) as jobs:
        jobs.start_children(1, "pymc")
        yield jobs


@pytest.mark.parametrize("engine", [bi.Bambi("y ~ x + a"), bi.PyMC(trees)], ids=repr)
@pytest.mark.slow
def test_a_child_draws_what_this_process_would_in_any_order(engine, jobs):
    # First, so that the wait below does not include compiling the trees' kernels.
    backwards = engine.fit_subsets(X, Y, SUBSETS[::-1], **OPTIONS | {"random_seeds": [2, 1]})
    before = jobs.done
    waits = engine.queue_subsets(jobs, X, Y, SUBSETS, then=predicted, **OPTIONS)
    until(lambda: jobs.done == before + 4)  # All by the child, as nothing has been waited for.
    for wait, fit in zip(waits, backwards[::-1], strict=True):
        np.testing.assert_array_equal(wait(), fit.predict(X))


@pytest.mark.slow
def test_a_model_that_cannot_be_pickled_runs_here(jobs, caplog):
    with caplog.at_level("INFO", "bayes_incremental"):
        waits = bi.PyMC(locked).queue_subsets(jobs, X, Y, SUBSETS, then=predicted, **OPTIONS)
    assert "cannot be pickled" in caplog.text
    for wait, fit in zip(waits, bi.PyMC(linear).fit_subsets(X, Y, SUBSETS, **OPTIONS), strict=True):
        np.testing.assert_array_equal(wait(), fit.predict(X))


def test_a_chain_shows_its_progress_and_can_be_stopped():
    def attend():
        if jobs.done:
            raise CancelledError

    endless = OPTIONS | {"tune": 10**6}
    with pytest.raises(CancelledError), JobQueue(1, attend) as jobs:
        bi.PyMC(linear).queue_subsets(jobs, X, Y, SUBSETS, then=predicted, **endless)[0]()


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
@pytest.mark.slow
def test_a_weighted_analysis_is_the_same_on_any_cores_or_executor_and_builds_once():
    builds = []

    def counted(data):
        builds.append(1)
        linear(data)

    engines = {"propensity_model": bi.Given([0.5] * 60), "outcome_model": bi.PyMC(counted)}
    model = bi.Model(X.assign(y=Y, w=WEIGHTS), "y", "a", ["x"], weights="w", **engines)
    builds.clear()
    expected = model.fit(**QUICK, cores=1).cie(2).summary()
    assert len(builds) == 1
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        table = model.fit(**QUICK, cores=3, executor=executor).cie(2).summary()
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_an_unknown_or_unsuitable_sampler_is_refused():
    with pytest.raises(bi.DataError, match="Choose 'pymc', 'nutpie'"):
        bi.Bambi("y ~ x", nuts_sampler="numpyro")
    with pytest.raises(bi.DataError, match="cannot sample a BARTVariable"):
        bi.PyMC(trees, nuts_sampler="nutpie").check(X, Y, family="gaussian")

import os
import subprocess
import sys

import pytest

import bayes_incremental as bi


def python(script, **environment):
    command = [sys.executable, "-W", "error", "-c", script]
    env = os.environ | environment
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_importing_loads_no_heavy_library_and_a_fit_loads_no_pymc():
    script = """
import sys, bayes_incremental as bi
print(sorted({"numpy", "pandas", "numba", "scipy"} & set(sys.modules)))
bi.simulate.paper(50, 0).model().fit(5, tune=5, progressbar=False).vcide(1).summary()
print(sorted({"pymc", "pytensor", "bambi", "matplotlib", "arviz", "sklearn"} & set(sys.modules)))
"""
    assert python(script).stdout == "[]\n[]\n"


def test_every_public_name_resolves():
    assert all(getattr(bi, name) for name in bi.__all__)


@pytest.mark.slow
def test_without_a_writable_cache_it_says_it_compiles_and_works(tmp_path):
    # A folder inside a file cannot be made, even by root.
    (tmp_path / "file").touch()
    script = """
import numpy as np, bayes_incremental as bi
X = np.linspace(0, 1, 100)[:, None]
print(round(bi.BART(20).fit(X, 4 * X[:, 0], draws=50, random_seed=0).predict([[0.5]]).mean()))
"""
    result = python(
        script,
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
    )
    assert result.stdout == "2\n"
    assert result.stderr.count("Compiling") == 1


@pytest.mark.slow
def test_a_fit_compiles_no_kernel_that_it_does_not_use():
    script = """
import bayes_incremental as bi
from bayes_incremental.bart import forest, sweeps
bi.simulate.paper(50, 0).model().fit(5, tune=5, progressbar=False).vcide(1)
print(sweeps.runner.cache_info().currsize, len(forest._predict_smooth.signatures))
"""
    assert python(script).stdout == "1 1\n"


@pytest.mark.slow
def test_another_process_can_compile_all_that_follows_the_sampler():
    script = """
from numba.core import event
import bayes_incremental as bi
from bayes_incremental import precompile
import warnings; warnings.simplefilter("ignore")
precompile.main()
with event.install_recorder("numba:compile") as compiled:
    fit = bi.simulate.paper(50, 0).model(propensity_model=bi.Given([0.5] * 50),
        outcome_model=bi.Given([0] * 50, [1] * 50)).fit(5, progressbar=False)
    fit.cice(2, by="x"), fit.cide(2), fit.vcide(2)
print(len(compiled.buffer))
"""
    assert python(script).stdout == "0\n"

import os
import subprocess
import sys

import bayes_incremental as bi


def python(script, **environment):
    command = [sys.executable, "-W", "error", "-c", script]
    env = os.environ | environment
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True)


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

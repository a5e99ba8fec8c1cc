"""Seeded answers do not depend on the choices that LAPACK leaves to rounding."""

import io
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ortho_group

import bayes_incremental as bi
from bayes_incremental.inference import multipliers
from bayes_incremental.inference.learners import bases
from bayes_incremental.inference.learners.eigenvectors import canonical
from tests.helpers import fit_people, people

pytestmark = pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")


def answers(fit, kinds=("age", ["age", "sex"], ["age", "bmi"], "clinic")):
    """Every number of curves, surfaces and groups, with their bands and tests."""
    effects = [fit.cice([0.5, 2], by=by) for by in kinds]
    tables = [own.summary() for own in effects] + [own.test() for own in effects]
    tables += [fit.vcide(1, by="age").test(), fit.cide(1, by="bmi").summary()]
    return np.hstack([table.select_dtypes(float).to_numpy().ravel() for table in tables])


@pytest.fixture(scope="module")
def fit():
    data, engines = people(400, effect=lambda x: np.sin(x.age / 10))
    data["clinic"] = pd.Categorical(np.random.default_rng(0).integers(0, 40, len(data)))
    return fit_people(data, engines, ("age", "sex", "site", "bmi", "clinic"), draws=20)


def another_lapack(monkeypatch):
    """Decompositions that are as valid, but are found with the rows in another order and sign."""
    eigh, svd, rng = np.linalg.eigh, np.linalg.svd, np.random.default_rng(0)

    def turn(size):
        return np.eye(size)[rng.permutation(size)] * rng.choice([-1, 1], size)

    def other_eigh(matrix):
        rotation = turn(len(matrix))
        values, vectors = eigh(rotation @ matrix @ rotation.T)
        return values, rotation.T @ vectors

    def other_svd(matrix, full_matrices):
        rotation = turn(len(matrix))
        left, values, right = svd(rotation @ matrix, full_matrices=full_matrices)
        return rotation.T @ left, values, right

    monkeypatch.setattr(np.linalg, "eigh", other_eigh)
    monkeypatch.setattr(np.linalg, "svd", other_svd)


def test_answers_do_not_depend_on_the_signs_of_eigenvectors(fit, monkeypatch):
    expected = answers(fit, ["age"])
    another_lapack(monkeypatch)
    assert_allclose(answers(fit, ["age"]), expected, rtol=1e-6, atol=1e-7)


def test_tied_eigenvectors_get_one_rotation():
    values, vectors = np.array([1, 2, 2, 2, 3.0]), ortho_group.rvs(8, random_state=0)[:, :5]
    turned = vectors * [-1, 1, 1, 1, -1]
    turned[:, 1:4] = vectors[:, 1:4] @ ortho_group.rvs(3, random_state=1)
    found = canonical(values, turned)
    assert_allclose(found, canonical(values, vectors), atol=1e-12)
    assert_allclose(found * values @ found.T, vectors * values @ vectors.T, atol=1e-12)


def test_two_like_clumps_of_values_get_one_basis(monkeypatch):
    values = np.r_[0:3, 1000:1003].astype(float)
    expected = bases.smooth(values, values).cells
    another_lapack(monkeypatch)
    assert_allclose(bases.smooth(values, values).cells, expected, atol=1e-6)


def test_a_band_has_one_root_where_its_probes_miss_a_direction(monkeypatch):
    rng = np.random.default_rng(0)
    scores, probes = rng.normal(size=(20, 4)), rng.normal(size=(8, 4)) * [1, 0, 0, 1]
    expected = multipliers._root(scores.T @ scores, probes)
    assert_allclose(expected.T @ expected, scores.T @ scores, atol=1e-10)
    another_lapack(monkeypatch)
    assert_allclose(multipliers._root(scores.T @ scores, probes), expected, atol=1e-10)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="The kernels are x86's.")
def test_a_saved_fit_answers_alike_under_an_older_openblas_kernel(fit, tmp_path):
    script = """
import sys, numpy, threadpoolctl, bayes_incremental as bi
from tests.inference.learners.test_eigenvectors import answers
print(*{pool.get("architecture") for pool in threadpoolctl.threadpool_info()})
numpy.savetxt(sys.stdout, answers(bi.load(sys.argv[1])))
"""
    path = fit.save(tmp_path / "fit.nc")
    kernels, _, numbers = subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", script, path],
        env=os.environ | {"OPENBLAS_CORETYPE": "Sandybridge"},
        cwd=Path(__file__).parents[3],
        text=True,
    ).partition("\n")
    if "Sandybridge" not in kernels:
        pytest.skip("NumPy does not use OpenBLAS here.")
    assert_allclose(np.loadtxt(io.StringIO(numbers)), answers(bi.load(path)), rtol=1e-6, atol=1e-7)

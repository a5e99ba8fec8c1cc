import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi

DESIGNS = ["paper", "kang_schafer", "hard", "binary", "no_overlap", "clustered", "constant_cide"]


@pytest.mark.parametrize("design", DESIGNS)
def test_true_effects_are_those_of_reweighting_the_data(design):
    study = getattr(bi.simulate, design)(200_000, 0)
    a, y, pi = study.data["a"], study.data["y"], study.propensity
    reweighted = (3 * a + 1 - a) / (3 * pi + 1 - pi) * (y - y.mean()) + y.mean()
    std_error = reweighted.groupby(np.arange(len(y)) // 10).mean().sem()
    assert abs(reweighted.mean() - study.truth("cie", 3).item()) < 4 * std_error


def test_the_known_values_hold():
    assert_allclose(bi.simulate.hard(10).truth("cice", 5, 0.2), 0.403, atol=0.002)
    assert_allclose(bi.simulate.paper(10).truth("cice", 5, 0.2), 1 - 0.2 * 16 / 3, atol=1e-4)
    constant = bi.simulate.constant_cide(10)
    assert_allclose(constant.truth("cide", 1, at={"x0": [-2, 1]}), 0.2)
    assert_allclose(constant.truth("vcide", 1, by="x0"), 0, atol=1e-20)

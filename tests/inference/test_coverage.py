"""A short coverage study, with nuisances wrong enough that every influence term is needed."""

import numpy as np
import pandas as pd
import pytest

import bayes_incremental as bi
from bayes_incremental.designs import binary
from tests.helpers import QUICK, covers


def coverage(name, runs):
    """Of the corrected posterior and the doubly robust interval: π = 1/2, τ = 20 and δ = 3."""
    truth, covered = {"cie": 3 / 4 * 20, "cide": 1 / 16 * 20}[name], []
    # Each model is wrong in its own half of the rows, so the errors have no product.
    half = np.arange(1000) % 2
    models = {
        "propensity_model": bi.Given(0.5 + 0.04 * half),
        "outcome_model": bi.Given(np.zeros(1000), 20 + 4.0 * (1 - half)),
    }
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        a = rng.integers(0, 2, 1000)
        data = pd.DataFrame({"x": half, "a": a, "y": rng.normal(20 * a)})
        fit = bi.Model(data, "y", "a", ["x"], **models).fit(**QUICK | {"draws": 100, "cores": 1})
        effect = getattr(fit, name)(3, methods=["corrected_posterior", "doubly_robust"])
        covered.append(covers(effect.summary(), truth))
    return np.mean(covered, axis=0)


@pytest.mark.parametrize("name", ["cie", "cide"])
@pytest.mark.slow
def test_intervals_cover(name):
    assert (abs(coverage(name, 200) - 0.95) <= 0.045).all()


@pytest.mark.parametrize("name", ["cie", "cide"])
@pytest.mark.parametrize("dropped", ["outcome", "treatment"])
@pytest.mark.slow
def test_the_check_fails_if_a_term_is_dropped(name, dropped, monkeypatch):
    plug_in, influence = getattr(binary, f"_{name}"), getattr(binary, f"_{name}_influence")
    whole = influence._ufunc

    def partial(pi, mu0, mu1, a, y, delta):
        without_outcome = whole(pi, mu0, mu1, a, mu0 + a * (mu1 - mu0), delta)
        if dropped == "outcome":
            return without_outcome
        return whole(pi, mu0, mu1, a, y, delta) - without_outcome + plug_in(pi, mu0, mu1, delta)

    def totals(operands, deltas, weights, starts):
        return np.array([np.vecdot(weights, partial(*operands, d))[:, None] for d in deltas])

    monkeypatch.setattr(influence, "_ufunc", partial)
    monkeypatch.setattr(influence, "totals", totals)
    assert (coverage(name, 30) < 0.905).all()

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def clean():
    """A small cohort in the plainest types."""
    rng = np.random.default_rng(0)
    n = 120
    age = rng.integers(30, 75, n).astype(float)
    smoker = rng.integers(0, 2, n).astype(float)
    a = (rng.random(n) < 0.25 + 0.3 * smoker).astype(float)
    return pd.DataFrame(
        {
            "y": (0.05 * age + a + rng.normal(size=n)).round(2),
            "a": a,
            "age": age,
            "income": rng.lognormal(10, 1, n).round(2),
            "smoker": smoker,
            "site": rng.choice(["Hull", "Saint Étienne", "Zürich"], n),
        }
    )


@pytest.fixture
def roles():
    return {"outcome": "y", "treatment": "a", "covariates": ["age", "income", "smoker", "site"]}

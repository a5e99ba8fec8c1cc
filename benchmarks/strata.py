"""The stratified survey of the coverage study.

Twenty strata differ in size, in x0, in the outcome's level and in the effect. Each gives two to
four clusters, numbered from 1, that have levels and effects of their own. Within a cluster the
treated are oversampled. No model is given the stratum.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

_STEPS = np.arange(20)
STRATA = pd.DataFrame(
    {
        "clusters": 2 + _STEPS % 3,
        "share": 1 + _STEPS % 4 / 2,
        "x0": np.linspace(-0.8, 0.8, 20),
        "level": 1.2 * np.sin(2.3 * _STEPS),
        "effect": 0.7 * np.cos(1.7 * _STEPS),
    }
)
ROLES = {"outcome": "y", "treatment": "a", "covariates": ["x0", "x1", "sex"]}
SURVEY = {"weights": "weight", "cluster": "psu", "strata": "stratum"}
_SCREENED = 27  # Rows in each cluster, of which about 17 are sampled.


def people(stratum: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Covariates, the propensity, and both arms' means given the stratum too."""
    own, size = STRATA.iloc[stratum].reset_index(drop=True), len(stratum)
    x0, x1, sex = rng.normal(own.x0), rng.normal(size=size), rng.integers(0, 2, size)
    mu0 = own.level + 0.8 * x0 + 0.5 * np.abs(x1)
    columns = {"x0": x0, "x1": x1, "sex": sex, "pi": special.expit(0.6 * x0 - 0.5 * x1 - 0.3)}
    return pd.DataFrame(columns | {"mu0": mu0, "mu1": mu0 + 1 + own.effect + 0.5 * sex})


def sample(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    of_clusters = _STEPS.repeat(STRATA.clusters)
    cluster = np.arange(len(of_clusters)).repeat(_SCREENED)
    stratum = of_clusters[cluster]
    rows = people(stratum, rng)
    a = rng.binomial(1, rows.pi)
    level, effect = rng.normal(0, 0.3, (2, len(of_clusters)))[:, cluster]
    chance = np.where(a, 0.8, 0.5)
    rows = rows.assign(
        a=a,
        y=rng.normal(np.where(a, rows.mu1 + effect, rows.mu0) + level),
        stratum=stratum,
        psu=1 + cluster - np.searchsorted(of_clusters, stratum),
        weight=(STRATA.share / STRATA.clusters).to_numpy()[stratum] / chance,
    )
    return rows[rng.random(len(rows)) < chance].reset_index(drop=True)


@cache
def truths() -> dict[str, Any]:
    sizes = (STRATA.share * 60_000).astype(int)
    rows = people(_STEPS.repeat(sizes), np.random.default_rng(0))
    change = (2 * rows.pi / (1 + rows.pi) - rows.pi) * (rows.mu1 - rows.mu0)
    level = rows.mu0 + rows.pi * (rows.mu1 - rows.mu0) + change
    return {
        "CIE(2)": level.mean(),
        "CICE(2)": change.mean(),
        "CICE(2) by sex": change.groupby(rows.sex).mean().to_numpy(),
        "CIE(2) where x0 > 0.5": level[rows.x0 > 0.5].mean(),
        "CICE(2) along x1": np.array([change[abs(rows.x1 - v) < 0.05].mean() for v in (-1, 0, 1)]),
    }

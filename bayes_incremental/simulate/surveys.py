"""Designs that sample some rows more readily than others. The column "weight" undoes that."""

import numpy as np
import pandas as pd
from scipy import special

from ..runtime.seeds import Seed
from .clusters import of_size
from .independent import moderate
from .listing import design
from .population import Clustering, Functions, Population, events, numbered
from .simulation import Simulation, draw


@design
def oversampled(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """An eighth of the population is treated, and they are sampled at six times the rate."""
    population = Population(numbered(4), _seldom_treated, chance=_by_treatment)
    return draw(population, n, random_seed)


@design
def case_control(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """A risk of about 4%. Every case is sampled, and one in twenty of the others."""
    return draw(Population(numbered(4), _disease, noise=events, chance=_by_outcome), n, random_seed)


@design
def survey(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """Clusters that share x1, sampled within by the treatment, the outcome and x2."""
    return draw(SURVEYED, n, random_seed)


def _seldom_treated(X: np.ndarray) -> Functions:
    _, mu0, tau = moderate(X)
    return special.expit(-2.2 + 0.6 * X[0] - 0.5 * X[1]), mu0, 1 + tau


def _disease(X: np.ndarray) -> Functions:
    mu0, mu1 = (special.expit(-3.9 + 0.5 * X[0] + 0.4 * X[2] + 0.8 * arm) for arm in (0, 1))
    return moderate(X)[0], mu0, mu1 - mu0


def _by_treatment(rows: pd.DataFrame) -> np.ndarray:
    return np.where(rows["a"], 0.6, 0.1)


def _by_outcome(rows: pd.DataFrame) -> np.ndarray:
    return np.where(rows["y"], 1, 0.05)


def _by_all(rows: pd.DataFrame) -> pd.Series:
    return 0.05 + 0.9 * special.expit(-1.8 + rows["a"] + 0.3 * rows["y"] - 0.5 * rows["x2"])


SURVEYED = Population(
    numbered(4),
    moderate,
    clustering=Clustering(of_size(50), shared=(1,), habit=0.15, spread=0.4),
    chance=_by_all,
)

"""Designs that lose about a third of their outcomes, at random given X and the treatment."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..runtime.seeds import Seed
from .independent import moderate
from .listing import design
from .population import Population, numbered
from .simulation import Simulation, draw
from .surveys import SURVEYED


@design
def dropout(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """The treated are lost about twice as often, and so are rows with a high x0 or x2."""
    return draw(Population(numbered(4), moderate, seen=_by_arm_and_covariates), n, random_seed)


@design
def survey_dropout(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """As `survey`. The treated are lost when x0 is high, and the untreated when x1 is extreme."""
    return draw(replace(SURVEYED, seen=_differently_in_each_arm), n, random_seed)


def _by_arm_and_covariates(X: np.ndarray, treatment: np.ndarray) -> np.ndarray:
    return special.expit(1.35 - treatment - 0.6 * X[0] - 0.5 * X[2])


def _differently_in_each_arm(X: np.ndarray, treatment: np.ndarray) -> np.ndarray:
    return 0.2 + 0.8 * special.expit(np.where(treatment, 0.4 - X[0], 1.6 - abs(X[1])))

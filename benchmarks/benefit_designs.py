"""The designs of `benchmarks.benefit`, with their truth in any subgroup."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import qmc

import bayes_incremental as bi
from bayes_incremental.simulate.population import Functions, Population, numbered
from bayes_incremental.simulate.simulation import draw


def with_effect(tau: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], Functions]:
    """δ moves some rows far more than others, whatever the treatment's own effect."""

    def functions(X: np.ndarray) -> Functions:
        pi = special.expit(-0.3 + 0.9 * X[0] - 0.5 * X[1])
        return pi, 4 + X[0] + np.sin(X[1]) + 0.5 * X[2], tau(X)

    return functions


def _surveyed(tau: Callable[[np.ndarray], np.ndarray]) -> Population:
    """With weights, clusters and lost outcomes."""

    def functions(X: np.ndarray) -> Functions:
        pi = special.expit(-0.6 + 0.5 * X[0] - 0.4 * X[1] + 0.3 * X[3] ** 2)
        return pi, 2.5 + 0.7 * X[0] - 0.5 * X[1] + 0.4 * abs(X[2]), tau(X)

    return replace(bi.simulate.survey_dropout(10, 0)._population, functions=functions)


# Each design's population and rows.
DESIGNS = {
    "constant": (Population(numbered(10), with_effect(lambda X: 1 + 0 * X[0])), 1000),
    "modifier": (Population(numbered(10), with_effect(lambda X: 1 + 0.5 * X[3])), 1000),
    "binary": (bi.simulate.binary(10, 0)._population, 1000),
    "no_effect": (Population(numbered(5), with_effect(lambda X: 0 * X[0])), 1000),
    "rule": (
        Population(
            numbered(5), with_effect(lambda X: np.where((X[0] > -0.4) & (X[2] < 0.6), 0.7, -0.5))
        ),
        2000,
    ),
    "survey_constant": (_surveyed(lambda X: 1 + 0 * X[0]), 1000),
    "survey_rule": (_surveyed(lambda X: 0.3 + 1.2 * np.tanh(2 * X[0])), 2000),
}


def simulated(design: str, seed: int) -> bi.simulate.Simulation:
    return draw(*DESIGNS[design], seed)


@cache
def census(design: str) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spread rows of the population, with their π, μ0 and μ1."""
    population, _ = DESIGNS[design]
    X = population.at_quantiles(qmc.Sobol(len(population.covariates), rng=1).random_base2(17).T)
    return pd.DataFrame(X.T, columns=list(population.covariates)), *population.nuisance(X)


def world(design: str, delta: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean outcome and the chance of treatment at δ, for each row of the census."""
    _, pi, mu0, mu1 = census(design)
    chance = delta * pi / (delta * pi + 1 - pi)
    return mu0 + chance * (mu1 - mu0), chance

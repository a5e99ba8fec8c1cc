"""A simulated data set with its truth."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..data.frames import Tabular
from ..engines.bart import BART
from ..errors import DataError, require_count
from ..estimands import ESTIMANDS
from ..model import Model
from ..parallel import Workers, available_cores
from ..query.arguments import Deltas, listed
from ..query.policy import Policy
from ..remote import AnyExecutor
from ..seeds import Seed
from .population import Population


@dataclass(frozen=True)
class Simulation:
    """A simulated data set with its truth.

    Attributes
    ----------
    data
        The covariates, "a" and "y", with "cluster" and "weight" in the designs that have them.
    propensity, mu0, mu1
        The true nuisances at each row.
    chance_seen
        In the designs where "y" can be missing, each row's true chance of having it.
    """

    data: pd.DataFrame
    propensity: np.ndarray
    mu0: np.ndarray
    mu1: np.ndarray
    _population: Population = field(repr=False)
    chance_seen: np.ndarray | None = None

    @property
    def covariates(self) -> list[str]:
        return list(self._population.covariates)

    def model(self, **options: Any) -> Model:
        """A `Model` of these data. The options are its keyword arguments."""
        if "cluster" in self.data:
            options.setdefault("cluster", "cluster")
        if "weight" in self.data:
            options.setdefault("weights", "weight")
        if self.chance_seen is not None:
            options.setdefault("dropout_model", BART())
        return Model(self.data, "y", "a", self.covariates, **options)

    def truth(
        self,
        estimand: str,
        delta: Deltas,
        reference: float | Policy = 1.0,
        *,
        at: Tabular | None = None,
        by: str | None = None,
    ) -> np.ndarray:
        """The true effect in the population, by quasi-Monte Carlo integration.

        Shaped (δ,), or (δ, point) where `at` is a frame or a dict of columns of equal length. A
        "vcide" is over all covariates, or over the one that `by` names.
        """
        if estimand not in ESTIMANDS:
            raise DataError(f"estimand is {estimand!r}. Use the name of a query, such as 'cie'.")
        asked = ESTIMANDS[estimand]
        if (at if asked.is_variance else by) is not None:
            raise DataError("A true 'vcide' takes `by`, and the other estimands take `at`.")
        deltas = listed(delta)

        @cache
        def rows(size: int) -> np.ndarray:
            return self._population.at_quantiles(_even_probabilities(len(self.covariates), size))

        def values(size: int, fixed: dict[str, float]) -> np.ndarray:
            X = rows(size).copy()
            for name, value in fixed.items():
                if name not in self.covariates:
                    raise DataError(f"{name!r} is not a covariate. Choose from {self.covariates}.")
                X[self.covariates.index(name)] = value
            nuisance = self._population.nuisance(X)
            frame = pd.DataFrame(X.T, columns=self.covariates, copy=False)

            def plug_in(delta: float | Policy) -> np.ndarray:
                return asked.plug_in(nuisance, delta(frame) if isinstance(delta, Policy) else delta)

            base = plug_in(reference) if asked.is_contrast else 0
            return np.array([plug_in(delta) - base for delta in deltas])

        def given(points: pd.DataFrame) -> np.ndarray:
            size = 14 if points.shape[1] < len(self.covariates) else 0
            return np.array([values(size, p).mean(axis=1) for p in points.to_dict("records")]).T

        if at is not None:
            return given(pd.DataFrame(at))
        if by is not None and len(self.covariates) > 1:
            covariate = self.covariates.index(by) if by in self.covariates else 0
            nodes = self._population.quantile(covariate, (np.arange(512) + 0.5) / 512)
            return given(pd.DataFrame({by: nodes})).var(axis=1)
        everywhere = values(18, {})
        return everywhere.var(axis=1) if asked.is_variance else everywhere.mean(axis=1)


def repeat[R](
    run: Callable[[int], R], seeds: Iterable[int], *, executor: AnyExecutor | None = None
) -> list[R]:
    """`run(seed)` for each seed: on threads, a `concurrent.futures.Executor` or a Dask client."""
    with Workers(available_cores(), executor) as workers:
        shared = workers.share(run)
        return workers.gather([workers.submit(operator.call, shared, seed) for seed in seeds])


def draw(population: Population, n: int, random_seed: Seed) -> Simulation:
    require_count("n", n)
    data = population.sample(n, rng := np.random.default_rng(random_seed))
    X = np.ascontiguousarray(data[list(population.covariates)].to_numpy(float).T)
    if population.seen is None:
        return Simulation(data, *population.nuisance(X), population)
    chance = population.seen(X, data["a"].to_numpy())
    data["y"] = data["y"].where(rng.random(n) < chance)
    return Simulation(data, *population.nuisance(X), population, chance)


@lru_cache(4)
def _even_probabilities(covariates: int, log2_size: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.Sobol(covariates, rng=0).random_base2(log2_size).T

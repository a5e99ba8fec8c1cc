"""Draws of the nuisances at some rows: held in memory, or made from trees as they are needed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import batched
from typing import Self

import numpy as np
import pandas as pd

from ..errors import DataError
from ..estimands import Nuisance
from ..parallel import advance, blocks, thread_map
from .bart import FittedBART
from .protocol import Fitted

_MEAN_RUNS = 8
_ROUGH_DRAWS = 128


@dataclass(frozen=True)
class Source:
    """Draws of one regression. `block` takes a run of draws, chains end to end, to (draw, row)."""

    shape: tuple[int, int]
    rows: int
    block: Callable[[slice], np.ndarray]
    cores: int = 1

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """From an array shaped (chain, draw, row)."""
        chains, draws, rows = values.shape
        return cls((chains, draws), rows, values.reshape(-1, rows).__getitem__)

    @cached_property
    def mean(self) -> np.ndarray:
        """Summed in runs of draws that do not depend on the cores, so neither does the result."""

        def total(run: tuple[slice, ...]) -> np.ndarray:
            result = np.zeros(self.rows)
            for draws in run:
                advance()
                result += self.block(draws).sum(axis=0)
            return result

        parts = blocks(self.size, self.rows)
        runs = batched(parts, math.ceil(len(parts) / _MEAN_RUNS))
        return np.sum(thread_map(total, runs, self.cores), axis=0) / self.size

    @cached_property
    def rough_mean(self) -> np.ndarray:
        """The mean of evenly spaced draws, for uses that need not pay for predicting them all."""
        return self.few(_ROUGH_DRAWS).mean

    def few(self, draws: int) -> "Source":
        """At most that many draws, evenly spaced over all the chains."""
        return replace(self, shape=(1, self.size)).spread_to((1, min(draws, self.size)))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def whole(self) -> np.ndarray:
        """Every draw, shaped (chain, draw, row)."""
        out = np.empty((self.size, self.rows))

        def fill(draws: slice) -> None:
            out[draws] = self.block(draws)

        thread_map(fill, blocks(self.size, self.rows), self.cores)
        return out.reshape(*self.shape, self.rows)

    def spread_to(self, shape: tuple[int, int]) -> "Source":
        """The same with `shape`: one value repeated, or longer chains thinned evenly."""
        if shape == self.shape:
            return self
        picks = thinning(self.shape, shape)

        def block(draws: slice) -> np.ndarray:
            return np.concatenate([self.block(slice(k, k + 1)) for k in picks[draws]])

        return Source(shape, self.rows, block, self.cores)


def side_by_side(*sources: Source) -> Source:
    """The rows of each in turn. Two arms asked for the same draws together share their work."""

    def block(draws: slice) -> np.ndarray:
        return np.hstack([source.block(draws) for source in sources])

    first = sources[0]
    return Source(first.shape, sum(source.rows for source in sources), block, first.cores)


def thinning(shape: tuple[int, int], target: tuple[int, int]) -> np.ndarray:
    """Which draws, chains end to end, stand for those of the target shape."""
    chains = np.arange(target[0]) % shape[0]
    return (chains[:, None] * shape[1] + np.arange(target[1]) * shape[1] // target[1]).ravel()


@dataclass(frozen=True)
class NuisanceDraws:
    """The three regressions, draw by draw."""

    propensity: Source
    mu0: Source
    mu1: Source

    @classmethod
    def paired(cls, parts: list[Source], shape: tuple[int, int]) -> Self:
        return cls(*(part.spread_to(shape) for part in parts))

    @property
    def shape(self) -> tuple[int, int]:
        return self.propensity.shape

    @cached_property
    def rough_mean(self) -> Nuisance:
        arms = side_by_side(self.mu0, self.mu1).rough_mean
        return Nuisance(self.propensity.rough_mean, *np.split(arms, 2))

    def block(self, draws: slice) -> Nuisance:
        return Nuisance(self.propensity.block(draws), self.mu0.block(draws), self.mu1.block(draws))


def predict_propensity(fitted: Fitted, X: pd.DataFrame, cores: int = 1) -> Source:
    """The propensity at X."""
    if isinstance(fitted, FittedBART):
        return Source(fitted.shape, len(X), fitted.predictor(X), cores)
    values = _checked(fitted, X)
    if not ((values >= 0) & (values <= 1)).all():
        raise DataError(
            "The propensity model predicted values outside 0 to 1. Use a model of a probability: "
            "a classifier, or a Bernoulli likelihood."
        )
    return Source.of(values)


def predict_arms(fitted: Fitted, X: pd.DataFrame, treatment: str, cores: int = 1) -> list[Source]:
    """μ0 and μ1 at X, from the same draws."""
    arms = [with_column(X, treatment, arm) for arm in (0.0, 1.0)]
    if isinstance(fitted, FittedBART):
        return [Source(fitted.shape, len(X), block, cores) for block in fitted.predictors(*arms)]
    # Some engines pick their draws afresh in each call, so both arms go in one.
    stacked = _checked(fitted, pd.concat(arms, ignore_index=True))
    return [Source.of(half) for half in np.split(stacked, 2, axis=-1)]


def with_column(X: pd.DataFrame, name: str | None, values: float | np.ndarray) -> pd.DataFrame:
    """X with one more column, unless the name is None."""
    if name is None:
        return X
    extended = X.copy(deep=False)
    extended[name] = values
    return extended


def _checked(fitted: Fitted, X: pd.DataFrame) -> np.ndarray:
    values, name = np.asarray(fitted.predict(X), float), type(fitted).__name__
    if values.ndim != 3 or values.shape[-1] != len(X):
        raise DataError(
            f"{name}.predict gave shape {values.shape} for {len(X)} rows. "
            "It must give (chain, draw, row)."
        )
    if not np.isfinite(values).all():
        raise DataError(
            f"{name}.predict gave missing or infinite values. Check the model's priors and how it "
            "treats missing covariates."
        )
    return values

"""Simulated studies whose true effects are known.

Each function takes a number of rows and a seed, and gives a `Simulation`. The treatment is column
"a" and the outcome "y". Unless stated, y = μ0 + aτ + N(0, 1).

Examples
--------
>>> import bayes_incremental as bi
>>> study = bi.simulate.paper(500, random_seed=1)
>>> study.truth("cice", 5, reference=0.2, at={"x": [0, 1]}).round(3)
array([[1. , 1.3]])
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from . import estimands
from .errors import DataError, require_count
from .estimands import Nuisance
from .model import Model
from .parallel import Workers, available_cores
from .query.question import checked_deltas

__all__ = [
    "Simulation",
    "binary",
    "clustered",
    "constant_cide",
    "hard",
    "kang_schafer",
    "no_overlap",
    "paper",
    "repeat",
]

type Seed = int | np.random.Generator | None
_CLUSTER_SIZE = 10


@dataclass(frozen=True)
class _Design:
    """Independent covariates with one quantile function, and π, μ0 and τ as functions of them."""

    covariates: tuple[str, ...]
    quantile: Callable[[np.ndarray], np.ndarray]
    functions: Callable[[np.ndarray], tuple[Any, Any, Any]]  # From X, shaped (covariate, row).

    def nuisance(self, X: np.ndarray) -> Nuisance:
        pi, mu0, tau, _ = np.broadcast_arrays(*self.functions(X), X[0])
        return Nuisance(pi.astype(float), mu0.astype(float), mu0 + tau)


@dataclass(frozen=True)
class Simulation:
    """A simulated data set with its truth.

    Attributes
    ----------
    data
        The covariates, "a", "y" and, for a clustered design, "cluster".
    propensity, mu0, mu1
        The true nuisances at each row.
    """

    data: pd.DataFrame
    propensity: np.ndarray
    mu0: np.ndarray
    mu1: np.ndarray
    _design: _Design = field(repr=False)

    @property
    def covariates(self) -> list[str]:
        return list(self._design.covariates)

    def model(self, **options: Any) -> Model:
        """A `Model` of these data. The options are its keyword arguments."""
        if "cluster" in self.data:
            options.setdefault("cluster", "cluster")
        return Model(self.data, "y", "a", self.covariates, **options)

    def truth(
        self, estimand: str, delta: Any, reference: float = 1.0, *, at: Any = None, by: Any = None
    ) -> np.ndarray:
        """The true effect in the population, by quasi-Monte Carlo integration.

        Shaped (δ,), or (δ, point) where `at` is a frame or a dict of columns of equal length. A
        "vcide" is over all covariates, or over the one that `by` names.
        """
        if estimand not in ("cie", "cice", "cide", "vcide", "treated_share"):
            raise DataError(f"estimand is {estimand!r}. Use the name of a query, such as 'cie'.")
        if (by if estimand != "vcide" else at) is not None:
            raise DataError("A true 'vcide' takes `by`, and the other estimands take `at`.")
        formulas = estimands.named(estimand, reference if estimand == "cice" else None)
        deltas = checked_deltas(delta)

        def values(size: int, fixed: dict[str, float]) -> np.ndarray:
            X = _population(self._design, size).copy()
            for name, value in fixed.items():
                if name not in self.covariates:
                    raise DataError(f"{name!r} is not a covariate. Choose from {self.covariates}.")
                X[self.covariates.index(name)] = value
            nuisance = self._design.nuisance(X)
            return np.array([formulas.plug_in(nuisance, d) for d in deltas])

        def given(points: pd.DataFrame) -> np.ndarray:
            size = 14 if points.shape[1] < len(self.covariates) else 0
            return np.array([values(size, p).mean(axis=1) for p in points.to_dict("records")]).T

        if at is not None:
            return given(pd.DataFrame(at))
        if by is not None and len(self.covariates) > 1:
            nodes = self._design.quantile((np.arange(512) + 0.5) / 512)
            return given(pd.DataFrame({by: nodes})).var(axis=1)
        everywhere = values(18, {})
        return everywhere.var(axis=1) if estimand == "vcide" else everywhere.mean(axis=1)


def paper(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """The design of McClean, Branson and Kennedy: CICE(5, 0.2) = 1 + 0.5x − 0.2x²."""
    return _draw(_PAPER, n, random_seed)


def kang_schafer(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """Four normal covariates, a logistic propensity and a large linear effect."""
    return _draw(_KANG_SCHAFER, n, random_seed)


def hard(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """Ten covariates, with strong nonlinear confounding and poor overlap."""
    return _draw(_HARD, n, random_seed)


def binary(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """A binary outcome."""
    return _draw(_BINARY, n, random_seed)


def no_overlap(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """A tenth of the population is never treated, and a tenth always."""
    return _draw(_NO_OVERLAP, n, random_seed)


def clustered(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """Clusters of ten rows, which share x0, part of the noise and part of the effect."""
    return _draw(_CLUSTERED, n, random_seed)


def constant_cide(n: int = 1000, random_seed: Seed = None) -> Simulation:
    """The CIDE at δ = 1 is 0.2 for everyone, so its V-CIDE is 0."""
    return _draw(_CONSTANT_CIDE, n, random_seed)


def repeat[R](run: Callable[[int], R], seeds: Iterable[int], *, executor: Any = None) -> list[R]:
    """`run(seed)` for each seed: on threads, a `concurrent.futures.Executor` or a Dask client."""
    with Workers(available_cores(), executor) as workers:
        shared = workers.share(run)
        return workers.gather([workers.submit(operator.call, shared, seed) for seed in seeds])


def _draw(design: _Design, n: int, random_seed: Seed) -> Simulation:
    require_count("n", n)
    rng = np.random.default_rng(random_seed)
    X = design.quantile(rng.random((len(design.covariates), n)))
    cluster = np.arange(n) // _CLUSTER_SIZE
    if design is _CLUSTERED:
        X[0] = X[0, cluster]
    truth = design.nuisance(X)
    a = (rng.random(n) < truth.propensity).astype(int)
    mean = np.where(a, truth.mu1, truth.mu0)
    data = pd.DataFrame(X.T, columns=list(design.covariates)).assign(a=a)
    data["y"] = (rng.random(n) < mean).astype(int) if design is _BINARY else rng.normal(mean)
    if design is _CLUSTERED:
        level, effect = rng.normal(0, 0.7, (2, n))[:, cluster]
        data = data.assign(y=data["y"] + level + a * effect, cluster=cluster)
    return Simulation(data, *truth, design)


@cache
def _population(design: _Design, log2_size: int) -> np.ndarray:
    from scipy.stats import qmc

    return design.quantile(qmc.Sobol(len(design.covariates), rng=0).random_base2(log2_size).T)


def _paper(X: np.ndarray) -> tuple[Any, Any, Any]:
    (x,) = X
    pi = special.expit(x / 2)
    mu0 = 2.0 * (x < -3) + 2.55 * (x > -2) - 2 * (x > 0) + 4 * (x > 2) - (x > 3)
    moved = estimands.shifted_propensity(pi, 5.0) - estimands.shifted_propensity(pi, 0.2)
    return pi, mu0, (1 + 0.5 * x - 0.2 * x**2) / moved


def _kang_schafer(X: np.ndarray) -> tuple[Any, Any, Any]:
    return special.expit([-1, 0.5, -0.25, -0.1] @ X), 200, 10 + 13.7 * ([2, 1, 1, 1] @ X)


def _hard(X: np.ndarray) -> tuple[Any, Any, Any]:
    g = X[0] + 0.7 * X[1] + np.sin(2 * X[2]) + 0.5 * X[3] * X[4]
    return special.expit(1.8 * g - 0.5), 2 * g + 0.5 * X[5] ** 2, 1 + 0.8 * X[0]


def _binary(X: np.ndarray) -> tuple[Any, Any, Any]:
    risk = -1 + 0.8 * X[0] + 0.5 * np.abs(X[1]) - 0.4 * X[2]
    mu0, mu1 = special.expit(risk), special.expit(risk + 0.6 + 0.5 * X[0])
    return special.expit(-0.4 + 0.7 * X[0] - 0.5 * X[1]), mu0, mu1 - mu0


def _moderate(X: np.ndarray) -> tuple[Any, Any, Any]:
    pi = special.expit(0.6 * X[0] - 0.5 * X[1])
    return pi, X[0] + np.sin(X[1]) + 0.5 * X[2], 1 + 0.5 * X[0]


def _no_overlap(X: np.ndarray) -> tuple[Any, Any, Any]:
    pi, mu0, tau = _moderate(X)
    return np.where(np.abs(X[0]) > special.ndtri(0.9), X[0] > 0, pi), mu0, tau


def _constant_cide(X: np.ndarray) -> tuple[Any, Any, Any]:
    pi, mu0, _ = _moderate(X)
    return pi, mu0, 0.2 / (pi * (1 - pi))


def _normal(size: int, functions: Callable[[np.ndarray], tuple[Any, Any, Any]]) -> _Design:
    return _Design(tuple(f"x{j}" for j in range(size)), special.ndtri, functions)


def _uniform(u: np.ndarray) -> np.ndarray:
    return 8 * u - 4


_PAPER = _Design(("x",), _uniform, _paper)
_KANG_SCHAFER = _normal(4, _kang_schafer)
_HARD = _normal(10, _hard)
_BINARY = _normal(5, _binary)
_NO_OVERLAP = _normal(4, _no_overlap)
_CLUSTERED = _normal(4, _moderate)
_CONSTANT_CIDE = _normal(4, _constant_cide)

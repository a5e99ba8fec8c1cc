"""What a nuisance engine must do, and what more it may do.

An engine needs `fit`, and its result needs `predict`. Each further protocol here is optional,
and is detected by its method's name.

In an analysis, `X` is a frame of the covariates under the user's names. Each column is float64 or
categorical, and may hold missing values. For the outcome it also has the treatment, as 0.0 and
1.0. `y` is a float64 series with the user's name for it.
"""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

type Family = Literal["gaussian", "bernoulli"]


class Fitted(Protocol):
    """A fitted regression.

    It may have `problems`, a sequence of sentences about its sampling that reach the user.
    """

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """Draws of the mean of y, shaped (chain, draw, row)."""


class Engine(Protocol):
    """A regression method.

    Three attributes are read if present. `bayesian = False` says that `predict` gives one point
    estimate, not a posterior. `uses_propensity = True` asks for the estimated propensity as a
    further column when the outcome is fitted on all rows. `threadsafe = True` lets folds run on
    several threads at once.

    If `fit` names an argument `weights`, it gets any survey weights, scaled to add up to their
    effective number. If it names `clusters`, it gets each row's cluster, and should predict the
    mean over clusters. The attributes `uses_weights` and `uses_clusters` override the signature.
    A fit warns of an engine that leaves either unused.
    """

    def fit(
        self,
        X: pd.DataFrame,
        y: pd.Series,
        *,
        family: Family,
        draws: int,
        tune: int,
        chains: int,
        cores: int,
        random_seed: int,
    ) -> Fitted:
        """Regress y on X. `family` is "bernoulli" for a binary y and "gaussian" for any other."""


def uses(engine: Any, argument: Literal["weights", "clusters"]) -> bool:
    """Whether an engine's `fit` heeds an argument. Swallowing it in `**options` is not enough."""
    declared = getattr(engine, f"uses_{argument}", None)
    return argument in inspect.signature(engine.fit).parameters if declared is None else declared


@runtime_checkable
class KnowsRoles(Protocol):
    """An engine that treats the treatment or the propensity unlike the covariates."""

    def with_roles(self, *, treatment: str, propensity: str | None) -> Engine:
        """A copy for the outcome, told which columns these are. Folds have no propensity."""


@runtime_checkable
class ChecksInput(Protocol):
    """An engine that can refuse unsuitable data before any sampling starts."""

    def check(self, X: pd.DataFrame, y: pd.Series, *, family: Family) -> None:
        """Raise a `DataError` if `fit` could not use these data."""


@runtime_checkable
class FitsSubsets(Protocol):
    """An engine that saves work, such as compilation, by fitting all folds in one call."""

    def fit_subsets(
        self,
        X: pd.DataFrame,
        y: pd.Series,
        subsets: Sequence[np.ndarray],
        *,
        random_seeds: Sequence[int],
        **options: Any,
    ) -> Sequence[Fitted]:
        """One fit for each boolean mask of rows. `options` are the other arguments of `fit`.

        Any `weights` and `clusters` among them are of all the rows.
        """


@runtime_checkable
class HasPrior(Protocol):
    """An engine that can draw from its prior."""

    def prior(
        self, X: pd.DataFrame, y: pd.Series, *, family: Family, draws: int, random_seed: int
    ) -> Fitted:
        """One chain of prior draws. y may set the prior's scale, as it does in `fit`."""


@runtime_checkable
class Generative(Protocol):
    """A fitted regression that knows the whole distribution of y, for predictive checks."""

    def simulate(self, X: pd.DataFrame, *, random_seed: int) -> np.ndarray:
        """New values of y, shaped (chain, draw, row), from the same draws as `predict`."""

    def log_likelihood(self, X: pd.DataFrame, y: pd.Series) -> np.ndarray:
        """The log density of each y, shaped (chain, draw, row)."""

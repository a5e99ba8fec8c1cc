"""What an engine must do, and what more it may do.

An engine needs `fit`, and its result needs `predict`. Each further protocol here is optional,
and is detected by its method's name.

In an analysis, `X` is a frame of the covariates under the user's names. Each column is float64 or
categorical, and may hold missing values. For the outcome it also has the treatment, as 0.0 and
1.0. `y` is a float64 series with the user's name for it.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from ...runtime.processes.jobs import JobQueue

type Family = Literal["gaussian", "bernoulli"]
type Block = Callable[[slice], np.ndarray]  # A run of draws, chains end to end, to (draw, row).


class Predictor(Protocol):
    """What an engine's `fit` gives.

    It may have `problems`, a sequence of sentences about its sampling that reach the user.
    """

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """Draws of the mean of y, shaped (chain, draw, row)."""


class Engine(Protocol):
    """A regression method. It declares its `Abilities` as attributes, and may leave any out."""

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
    ) -> Predictor:
        """Regress y on X. `family` is "bernoulli" for a binary y and "gaussian" for any other."""


@runtime_checkable
class HoldsValues(Protocol):
    """Stands in for an engine with values that need no fitting."""

    @property
    def given_shape(self) -> tuple[int, ...]:
        """Chains and draws in each: (1, 1) for one value a row."""

    @property
    def given_rows(self) -> int: ...

    def given_values(self, wanted: "Wanted") -> list[np.ndarray]:
        """The checked arrays, each shaped (chain, draw, row)."""


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """Which values are asked of `HoldsValues`.

    Attributes
    ----------
    argument
        Under which the user passed them.
    outputs
        The name of each array.
    is_chance
        Whether they are probabilities.
    positions, all_rows
        Where the rows in use stood in the user's frame, and its length.
    """

    argument: str
    outputs: tuple[str, ...]
    is_chance: bool
    positions: np.ndarray
    all_rows: int


@dataclass(frozen=True, kw_only=True)
class Abilities:
    """What an engine declares of itself.

    Attributes
    ----------
    bayesian
        False if `predict` gives one point estimate, and not a posterior.
    uses_propensity
        Asks for the estimated propensity as a further column, in the outcome's fit on all rows.
    threadsafe
        Lets folds run on several threads at once.
    uses_weights
        `fit` takes survey `weights`, scaled to add up to their effective number. Naming that
        argument declares it too, but swallowing it in `**options` does not.
    uses_clusters
        Likewise, `fit` takes each row's cluster as `clusters`, and predicts the mean over them.
    samples_on
        It `SamplesOn`, and its length is not set.
    explanation
        A sentence on the method, for readers of the report.
    """

    bayesian: bool
    uses_propensity: bool
    threadsafe: bool
    uses_weights: bool
    uses_clusters: bool
    samples_on: bool
    explanation: str

    @classmethod
    def of(cls, engine: Engine | HoldsValues) -> Self:
        fit = getattr(engine, "fit", None)
        named = () if fit is None else inspect.signature(fit).parameters

        def uses(argument: str) -> bool:
            declared = getattr(engine, f"uses_{argument}", None)
            return argument in named if declared is None else declared

        explanation = getattr(engine, "explanation", "")
        return cls(
            bayesian=getattr(engine, "bayesian", True),
            uses_propensity=getattr(engine, "uses_propensity", False),
            threadsafe=getattr(engine, "threadsafe", False),
            uses_weights=uses("weights"),
            uses_clusters=uses("clusters"),
            samples_on=isinstance(engine, SamplesOn) and engine.can_be_paced,
            explanation=explanation if isinstance(explanation, str) else "",
        )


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
    ) -> Sequence[Predictor]:
        """One fit for each boolean mask of rows. `options` are the other arguments of `fit`.

        Any `weights` and `clusters` among them are of all the rows.
        """


@runtime_checkable
class QueuesChains(Protocol):
    """An engine that holds the GIL, and so needs other processes to use more than one core."""

    def queue_subsets[R](
        self,
        jobs: JobQueue,
        X: pd.DataFrame,
        y: pd.Series,
        subsets: Sequence[np.ndarray],
        *,
        random_seeds: Sequence[int],
        then: Callable[[int, Any], R],
        **options: Any,
    ) -> Sequence[Callable[[], R]]:
        """`fit_subsets` with each chain as a job. The k-th function waits for `then(k, fit)`."""


@runtime_checkable
class JoinsChains(Protocol):
    """An engine whose chains can each be a task of their own, on any worker."""

    def join_chains(self, chains: Sequence[Any]) -> Predictor:
        """Results of `fit` on the same data, as one."""


class Pace(NamedTuple):
    """How often a chain's first length has been doubled, and any `checkpoint` to go on from."""

    doublings: int = 0
    start: object = None


@runtime_checkable
class SamplesOn(Protocol):
    """An engine whose chains start short, and go on while their Monte Carlo error is too large.

    It must also be one that `JoinsChains`. The result of one chain may have a `checkpoint`.
    """

    @property
    def can_be_paced(self) -> bool:
        """False if its user has set the length."""

    def paced(self, pace: Pace) -> Engine:
        """A copy that takes twice the steps for each draw with each doubling."""


@runtime_checkable
class SharesWork(Protocol):
    """An engine that does less for each regression of a study over time, as there are many."""

    def shared_among(self, periods: int) -> Engine:
        """A copy for one of that many periods."""


@runtime_checkable
class AdaptsToMeans(Protocol):
    """An engine that, as it stands, may not suit a target other than the outcome."""

    def for_means(self) -> Engine:
        """A copy that regresses any numbers with family "gaussian", or a `DataError`."""


class FollowedTargets(Protocol):
    """What `follow` gives: a result for each target."""

    @property
    def parts(self) -> Sequence[Predictor]: ...

    def predictors(self, first: pd.DataFrame, second: pd.DataFrame) -> list[list[Block]]:
        """For each target, its mean at two versions of the same rows."""


@runtime_checkable
class FollowsTargets(Protocol):
    """An engine whose chain can have a new target at each draw.

    Over time, that is what carries the later periods' uncertainty into the plain posterior.
    """

    def follow(
        self,
        X: pd.DataFrame,
        targets: np.ndarray,
        *,
        efforts: Sequence[float],
        draws: int,
        tune: int,
        random_seed: int,
    ) -> FollowedTargets:
        """One chain for each of the `targets`, which are shaped (target, draw, row).

        With only one draw they stay fixed. `efforts` say how much each matters, from 0 to 1. It
        is given `weights` and `clusters` if `fit` takes them.
        """


@runtime_checkable
class EstimatesMemory(Protocol):
    """An engine that needs other memory than an array of every draw at every row."""

    def memory_needed(self, *, rows: int, columns: int, draws: int, threads: int) -> int:
        """A lower estimate of the peak, in bytes."""


@runtime_checkable
class HasPrior(Protocol):
    """An engine that can draw from its prior."""

    def prior(
        self, X: pd.DataFrame, y: pd.Series, *, family: Family, draws: int, random_seed: int
    ) -> Predictor:
        """One chain of prior draws. y may set the prior's scale, as it does in `fit`."""


@runtime_checkable
class PredictsInBlocks(Protocol):
    """A result that can make a few of its draws at a time, so that they need not all be held."""

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws in each."""

    def predictor(self, X: pd.DataFrame) -> Block:
        """The mean of y at these rows."""

    def predictors(self, first: pd.DataFrame, second: pd.DataFrame) -> list[Block]:
        """The same for two versions of the rows, which may share work."""


@runtime_checkable
class Generative(Protocol):
    """A fitted regression that knows the whole distribution of y, for predictive checks."""

    def simulate(self, X: pd.DataFrame, *, random_seed: int) -> np.ndarray:
        """New values of y, shaped (chain, draw, row), from the same draws as `predict`."""

    def log_likelihood(self, X: pd.DataFrame, y: pd.Series) -> np.ndarray:
        """The log density of each y, shaped (chain, draw, row)."""

"""Sampling a PyMC model quietly, on any subset of its rows, with one compilation."""

from __future__ import annotations

import logging
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .. import seeds
from ..data.messages import listing
from ..errors import DataError, require_count
from ..parallel import advance
from .inputs import Inputs, checked_weights
from .powers import kish
from .protocol import Family

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm
    import xarray as xr

_LOGGERS = ("bambi", "pymc", "pymc.sampling.forward", "pymc.stats.convergence")
# One chain is a fold's. It is short, so its R-hat is noisy, and only its mean is used.
_RHAT_LIMIT, _RHAT_LIMIT_OF_ONE_CHAIN = 1.05, 1.2
# Regression coefficients are correlated, and a few hundred steps can learn that for this many.
_DENSE_UP_TO = 40
_ATTEMPTS = 400  # Starting points to choose from.
_POOR_START = 10.0  # In log density a row, below the best of those.


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back other libraries' messages. What matters in them is found again by `problems`."""
    silenced = [logger for logger in map(logging.getLogger, _LOGGERS) if not logger.disabled]
    try:
        for logger in silenced:
            logger.disabled = True
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        for logger in silenced:
            logger.disabled = False


@dataclass(frozen=True)
class Sampled:
    """An engine that runs `pm.sample`. Its own `draws` and `tune` override those of the fit."""

    draws: int | None = field(default=None, kw_only=True)
    tune: int | None = field(default=None, kw_only=True)
    target_accept: float = field(default=0.9, kw_only=True)

    def __post_init__(self) -> None:
        if self.draws is not None:
            require_count("draws", self.draws)
        if self.tune is not None:
            require_count("tune", self.tune, least=0)
        if not 0 < self.target_accept < 1:
            raise DataError(f"target_accept is {self.target_accept}. Choose one between 0 and 1.")

    def _arguments(
        self, random_seed: Any, draws: int = 500, tune: int = 500, chains: int = 1, cores: int = 1
    ) -> dict[str, Any]:
        """Those of `pm.sample`."""
        for name, value in {"draws": draws, "chains": chains, "cores": cores}.items():
            require_count(name, value)
        require_count("tune", tune, least=0)
        return {
            "draws": draws if self.draws is None else self.draws,
            "tune": tune if self.tune is None else self.tune,
            "chains": chains,
            # Forking is unsafe beside the other nuisance's threads, and spawning compiles anew.
            "cores": 1,
            "blas_cores": None,
            "random_seed": seeds.resolve(random_seed),
            "quiet": True,
            "compute_convergence_checks": False,
            "callback": lambda **_: advance(),
        }


@dataclass(frozen=True)
class SubsetEngine(Sampled, ABC):
    """An engine that builds its model once, on all rows, for any number of folds."""

    _treatment: str | None = field(default=None, kw_only=True)

    uses_weights: ClassVar[bool] = True
    fit_subsets: ClassVar[Callable[..., Sequence[Any]]]

    def with_roles(self, *, treatment: str, propensity: str | None) -> Self:
        """A copy for the outcome, which insists that its model uses the treatment."""
        return replace(self, _treatment=treatment)

    def check(self, X: Any, y: Any, *, family: Family) -> None:
        """Refuse a model that could not be fitted, or could not predict at new rows."""
        inputs = Inputs.clean(X, y, family)
        with quiet():
            self._build(inputs, family)

    def fit(self, X: Any, y: Any, *, random_seed: Any = None, **options: Any) -> Any:
        """Sample the posterior. `options` are family, weights, draws, tune, chains and cores."""
        everyone = np.ones(len(y), bool)
        return self.fit_subsets(X, y, [everyone], random_seeds=[random_seed], **options)[0]

    @abstractmethod
    def _build(self, inputs: Inputs, family: Family) -> Any:
        """The model, checked."""


class SubsetSampler:
    """Step methods for a model that is built on all rows, but learns from only some.

    The rows and the powers of their likelihoods are inputs of the compiled density, so that all
    folds share it.
    """

    def __init__(self, model: pm.Model, target_accept: float, weights: Any = None) -> None:
        import pytensor
        from pymc.model.core import ValueGradFunction

        from ..pymc_step import BARTStep, tree_variables

        self.model, self.target_accept, self.weights = model, target_accept, weights
        self.start = model.initial_point(0)
        self.rows = pytensor.shared(np.zeros(0, np.int64))
        self.powers = pytensor.shared(np.zeros(0))
        self.tree_steps = [BARTStep([f], model=model) for f in tree_variables(model)]
        of_trees = [step.vars[0] for step in self.tree_steps]
        self.smooth = [v for v in model.continuous_value_vars if v not in of_trees]
        if not self.smooth:
            return
        (by_row,) = model.logp(model.observed_RVs, sum=False)
        likelihood = (self.powers * by_row[self.rows]).sum()
        density = model.logp(model.free_RVs + model.potentials) + likelihood
        others = {v: self.start[v.name] for v in model.value_vars if v not in self.smooth}
        self.gradient = ValueGradFunction(
            [density], self.smooth, others, model=model, initial_point=self.start, ravel_inputs=True
        )
        self.gradient.set_extra_values(self.start)

    def sample(
        self, run: Callable[..., xr.DataTree], subset: np.ndarray, arguments: dict[str, Any]
    ) -> xr.DataTree:
        """The posterior given a mask of rows. `run` is `pm.sample`, or passes its arguments on."""
        starts = self._starts(len(subset), arguments["chains"], arguments["random_seed"])
        self._learn_from(kish(checked_weights(self.weights, len(subset)) * subset))
        steps = self.tree_steps + ([self._nuts()] if self.smooth else [])
        with self.model:
            idata = run(step=steps, initvals=starts, **arguments)
        require_finished(idata, arguments)
        return idata

    def _learn_from(self, powers: np.ndarray) -> None:
        self.rows.set_value(np.flatnonzero(powers))
        self.powers.set_value(powers[powers > 0])
        for step in self.tree_steps:
            step.powers = powers

    def _starts(self, rows: int, chains: int, seed: int) -> list[dict[str, Any]] | None:
        """A point of its own for each chain, so that R-hat can tell if they fail to meet."""
        if not self.smooth:
            return None
        import pytensor.tensor as pt

        self._learn_from(np.ones(rows))  # PyMC checks a start at every row.
        names = [variable.name for variable in self.smooth]
        starts = []
        for chain in range(chains):
            rng = seeds.generator(seed, seeds.Stream.CHAIN, chain)
            points = [self._jittered(names, rng, attempt) for attempt in range(_ATTEMPTS)]
            densities = np.array([self._density(point) for point in points])
            if not np.isfinite(densities).any():
                raise DataError(
                    f"No starting point of {_ATTEMPTS} tried gives the model a finite density. "
                    "Check that the family suits the outcome's range, or choose a link, such as "
                    "'log', or priors that keep its mean in range."
                )
            # A start that is absurdly bad would waste the tuning.
            start = points[np.argmax(densities >= densities.max() - _POOR_START * rows)]
            starts.append({name: pt.constant(value) for name, value in start.items()})
        return starts

    def _jittered(
        self, names: list[str], rng: np.random.Generator, attempt: int
    ) -> dict[str, np.ndarray]:
        """Later attempts move most parameters far less, as an inverse link needs of slopes."""
        point = {}
        for name in names:
            shrink = 10 ** -(rng.random() * min(attempt / 4, 8))
            point[name] = self.start[name] + shrink * rng.uniform(-1, 1, self.start[name].shape)
        return point

    def _density(self, point: dict[str, np.ndarray]) -> float:
        """The log density, or minus infinity where NUTS could not start."""
        value, slope = self.gradient(np.concatenate([np.ravel(v) for v in point.values()]))
        return float(value) if np.isfinite(value) and np.isfinite(slope).all() else -np.inf

    def _nuts(self) -> pm.NUTS:
        import pymc as pm
        from pymc.step_methods.hmc import quadpotential

        mean = np.concatenate([self.start[v.name].ravel() for v in self.smooth])
        size = len(mean)
        potential: quadpotential.QuadPotential
        if size <= _DENSE_UP_TO:
            potential = quadpotential.QuadPotentialFullAdapt(size, mean, np.eye(size), 10)
        else:
            potential = quadpotential.QuadPotentialDiagAdapt(size, mean, np.ones(size), 10)
        return pm.NUTS(
            self.smooth,
            model=self.model,
            potential=potential,
            target_accept=self.target_accept,
            logp_dlogp_func=self.gradient,
            initial_point=self.start,
        )


def require_finished(idata: xr.DataTree, arguments: dict[str, Any]) -> None:
    """PyMC answers an interrupt by returning what it has, but the whole analysis should stop."""
    if shape_of(idata) != (arguments["chains"], arguments["draws"]):
        raise KeyboardInterrupt


def shape_of(idata: xr.DataTree) -> tuple[int, int]:
    """Chains, and draws in each."""
    sizes = idata["posterior"].sizes
    return sizes["chain"], sizes["draw"]


def problems(idata: xr.DataTree, names: Collection[str]) -> tuple[str, ...]:
    """Sentences on divergences, and on those of the named variables that have not converged."""
    from arviz_stats.base import array_stats

    found = []
    chains, draws = shape_of(idata)
    stats = idata["sample_stats"]
    if "diverging" in stats and (diverged := int(stats["diverging"].sum())):
        found.append(
            f"{diverged:,} of {chains * draws:,} draws diverged. Raise the engine's target_accept, "
            "or choose firmer priors."
        )
    rhats = {}
    for name in names if draws >= 8 else ():
        values = idata["posterior"][name].to_numpy().reshape(chains, draws, -1)
        if chains == 1:
            values = values[0, : draws // 2 * 2].reshape(2, draws // 2, -1)
        rhats[name] = np.nanmax(array_stats.rhat(values, chain_axis=0, draw_axis=1), initial=1)
    limit = _RHAT_LIMIT if chains > 1 else _RHAT_LIMIT_OF_ONE_CHAIN
    if poor := [name for name, rhat in rhats.items() if rhat > limit]:
        found.append(
            f"R-hat reaches {max(rhats.values()):.2f} for {listing(poor)}. Raise tune and draws, "
            "or simplify the model."
        )
    return tuple(found)


def numpy_function(inputs: list[Any], output: Any, random_seed: int | None = None) -> Any:
    """A graph as a function that runs on NumPy, which is quicker than compiling it for one use."""
    import pymc as pm

    return pm.compile(
        inputs, output, random_seed=random_seed, mode="FAST_COMPILE", on_unused_input="ignore"
    )


def mean_of(distribution: Any) -> Any:
    """The expectation of a PyMC variable given its parameters, or None if PyMC cannot say."""
    from pymc.distributions.moments.means import mean
    from pymc.exceptions import UndefinedMomentException

    try:
        return mean(distribution)
    except (NotImplementedError, UndefinedMomentException):
        return None


def prior_as_posterior(idata: xr.DataTree) -> xr.DataTree:
    """Prior draws in the place where predictions look for draws."""
    import xarray as xr

    return xr.DataTree.from_dict({"posterior": idata["prior"].to_dataset()})


def require_likelihood_of(y: pd.Series, likelihood: Any) -> None:
    """Refuse a likelihood that observes anything else, as one for counts would after rounding."""
    observed = numpy_function([], likelihood.tag.observations)()
    if not np.array_equal(observed, y):
        raise DataError(
            f"The likelihood must observe {y.name!r} as it is, so that effects are on its scale. "
            "Do not transform it, and use a likelihood for counts with whole numbers only."
        )

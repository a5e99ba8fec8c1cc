"""What the engines that run `pm.sample` have in common."""

import logging
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NoReturn, Protocol, Self

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from ... import seeds
from ...data.frames import Tabular
from ...errors import DataError, require_count
from ...parallel import advance
from ...seeds import Seed
from ..inputs import Inputs, checked_weights
from ..powers import kish
from ..protocol import Family
from . import traces
from .sampler import SubsetSampler

_LOGGERS = ("bambi", "pymc", "pymc.sampling.forward", "pymc.stats.convergence")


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

    def for_means(self) -> NoReturn:
        raise DataError(
            f"{self!r} cannot be the outcome_model over several periods. Its likelihood describes "
            "the outcome, but each earlier period regresses several other quantities, whose values "
            "change with every draw. Use bi.BART or a scikit-learn estimator there. It can still "
            "be the propensity_model or the dropout_model."
        )

    def _arguments(
        self, random_seed: Seed, draws: int = 500, tune: int = 500, chains: int = 1, cores: int = 1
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


class Built[Result: Trace](Protocol):
    """A model on all rows, checked and ready to sample."""

    @property
    def pymc_model(self) -> pm.Model: ...

    def sample(self, **arguments: Any) -> xr.DataTree:
        """`pm.sample`, or what passes its arguments on to that."""

    def posterior(self, idata: xr.DataTree, informing: np.ndarray) -> Result:
        """The result of a sample, which learnt from a mask of the rows."""

    def prior(self, draws: int, seed: int) -> Result:
        """One chain of independent draws from the prior."""


@dataclass(frozen=True)
class SubsetEngine[Result: Trace](Sampled, ABC):
    """An engine that builds its model once, on all rows, for any number of folds."""

    _treatment: str | None = field(default=None, kw_only=True)

    uses_weights: ClassVar[bool] = True

    def with_roles(self, *, treatment: str, propensity: str | None) -> Self:
        """A copy for the outcome, which insists that its model uses the treatment."""
        return replace(self, _treatment=treatment)

    def check(self, X: Tabular, y: ArrayLike, *, family: Family) -> None:
        """Refuse a model that could not be fitted, or could not predict at new rows."""
        inputs = Inputs.clean(X, y, family)
        with quiet():
            self._build(inputs, family)

    def fit(self, X: Tabular, y: ArrayLike, *, random_seed: Seed = None, **options: Any) -> Result:
        """Sample the posterior. `options` are family, weights, draws, tune, chains and cores."""
        everyone = np.ones(np.shape(y)[:1], bool)
        return self.fit_subsets(X, y, [everyone], random_seeds=[random_seed], **options)[0]

    def fit_subsets(
        self,
        X: Tabular,
        y: ArrayLike,
        subsets: Sequence[np.ndarray],
        *,
        random_seeds: Sequence[Seed],
        family: Family = "gaussian",
        weights: ArrayLike | None = None,
        **options: int,
    ) -> list[Result]:
        """One fit for each mask of rows. All share the levels, knots and priors of the whole."""
        inputs = Inputs.clean(X, y, family)
        counted = checked_weights(weights, len(inputs.y)) > 0
        with quiet():
            built = self._build(inputs, family)
            sampler = SubsetSampler(built.pymc_model, self.target_accept, weights)
            fits = []
            for subset, seed in zip(subsets, random_seeds, strict=True):
                idata = sampler.sample(built.sample, subset, self._arguments(seed, **options))
                powers = kish(checked_weights(weights, len(subset)) * subset)
                fits.append(replace(built.posterior(idata, subset & counted), _powers=powers))
        return fits

    def prior(
        self,
        X: Tabular,
        y: ArrayLike,
        *,
        family: Family = "gaussian",
        draws: int = 500,
        random_seed: Seed = None,
    ) -> Result:
        """Independent draws from the prior."""
        inputs = Inputs.clean(X, y, family)
        with quiet():
            return self._build(inputs, family).prior(draws, seeds.resolve(random_seed))

    @abstractmethod
    def _build(self, inputs: Inputs, family: Family) -> Built[Result]: ...


@dataclass(frozen=True, repr=False)
class Trace:
    """The draws of a model, and sentences on any trouble in sampling them."""

    idata: xr.DataTree
    problems: tuple[str, ...]
    _powers: np.ndarray | float = field(default=1.0, kw_only=True)

    def _with(self, log_prior: xr.Dataset, name: str, log_likelihood: np.ndarray) -> xr.DataTree:
        """A copy of `idata` with both densities. Rows count as they did in the sampling."""
        idata, (chain, draw) = (
            self.idata.copy(),
            (self.idata["posterior"][k] for k in ("chain", "draw")),
        )
        powers = np.broadcast_to(self._powers, log_likelihood.shape[-1])
        values = log_likelihood[..., powers > 0] * powers[powers > 0]
        by_row = xr.DataArray(values, {"chain": chain, "draw": draw}, ("chain", "draw", "row"))
        idata["log_likelihood"], idata["log_prior"] = xr.Dataset({name: by_row}), log_prior
        return idata

    def _shown(self, *about: str) -> str:
        size = "{} chains of {} draws".format(*traces.shape_of(self.idata))
        return f"<{type(self).__name__}: {', '.join([*about, size])}>"

"""Any PyMC model as an engine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import seeds
from ..errors import DataError
from . import sampling
from .inputs import Inputs, checked_target
from .protocol import Family
from .pymc_data import ModelData
from .sampling import SubsetEngine, SubsetSampler, quiet

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from .pymc_graph import Graph


@dataclass(frozen=True, repr=False)
class PyMC(SubsetEngine):
    """A PyMC model of the treatment or of the outcome.

    Parameters
    ----------
    build
        A function that is called inside an open `pm.Model`, and adds priors and one likelihood
        with `observed=data.y`. Its argument gives `data[name]`, `data.levels(name)`,
        `data.matrix()` and, for a `BARTVariable`, `data.columns()`. If PyMC does not know the
        likelihood's mean, the function must return it.
    uses_propensity
        Give the outcome's model the estimated propensity as one more of `data.covariates`, when
        it is fitted on all rows. Folds do not have it.
    draws, tune
        In place of those of the fit.
    target_accept
        Of NUTS. Raise it if draws diverge.

    Examples
    --------
    >>> import pymc as pm, bayes_incremental as bi
    >>> def logistic(data):
    ...     X = data.matrix()
    ...     slopes = pm.Normal("slopes", 0, 1, shape=X.shape[1])
    ...     pm.Bernoulli("a", logit_p=pm.Normal("intercept", 0, 2) + X @ slopes, observed=data.y)
    >>> model = bi.Model(
    ...     bi.load_data("nhefs"), "wt82_71", "qsmk", ["age", "sex"],
    ...     propensity_model=bi.PyMC(logistic),
    ... )
    """

    build: Callable[[ModelData], Any]
    uses_propensity: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.build) or hasattr(self.build, "free_RVs"):
            raise DataError(
                f"build is a {type(self.build).__name__}. Pass a function that takes the data and "
                "adds variables to the open model."
            )

    def __repr__(self) -> str:
        function = getattr(self.build, "func", self.build)
        return f"PyMC({getattr(function, '__name__', type(function).__name__)})"

    def fit_subsets(
        self,
        X: Any,
        y: Any,
        subsets: Sequence[np.ndarray],
        *,
        random_seeds: Sequence[Any],
        family: Family = "gaussian",
        weights: Any = None,
        **options: int,
    ) -> list[FittedPyMC]:
        """One fit for each mask of rows. The model is built once, on all of them."""
        inputs = Inputs.clean(X, y, family)
        with quiet():
            import pymc as pm

            graph = self._build(inputs, family)
            sampler = SubsetSampler(graph.model, self.target_accept, weights)
            names = [rv.name for rv in graph.parameters]
            fits = []
            for subset, seed in zip(subsets, random_seeds, strict=True):
                idata = sampler.sample(pm.sample, subset, self._arguments(seed, **options))
                fits.append(FittedPyMC(graph, idata, sampling.problems(idata, names)))
        return fits

    def prior(
        self,
        X: Any,
        y: Any,
        *,
        family: Family = "gaussian",
        draws: int = 500,
        random_seed: Any = None,
    ) -> FittedPyMC:
        """Independent draws from the prior."""
        inputs = Inputs.clean(X, y, family)
        with quiet():
            import pymc as pm
            import xarray as xr

            graph = self._build(inputs, family)
            rng = np.random.default_rng(seeds.resolve(random_seed))
            values = (
                pm.draw(graph.parameters, draws, rng, mode="FAST_COMPILE")
                if graph.parameters
                else []
            )
            posterior = xr.Dataset(coords={"chain": [0], "draw": np.arange(draws)})
            for rv, drawn in zip(graph.parameters, values, strict=True):
                dims = ["chain", "draw", *(f"{rv.name}_dim_{k}" for k in range(rv.ndim))]
                posterior[rv.name] = dims, drawn[None, None] if draws == 1 else drawn[None]
            stats = xr.Dataset()
            for f in graph.trees:
                op = f.owner.op
                stats[op.statistic] = ("chain", "draw"), [op.prior_texts(draws, rng)]
            idata = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})
        return FittedPyMC(graph, idata, ())

    def _build(self, inputs: Inputs, family: Family) -> Graph:
        from .pymc_graph import Graph

        return Graph(self.build, inputs, family, self._treatment)


@dataclass(frozen=True, repr=False)
class FittedPyMC:
    """A PyMC model's draws. `model` and `idata` are PyMC's own, for use with PyMC and ArviZ."""

    _graph: Graph
    idata: xr.DataTree
    problems: tuple[str, ...]

    def __repr__(self) -> str:
        chains, draws = sampling.shape_of(self.idata)
        return f"<FittedPyMC: {chains} chains of {draws} draws>"

    @property
    def model(self) -> pm.Model:
        return self._graph.model

    def predict(self, X: Any) -> np.ndarray:
        """Draws of the mean of y, shaped (chain, draw, row)."""
        return self._evaluate(self._graph.mean, X)

    def simulate(self, X: Any, *, random_seed: int) -> np.ndarray:
        """New values of y, shaped (chain, draw, row)."""
        return self._evaluate(self._graph.outcome, X, random_seed=random_seed)

    def log_likelihood(self, X: Any, y: Any) -> np.ndarray:
        """The log density of each y, shaped (chain, draw, row)."""
        import pymc as pm

        values = checked_target(y, len(y), "gaussian").astype(self._graph.likelihood.dtype)
        return self._evaluate(self._graph.outcome, X, then=partial(pm.logp, value=values))

    def _evaluate(self, expression: Callable[[int], Any], X: Any, **options: Any) -> np.ndarray:
        graph, rows = self._graph, self._graph.inputs.new_rows(X)
        draws: dict[Any, Any] = {
            rv: np.concatenate(self.idata["posterior"][rv.name].to_numpy())
            for rv in graph.parameters
        }
        draws |= {f: partial(f.owner.op.predict, self.idata) for f in graph.trees}
        with quiet():
            values = graph.evaluate(expression(len(rows)), rows, draws, **options)
        return values.reshape(*sampling.shape_of(self.idata), len(rows))

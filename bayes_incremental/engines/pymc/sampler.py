"""Sampling a PyMC model on any subset of its rows, with one compilation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike
from pymc.model.core import ValueGradFunction
from pymc.step_methods.hmc import quadpotential

from ... import seeds
from ...errors import DataError
from ...pymc_step import BARTStep, tree_variables
from ..inputs import checked_weights
from ..powers import kish
from .traces import require_finished

# Regression coefficients are correlated, and a few hundred steps can learn that for this many.
_DENSE_UP_TO = 40
_ATTEMPTS = 400  # Starting points to choose from.
_POOR_START = 10.0  # In log density a row, below the best of those.


class SubsetSampler:
    """Step methods for a model that is built on all rows, but learns from only some.

    The rows and the powers of their likelihoods are inputs of the compiled density, so that all
    folds share it.
    """

    def __init__(self, model: pm.Model, target_accept: float, weights: ArrayLike | None) -> None:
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

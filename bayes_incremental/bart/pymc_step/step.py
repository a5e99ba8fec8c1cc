"""The step method: sweeps over the trees, given the rest of the model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pymc.sampling import mcmc
from pymc.step_methods.compound import BlockedStep, Competence
from pymc.util import get_value_vars_from_user_vars

from ...errors import DataError
from .. import Chain
from .likelihood import Likelihood
from .variable import TreesOp, to_text


class BARTStep(BlockedStep):
    """Updates one `BARTVariable`. `pm.sample` chooses this step by itself.

    Each kept draw's trees are recorded in `sample_stats`. Each row's likelihood is raised to its
    entry in `powers`, so the trees learn nothing from a row where that is 0.
    """

    name = "bart_variable"
    default_blocked = False

    def __init__(
        self, vars: Any, *, model: pm.Model | None = None, rng: Any = None, **_: Any
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = get_value_vars_from_user_vars(vars, model)
        f = model.values_to_rvs[self.vars[0]]
        self.op = f.owner.op
        X = self.op.covariates(f).eval(mode="FAST_COMPILE")
        if not np.array_equal(X, self.op.trees.X, equal_nan=True):
            raise DataError(f"The X of {f.name!r} has changed. Build the model anew to fit it.")
        self.likelihood = Likelihood(f, model)
        self.powers = np.ones(len(X))
        self.stats_dtypes = [{self.op.statistic: object}]
        self.stats_dtypes_shapes: dict[str, Any] = {self.op.statistic: (object, [])}
        self.rng, self.tune = np.random.default_rng(rng), True
        self._chain: Chain | None = None

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        is_trees = isinstance(getattr(var.owner, "op", None), TreesOp)
        return Competence.IDEAL if is_trees else Competence.INCOMPATIBLE

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        trees, likelihood = self.op.trees, self.likelihood
        self._rows = (self.powers > 0) & (likelihood.weight != 0)
        weight, y = likelihood.weight[self._rows], likelihood.y[self._rows]
        # The chain's trees are on the scale of the linear predictor, which a probit fixes.
        self._size = abs(likelihood.weight).max() * trees.sigma
        self._unit = 1.0 if likelihood.is_probit else self._size
        prior = replace(trees.prior, scale=self._size / self._unit)
        if prior.sparse_from is not None:
            # The trees first need time to find the covariates that matter.
            prior = replace(prior, sparse_from=tune * trees.sweeps // 4)
        codes = trees.bins.codes(trees.X[self._rows].T)
        target, offset = np.zeros(len(y)), None
        if likelihood.is_probit:
            target, offset = np.where(weight > 0, y, 1 - y), 0.0
        powers = self.powers[self._rows]
        self._chain = Chain(trees.bins, codes, target, prior, self.rng, offset, powers=powers)
        self._codes = trees.bins.codes(trees.X.T)
        self.tune = tune > 0

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        if self._chain is None:
            self.setup_chain(self.rng, 0, 0)
        chain, trees, likelihood = self._chain, self.op.trees, self.likelihood
        assert chain is not None
        offset, sigma = likelihood.at(point)
        offset = offset + likelihood.weight * trees.mu
        sign = np.sign(likelihood.weight)
        if likelihood.is_probit:
            chain.set_probit_offset((sign * offset)[self._rows])
        else:
            chain.set_target((sign * (likelihood.y - offset))[self._rows] / self._unit)
            chain.sigma = sigma / self._unit
        forest, _ = chain.sample(1, trees.sweeps)
        forest = replace(forest, values=forest.values * np.float32(self._unit / self._size))
        f = trees.mu + trees.sigma * forest.predict(self._codes)[0, : len(sign)].astype(float)
        text = "" if self.tune else to_text(forest)
        return point | {self.vars[0].name: f}, [{self.op.statistic: text}]


# In a tie PyMC takes the first, and NUTS may also claim a variable that has a gradient.
mcmc.STEP_METHODS.insert(0, BARTStep)

"""The variable that users put in a model, and its predictions at new rows."""

import json
import math
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from ...data import Encoder
from ...data.frames import Tabular
from ...data.matrices import TreeColumns, as_codes, level_counts
from ...errors import DataError, require_count
from .. import Bins, Forest, TreePrior, sample_prior


@dataclass(frozen=True, eq=False)
class Trees:
    """A variable's data and prior. Its value is `mu + sigma * (the sum of trees)`."""

    X: np.ndarray
    encoder: Encoder | None
    bins: Bins
    prior: TreePrior
    mu: float
    sigma: float
    sweeps: int

    def values(self, forest: Forest, X: np.ndarray) -> np.ndarray:
        """The variable at the rows of X, shaped (draw, row)."""
        sums = forest.predict(self.bins.codes(X.T))[:, : len(X)]
        return self.mu + self.sigma * sums.astype(float)


class TreesOp(RandomVariable):
    """The graph's node for a `BARTVariable`."""

    name = "BARTVariable"
    signature = "(n,p)->(n)"
    dtype = "float64"
    _print_name = ("BART", "\\operatorname{BART}")
    __props__ = (*RandomVariable.__props__, "trees", "statistic")  # type: ignore[assignment]

    def __init__(self, trees: Trees, statistic: str, **properties: Any) -> None:
        super().__init__(**properties)
        self.trees, self.statistic = trees, statistic

    def covariates(self, f: pt.TensorVariable) -> Variable:
        """The X of the variable f."""
        return self.dist_params(f.owner)[0]

    def rng_fn(
        self, rng: np.random.Generator, X: np.ndarray, size: Sequence[int] | None
    ) -> np.ndarray:
        if not np.array_equal(X, self.trees.X, equal_nan=True):
            raise DataError(
                "PyMC would draw a BARTVariable at new rows from its prior, not its posterior. "
                "Use BARTVariable.predict(f, idata, X)."
            )
        shape = () if size is None else tuple(size)
        forest, _ = sample_prior(self.trees.bins, self.trees.prior, math.prod(shape), rng)
        return self.trees.values(forest, X).reshape(*shape, len(X))

    def prior_texts(self, draws: int, rng: np.random.Generator) -> list[str]:
        """Draws from the prior, as the step method would record them."""
        trees = self.trees
        return [to_text(sample_prior(trees.bins, trees.prior, 1, rng)[0]) for _ in range(draws)]

    def predict(self, idata: xr.DataTree, X: np.ndarray) -> np.ndarray:
        """The recorded trees at the rows of a matrix, chains end to end: (draw, row)."""
        if "sample_stats" not in idata.children or self.statistic not in idata["sample_stats"]:
            raise DataError(
                f"The trace has no {self.statistic!r} in sample_stats, where the trees are kept. "
                "Pass all of what pm.sample returned."
            )
        texts = idata["sample_stats"][self.statistic].transpose("chain", "draw", ...).to_numpy()
        forest = Forest.join([from_text(text) for text in texts.ravel()])
        forest.check(len(self.trees.bins.column))
        return self.trees.values(forest, X)


@_logprob.register(TreesOp)
def _flat(
    op: TreesOp, values: Sequence[pt.TensorVariable], *inputs: object, **kwargs: object
) -> pt.TensorVariable:
    # The prior has no parameter in the model, so to every other step it is a constant.
    return pt.zeros_like(values[0]).sum()


@_support_point.register(TreesOp)
def _start(op: TreesOp, f: pt.TensorVariable, *inputs: object) -> pt.TensorVariable:
    return pt.full(f.shape, op.trees.mu, dtype="float64")


def tree_variables(model: pm.Model) -> list[pt.TensorVariable]:
    """A model's `BARTVariable`s."""
    return [rv for rv in model.free_RVs if isinstance(rv.owner.op, TreesOp)]


class BARTVariable:
    """A sum of regression trees in a PyMC model, with one value for each row of X.

    The likelihood must be `pm.Normal` with one sigma, or `pm.Bernoulli` with
    `p=pm.math.invprobit(...)`. Its mean, or the probit's argument, is this variable plus any other
    terms. The variable may be multiplied by 0s and 1s, such as a treatment.

    Parameters
    ----------
    name
        The variable's name in the model.
    X
        A frame or a matrix, or `data.columns()` in `bi.PyMC`. It may hold categories and missing
        values.
    mu, sigma
        Numbers: the prior mean and standard deviation of the value at any row. For an outcome,
        `y.mean()` and `y.std()` serve. For a probit, 0 and 1.
    trees, alpha, beta, smooth, sparse, adaptive_scale
        As in `bi.BART`. With `smooth=True`, 50 trees are enough.
    sweeps
        How many sweeps over all the trees each step of `pm.sample` makes.
    dims
        The name of the rows' dimension.

    References
    ----------
    Chipman, George and McCulloch (2010).

    Examples
    --------
    >>> import numpy as np, pymc as pm, bayes_incremental as bi
    >>> X = np.linspace(0, 1, 200)[:, None]
    >>> with pm.Model():
    ...     f = bi.BARTVariable("f", X, mu=5, sigma=3)
    ...     y = pm.Normal("y", f, 0.5, observed=10 * X[:, 0])
    ...     idata = pm.sample(50, tune=50, chains=1, quiet=True, random_seed=0)
    >>> bi.BARTVariable.predict(f, idata, [[0.2], [0.7]]).mean(axis=(0, 1)).round()
    array([2., 7.])
    """

    def __new__(
        cls,
        name: str,
        X: Tabular | TreeColumns | pt.TensorVariable,
        *,
        sigma: float,
        mu: float = 0.0,
        trees: int = 200,
        alpha: float = 0.95,
        beta: float = 2.0,
        smooth: bool = False,
        sparse: bool = False,
        adaptive_scale: bool = True,
        sweeps: int = 5,
        dims: str | None = None,
    ) -> Any:
        require_count("trees", trees)
        require_count("sweeps", sweeps)
        if not all(isinstance(v, Real) and math.isfinite(v) for v in (mu, sigma, alpha, beta)):
            raise DataError(f"mu, sigma, alpha and beta of {name!r} must be plain finite numbers.")
        if not (sigma > 0 and 0 < alpha < 1 and beta >= 0):
            raise DataError(
                f"{name!r} has sigma={sigma}, alpha={alpha} and beta={beta}. Choose sigma above 0, "
                "alpha between 0 and 1, and beta of at least 0."
            )
        model = pm.modelcontext(None)
        matrix, levels, encoder = _covariates(X)
        if set(ancestors([matrix])) & set(model.basic_RVs):
            raise DataError(f"The X of {name!r} depends on a random variable. Pass data only.")
        values = matrix.eval(mode="FAST_COMPILE")
        prior = TreePrior(
            trees,
            1.0,
            alpha,
            beta,
            scale_df=3.0 if adaptive_scale else math.inf,
            sparse_from=0 if sparse else None,
            smooth=smooth,
        )
        bins = Bins.learn(values.T, levels)
        spec = Trees(values.copy(), encoder, bins, prior, float(mu), float(sigma), sweeps)
        op = TreesOp(spec, f"{model.name_for(name)}_trees")
        _, f = op(matrix, rng=pt.random.shared_rng(seed=None), return_next_rng=True)
        return model.register_rv(f, name, dims=dims)

    @staticmethod
    def predict(f: pt.TensorVariable, idata: xr.DataTree, X: Tabular) -> np.ndarray:
        """Draws of a variable at new rows.

        Parameters
        ----------
        f
            The `BARTVariable`.
        idata
            All that `pm.sample` returned.
        X
            The rows, in the form of the variable's own X.

        Returns
        -------
        numpy.ndarray
            Shaped (chain, draw, row), and paired with the draws in `idata`.
        """
        op = getattr(getattr(f, "owner", None), "op", None)
        if not isinstance(op, TreesOp):
            raise DataError(f"{f!r} is not a BARTVariable. Pass the variable, or model[name].")
        encoder, width = op.trees.encoder, op.trees.X.shape[1]
        matrix = np.asarray(X, float) if encoder is None else as_codes(encoder.transform(X))
        if matrix.shape[1:] != (width,):
            raise DataError(f"X has shape {matrix.shape}. Pass a matrix with {width} columns.")
        values = op.predict(idata, matrix)
        return values.reshape(idata["sample_stats"].sizes["chain"], -1, len(matrix))


def _covariates(
    X: Tabular | TreeColumns | pt.TensorVariable,
) -> tuple[pt.TensorVariable, np.ndarray | None, Encoder | None]:
    if isinstance(X, TreeColumns):
        return X.matrix, X.levels, X.encoder
    if isinstance(X, pt.TensorVariable):
        if X.ndim != 2:
            raise DataError(f"X has {X.ndim} dimensions. Pass a matrix, with a row for each y.")
        return X.astype("float64"), None, None
    encoder = Encoder.learn(X)
    frame = encoder.transform(X)
    return pt.constant(as_codes(frame)), level_counts(frame), encoder


def to_text(forest: Forest) -> str:
    """One draw as text, which a trace can hold and save: each array's type, shape and bytes."""
    arrays = (getattr(forest, field.name) for field in fields(forest))
    return json.dumps([[a.dtype.str, a.shape, b64encode(a.tobytes()).decode()] for a in arrays])


def from_text(text: str) -> Forest:
    """The inverse of `to_text`."""
    parts = json.loads(text)
    return Forest(
        *(np.frombuffer(b64decode(data), kind).reshape(shape) for kind, shape, data in parts)
    )

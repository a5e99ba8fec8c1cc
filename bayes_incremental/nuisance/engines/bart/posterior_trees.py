"""BART's posterior, on frames and on the outcome's own scale."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ....bart import Bins, Checkpoint, Forest
from ....bart.noise import learning
from ....bart.noise.distribution import Distribution
from ....bart.noise.learning import NoiseSample
from ....data import Encoder
from ....data.frames import Tabular
from ....data.matrices import coded, level_counts
from ....data.messages import count
from ....errors import DataError
from ..protocol import Block, Family

_PAIRED_DRAWS = 64


class _LastSums(threading.local):
    """Each thread's latest sums of the shared trees. A pickled copy starts empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _LastSums, ()


@dataclass(frozen=True, repr=False)
class FittedBART:
    """BART's posterior. The mean of y is `offset + scale * trees`, through a probit if binary.

    `sigma` holds draws of the noise's standard deviation, shaped (chain, draw). `noise` is y's
    distribution about its mean, or the rows to learn that from. It is None for normal or binary y.

    Examples
    --------
    >>> bi.BART(20).fit(data[["age"]], data["wt82_71"], draws=10, tune=20).sigma.shape
    (1, 10)
    """

    encoder: Encoder
    bins: Bins
    forest: Forest
    family: Family
    offset: float
    scale: float
    sigma: np.ndarray
    noise: Distribution | NoiseSample | None = None
    checkpoint: Checkpoint | None = None  # Where one chain stopped, if it may be resumed.

    def __repr__(self) -> str:
        chains, draws = self.sigma.shape
        trees = self.forest.sizes.shape[1]
        sizes = f"{count(trees, 'tree')}, {count(chains, 'chain')} of {count(draws, 'draw')}"
        return f"<FittedBART: {self.family}, {sizes}>"

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws in each."""
        return self.sigma.shape[0], self.sigma.shape[1]

    @cached_property
    def distribution(self) -> Distribution | None:
        """The distribution of y about its mean, learnt on first use. None if normal or binary."""
        if not isinstance(rows := self.noise, NoiseSample):
            return rows
        codes, size, draws = self.bins.codes(rows.columns), len(rows.y), len(self.forest)
        picks = np.unique(np.linspace(0, draws - 1, _PAIRED_DRAWS).astype(int))
        sums = np.vstack([self.forest.predict(codes, slice(k, k + 1)) for k in picks])
        means = self._rescaled(sums[:, :size])
        own = means[np.arange(size) % len(picks), np.arange(size)]
        return learning.learn(rows, own, means.mean(axis=0), draws)

    @classmethod
    def join(cls, fits: Sequence[Self]) -> Self:
        """Chains fitted apart on the same rows, as one.

        Their targets may differ, and only some may have cluster intercepts, which add a tree.
        """
        forest = Forest.join([fit._forest_in_units_of(fits[0]) for fit in fits])
        sigma = np.concatenate([fit.sigma for fit in fits])
        return replace(fits[0], forest=forest, sigma=sigma, checkpoint=None)

    def _forest_in_units_of(self, other: Self) -> Forest:
        if not np.array_equal(self.bins.edges, other.bins.edges):
            raise ValueError("These chains were fitted on different rows, so cannot be joined.")
        if (self.offset, self.scale) == (other.offset, other.scale):
            return self.forest
        per_unit = np.full(len(self.forest), 1 / other.scale)
        return self.forest.rescaled(self.scale * per_unit, (self.offset - other.offset) * per_unit)

    def predict(self, X: Tabular) -> np.ndarray:
        """Draws of the mean of y, in the order of the model's own draws.

        Parameters
        ----------
        X
            The rows, with the columns that the model was fitted on.

        Returns
        -------
        numpy.ndarray
            Shaped (chain, draw, row).

        Examples
        --------
        >>> fit.propensity_fit.predict(data.head()).shape
        (2, 50, 5)
        """
        return self.predictor(X)(slice(None)).reshape(*self.sigma.shape, -1)

    def predictor(self, X: Tabular) -> Block:
        """A function from a run of draws, chains end to end, to means shaped (draw, row)."""
        latent = self._latent(X)
        return lambda draws: self._mean(latent(draws))

    def predictors(self, first: Tabular, second: Tabular, *others: Tabular) -> list[Block]:
        """A `predictor` for each of several versions of the same rows.

        Trees on which the versions agree are summed once, if a thread asks all for the same draws.
        """
        versions, rows = zip(*map(self._codes, (first, second, *others)), strict=True)
        return self._paired(versions, rows[0])

    def _paired(self, versions: Sequence[np.ndarray], rows: int) -> list[Block]:
        codes = versions[0]
        differ = np.any([(codes != other).any(axis=1) for other in versions[1:]], axis=0)
        differing = self.forest.uses(np.flatnonzero(differ))
        alike, last = ~differing, _LastSums()

        def predict(own: np.ndarray, draws: slice) -> np.ndarray:
            if getattr(last, "draws", None) != draws:
                last.sums, last.draws = self.forest.predict(codes, draws, alike), draws
            sums = self.forest.predict(own, draws, differing) + last.sums
            return self._mean(self._rescaled(sums[:, :rows]))

        return [partial(predict, own) for own in versions]

    def simulate(self, X: Tabular, *, random_seed: int) -> np.ndarray:
        """New values of y, one from each draw.

        Parameters
        ----------
        X
            The rows, with the columns that the model was fitted on.
        random_seed
            The same seed gives the same draws.

        Returns
        -------
        numpy.ndarray
            Shaped (chain, draw, row).

        Examples
        --------
        >>> fit.propensity_fit.simulate(data.head(), random_seed=1).shape
        (2, 50, 5)
        """
        mean, rng = self.predict(X), np.random.default_rng(random_seed)
        if self.family == "bernoulli":
            return (rng.random(mean.shape) < mean).astype(float)
        if self.distribution is None:
            return rng.normal(mean, self.sigma[..., None])
        columns, _ = as_columns(self.encoder, X)
        return self.distribution.simulate(columns, np.concatenate(mean), rng).reshape(mean.shape)

    def log_likelihood(self, X: Tabular, y: ArrayLike) -> np.ndarray:
        """The log density or probability of each y, under each draw.

        Parameters
        ----------
        X
            The rows, with the columns that the model was fitted on.
        y
            A value for each row.

        Returns
        -------
        numpy.ndarray
            Shaped (chain, draw, row).

        Examples
        --------
        >>> fit.propensity_fit.log_likelihood(data.head(), data["qsmk"].head()).shape
        (2, 50, 5)
        """
        y = np.asarray(y, float)
        latent = self._latent(X)(slice(None)).reshape(*self.sigma.shape, -1)
        if self.family == "bernoulli":
            if not np.isin(y[~np.isnan(y)], (0, 1)).all():
                raise DataError(
                    "y has other values than this binary model's. Recode it as 0 and 1."
                )
            return special.log_ndtr((2 * y - 1) * latent)
        if self.distribution is not None:
            columns, _ = as_columns(self.encoder, X)
            found = self.distribution.log_likelihood(columns, np.concatenate(latent), y)
            return found.reshape(latent.shape)
        sigma = self.sigma[..., None]
        return -(((y - latent) / sigma) ** 2) / 2 - np.log(sigma * math.sqrt(2 * math.pi))

    def _latent(self, X: Tabular) -> Block:
        codes, rows = self._codes(X)
        return lambda draws: self._rescaled(self.forest.predict(codes, draws)[:, :rows])

    def _codes(self, X: Tabular) -> tuple[np.ndarray, int]:
        columns, _ = as_columns(self.encoder, X)
        return self.bins.codes(columns), len(columns[0])

    def _rescaled(self, sums: np.ndarray) -> np.ndarray:
        out = np.multiply(sums, self.scale, dtype=float)
        out += self.offset
        return out

    def _mean(self, latent: np.ndarray) -> np.ndarray:
        return latent if self.family == "gaussian" else special.ndtr(latent)


@dataclass(frozen=True)
class FittedTargets:
    """Posteriors of several targets on the same rows, which share their encoder and bins."""

    parts: tuple[FittedBART, ...]

    def predictors(self, first: Tabular, second: Tabular) -> list[list[Block]]:
        """Each part's `predictors`, for the price of binning the rows once."""
        codes, rows = self.parts[0]._codes(first)
        other = codes if second is first else self.parts[0]._codes(second)[0]
        return [part._paired([codes, other], rows) for part in self.parts]


def as_columns(encoder: Encoder, X: Tabular) -> tuple[list[np.ndarray], np.ndarray]:
    """Each column as floats, with categories as their codes, and each one's number of levels."""
    clean = X if encoder.is_clean(X) else encoder.transform(X)
    return [coded(column) for _, column in clean.items()], level_counts(clean)

"""`bi.BART`: its options, their defaults, and the methods of the engine protocol."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ....bart import Checkpoint, sample_prior
from ....bart.noise.learning import from_prior
from ....data.frames import Tabular
from ....errors import DataError, require_count
from ....runtime import seeds
from ....runtime.parallel import advance, portion, thread_map
from ....runtime.seeds import Seed
from ..inputs import require_lengths
from ..protocol import Family, Pace
from .posterior_trees import FittedBART, FittedTargets
from .setup import STEP_TREES, Setup

_SHARP_TREES, _SMOOTH_TREES = 800, 50
_SHARP_THIN, _SMOOTH_THIN, _LARGE_SMOOTH_THIN = 12, 15, 5
_FIRST_SHARE = 1 / 5  # The share of that thinning in the first round of a paced fit.
# A smooth tree costs several times as much, so many are smooth only while trees times rows is
# within this budget. A few are smooth on any number of rows, where they are far less biased.
_SMOOTH_BUDGET = 250_000


@dataclass(frozen=True, repr=False)
class BART:
    """Bayesian additive regression trees, for the mean of a number or of a binary target.

    Parameters
    ----------
    trees
        How many trees are added up. The default is 50 if they are smooth, and 800 if not.
    thin
        Steps for each draw that is kept. The default is 12 for sharp trees. For smooth ones it is
        15, or 5 once trees times rows passes 250,000. Over time, the periods share that default.
        A fit that chooses its own length starts with a fifth of it, unless `thin` is given.
        A step, here and in `tune`, is a sweep over all the trees or over 200, whichever is less
        work. Steps are rounded up to whole sweeps.
    smooth
        Let splits on numbers be gradual, after Linero and Yang (2018). Such trees learn smooth
        functions from far fewer rows, at several times the cost for each. The default is to use
        them for 50 trees or fewer, and for more while trees times rows is at most 250,000.
    sparse
        Learn which covariates to split on, under the Dirichlet prior of Linero (2018).
    adaptive_scale
        Learn the scale of the leaf values, under a weak prior about the one that `k` sets.
        The default is to do so for smooth trees. With this, `smooth` and `sparse` off, 200 trees
        and normal noise, the priors are those of Chipman, George and McCulloch (2010).
    noise
        For a numeric y. With "flexible", rows with clearly larger noise get less weight, the trees
        do not chase outliers, and simulated values follow a distribution that suits the data:
        skewed, heavy-tailed, zero-inflated, or counts. "normal" assumes constant normal noise.
    k
        The range of the outcome, or ±3 for a probit, spans 2k prior standard deviations.
    alpha, beta
        A node at depth d splits with probability alpha / (1 + d) ** beta.

    References
    ----------
    Chipman, George and McCulloch (2010) for the prior, Linero (2018) for sparsity, and Linero and
    Yang (2018) for smooth trees. Hahn, Murray and Carvalho, for the propensity as a covariate.

    Examples
    --------
    >>> import numpy as np, bayes_incremental as bi
    >>> X = np.linspace(0, 1, 200)[:, None]
    >>> fitted = bi.BART().fit(X, 10 * X[:, 0], draws=50, tune=100, random_seed=0)
    >>> fitted.predict(np.array([[0.2], [0.7]])).mean(axis=(0, 1)).round()
    array([2., 7.])
    """

    trees: int | None = None
    thin: int | None = None
    _: KW_ONLY
    smooth: bool | None = None
    sparse: bool = True
    adaptive_scale: bool | None = None
    noise: Literal["flexible", "normal"] = "flexible"
    k: float = 2.0
    alpha: float = 0.95
    beta: float = 2.0
    _favoured: tuple[str, ...] = field(default=(), repr=False)
    _periods: int = field(default=1, repr=False)
    _pace: Pace | None = field(default=None, repr=False)

    uses_propensity: ClassVar[bool] = True
    threadsafe: ClassVar[bool] = True
    explanation: ClassVar[str] = (
        "BART, Bayesian additive regression trees, is a flexible regression: it adds up many small "
        "decision trees, and so finds curves and interactions without being told of them."
    )

    def __post_init__(self) -> None:
        for name in ("trees", "thin"):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name))
        if self.noise not in ("flexible", "normal"):
            raise DataError(f"noise is {self.noise!r}. Choose 'flexible' or 'normal'.")
        if not (0 < self.k < math.inf and 0 < self.alpha < 1 and 0 <= self.beta < math.inf):
            raise DataError(
                f"BART has k={self.k}, alpha={self.alpha} and beta={self.beta}. "
                "Choose k above 0, alpha between 0 and 1, and beta of at least 0."
            )

    def __repr__(self) -> str:
        chosen = [f for f in fields(self) if f.repr and getattr(self, f.name) != f.default]
        return f"BART({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in chosen)})"

    def defaults_for(self, rows: int) -> tuple[int, int, bool]:
        """`trees`, `thin` and `smooth`, with the defaults for that many rows."""
        trees, smooth = self.trees or _SMOOTH_TREES, self.smooth
        is_cheap = trees * rows <= _SMOOTH_BUDGET
        if smooth is None:
            smooth = is_cheap or trees <= _SMOOTH_TREES
        thin = _SMOOTH_THIN if is_cheap else _LARGE_SMOOTH_THIN
        if not smooth:
            trees, thin = self.trees or _SHARP_TREES, _SHARP_THIN
        if self._pace is not None:
            # In whole sweeps, so that every doubling counts.
            sweep = math.ceil(trees / STEP_TREES)
            first = sweep * math.ceil(thin * _FIRST_SHARE / self._periods / sweep)
            return trees, first * 2**self._pace.doublings, smooth
        return trees, self.thin or math.ceil(thin / self._periods), smooth

    def shared_among(self, periods: int) -> Self:
        """An effect's Monte Carlo error averages over the periods, so each needs less thinning."""
        return replace(self, _periods=periods)

    @property
    def can_be_paced(self) -> bool:
        return self.thin is None

    def paced(self, pace: Pace) -> Self:
        return replace(self, _pace=pace)

    def memory_needed(self, *, rows: int, columns: int, draws: int, threads: int) -> int:
        """The stored trees, and each running chain's slots and columns, in bytes."""
        trees, _, smooth = self.defaults_for(rows)
        return 30 * trees * draws + threads * rows * (trees * (not smooth) + 9 * columns) // 2

    def join_chains(self, chains: Sequence[FittedBART]) -> FittedBART:
        return FittedBART.join(chains)

    def with_roles(self, *, treatment: str, propensity: str | None) -> Self:
        """Favour the treatment: if the sparse prior dropped it, its effect would be zero."""
        return replace(self, _favoured=(treatment,))

    def fit(
        self,
        X: Tabular,
        y: ArrayLike,
        *,
        family: Family = "gaussian",
        draws: int = 500,
        tune: int = 500,
        chains: int = 1,
        cores: int = 1,
        random_seed: Seed = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> FittedBART:
        """Regress y on X, outside any analysis.

        Parameters
        ----------
        X
            A frame or an array. It may hold categories and missing values.
        y
            A number, or 0 or 1, for each row.
        family
            "gaussian", or "bernoulli" for a binary y.
        draws, tune, chains
            Each chain runs `tune` steps, and then keeps `draws` draws.
        cores
            Threads for the chains.
        random_seed
            The same seed gives the same draws.
        weights
            Survey weights. With them, the regression is the population's.
        clusters
            A label for each row. With them, the regression is the mean over clusters, which is the
            prediction for a new cluster.

        Returns
        -------
        FittedBART

        Examples
        --------
        >>> bi.BART(20).fit(data[["age"]], data["qsmk"], family="bernoulli", draws=10, tune=20)
        <FittedBART: bernoulli, 20 trees, 1 chain of 10 draws>
        """
        require_lengths(draws=draws, tune=tune, chains=chains, cores=cores)
        seed = seeds.resolve(random_seed)
        if self._pace is not None and not self.defaults_for(np.size(y))[2]:
            tune *= 2  # Sharp trees are many, so a short warm-up would be too few sweeps.
        setup = Setup(self, X, y, family, tune, weights, clusters)
        if self.noise == "flexible" and family == "gaussian":
            setup.allow_for_noise()
        sweeps = chains * (setup.tune + draws * setup.thin)

        def report(done: int) -> None:
            advance(done / sweeps)

        def run(index: int) -> FittedBART:
            chain = setup.chain(seeds.generator(seed, seeds.Stream.CHAIN, index))
            result = setup.run(chain, self._pace and self._pace.start, draws, report)
            return replace(result, checkpoint=self._pace and Checkpoint.of(chain.state))

        results = thread_map(run, range(chains), min(cores, chains))
        return results[0] if chains == 1 else FittedBART.join(results)

    def follow(
        self,
        X: Tabular,
        targets: np.ndarray,
        *,
        efforts: Sequence[float],
        draws: int,
        tune: int,
        random_seed: Seed = None,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> FittedTargets:
        """See `FullEngine.follow`. A target's effort scales its trees and its warm-up."""
        means, seed = targets.mean(axis=1), seeds.resolve(random_seed)
        # All targets share the rows' powers, which come from the first target that varies.
        leading = means[np.argmax(np.ptp(means, axis=1) > 0)]
        setup, parts = Setup(self, X, leading, "gaussian", tune, weights, clusters), []
        noise = setup.noise_guesses(targets[:, 0])
        for index, (target, effort) in enumerate(zip(targets, efforts, strict=True)):
            rng = seeds.generator(seed, seeds.Stream.CHAIN, index)
            with portion(effort / sum(efforts)):
                parts.append(setup.with_effort(effort).follow(target, noise[index], draws, rng))
        return FittedTargets(tuple(parts))

    def prior(
        self,
        X: Tabular,
        y: ArrayLike,
        *,
        family: Family = "gaussian",
        draws: int = 500,
        random_seed: Seed = None,
    ) -> FittedBART:
        """Independent draws from the prior, which y centres and scales as it does in `fit`."""
        setup = Setup(self, X, y, family, tune=0)
        rng = np.random.default_rng(seeds.resolve(random_seed))
        drawn = setup.result(*sample_prior(setup.bins, setup.prior, draws, rng))
        if self.noise == "normal" or family == "bernoulli":
            return drawn
        return replace(drawn, noise=from_prior(setup.observed, drawn.sigma[0]))

"""The default engine: our compiled BART, on frames and on the outcome's own scale."""

import copy
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import seeds
from ..bart import Bins, Chain, Forest, TreePrior, sample_prior
from ..data import Encoder
from ..data.frames import Tabular
from ..errors import DataError, require_count
from ..parallel import advance, portion, thread_map
from ..seeds import Seed
from .fitted_bart import FittedBART, FittedTargets, as_columns
from .inputs import checked_clusters, checked_target, checked_weights
from .powers import Counted, count_rows
from .protocol import Family

_SIGMA_DF, _SIGMA_QUANTILE = 3.0, 0.9
_SCALE_DF = 3.0
_SHARP_TREES, _SMOOTH_TREES = 800, 50
_STEP_TREES = 200  # The most that count as one step.
_SHARP_THIN, _SMOOTH_THIN, _LARGE_SMOOTH_THIN = 12, 15, 5
# Smooth trees cost several times as much. They are used while trees times rows is within the
# budget and, being less biased, on many more rows if the trees are few.
_SMOOTH_BUDGET, _SMOOTH_ROWS = 250_000, 50_000
_FEWEST_TREES = 5  # For a target that deserves little effort.
_WALK = 20  # The most targets that a warm-up visits.
_PROBIT_RANGE = 6.0  # Plausible values of the latent mean lie within ±3.


@dataclass(frozen=True, repr=False)
class BART:
    """Bayesian additive regression trees, with a normal or a probit likelihood.

    Parameters
    ----------
    trees
        How many trees are added up. The default is 50 if they are smooth, and 800 if not.
    thin
        Steps for each draw that is kept. The default is 12 for sharp trees. For smooth ones it is
        15, or 5 once trees times rows passes 250,000. Over time, the periods share that default.
        A step, here and in `tune`, is a sweep over all the trees or over 200, whichever is less
        work. Steps are rounded up to whole sweeps.
    smooth
        Let splits on numbers be gradual, after Linero and Yang (2018). Such trees learn smooth
        functions from far fewer rows, at several times the cost for each. The default is to use
        them while trees times rows is at most 250,000, and for 50 trees or fewer up to 50,000 rows.
    sparse
        Learn which covariates to split on, under the Dirichlet prior of Linero (2018).
    adaptive_scale
        Learn the scale of the leaf values, under a weak prior about the one that `k` sets.
        The default is to do so for smooth trees. With this, `smooth` and `sparse` off, and 200
        trees, the priors are those of Chipman, George and McCulloch (2010).
    k
        The range of the outcome, or ±3 for a probit, spans 2k prior standard deviations.
    alpha, beta
        A node at depth d splits with probability alpha / (1 + d) ** beta.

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
    k: float = 2.0
    alpha: float = 0.95
    beta: float = 2.0
    _favoured: tuple[str, ...] = field(default=(), repr=False)
    _periods: int = field(default=1, repr=False)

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
        if not (0 < self.k < math.inf and 0 < self.alpha < 1 and 0 <= self.beta < math.inf):
            raise DataError(
                f"BART has k={self.k}, alpha={self.alpha} and beta={self.beta}. "
                "Choose k above 0, alpha between 0 and 1, and beta of at least 0."
            )

    def __repr__(self) -> str:
        chosen = [f for f in fields(self) if f.repr and getattr(self, f.name) != f.default]
        return f"BART({', '.join(f'{f.name}={getattr(self, f.name)}' for f in chosen)})"

    def sized(self, rows: int) -> tuple[int, int, bool]:
        """`trees`, `thin` and `smooth`, with the defaults for that many rows."""
        trees, smooth = self.trees or _SMOOTH_TREES, self.smooth
        is_cheap = trees * rows <= _SMOOTH_BUDGET
        if smooth is None:
            smooth = is_cheap or (trees <= _SMOOTH_TREES and rows <= _SMOOTH_ROWS)
        thin = _SMOOTH_THIN if is_cheap else _LARGE_SMOOTH_THIN
        if not smooth:
            trees, thin = self.trees or _SHARP_TREES, _SHARP_THIN
        return trees, self.thin or math.ceil(thin / self._periods), smooth

    def shared_among(self, periods: int) -> Self:
        """An effect's Monte Carlo error averages over the periods, so each needs less thinning."""
        return replace(self, _periods=periods)

    def memory_needed(self, *, rows: int, columns: int, draws: int, threads: int) -> int:
        """The stored trees, and each running chain's slots and columns, in bytes."""
        trees, _, _ = self.sized(rows)
        return 30 * trees * draws + threads * rows * (trees + 9 * columns) // 2

    def join_chains(self, chains: Sequence[FittedBART]) -> FittedBART:
        return FittedBART.join(chains)

    def with_roles(self, *, treatment: str, propensity: str | None) -> Self:
        """A sparse prior that forgot the treatment would make its effect exactly zero."""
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
        """Run `tune` steps, then keep `draws` draws, in each chain. X is a frame or an array.

        With survey `weights` the regression is the population's. With `clusters`, a label for
        each row, it is the mean over clusters: what to expect in a new one.
        """
        for name, value in {"draws": draws, "chains": chains, "cores": cores}.items():
            require_count(name, value)
        require_count("tune", tune, least=0)
        seed = seeds.resolve(random_seed)
        setup = _Setup(self, X, y, family, tune, weights, clusters)
        sweeps = chains * (setup.tune + draws * setup.thin)

        def report(done: int) -> None:
            advance(done / sweeps)

        def run(index: int) -> FittedBART:
            chain = setup.chain(seeds.generator(seed, seeds.Stream.CHAIN, index))
            chain.sweep(setup.tune, report)
            return setup.result(*chain.sample(draws, setup.thin, report))

        return FittedBART.join(thread_map(run, range(chains), min(cores, chains)))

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
        """As `FollowsTargets` describes. A target's effort scales its trees and its warm-up."""
        means, seed = targets.mean(axis=1), seeds.resolve(random_seed)
        # The rows count alike for all targets, as the first that varies would have them.
        leading = means[np.argmax(np.ptp(means, axis=1) > 0)]
        setup, parts = _Setup(self, X, leading, "gaussian", tune, weights, clusters), []
        for index, (target, effort) in enumerate(zip(targets, efforts, strict=True)):
            rng = seeds.generator(seed, seeds.Stream.CHAIN, index)
            with portion(effort / sum(efforts)):
                parts.append(setup.lightened(effort).follow(target, draws, rng))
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
        setup = _Setup(self, X, y, family, tune=0)
        rng = np.random.default_rng(seeds.resolve(random_seed))
        return setup.result(*sample_prior(setup.bins, setup.prior, draws, rng))


class _Setup:
    """The binned data, the scaled target and the prior, which all chains share."""

    def __init__(
        self,
        engine: BART,
        X: Tabular,
        y: ArrayLike,
        family: Family,
        tune: int,
        weights: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> None:
        self.encoder, self.family = Encoder.learn(X), family
        columns, levels = as_columns(self.encoder, X)
        y = checked_target(y, len(columns[0]), family)
        names = list(getattr(X, "columns", ()))
        favoured = tuple(j for j, name in enumerate(names) if name in engine._favoured)
        advance()  # With many rows, each stage takes long enough to hold up Ctrl-C.
        counted = count_rows(
            columns,
            levels,
            y,
            family,
            weights=checked_weights(weights, len(y)),
            clusters=checked_clusters(clusters, len(y)),
            favoured=favoured,
        )
        rows, self.powers, self.clusters = _by_category(counted, columns, levels)
        columns, self.y = [column[rows] for column in columns], y[rows]
        self.rows, self.columns = rows, columns
        advance()
        self.bins = Bins.learn(columns, levels)
        advance()
        self.codes = self.bins.codes(columns)
        if self.clusters is not None and favoured and np.ptp(columns[favoured[0]]) > 0:
            arms, variable = columns[favoured[0]], np.argmax(self.bins.column == favoured[0])
            self.clusters = self.clusters._replace(
                arms=arms.astype(int), arm_variable=int(variable)
            )
        advance()
        trees, thin, smooth = engine.sized(len(self.y))
        self.tune, self.thin = (_sweeps(steps, trees) for steps in (tune, thin))
        adaptive = smooth if engine.adaptive_scale is None else engine.adaptive_scale
        self.prior = TreePrior(
            trees=trees,
            scale=(_PROBIT_RANGE if family == "bernoulli" else 1.0) / (2 * engine.k),
            smooth=smooth,
            alpha=engine.alpha,
            beta=engine.beta,
            scale_df=_SCALE_DF if adaptive else math.inf,
            # The trees first need time to find the covariates that matter.
            sparse_from=self.tune // 4 if engine.sparse else None,
            favoured=favoured,
        )
        if family == "bernoulli":
            share = (self.powers @ self.y + 0.5) / (self.powers.sum() + 1)
            self.offset = float(special.ndtri(share))
            self.scale = 1.0
        else:
            # Scaling in double precision keeps a huge offset out of the float32 residuals.
            self.offset = float(np.average(self.y, weights=self.powers))
            self.scale = float(np.ptp(self.y)) or 1.0
            self.y = (self.y - self.offset) / self.scale
            self._guess_noise()

    def _guess_noise(self) -> None:
        guess = _noise_guess(self.columns, self.y)
        sigma = guess * math.sqrt(special.chdtri(_SIGMA_DF, _SIGMA_QUANTILE) / _SIGMA_DF)
        self.prior = replace(self.prior, sigma=sigma, sigma_df=_SIGMA_DF, cluster_sd=guess)

    def lightened(self, effort: float) -> Self:
        """A copy with that share of the trees and of the warm-up."""
        light, trees = copy.copy(self), self.prior.trees
        light.tune = math.ceil(effort * self.tune)
        light.prior = replace(
            self.prior,
            trees=max(math.ceil(effort * trees), min(trees, _FEWEST_TREES)),
            sparse_from=self.prior.sparse_from and light.tune // 4,
        )
        return light

    def follow(self, target: np.ndarray, draws: int, rng: np.random.Generator) -> FittedBART:
        """Aim this setup at a target shaped (draw, row), which may have just one draw."""
        target = target[:, self.rows]
        spread = float(np.ptp(target, axis=1).mean())
        # Each draw's mean is carried beside the trees, so they need not chase it.
        centres = target @ self.powers / self.powers.sum()
        self.offset, self.scale = float(centres.mean()), max(spread, np.ptp(centres)) or 1.0
        target -= centres[:, None]
        target /= spread or 1.0
        self.y = target[0]
        self._guess_noise()
        chain, moves = self.chain(rng), np.diff(target.astype(np.float32), axis=0)
        tune, thin = (self.tune, self.thin) if spread else (0, 0)
        sweeps = tune + draws * thin

        def report(done: int) -> None:
            advance(done / max(sweeps, 1))

        if len(moves):
            # The warm-up ends with a walk out through the first targets and back, or the trees
            # would start out fitted to one draw's quirks.
            out = moves[: min(tune // max(4 * thin, 1), _WALK)]
            chain.sweep(tune - 2 * len(out) * thin, report)
            moves = np.vstack([out, -out[::-1], np.zeros_like(moves[:1]), moves])
            if walk := 2 * len(out):
                chain.sample(walk, thin, report, moves[:walk])
            forest, sigma = chain.sample(draws, thin, report, moves[walk:])
        else:
            chain.sweep(tune, report)
            forest, sigma = chain.sample(draws, thin, report)
        factor = np.full(draws, spread / self.scale)
        shift = np.broadcast_to((centres - self.offset) / self.scale, draws)
        return self.result(forest.rescaled(factor, shift), sigma * factor)

    def chain(self, rng: np.random.Generator) -> Chain:
        offset = self.offset if self.family == "bernoulli" else None
        data = self.bins, self.codes, self.y
        return Chain(*data, self.prior, rng, offset, powers=self.powers, clusters=self.clusters)

    def result(self, forest: Forest, sigma: np.ndarray) -> FittedBART:
        parts = self.encoder, self.bins, forest, self.family, self.offset, self.scale
        return FittedBART(*parts, sigma[None] * self.scale)


def _by_category(counted: Counted, columns: Sequence[np.ndarray], levels: np.ndarray) -> Counted:
    """The rows reordered: the sampler sums a category's levels fastest where they are in runs."""
    rows, powers, clusters = counted
    categories = [columns[j][rows] for j in np.argsort(levels, kind="stable") if levels[j] > 2]
    if not categories:
        return counted
    order = np.lexsort(categories)
    if clusters is not None:
        clusters = clusters._replace(codes=clusters.codes[order])
    return Counted(rows[order], powers[order], clusters)


def _sweeps(steps: int, trees: int) -> int:
    return math.ceil(steps * min(trees, _STEP_TREES) / trees)


def _noise_guess(columns: Sequence[np.ndarray], y: np.ndarray) -> float:
    """An overestimate of the noise: that of a linear fit where there are rows enough for one."""
    rows = slice(None, None, 1 + len(y) // 20_000)
    sd = y.std()
    if len(y[rows]) > 3 * len(columns) and len(columns) <= 200:
        design = np.column_stack([column[rows] for column in columns])
        seen = ~np.isnan(design)
        design = np.where(seen, design - np.nansum(design, axis=0) / seen.sum(axis=0).clip(1), 0)
        design /= abs(design).max(axis=0).clip(1e-300)
        centred = y[rows] - y[rows].mean()
        slopes, _, rank, _ = np.linalg.lstsq(design, centred)
        sd = np.sqrt(((centred - design @ slopes) ** 2).sum() / (len(centred) - rank - 1))
    return max(float(sd), 1e-3)  # An exact fit would freeze the sampler.

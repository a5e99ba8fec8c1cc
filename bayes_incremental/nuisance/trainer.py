"""Running regressions: the folds, the seeds, the workers and the progress."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import batched
from typing import Self

import numpy as np

from ..data import Study
from ..engines.protocol import (
    EstimatesMemory,
    HasPrior,
    HoldsValues,
    JoinsChains,
    Predictor,
    PredictsInBlocks,
    QueuesChains,
)
from ..errors import DataError, require_count
from ..parallel import Workers
from ..seeds import Seed, Stream, derive, generator, resolve
from .draws import MeanDraws
from .folds import assign_folds, independent_units
from .queued import queue_all_rows, queue_folds
from .regression import Regression
from .results import FittedRegression, HeldOut
from .tasks import FoldResult, Sampling, fit_all_rows, fit_folds, summarise

_ONE_VALUE = (1, 1)  # The chains and draws of a known value or a point estimate.


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a fit was run."""

    draws: int
    tune: int
    chains: int
    folds: int
    repeats: int
    random_seed: int

    def chains_run(self, regressions: int) -> int:
        """On all rows and in the folds. It is the measure of progress."""
        return regressions * (self.chains + self.folds * self.repeats)


def checked_settings(
    *, draws: int, tune: int, chains: int, folds: int, repeats: int, random_seed: Seed
) -> Settings:
    for name, value in {"draws": draws, "chains": chains, "repeats": repeats}.items():
        require_count(name, value)
    require_count("tune", tune, least=0)
    require_count("folds", folds, least=2)
    return Settings(
        draws=int(draws),
        tune=int(tune),
        chains=int(chains),
        folds=int(folds),
        repeats=int(repeats),
        random_seed=resolve(random_seed),
    )


class Trainer:
    """Fits the regressions of one study. Each `start_` method gives a function that waits."""

    def __init__(
        self,
        study: Study,
        regressions: Sequence[Regression],
        settings: Settings,
        workers: Workers,
        cores: int,
    ) -> None:
        self.study, self.settings, self.workers, self.cores = study, settings, workers, cores
        # Given draws set the number of chains and draws for the other regressions.
        given = (r.engine.given_shape for r in regressions if isinstance(r.engine, HoldsValues))
        shapes = (shape for shape in given if shape != _ONE_VALUE)
        self._chains, self._draws = next(shapes, (settings.chains, settings.draws))
        self._shared_study = workers.share(study)
        units = None if study.clusters is None else independent_units(study)
        self._index: tuple[int, ...] = ()
        self.folds = tuple(
            assign_folds(
                study.treatment,
                units,
                settings.folds,
                generator(settings.random_seed, Stream.FOLDS, repeat),
                counted=(study.weights > 0) & study.seen,
            )
            for repeat in range(settings.repeats)
        )

    @property
    def held_out(self) -> list[np.ndarray]:
        """A mask for each fold, through one repeat after another."""
        return [fold == k for fold in self.folds for k in range(self.settings.folds)]

    @property
    def chain_sampling(self) -> Sampling:
        return Sampling(draws=self._draws, tune=self.settings.tune, chains=self._chains)

    @property
    def fold_sampling(self) -> Sampling:
        """A fold is wanted for its posterior mean, which settles sooner than an interval's ends."""
        return Sampling(halved(self.settings.draws, 100), halved(self.settings.tune, 500))

    def within(self, study: Study, rows: np.ndarray, *index: int) -> Self:
        """For a study of some of the rows, in the same folds. Its seeds have their own `index`."""
        part = copy.copy(self)
        part.study, part._shared_study = study, self.workers.share(study)
        part.folds, part._index = tuple(fold[rows] for fold in self.folds), index
        return part

    def start_all_rows(self, regression: Regression) -> Callable[[], FittedRegression]:
        study, workers, engine = self.study, self.workers, regression.engine
        if isinstance(engine, HoldsValues):
            return lambda: _kept(study, regression, None)
        one_chain = self.chain_sampling._replace(chains=1)
        seeds = [self._seed(regression, 0, chain) for chain in range(self._chains)]
        if isinstance(engine, JoinsChains):
            shared = self._shared_study, workers.share(regression)
            tasks = [workers.submit(fit_all_rows, *shared, one_chain, s, cost=1) for s in seeds]
            return lambda: _kept(study, regression, engine.join_chains(workers.gather(tasks)))
        if isinstance(engine, QueuesChains):
            wait = queue_all_rows(workers.jobs, study, regression, self.chain_sampling, seeds[0])
            return lambda: _kept(study, regression, wait())
        # Another engine's result may hold live models, so it is made in this process.
        sampling = one_chain._replace(chains=self._chains, cores=self.cores)
        arguments = study, regression, sampling, seeds[0]
        return lambda: _kept(
            study, regression, workers.call(fit_all_rows, *arguments, cost=self._chains)
        )

    def start_folds(self, regression: Regression) -> Callable[[], list[FoldResult]]:
        """The results run through the folds of one repeat after another."""
        study, workers = self.study, self.workers
        masks, sampling = self.held_out, self.fold_sampling
        if (given := regression.given(study)) is not None:
            whole = summarise(study, regression, [MeanDraws.of(values) for values in given])
            return lambda: [FoldResult(whole.at_rows(held), (), whole.means) for held in masks]
        seeds = [self._seed(regression, 1, k) for k in range(len(masks))]
        if isinstance(regression.engine, QueuesChains) and not workers.is_remote:
            return queue_folds(workers.jobs, study, regression, masks, sampling, seeds)
        if not (regression.abilities.threadsafe or workers.is_remote):
            arguments = study, regression, masks, sampling, seeds
            return lambda: workers.call(fit_folds, *arguments, cost=len(masks))
        shared = self._shared_study, workers.share(regression)
        tasks = [
            workers.submit(fit_folds, *shared, [mask], sampling, [seed], cost=1)
            for mask, seed in zip(masks, seeds, strict=True)
        ]
        return lambda: [result for (result,) in workers.gather(tasks)]

    def with_folds(self, fitted: FittedRegression, folds: list[FoldResult]) -> FittedRegression:
        """A fit on all rows, together with its folds' values in the order of the data."""
        repeats = batched((fold.values for fold in folds), self.settings.folds)
        return replace(fitted, held_out=tuple(map(_in_order, self.folds, repeats)))

    def _seed(self, regression: Regression, *index: int) -> int:
        return derive(self.settings.random_seed, regression.stream, *index, *self._index)


def draw_prior(study: Study, regression: Regression, settings: Settings) -> FittedRegression:
    """One chain of draws from a regression's prior. Given values stand as they are."""
    if isinstance(regression.engine, HoldsValues):
        return _kept(study, regression, None)
    if not isinstance(engine := regression.learner, HasPrior):
        raise DataError(f"{engine!r} has no prior to draw from. Use a Bayesian engine.")
    seed = derive(settings.random_seed, regression.stream)
    X, y = regression.data(study)
    predictor = engine.prior(X, y, family=regression.family, draws=settings.draws, random_seed=seed)
    return _kept(study, regression, predictor)


def memory_needed(
    study: Study, regressions: Sequence[Regression], settings: Settings, cores: int
) -> int:
    """A lower estimate of a fit's peak memory, in bytes."""
    rows, columns = study.covariates.shape
    draws = settings.chains * settings.draws
    threads = min(cores, settings.chains_run(len(regressions)))
    needed = 0
    for regression in regressions:
        if isinstance(engine := regression.engine, EstimatesMemory):
            needed += engine.memory_needed(rows=rows, columns=columns, draws=draws, threads=threads)
        elif regression.abilities.bayesian:
            # Two arms are predicted as one array, and then copied apart.
            needed += 8 * rows * draws * (1 if regression.arm is None else 4)
    return needed


def paired_shape(fitted: Iterable[FittedRegression], settings: Settings) -> tuple[int, int]:
    """The chains and draws that all the posteriors can supply."""
    shapes = [one.shape for one in fitted if one.shape != _ONE_VALUE]
    chains, draws = zip(*shapes or [(settings.chains, settings.draws)], strict=True)
    return min(chains), min(draws)


def problems(name: str, fitted: FittedRegression, folds: list[FoldResult]) -> list[str]:
    """What one regression's engine said about its sampling."""
    found = [f"The {name} model: {text}" for text in getattr(fitted.predictor, "problems", ())]
    if troubled := [fold for fold in folds if fold.problems]:
        found.append(
            f"The {name} model, in {len(troubled)} of {len(folds)} folds: "
            + " ".join(troubled[0].problems)
        )
    return found


def _kept(study: Study, regression: Regression, predictor: Predictor | None) -> FittedRegression:
    """A result on all rows, ready to keep. Given values have no predictor."""
    values = regression.given(study) or []
    if predictor is not None and not isinstance(predictor, PredictsInBlocks):
        values = [output.whole() for output in regression.predict(predictor, study)]
    return FittedRegression(
        engine=repr(regression.engine),
        predictor=predictor,
        values=tuple(values),
        bayesian=regression.abilities.bayesian,
        given=predictor is None,
        explanation=regression.abilities.explanation,
    )


def halved(length: int, floor: int) -> int:
    """Half of a chain's length, but not below the floor unless it was already."""
    return max(length // 2, min(length, floor))


def _in_order(fold: np.ndarray, parts: Sequence[HeldOut]) -> HeldOut:
    draws = [part.draws for part in parts if part.draws is not None]
    joined = HeldOut(np.hstack([part.means for part in parts]), np.hstack(draws) if draws else None)
    means, few = joined.at_rows(np.argsort(np.argsort(fold, kind="stable")))
    return HeldOut(np.ascontiguousarray(means), few)

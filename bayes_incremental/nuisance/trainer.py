"""Running regressions: the folds, the seeds, the workers and the progress."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import batched
from typing import Self

import numpy as np

from ..data import Study
from ..errors import DataError
from ..runtime.parallel import Workers
from ..runtime.seeds import Stream, derive, generator
from ..sampling.folds import assign_folds
from .dependence import dependent_groups
from .draws import MeanDraws
from .engines.protocol import (
    Abilities,
    EstimatesMemory,
    HasPrior,
    HoldsValues,
    JoinsChains,
    Predictor,
    PredictsInBlocks,
    QueuesChains,
)
from .lengths import Rounds, Settings
from .queued import queue_all_rows, queue_folds
from .regression import Regression
from .results import FittedRegression, HeldOut
from .tasks import FoldResult, Sampling, fit_all_rows, fit_folds, summarise

_ONE_VALUE = (1, 1)  # The chains and draws of a known value or a point estimate.


class Trainer:
    """Fits the regressions of one study. Each `start_` method gives a function that waits."""

    def __init__(
        self,
        study: Study,
        regressions: Sequence[Regression],
        rounds: Rounds,
        workers: Workers,
        cores: int,
    ) -> None:
        self.rounds, settings = rounds, rounds.settings
        self.study, self.settings, self.workers, self.cores = study, settings, workers, cores
        # Given draws set the number of chains and draws for the other regressions.
        given = (r.engine.given_shape for r in regressions if isinstance(r.engine, HoldsValues))
        shapes = (shape for shape in given if shape != _ONE_VALUE)
        self._chains, self._draws = next(shapes, (settings.chains, settings.draws))
        self._shared_study = workers.share(study)
        units = dependent_groups(study)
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

    def chain_sampling(self, can: Abilities) -> Sampling:
        """For one chain on all rows."""
        return self.rounds.on_all_rows(can)._replace(draws=self._draws)

    def within(self, study: Study, rows: np.ndarray, *index: int) -> Self:
        """For a study of some of the rows, in the same folds. Its seeds have their own `index`."""
        part = copy.copy(self)
        part.study, part._shared_study = study, self.workers.share(study)
        part.folds, part._index = tuple(fold[rows] for fold in self.folds), index
        return part

    def start_all_rows(self, regression: Regression) -> Callable[[], FittedRegression]:
        if isinstance(regression.engine, HoldsValues):
            return lambda: _kept(self.study, regression, None)
        sampling, key = self.chain_sampling(regression.abilities), self._key(regression, 0)
        if sampling.pace is None and regression.roles and regression.roles.propensity:
            key += (self.rounds.doublings.chains,)  # The propensity that it sees may have moved.
        start = partial(self._start_chains, regression)
        return self.rounds.resumed(key, sampling, self._chains, start)

    def start_folds(self, regression: Regression) -> Callable[[], list[FoldResult]]:
        """The results run through the folds of one repeat after another."""
        study, masks = self.study, self.held_out
        if (given := regression.given(study)) is not None:
            whole = summarise(study, regression, [MeanDraws.of(values) for values in given])
            return lambda: [FoldResult(whole.at_rows(held), (), whole.means) for held in masks]
        sampling = self.rounds.in_folds(regression.abilities)
        start = partial(self._start_folds, regression)
        return self.rounds.resumed(self._key(regression, 1), sampling, len(masks), start)

    def _start_chains(
        self, regression: Regression, each: list[Sampling]
    ) -> Callable[[], tuple[FittedRegression, list[object]]]:
        study, workers, engine = self.study, self.workers, regression.engine
        seeds = [self._seed(regression, one, 0, chain) for chain, one in enumerate(each)]
        if isinstance(engine, QueuesChains):
            sampling = each[0]._replace(chains=len(each))
            wait = queue_all_rows(workers.jobs, study, regression, sampling, seeds[0])
            return lambda: (_kept(study, regression, wait()), [])
        if not isinstance(engine, JoinsChains):
            # Another engine's result may hold live models, so it is made in this process.
            sampling = each[0]._replace(chains=len(each), cores=self.cores)
            arguments = fit_all_rows, study, regression, sampling, seeds[0]
            return lambda: (_kept(study, regression, workers.call(*arguments, cost=len(each))), [])
        shared = self._shared_study, workers.share(regression)
        pairs = zip(each, seeds, strict=True)
        tasks = [workers.submit(fit_all_rows, *shared, *pair, cost=1) for pair in pairs]

        def finish() -> tuple[FittedRegression, list[object]]:
            chains = workers.gather(tasks)
            checkpoints = [getattr(chain, "checkpoint", None) for chain in chains]
            return _kept(study, regression, engine.join_chains(chains)), checkpoints

        return finish

    def _start_folds(
        self, regression: Regression, each: list[Sampling]
    ) -> Callable[[], tuple[list[FoldResult], list[object]]]:
        workers, masks = self.workers, self.held_out
        seeds = [self._seed(regression, one, 1, k) for k, one in enumerate(each)]
        if isinstance(regression.engine, QueuesChains) and not workers.is_remote:
            wait = queue_folds(workers.jobs, self.study, regression, masks, each[0], seeds)
            return lambda: (wait(), [])
        if not (regression.abilities.threadsafe or workers.is_remote or each[0].pace):
            arguments = self.study, regression, masks, each[0]._replace(cores=self.cores), seeds
            return lambda: (workers.call(fit_folds, *arguments, cost=len(masks)), [])
        shared = self._shared_study, workers.share(regression)
        tasks = [
            workers.submit(fit_folds, *shared, [mask], sampling, [seed], cost=1)
            for mask, sampling, seed in zip(masks, each, seeds, strict=True)
        ]

        def finish() -> tuple[list[FoldResult], list[object]]:
            results = [result for (result,) in workers.gather(tasks)]
            return results, [result.checkpoint for result in results]

        return finish

    def with_folds(self, fitted: FittedRegression, folds: list[FoldResult]) -> FittedRegression:
        """A fit on all rows, together with its folds' values in the order of the data."""
        repeats = batched((fold.values for fold in folds), self.settings.folds)
        return replace(fitted, held_out=tuple(map(_in_order, self.folds, repeats)))

    def _key(self, regression: Regression, *index: int) -> tuple[int, ...]:
        return regression.stream, *index, *self._index

    def _seed(self, regression: Regression, sampling: Sampling, *index: int) -> int:
        later = [sampling.pace.doublings] if sampling.pace and sampling.pace.doublings else []
        return derive(self.settings.random_seed, regression.stream, *index, *self._index, *later)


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


def _in_order(fold: np.ndarray, parts: Sequence[HeldOut]) -> HeldOut:
    def joined(arrays: Sequence[np.ndarray | None]) -> np.ndarray | None:
        present = [array for array in arrays if array is not None]
        return np.take(np.hstack(present), order, axis=1) if present else None

    order = np.argsort(np.argsort(fold, kind="stable"))
    means, draws, drift = map(joined, zip(*parts, strict=True))
    assert means is not None
    return HeldOut(means, draws, drift)

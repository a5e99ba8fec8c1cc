"""Running regressions: the folds, the seeds, the workers and the progress."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import batched

import numpy as np

from ..data import Study
from ..engines.protocol import (
    EstimatesMemory,
    HasPrior,
    HoldsValues,
    JoinsChains,
    Predictor,
    PredictsInBlocks,
)
from ..errors import DataError
from ..parallel import Workers
from ..seeds import Stream, derive, generator
from .draws import MeanDraws
from .folds import assign_folds, independent_units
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
        informative = np.all([study.weights > 0, *(r.known for r in regressions)], axis=0)
        self.folds = tuple(
            assign_folds(
                study.treatment,
                units,
                settings.folds,
                generator(settings.random_seed, Stream.FOLDS, repeat),
                counted=informative,
            )
            for repeat in range(settings.repeats)
        )

    def start_all_rows(self, regression: Regression) -> Callable[[], FittedRegression]:
        study, workers, engine = self.study, self.workers, regression.engine
        if isinstance(engine, HoldsValues):
            return lambda: _kept(study, regression, None)
        one_chain = Sampling(draws=self._draws, tune=self.settings.tune)
        seed = self.settings.random_seed
        seeds = [derive(seed, regression.stream, 0, chain) for chain in range(self._chains)]
        if isinstance(engine, JoinsChains):
            shared = self._shared_study, workers.share(regression)
            tasks = [workers.submit(fit_all_rows, *shared, one_chain, s, cost=1) for s in seeds]
            return lambda: _kept(study, regression, engine.join_chains(workers.gather(tasks)))
        # Another engine's result may hold live models, so it is made in this process.
        sampling = one_chain._replace(chains=self._chains, cores=self.cores)
        arguments = study, regression, sampling, seeds[0]
        return lambda: _kept(
            study, regression, workers.call(fit_all_rows, *arguments, cost=self._chains)
        )

    def start_folds(self, regression: Regression) -> Callable[[], list[FoldResult]]:
        """The results run through the folds of one repeat after another."""
        study, settings, workers = self.study, self.settings, self.workers
        masks = [fold == k for fold in self.folds for k in range(settings.folds)]
        if (given := regression.given(study)) is not None:
            whole = summarise(study, regression, [MeanDraws.of(values) for values in given])
            return lambda: [FoldResult(_at_rows(whole, held)) for held in masks]
        seeds = [derive(settings.random_seed, regression.stream, 1, k) for k in range(len(masks))]
        # A fold is wanted for its posterior mean, which settles sooner than an interval's ends.
        sampling = Sampling(draws=_halved(settings.draws, 100), tune=_halved(settings.tune, 500))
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


def _halved(length: int, floor: int) -> int:
    return max(length // 2, min(length, floor))


def _at_rows(values: HeldOut, rows: np.ndarray) -> HeldOut:
    return HeldOut(values.means[:, rows], None if values.draws is None else values.draws[:, rows])


def _in_order(fold: np.ndarray, parts: Sequence[HeldOut]) -> HeldOut:
    draws = [part.draws for part in parts if part.draws is not None]
    joined = HeldOut(np.hstack([part.means for part in parts]), np.hstack(draws) if draws else None)
    means, few = _at_rows(joined, np.argsort(np.argsort(fold, kind="stable")))
    return HeldOut(np.ascontiguousarray(means), few)

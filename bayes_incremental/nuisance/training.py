"""Fitting both nuisances, on all rows and across folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import batched
from typing import Any

import numpy as np

from ..data import Study
from ..errors import DataError
from ..estimands import Nuisance
from ..parallel import Workers, available_cores
from ..seeds import Stream, derive, generator
from .bart import BART, FittedBART
from .draws import Source, predict_propensity
from .fitted import CrossFitted, Nuisances, Part
from .folds import assign_folds
from .given import Given
from .protocol import ChecksInput, HasPrior
from .regression import (
    HeldOut,
    Regression,
    few_draws,
    fit_all_rows,
    fit_folds,
    independent_units,
)


@dataclass(frozen=True)
class Settings:
    """How a fit was run."""

    draws: int
    tune: int
    chains: int
    folds: int
    repeats: int
    random_seed: int

    @property
    def fits(self) -> int:
        """Chains to run for both nuisances, which is the measure of progress."""
        return 2 * (self.chains + self.folds * self.repeats)


def check(study: Study, regression: Regression) -> None:
    """Refuse, before any sampling, an engine that cannot serve."""
    if isinstance(regression.engine, Given):
        regression.engine.for_study(study, is_propensity=not regression.is_outcome)
    elif isinstance(regression.engine, ChecksInput):
        engine, X, y, family = regression.inputs(study)
        engine.check(X, y, family=family)


def memory_needed(
    study: Study, regressions: Sequence[Regression], settings: Settings, cores: int
) -> int:
    """A lower estimate of a fit's peak memory, in bytes."""
    rows, columns = study.covariates.shape
    draws = settings.chains * settings.draws
    needed = 0
    for regression in regressions:
        if isinstance(regression.engine, BART):
            trees, _, _ = regression.engine.sized(rows)
            needed += (
                30 * trees * draws + min(cores, settings.fits) * rows * (trees + 9 * columns) // 2
            )
        elif getattr(regression.engine, "bayesian", not isinstance(regression.engine, Given)):
            needed += 8 * rows * draws * (4 if regression.is_outcome else 1)
    return needed


def train(
    study: Study,
    propensity: Regression,
    outcome: Regression,
    settings: Settings,
    workers: Workers,
    cores: int,
) -> Nuisances:
    """Run every fit. Only the outcome's full-data fit waits on another."""
    run = _Run(study, settings, workers, cores, _given_shape(propensity, outcome))
    finish_propensity = run.start_full(propensity)
    finish_folds = [run.start_folds(regression) for regression in (propensity, outcome)]
    propensity_part = finish_propensity()
    full_outcome = _informed(outcome, study, propensity_part, cores)
    outcome_part = run.start_full(full_outcome)()
    propensity_folds, outcome_folds = (finish() for finish in finish_folds)

    problems = _problems("propensity", propensity_part, propensity_folds)
    problems += _problems("outcome", outcome_part, outcome_folds)
    repeats = (batched(results, settings.folds) for results in (propensity_folds, outcome_folds))
    cross_fitted = tuple(map(_assemble, run.folds, *repeats))
    shape = _common_shape(propensity_part, outcome_part, (settings.chains, settings.draws))
    return Nuisances(
        study=study,
        propensity=propensity_part,
        outcome=outcome_part,
        propensity_column=full_outcome.propensity_column,
        shape=shape,
        cross_fitted=cross_fitted,
        problems=problems,
        cores=cores,
        unheeded=(*propensity.unheeded(study), *outcome.unheeded(study)),
    )


def draw_prior(
    study: Study, propensity: Regression, outcome: Regression, settings: Settings
) -> Nuisances:
    """Draws of both nuisances from their priors."""

    def part(regression: Regression) -> Part:
        engine, X, y, family = regression.inputs(study)
        if isinstance(engine, Given):
            return _given_part(study, regression)
        if not isinstance(engine, HasPrior):
            raise DataError(f"{engine!r} has no prior to draw from. Use a Bayesian engine.")
        seed = derive(settings.random_seed, _stream(regression))
        fitted = engine.prior(X, y, family=family, draws=settings.draws, random_seed=seed)
        return regression.part(fitted, study)

    parts = part(propensity), part(outcome)
    draws = min([settings.draws, *(p.shape[1] for p in parts if p.shape != (1, 1))])
    return Nuisances(study, *parts, None, (1, draws), (), (), available_cores())


class _Run:
    """Starts fits. Each `start_` method returns a function that waits for the result."""

    def __init__(
        self,
        study: Study,
        settings: Settings,
        workers: Workers,
        cores: int,
        shape: tuple[int, ...] | None,
    ) -> None:
        self.study, self.settings, self.workers, self.cores = study, settings, workers, cores
        self.chains, self.draws = shape or (settings.chains, settings.draws)
        self.shared = workers.share(study)
        units = None if study.clusters is None else independent_units(study)
        self.folds = [
            assign_folds(
                study.treatment,
                units,
                settings.folds,
                generator(settings.random_seed, Stream.FOLDS, repeat),
                counted=study.weights > 0,
            )
            for repeat in range(settings.repeats)
        ]

    def start_full(self, regression: Regression) -> Callable[[], Part]:
        study, workers = self.study, self.workers
        if isinstance(regression.engine, Given):
            return lambda: _given_part(study, regression)

        def options(chains: int, cores: int, index: int) -> dict[str, int]:
            seed = derive(self.settings.random_seed, _stream(regression), 0, index)
            sampling = {"draws": self.draws, "tune": self.settings.tune}
            return sampling | {"chains": chains, "cores": cores, "random_seed": seed}

        if isinstance(regression.engine, BART):
            shared = workers.share(regression)
            tasks = [
                workers.submit(fit_all_rows, self.shared, shared, options(1, 1, chain), cost=1)
                for chain in range(self.chains)
            ]
            return lambda: regression.part(FittedBART.join(workers.gather(tasks)), study)
        # Another engine's result may hold live models, so it is made in this process.
        arguments = study, regression, options(self.chains, self.cores, 0)
        return lambda: regression.part(
            workers.call(fit_all_rows, *arguments, cost=self.chains), study
        )

    def start_folds(self, regression: Regression) -> Callable[[], list[HeldOut]]:
        settings, workers = self.settings, self.workers
        masks = [fold == k for fold in self.folds for k in range(settings.folds)]
        if isinstance(regression.engine, Given):
            return lambda: _given_folds(self.study, regression, masks)
        seeds = [derive(settings.random_seed, _stream(regression), 1, k) for k in range(len(masks))]
        # A fold is wanted for its posterior mean, which settles sooner than an interval's ends.
        options = {"draws": _halved(settings.draws, 100), "tune": _halved(settings.tune, 500)}
        if not (regression.threadsafe or workers.is_remote):
            arguments = self.study, regression, masks, seeds, options
            return lambda: workers.call(fit_folds, *arguments, cost=len(masks))
        shared = workers.share(regression)
        tasks = [
            workers.submit(fit_folds, self.shared, shared, [mask], [seed], options, cost=1)
            for mask, seed in zip(masks, seeds, strict=True)
        ]
        return lambda: [result for (result,) in workers.gather(tasks)]


def _halved(length: int, floor: int) -> int:
    return max(length // 2, min(length, floor))


def _stream(regression: Regression) -> Stream:
    return Stream.OUTCOME if regression.is_outcome else Stream.PROPENSITY


def _informed(outcome: Regression, study: Study, propensity: Part, cores: int) -> Regression:
    """The full-data outcome model sees π, against the bias of shrinking confounders away."""
    if not (getattr(outcome.engine, "uses_propensity", False) and propensity.bayesian):
        return outcome
    if isinstance(propensity.fitted, FittedBART):
        source = predict_propensity(propensity.fitted, study.covariates, cores)
    else:
        source = Source.of(*propensity.values)
    return outcome.given_propensity(study, source.rough_mean)


def _given_part(study: Study, regression: Regression) -> Part:
    values = regression.engine.for_study(study, is_propensity=not regression.is_outcome)
    return Part(repr(regression.engine), None, tuple(values))


def _given_folds(study: Study, regression: Regression, masks: list[np.ndarray]) -> list[HeldOut]:
    sources = [Source.of(values) for values in _given_part(study, regression).values]
    draws = None if regression.is_outcome else few_draws(sources[0], len(study))
    return [
        HeldOut([s.mean[held] for s in sources], None if draws is None else draws[:, held], ())
        for held in masks
    ]


def _given_shape(*regressions: Regression) -> tuple[int, ...] | None:
    """Given draws set the number of chains and draws for the other nuisance."""
    for regression in regressions:
        if isinstance(regression.engine, Given):
            shape = regression.engine.values[0].shape[:-1]
            if shape not in ((), (1, 1)):
                return shape
    return None


def _common_shape(propensity: Part, outcome: Part, default: tuple[int, int]) -> tuple[int, int]:
    shapes = [part.shape for part in (propensity, outcome) if part.shape != (1, 1)] or [default]
    return min(shape[0] for shape in shapes), min(shape[1] for shape in shapes)


def _assemble(
    fold: np.ndarray, propensity: Sequence[HeldOut], outcome: Sequence[HeldOut]
) -> CrossFitted:
    places = np.argsort(np.argsort(fold, kind="stable"))

    def in_order(parts: Any) -> np.ndarray:
        return np.concatenate(parts, axis=-1)[..., places]

    means = zip(*(p.means + o.means for p, o in zip(propensity, outcome, strict=True)), strict=True)
    draws = in_order([result.draws for result in propensity])
    return CrossFitted(fold, Nuisance(*map(in_order, means)), draws)


def _problems(role: str, part: Part, folds: list[HeldOut]) -> tuple[str, ...]:
    found = [f"The {role} model: {text}" for text in getattr(part.fitted, "problems", ())]
    if troubled := [fold for fold in folds if fold.problems]:
        found.append(
            f"The {role} model, in {len(troubled)} of {len(folds)} folds: "
            + " ".join(troubled[0].problems)
        )
    return tuple(found)

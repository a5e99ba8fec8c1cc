"""The fits that the trainer hands out. A task may run on any thread or machine."""

import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from ..data import Study
from .draws import MeanDraws, side_by_side
from .engines.protocol import (
    Abilities,
    Engine,
    FitsSubsets,
    HoldsValues,
    Pace,
    Predictor,
    SamplesOn,
)
from .regression import EVERY_ROW, Regression
from .results import HeldOut

# PyMC's model context and compiler are not safe to share between threads.
_ONE_AT_A_TIME = threading.Lock()


class Sampling(NamedTuple):
    """The arguments of an engine's `fit` that set its work."""

    draws: int
    tune: int
    chains: int = 1
    cores: int = 1
    pace: Pace | None = None  # For an engine that `SamplesOn`.

    @property
    def options(self) -> dict[str, Any]:
        return {"draws": self.draws, "tune": self.tune, "chains": self.chains, "cores": self.cores}

    def applied(self, engine: Engine) -> Engine:
        if self.pace is None or not isinstance(engine, SamplesOn):
            return engine
        return engine.paced(self.pace)


class FoldResult(NamedTuple):
    """One fold's values at its own rows, and what its engine said of the sampling."""

    values: HeldOut
    problems: tuple[str, ...] = ()
    everywhere: np.ndarray | None = None  # (output, row): its means at all rows, if they are kept
    checkpoint: object = None


def fit_all_rows(study: Study, regression: Regression, sampling: Sampling, seed: int) -> Predictor:
    with turn(regression.abilities):
        return _fit(study, regression, None, sampling, seed)


def fit_folds(
    study: Study,
    regression: Regression,
    held_out: Sequence[np.ndarray],
    sampling: Sampling,
    seeds: Sequence[int],
) -> list[FoldResult]:
    """For each mask of rows, fit without those rows and predict at them."""
    training = [~held for held in held_out]
    with turn(regression.abilities):
        if isinstance(engine := regression.learner, FitsSubsets):
            options = sampling.options | regression.sampling_design(study)
            X, y = regression.data(study)
            subsets = [rows[regression.known] for rows in training]
            fits = iter(
                engine.fit_subsets(
                    X, y, subsets, random_seeds=seeds, family=regression.family, **options
                )
            )
        else:
            pairs = zip(training, seeds, strict=True)
            fits = (_fit(study, regression, rows, sampling, seed) for rows, seed in pairs)
        pairs_of_folds = zip(fits, held_out, strict=True)
        return [fold_result(study, regression, fit, held) for fit, held in pairs_of_folds]


def fold_result(
    study: Study, regression: Regression, predictor: Predictor, held: np.ndarray
) -> FoldResult:
    problems = tuple(getattr(predictor, "problems", ()))
    rows = EVERY_ROW if regression.keeps_training else held
    values = summarise(study, regression, regression.predict(predictor, study, rows))
    result = FoldResult(values, problems, checkpoint=getattr(predictor, "checkpoint", None))
    if not regression.keeps_training:
        return result
    return result._replace(values=values.at_rows(held), everywhere=values.means)


def summarise(study: Study, regression: Regression, outputs: Sequence[MeanDraws]) -> HeldOut:
    """Means, and evenly spaced draws: enough for the remaining bias, at little memory."""
    few = 50 if len(study) <= 100_000 else 10
    draws = outputs[0].few(few).whole()[0] if regression.keeps_draws else None
    both, shape = side_by_side(*outputs), (len(outputs), -1)
    if both.size == 1 or isinstance(regression.engine, HoldsValues):
        return HeldOut(np.array([output.mean for output in outputs]), draws)
    middle = both.size // 2
    early, late = both.part(0, middle).mean, both.part(middle, both.size).mean
    mean = (middle * early + (both.size - middle) * late) / both.size
    return HeldOut(mean.reshape(shape), draws, (late - mean).reshape(shape))


def _fit(
    study: Study, regression: Regression, rows: np.ndarray | None, sampling: Sampling, seed: int
) -> Predictor:
    options: dict[str, Any] = sampling.options | regression.sampling_design(study, rows)
    X, y = regression.data(study, rows)
    engine = sampling.applied(regression.learner)
    return engine.fit(X, y, family=regression.family, random_seed=seed, **options)


def turn(abilities: Abilities) -> AbstractContextManager[object]:
    """Waits until an engine may run."""
    return nullcontext() if abilities.threadsafe else _ONE_AT_A_TIME

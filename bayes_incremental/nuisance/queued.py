"""The fits of an engine that queues its chains. Each function here gives one that waits."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ..data import Study
from ..runtime.processes.jobs import JobQueue
from .engines.protocol import Predictor, QueuesChains
from .regression import Regression
from .tasks import FoldResult, Sampling, fold_result, turn


def queue_all_rows(
    jobs: JobQueue, study: Study, regression: Regression, sampling: Sampling, seed: int
) -> Callable[[], Predictor]:
    everyone = np.ones(len(study), bool)
    wait = _queue(jobs, study, regression, [everyone], sampling, [seed], lambda k, fit: fit)
    return lambda: wait()[0]


def queue_folds(
    jobs: JobQueue,
    study: Study,
    regression: Regression,
    held_out: Sequence[np.ndarray],
    sampling: Sampling,
    seeds: Sequence[int],
) -> Callable[[], list[FoldResult]]:
    """For each mask of rows, fit without those rows and predict at them."""

    def predict(k: int, fit: Predictor) -> FoldResult:
        return fold_result(study, regression, fit, held_out[k])

    return _queue(jobs, study, regression, [~held for held in held_out], sampling, seeds, predict)


def _queue[R](
    jobs: JobQueue,
    study: Study,
    regression: Regression,
    training: Sequence[np.ndarray],
    sampling: Sampling,
    seeds: Sequence[int],
    then: Callable[[int, Predictor], R],
) -> Callable[[], list[R]]:
    engine = cast(QueuesChains, regression.learner)
    options = sampling.options | regression.sampling_design(study)
    X, y = regression.data(study)
    subsets = [rows[regression.known] for rows in training]
    with turn(regression.abilities):
        waits = engine.queue_subsets(
            jobs, X, y, subsets, random_seeds=seeds, then=then, family=regression.family, **options
        )

    def wait() -> list[R]:
        with turn(regression.abilities):
            return [one() for one in waits]

    return wait

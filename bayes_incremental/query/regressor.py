"""Any regressor as the I-DR-Learner's second stage. It gives estimates without intervals."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..learners.sample import Sample
from ..nuisance.engines import as_engine
from ..nuisance.fitted import Nuisances
from ..parallel import thread_map
from ..seeds import Stream, derive
from .question import Question
from .robust import cross_fitted

NO_INTERVAL = (
    "The doubly robust estimates have no interval: no valid standard error is known for a "
    "flexible regression of influence values, and BART's own ignores their unequal variance. "
    "For the same reason there is no corrected posterior. For intervals, ask by one or two "
    "variables with the default second stage, or give a working model."
)
_SAMPLING = {"draws": 100, "tune": 400, "chains": 1, "cores": 1}


def estimate(
    nuisances: Nuisances, seed: int, question: Question, second_stage: Any, points: pd.DataFrame
) -> np.ndarray:
    """Shaped (δ, point). Levels and contrasts are sums of changes from δ = 1, so they agree."""
    study = nuisances.study
    sample = Sample.of(np.zeros(len(study), int), study.weights, study.clusters)
    V = study.covariates[list(question.by)].iloc[sample.rows].reset_index(drop=True)

    def regress(asked: Question) -> np.ndarray:
        values, _ = cross_fitted(nuisances, asked, asked.row_values(study, sample))
        return _regress(second_stage, V, points, values, sample.weights, seed, nuisances.cores)

    if question.is_level:
        level = regress(replace(question, deltas=np.ones(1)))
        return level + regress(replace(question, reference=1.0))
    if question.reference is None:
        return regress(question)
    deltas = np.append(question.deltas, question.reference)
    changes = regress(replace(question, deltas=deltas, reference=1.0))
    return changes[:-1] - changes[-1]


def _regress(
    second_stage: Any,
    V: pd.DataFrame,
    points: pd.DataFrame,
    values: np.ndarray,
    weights: np.ndarray,
    seed: int,
    cores: int,
) -> np.ndarray:
    """Estimates at the points, shaped (δ, point), from row values shaped (δ, row)."""
    engine = as_engine(second_stage, "second_stage")
    if not hasattr(engine, "fit"):
        raise DataError(f"second_stage is {engine!r}, which does not learn. Pass a regressor.")

    def predict(y: np.ndarray) -> np.ndarray:
        if np.ptp(y) == 0:
            return np.full(len(points), y[0])
        fitted = engine.fit(
            V,
            pd.Series(y, name="influence"),
            family="gaussian",
            random_seed=derive(seed, Stream.SECOND_STAGE),
            **_SAMPLING,
        )
        return fitted.predict(points).mean(axis=(0, 1))

    # The weighted regression is E(wξ | V) / E(w | V), so the regressor need not take weights.
    means = np.average(values, axis=1, weights=weights)[:, None]
    targets = [weights, *(weights * (values - means))]
    threads = cores if getattr(engine, "threadsafe", False) else 1
    expected_weight, *totals = thread_map(predict, targets, threads)
    return means + np.array(totals) / expected_weight.clip(weights.min(), weights.max())

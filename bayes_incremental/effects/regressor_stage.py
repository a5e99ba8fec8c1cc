"""Any regressor as the I-DR-Learner's second stage. It gives estimates without intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..designs.fitted_design import FittedDesign
from ..errors import DataError
from ..inference.learners.sample import Sample
from ..inference.targets import Target
from ..interventions.shifts import CURRENT_PRACTICE
from ..notices import Code, info
from ..nuisance.engines.adapt import Regressor, as_engine
from ..nuisance.engines.given import Given
from ..nuisance.engines.protocol import Abilities
from ..runtime.parallel import thread_map
from ..runtime.seeds import Stream, derive
from .cross_fitting import cross_fitted
from .question import Question

NO_INTERVAL = info(
    Code.NO_INTERVAL,
    "The doubly robust estimates have no interval: no valid standard error is known for a "
    "flexible regression of influence values, and BART's own ignores their unequal variance. "
    "For the same reason there is no corrected posterior. For intervals, ask by one or two "
    "variables with the default second stage, or give a working model.",
)
NO_SCALE = info(
    Code.METHOD_SKIPPED,
    "Only the plain posterior is given: the other methods would divide one flexible regression by "
    "another, with no check on the denominator. For them, ask by one or two variables.",
)
_SAMPLING = {"draws": 100, "tune": 400, "chains": 1, "cores": 1}


def estimate(
    design: FittedDesign,
    seed: int,
    question: Question,
    second_stage: Regressor,
    points: pd.DataFrame,
) -> np.ndarray:
    """Shaped (δ, point). Levels and contrasts are sums of changes from δ = 1, so they agree."""
    study = question.subgroups.applied(design.study)
    sample = Sample.whole(study.sampling)
    V = study.covariates[list(question.by)].iloc[sample.rows].reset_index(drop=True)

    def regress(target: Target) -> np.ndarray:
        values, _ = cross_fitted(design, question, target)
        return _regress(second_stage, V, points, values, sample.weights, seed, design.cores)

    asked = question.target(sample)
    if question.estimand.is_level:
        level = regress(replace(asked, shifts=(CURRENT_PRACTICE,)))
        return level + regress(replace(asked, reference=CURRENT_PRACTICE))
    if asked.reference is None:
        return regress(asked)
    shifts = (*asked.shifts, asked.reference)
    changes = regress(replace(asked, shifts=shifts, reference=CURRENT_PRACTICE))
    return changes[:-1] - changes[-1]


def _regress(
    second_stage: Regressor,
    V: pd.DataFrame,
    points: pd.DataFrame,
    values: np.ndarray,
    weights: np.ndarray,
    seed: int,
    cores: int,
) -> np.ndarray:
    """Estimates at the points, shaped (δ, point), from row values shaped (δ, row)."""
    engine = as_engine(second_stage, "second_stage")
    if isinstance(engine, Given):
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
    threads = cores if Abilities.of(engine).threadsafe else 1
    expected_weight, *totals = thread_map(predict, targets, threads)
    return means + np.array(totals) / expected_weight.clip(weights.min(), weights.max())

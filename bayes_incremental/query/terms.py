"""Splitting a question into the regressions that answer it, so that curves agree across δ.

A smoother tuned for each δ would make false kinks, above all at δ = 1, where the influence value is
just the outcome. So a level is smoothed as its value at δ = 1 plus its change from there, and the
smoother of changes serves contrasts and slopes too. Neither depends on the δ that are asked for.
"""

from dataclasses import replace

import numpy as np

from ..inference.values import RowValues, Term
from ..learners.base import Learner
from ..learners.sample import Sample
from ..nuisance.fitted import Nuisances
from .question import Question

_TUNING_DELTAS = np.array([0.2, 0.5, 2, 5])


def split(nuisances: Nuisances, question: Question, sample: Sample, learner: Learner) -> list[Term]:
    """The terms whose answers add up to the question's."""
    values = question.row_values(nuisances.study, sample)
    if not learner.is_smoother:
        return [Term(learner, values, values)]
    tuning = changes(nuisances, question, sample)
    learner = _adapted(nuisances, learner, tuning)
    if not question.is_level:
        return [Term(learner, values, tuning)]
    # Where the effect of treatment jumps, so does the level, though less plainly.
    level = replace(values, deltas=np.ones(1))
    return [
        Term(learner, replace(values, reference=1.0), tuning),
        Term(_adapted(nuisances, learner, level), level, level),
    ]


def changes(nuisances: Nuisances, question: Question, sample: Sample) -> RowValues:
    """The changes from δ = 1 on which the smoother of any change or slope is tuned."""
    level = question.estimand if question.is_level else "cie"
    asked = replace(question, estimand=level, deltas=_TUNING_DELTAS, reference=1.0)
    return asked.row_values(nuisances.study, sample)


def influence(nuisances: Nuisances, values: RowValues) -> np.ndarray:
    """Cross-fitted influence values, averaged over the repeats and shaped (δ, row)."""
    return np.mean([values.at(s.mean, influence=True) for s in nuisances.cross_fitted], axis=0)


def _adapted(nuisances: Nuisances, learner: Learner, tuning: RowValues) -> Learner:
    """All methods share one basis, which the data choose and not the models' fitted values."""
    if not nuisances.cross_fitted:
        return learner
    values = influence(nuisances, tuning)
    return learner.adapted(tuning.sample, values[-1] - values[0] if len(values) > 1 else values[0])

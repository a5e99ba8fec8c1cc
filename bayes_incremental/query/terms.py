"""Splitting a question into the regressions that answer it, so that curves agree across δ.

A smoother tuned for each δ would make false kinks, above all at δ = 1, where the influence value is
just the outcome. So a level is smoothed as its value at δ = 1 plus its change from there, and the
smoother of changes serves contrasts and slopes too. Neither depends on the δ that are asked for.
"""

from dataclasses import replace

import numpy as np

from ..designs.base import FittedDesign
from ..inference.values import Target, Term
from ..learners.base import Learner
from ..shifts import CURRENT_PRACTICE, Constant

_TUNING_SHIFTS = tuple(map(Constant, (0.2, 0.5, 2.0, 5.0)))
_CHANGES, _LEVEL = range(2)  # The terms' random streams.


def split(design: FittedDesign, target: Target, learner: Learner) -> list[Term]:
    """The terms whose answers add up to the target's."""
    if not learner.is_smoother:
        return [Term(learner, target, target)]
    tuning = changes(target)
    learner = _adapted(design, learner, tuning)
    if not target.estimand.is_level:
        return [Term(learner, target, tuning, _CHANGES)]
    # Where the effect of treatment jumps, so does the level, though less plainly.
    level = replace(target, shifts=(CURRENT_PRACTICE,))
    return [
        Term(learner, replace(target, reference=CURRENT_PRACTICE), tuning, _CHANGES),
        Term(_adapted(design, learner, level), level, level, _LEVEL),
    ]


def changes(target: Target) -> Target:
    """The changes from δ = 1 on which the smoother of any change or slope is tuned."""
    return Target(target.estimand.level, _TUNING_SHIFTS, target.sample, CURRENT_PRACTICE)


def influence(design: FittedDesign, target: Target) -> np.ndarray:
    """Cross-fitted influence values, averaged over the repeats and shaped (δ, row)."""
    return np.mean([target.at(repeat, influence=True) for repeat in design.repeats], axis=0)


def _adapted(design: FittedDesign, learner: Learner, tuning: Target) -> Learner:
    """All methods share one basis, which the data choose and not the models' fitted values."""
    if design.is_prior:
        return learner
    values = influence(design, tuning)
    return learner.adapted(tuning.sample, values[-1] - values[0] if len(values) > 1 else values[0])

"""The doubly robust answer: cross-fitted values through each term, and their remaining bias."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..designs.base import FittedDesign
from ..errors import DataError
from ..inference import doubly_robust, scarce
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.multipliers import Bootstrap
from ..inference.results import Normal
from ..inference.solution import Solution
from ..inference.values import Target, Term
from .question import Question
from .terms import influence


class Robust(NamedTuple):
    """`bias` is shaped (δ, answer), and is that of the result before any subtraction."""

    result: Normal
    bias: np.ndarray | None
    solutions: list[Solution]


def answer(design: FittedDesign, seed: int, question: Question, terms: Sequence[Term]) -> Robust:
    """If the method was not asked for, only what the checks on the others need."""
    solutions, biases, unseen = [], [], []
    mean = design.out_of_fold()
    for learner, target, tuning, _ in terms:
        own, row_bias = cross_fitted(design, question, target)
        guide = influence(design, tuning) if learner.is_smoother else own
        solution = Solution(target.sample, learner.tuned(target.sample, guide), own)
        solutions.append(solution)
        unseen.append(scarce.variance(solution, list(scarce.imagine(solution, target, mean))))
        if row_bias is not None:
            # The bias of an answer is how far it moves when the rows' biases are taken out.
            sign = 1 if question.subtract_bias else -1
            other = replace(solution, values=own + sign * row_bias)
            biases.append(sign * (other.estimate - solution.estimate))
    bootstrap = Bootstrap(seed, design.cores, question.is_part)
    result = doubly_robust.regress(
        solutions, bootstrap if DOUBLY_ROBUST in question.methods else None
    )
    result = replace(result, std_error=np.sqrt(result.std_error**2 + sum(unseen)))
    return Robust(result, sum(biases[1:], biases[0]) if biases else None, solutions)


def cross_fitted(
    design: FittedDesign, question: Question, target: Target
) -> tuple[np.ndarray, np.ndarray | None]:
    """Influence values and their remaining bias, each (δ, row) and averaged over the repeats."""
    found, bias = influence(design, target), None
    if DOUBLY_ROBUST in question.methods:
        rows = target.sample.rows
        bias = design.remaining_bias(target.estimand, target.shifts, target.reference, rows)
    if not question.subtract_bias or DOUBLY_ROBUST not in question.methods:
        return found, bias
    if bias is None:
        raise DataError(
            "subtract_bias needs a posterior for the propensity, which "
            f"{design.regressions['propensity'].engine} lacks. Use a Bayesian propensity model."
        )
    return found - bias, bias

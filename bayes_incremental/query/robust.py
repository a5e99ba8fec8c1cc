"""The doubly robust answer: cross-fitted values through each term, and their remaining bias."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..estimands import Nuisance
from ..inference import doubly_robust, scarce
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.results import Normal
from ..inference.solution import Solution
from ..inference.values import RowValues, Term
from ..nuisance.fitted import Nuisances
from .question import Question
from .terms import influence


class Robust(NamedTuple):
    """`bias` is shaped (δ, answer), and is that of the result before any subtraction."""

    result: Normal
    bias: np.ndarray | None
    solutions: list[Solution]


def answer(nuisances: Nuisances, seed: int, question: Question, terms: Sequence[Term]) -> Robust:
    """If the method was not asked for, only what the checks on the others need."""
    solutions, biases, unseen = [], [], []
    mean = Nuisance(*np.mean([split.mean for split in nuisances.cross_fitted], axis=0))
    for learner, values, tuning in terms:
        own, row_bias = cross_fitted(nuisances, question, values)
        guide = influence(nuisances, tuning) if learner.is_smoother else own
        solution = Solution(values.sample, learner.tuned(values.sample, guide), own)
        solutions.append(solution)
        unseen.append(scarce.variance(solution, list(scarce.imagine(solution, values, mean))))
        if row_bias is not None:
            # The bias of an answer is how far it moves when the rows' biases are taken out.
            sign = 1 if question.subtract_bias else -1
            other = replace(solution, values=own + sign * row_bias)
            biases.append(sign * (other.estimate - solution.estimate))
    band_seed = seed if DOUBLY_ROBUST in question.methods else None
    result = doubly_robust.regress(solutions, band_seed, nuisances.cores)
    result = replace(result, std_error=np.sqrt(result.std_error**2 + sum(unseen)))
    return Robust(result, sum(biases[1:], biases[0]) if biases else None, solutions)


def cross_fitted(
    nuisances: Nuisances, question: Question, values: RowValues
) -> tuple[np.ndarray, np.ndarray | None]:
    """Influence values and their remaining bias, each (δ, row) and averaged over the repeats."""
    found = influence(nuisances, values)
    if question.subtract_bias and not nuisances.propensity.bayesian:
        raise DataError(
            "subtract_bias needs a posterior for the propensity, which "
            f"{nuisances.propensity.engine} lacks. Use a Bayesian propensity model."
        )
    if not nuisances.propensity.bayesian or DOUBLY_ROBUST not in question.methods:
        return found, None
    repeats = nuisances.cross_fitted
    biases = [doubly_robust.remaining_bias(values, s.mean, s.propensity_draws) for s in repeats]
    bias = np.mean(biases, axis=0)
    return found - bias if question.subtract_bias else found, bias

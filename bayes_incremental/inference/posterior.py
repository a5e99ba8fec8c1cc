"""The two posteriors: each draw's row values, regressed on V with that draw's Dirichlet weights."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..estimands import Estimand, Nuisance
from ..learners.base import Learner
from ..learners.sample import Sample
from ..parallel import blocks, thread_map
from ..seeds import Stream, generator
from .results import Draws

POSTERIOR, CORRECTED = "posterior", "corrected_posterior"


class NuisanceDraws(Protocol):
    """The full-data posterior at some rows."""

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws in each."""

    @property
    def rough_mean(self) -> Nuisance:
        """The posterior mean at each row, well enough to choose a smoother's penalty."""

    def block(self, draws: slice) -> Nuisance:
        """A run of the draws, with chains end to end: each part is (draw, row)."""


@dataclass(frozen=True)
class RowValues:
    """An estimand at several δ, for the rows of a sample."""

    estimand: Estimand
    deltas: np.ndarray
    sample: Sample
    treatment: np.ndarray  # Like the outcome, in the sample's order.
    outcome: np.ndarray

    def arrange(self, nuisance: Nuisance) -> Nuisance:
        """A nuisance over the data's rows, put in the sample's order."""
        return Nuisance(*map(self.sample.take, nuisance))

    def each(self, nuisance: Nuisance, *, influence: bool) -> Iterator[np.ndarray]:
        """Plug-in or influence values from an arranged nuisance, for one δ after another."""
        for delta in self.deltas:
            # With δ as a row, every operand is contiguous and the formula vectorises.
            row = np.full(len(self.sample), delta)
            if influence:
                yield self.estimand.influence(nuisance, self.treatment, self.outcome, row)
            else:
                yield self.estimand.plug_in(nuisance, row)

    def at(self, nuisance: Nuisance, *, influence: bool) -> np.ndarray:
        """Values for one nuisance over the data's rows, shaped (δ, row of the sample)."""
        return np.array(list(self.each(self.arrange(nuisance), influence=influence)))

    def totals(self, nuisance: Nuisance, weights: np.ndarray, *, influence: bool) -> np.ndarray:
        """Cell totals for a block of draws, shaped (δ, draw, cell)."""
        out = np.empty((len(self.deltas), len(weights), self.sample.cells))
        for j, values in enumerate(self.each(nuisance, influence=influence)):
            out[j] = self.sample.totals(values, weights)
        return out


@dataclass(frozen=True)
class Posterior:
    """A fit's draws. The seed fixes each draw's Dirichlet weights, so every query shares them."""

    nuisance: NuisanceDraws
    seed: int
    cores: int

    def regress(
        self, values: RowValues, learner: Learner, methods: Sequence[str]
    ) -> dict[str, Draws]:
        """Draws of the learner's answers, by each of the posterior methods named."""
        sample = values.sample
        learners = {
            method: learner.tuned(
                sample, values.at(self.nuisance.rough_mean, influence=method == CORRECTED)
            )
            for method in methods
        }
        roots = {method: tuned.smoothing_error() for method, tuned in learners.items()}

        def answer(nuisance: Nuisance, weights: np.ndarray, draws: slice) -> list[np.ndarray]:
            mass = sample.totals(np.ones(len(sample)), weights)
            answers = []
            for method, tuned in learners.items():
                totals = values.totals(nuisance, weights, influence=method == CORRECTED)
                coefficients = tuned.solve(mass, totals)
                if (root := roots[method]) is not None:
                    coefficients += smoothing_noise(self.seed, draws, root)
                answers.append(tuned.answers(coefficients))
            return answers

        return dict(zip(methods, self.map(values, answer), strict=True))

    def unweighted_averages(self, values: RowValues) -> dict[str, Draws]:
        """Both posteriors of the average, without the Dirichlet noise that hides a stuck chain."""

        def answer(nuisance: Nuisance, weights: np.ndarray, draws: slice) -> list[np.ndarray]:
            fixed = np.broadcast_to(values.sample.weights, weights.shape)
            totals = (values.totals(nuisance, fixed, influence=kind) for kind in (False, True))
            return [total.sum(axis=-1, keepdims=True) / len(values.sample) for total in totals]

        return dict(zip((POSTERIOR, CORRECTED), self.map(values, answer), strict=True))

    def map(
        self,
        values: RowValues,
        answer: Callable[[Nuisance, np.ndarray, slice], Sequence[np.ndarray]],
    ) -> list[Draws]:
        """Apply `answer(nuisance, weights, draws)` block by block. It gives (δ, draw, answer)s."""

        def work(draws: slice) -> Sequence[np.ndarray]:
            nuisance = values.arrange(self.nuisance.block(draws))
            return answer(nuisance, self._weights(values.sample, draws), draws)

        shape = self.nuisance.shape
        parts = thread_map(work, blocks(shape[0] * shape[1], len(values.sample)), self.cores)
        joined = (np.concatenate(part, axis=1).swapaxes(0, 1) for part in zip(*parts, strict=True))
        return [Draws(array.reshape(*shape, *array.shape[1:])) for array in joined]

    def _weights(self, sample: Sample, draws: slice) -> np.ndarray:
        """Exponential variates, one for each unit, are Dirichlet weights but for their sum."""
        weights = np.tile(sample.weights, (draws.stop - draws.start, 1))
        for row, draw in zip(weights, range(draws.start, draws.stop), strict=True):
            rng = generator(self.seed, Stream.DIRICHLET, draw)
            row *= rng.standard_exponential(sample.unit.max() + 1)[sample.unit]
        return weights


def at_rows(nuisance: NuisanceDraws, estimand: Estimand, deltas: np.ndarray) -> Draws:
    """The plain posterior where V = X: the plug-in value at each row, with no regression."""
    chains, draws = nuisance.shape
    whole = nuisance.block(slice(0, chains * draws))
    values = np.stack([estimand.plug_in(whole, delta) for delta in deltas], axis=1)
    return Draws(values.reshape(chains, draws, *values.shape[1:]))


def smoothing_noise(seed: int, draws: slice, root: np.ndarray) -> np.ndarray:
    """Draws of a smoother's bias, shaped (δ, draw, coefficient), with the same noise at each δ."""
    rng = generator(seed, Stream.SMOOTHING, draws.start)
    return rng.standard_normal((draws.stop - draws.start, root.shape[1])) @ root

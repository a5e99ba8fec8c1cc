"""The two posteriors: each draw's row values, regressed on V under that draw's own luck."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from ..estimands import Estimand, Nuisance
from ..parallel import blocks, thread_map
from ..seeds import Stream, generator
from . import resampling, scarce
from .resampling import Luck
from .results import Draws
from .solution import Solution
from .values import RowValues, Term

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
class Posterior:
    """A fit's draws. The seed fixes each draw's luck, so every query shares it."""

    nuisance: NuisanceDraws
    seed: int
    cores: int

    def regress(self, terms: Sequence[Term], methods: Sequence[str]) -> dict[str, Draws]:
        """Draws of the sum of the terms' answers, by each of the posterior methods named."""
        mean = self.nuisance.rough_mean
        regressions = [
            [
                _Regression(term, mean, self.seed, index, influence=method == CORRECTED)
                for index, term in enumerate(terms)
            ]
            for method in methods
        ]

        def answer(nuisance: Nuisance, luck: Luck, draws: slice) -> list[np.ndarray]:
            return [
                reduce(np.add, (term.answers(nuisance, luck, draws) for term in method))
                for method in regressions
            ]

        return dict(zip(methods, self.map(terms[0].values, answer), strict=True))

    def unweighted_averages(self, values: RowValues) -> dict[str, Draws]:
        """Both posteriors of the average, without the sampling noise that hides a stuck chain."""

        def answer(nuisance: Nuisance, luck: Luck, draws: slice) -> list[np.ndarray]:
            fixed = np.broadcast_to(values.sample.weights, luck.multipliers.shape)
            totals = (values.totals(nuisance, fixed, influence=kind) for kind in (False, True))
            return [total.sum(axis=-1, keepdims=True) / len(values.sample) for total in totals]

        return dict(zip((POSTERIOR, CORRECTED), self.map(values, answer), strict=True))

    def map(
        self, values: RowValues, answer: Callable[[Nuisance, Luck, slice], Sequence[np.ndarray]]
    ) -> list[Draws]:
        """Apply `answer(nuisance, luck, draws)` block by block. It gives (δ, draw, answer)s."""

        def work(draws: slice) -> Sequence[np.ndarray]:
            nuisance = values.arrange(self.nuisance.block(draws))
            return answer(nuisance, resampling.luck(values.sample, self.seed, draws), draws)

        shape = self.nuisance.shape
        parts = thread_map(work, blocks(shape[0] * shape[1], len(values.sample)), self.cores)
        joined = (np.concatenate(part, axis=1).swapaxes(0, 1) for part in zip(*parts, strict=True))
        return [Draws(array.reshape(*shape, *array.shape[1:])) for array in joined]


class _Regression:
    """One term by one method, with all that is settled once, at the posterior mean."""

    def __init__(
        self, term: Term, mean: Nuisance, seed: int, index: int, *, influence: bool
    ) -> None:
        self.values, self.seed, self.index, self.influence = term.values, seed, index, influence
        self.sample = sample = term.values.sample
        self.learner = term.learner.tuned(sample, term.tuning.at(mean, influence=influence))
        solution = Solution(sample, self.learner, term.values.at(mean, influence=influence))
        self.root = solution.smoothing_error
        if sample.clustered:
            self.parts, self.leave_out, self.df = solution.parts, solution.leave_out, solution.df
        # Plug-in values hold no observed event, so they cannot lack one.
        imagined = list(scarce.imagine(solution, term.values, mean)) if influence else []
        kinds = len(term.values.kinds)
        self.atoms = scarce.Atoms.of(imagined, kinds, sample.cells) if imagined else None

    def answers(self, nuisance: Nuisance, luck: Luck, draws: slice) -> np.ndarray:
        """Shaped (δ, draw, answer)."""
        if self.sample.clustered:
            answers = self._by_cluster(nuisance, luck, draws)
        else:
            weights = self.sample.weights * luck.multipliers
            mass = self.sample.totals(np.ones(len(self.sample)), weights)
            totals = self.values.totals(nuisance, weights, influence=self.influence)
            answers = self._solve(mass, totals, draws)
        if self.root is None:
            return answers
        noise = resampling.smoothing_noise(self.seed, self.index, draws, self.root)
        return answers + self.learner.answers(noise)

    def _by_cluster(self, nuisance: Nuisance, luck: Luck, draws: slice) -> np.ndarray:
        """Each draw's own fit, moved by its residuals times their clusters' multipliers."""
        sample, learner = self.sample, self.learner
        mass = np.broadcast_to(sample.mass, (len(luck.tails), sample.cells))
        values = list(self.values.each(nuisance, influence=self.influence))
        totals = np.array([sample.totals(own) for own in values])
        coefficients = learner.solve(mass[:1] if learner.is_linear else mass, totals)
        centre, weights = learner.answers(coefficients), sample.weights * luck.multipliers
        moves = (
            np.zeros_like(centre)
            if self.atoms is None
            else self._solve(mass, totals, draws) - centre
        )
        for j, own in enumerate(values):
            residuals = own - learner.fitted(coefficients[j])[:, sample.cell]
            moves[j] += (weights * residuals) @ self.leave_out[j] @ self.parts[j].gradient.T
        return centre + luck.stretch(self.df) * moves

    def _solve(self, mass: np.ndarray, totals: np.ndarray, draws: slice) -> np.ndarray:
        if self.atoms is not None:
            rng = generator(self.seed, Stream.IMAGINED_ROWS, self.index, draws.start)
            more_mass, more_totals = self.atoms.draw(len(mass), rng)
            mass, totals = mass + more_mass, totals + more_totals
        return self.learner.answers(self.learner.solve(mass, totals))


def at_rows(nuisance: NuisanceDraws, estimand: Estimand, deltas: np.ndarray) -> Draws:
    """The plain posterior where V = X: the plug-in value at each row, with no regression."""
    chains, draws = nuisance.shape
    whole = nuisance.block(slice(0, chains * draws))
    values = np.stack([estimand.plug_in(whole, delta) for delta in deltas], axis=1)
    return Draws(values.reshape(chains, draws, *values.shape[1:]))

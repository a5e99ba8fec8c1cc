"""The two posteriors: each draw's row values, regressed on V under its bootstrap weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ..interventions.estimands import Estimand
from ..interventions.row_values import RowDraws, RowValues
from ..interventions.shifts import Shift
from ..runtime.parallel import blocks, spread_map
from ..runtime.remote import AnyExecutor
from ..runtime.seeds import Stream, generator
from ..sampling.units import Resample
from . import rare_events
from .intervals import Draws
from .multipliers import smoothing_noise
from .solution import Solution
from .targets import Target, Term

POSTERIOR, CORRECTED = "posterior", "corrected_posterior"


@dataclass(frozen=True)
class Posterior:
    """A fit's draws. The seed fixes each draw's bootstrap weights, which every query shares."""

    draws: RowDraws
    seed: int
    cores: int
    executor: AnyExecutor | None = None

    def regress(
        self, sums: Sequence[Sequence[Term]], methods: Sequence[str]
    ) -> dict[str, list[Draws]]:
        """By each of the posterior methods named, draws of each sum of terms' answers."""
        mean = self.draws.rough_mean
        regressions = [
            [_Regression(term, mean, self.seed, influence=method == CORRECTED) for term in terms]
            for method in methods
            for terms in sums
        ]

        def answer(rows: RowValues, resample: Resample, draws: slice) -> list[np.ndarray]:
            return [
                reduce(np.add, (term.answers(rows, resample, draws) for term in terms))
                for terms in regressions
            ]

        found = iter(self.map(sums[0][0].target, answer))
        return {method: [next(found) for _ in sums] for method in methods}

    def fixed_averages(self, targets: Sequence[Target]) -> list[dict[str, Draws]]:
        """Both posteriors of each average, without the sampling noise that hides a stuck chain."""
        sample, methods = targets[0].sample, (POSTERIOR, CORRECTED)

        def answer(rows: RowValues, draws: slice) -> list[np.ndarray]:
            fixed = np.tile(sample.weights / len(sample), (draws.stop - draws.start, 1))
            return [
                target.totals(rows, fixed, influence=method == CORRECTED)
                for target in targets
                for method in methods
            ]

        found = iter(self._map(targets[0], answer))
        return [{method: next(found) for method in methods} for _ in targets]

    def map(
        self, target: Target, answer: Callable[[RowValues, Resample, slice], Sequence[np.ndarray]]
    ) -> list[Draws]:
        """Apply `answer(rows, resample, draws)` block by block. It gives (δ, draw, answer)s."""
        resample = partial(target.sample.units.resample, self.seed)
        return self._map(target, lambda rows, draws: answer(rows, resample(draws), draws))

    def _map(
        self, target: Target, answer: Callable[[RowValues, slice], Sequence[np.ndarray]]
    ) -> list[Draws]:
        block, shape = self.draws.block, self.draws.shape
        parts = spread_map(
            lambda draws: answer(target.arrange(block(draws)), draws),
            blocks(shape[0] * shape[1], len(target.sample)),
            self.cores,
            self.executor,
        )
        joined = (np.concatenate(part, axis=1).swapaxes(0, 1) for part in zip(*parts, strict=True))
        return [Draws(array.reshape(*shape, *array.shape[1:])) for array in joined]


class _Regression:
    """One term by one method, with its tuning done once, at the posterior mean."""

    def __init__(self, term: Term, mean: RowValues, seed: int, *, influence: bool) -> None:
        self.target, self.stream = term.target, term.stream
        self.seed, self.influence = seed, influence
        self.sample = sample = term.target.sample
        self.learner = term.learner.tuned(sample, term.tuning.at(mean, influence=influence))
        solution = Solution(sample, self.learner, term.target.at(mean, influence=influence))
        self.root = solution.smoothing_error
        if sample.units.uses_jackknife:
            self.parts, self.leave_out, self.df = solution.parts, solution.leave_out, solution.df
        # Plug-in values hold no observed event, so they cannot lack one.
        pseudo = rare_events.pseudo_observations(solution, term.target, mean) if influence else []
        self.prior = None
        if rare := list(pseudo):
            categories = len(term.target.categories(mean))
            self.prior = rare_events.BaseMeasure.of(rare, categories, sample.cells)

    def answers(self, rows: RowValues, resample: Resample, draws: slice) -> np.ndarray:
        """Shaped (δ, draw, answer)."""
        if self.sample.units.uses_jackknife:
            answers = self._by_cluster(rows, resample, draws)
        else:
            weights = self.sample.weights * resample.multipliers
            mass = self.sample.totals(np.ones(len(self.sample)), weights)
            totals = self.target.totals(rows, weights, influence=self.influence)
            answers = self._solve(mass, totals, draws)
        if self.root is None:
            return answers
        noise = smoothing_noise(self.seed, self.stream, draws, self.root)
        return answers + self.learner.answers(noise)

    def _by_cluster(self, rows: RowValues, resample: Resample, draws: slice) -> np.ndarray:
        """Each draw's own fit, moved by its residuals times their clusters' multipliers."""
        sample, learner = self.sample, self.learner
        mass = np.broadcast_to(sample.mass, (len(resample.tails), sample.cells))
        values = list(self.target.each(rows, influence=self.influence))
        totals = np.array([sample.totals(own) for own in values])
        coefficients = learner.solve(mass[:1] if learner.is_linear else mass, totals)
        centre, weights = learner.answers(coefficients), sample.weights * resample.multipliers
        moves = (
            np.zeros_like(centre)
            if self.prior is None
            else self._solve(mass, totals, draws) - centre
        )
        for j, own in enumerate(values):
            residuals = own - learner.fitted(coefficients[j])[:, sample.cell]
            moves[j] += (weights * residuals) @ self.leave_out[j] @ self.parts[j].gradient.T
        return centre + resample.t_factors(self.df) * moves

    def _solve(self, mass: np.ndarray, totals: np.ndarray, draws: slice) -> np.ndarray:
        if self.prior is not None:
            rng = generator(self.seed, Stream.PSEUDO_OBSERVATIONS, self.stream, draws.start)
            more_mass, more_totals = self.prior.draw(len(mass), rng)
            mass, totals = mass + more_mass, totals + more_totals
        return self.learner.answers(self.learner.solve(mass, totals))


def at_rows(
    posterior: RowDraws, estimand: Estimand, shifts: Sequence[Shift], reference: Shift | None
) -> Draws:
    """The plain posterior where V = X: the plug-in value at each row, with no regression."""
    chains, draws = posterior.shape
    whole = posterior.block(slice(0, chains * draws))
    values = np.stack([whole.plug_in(estimand, shift) for shift in shifts], axis=1)
    if reference is not None:
        values -= whole.plug_in(estimand, reference)[:, None]
    return Draws(values.reshape(chains, draws, *values.shape[1:]))

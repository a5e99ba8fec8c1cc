"""Putting the results of many fits together: their values, and what is to be said of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...data import Study
from ...data.panels import Panel
from ...nuisance import trainer
from ...nuisance.engines.given import Given
from ...nuisance.engines.protocol import Abilities
from ...nuisance.regression import Regression
from ...nuisance.results import FittedRegression
from ...nuisance.tasks import FoldResult
from ..binary import observed_arm
from .design import AnyEngine, Problem, in_words
from .estimates import Chance, Curves, Endpoint, Estimates
from .sequential_regression import RunResult

_STATES = 8, 32  # The least and the most that a chain keeps of the later periods' chances.
_ROOM = 2**22  # States times rows, within those limits.


class Solved(NamedTuple):
    """A regression of what was observed, on all units and in each fold."""

    problem: Problem
    whole: FittedRegression
    folds: list[FoldResult]


type Chances = Mapping[tuple[Chance, int], Solved]
type Runs = Mapping[Endpoint, Sequence[RunResult]]


def posterior(chances: Chances, chains: Runs, shape: tuple[int, int], cores: int) -> Estimates:
    rows = sum(len(one.problem.rows) for (kind, _), one in chances.items() if kind == "propensity")
    each = int(np.clip(_ROOM // (rows * shape[0]), *_STATES))
    # An even number, because the deviations of m are used in opposite pairs.
    shape = shape[0], min(each - each % 2, shape[1])

    def states(one: Solved) -> np.ndarray:
        (_, _, study, regression), fitted = one.problem, one.whole
        if not fitted.bayesian:  # It may have memorised its own rows.
            return fitted.held_out_means()[:, None]
        outputs = fitted.at_data(regression.inputs(study), regression.arm, cores)
        kept = shape if outputs[0].size > 1 else (1, 1)
        return np.array([out.spread_to(kept).whole().reshape(-1, len(study)) for out in outputs])

    def pooled(period: int, parts: list[Curves]) -> Curves:
        mean = np.mean([part.mean for part in parts], axis=0)
        return Curves(mean, np.concatenate([part.deviations for part in parts]))

    values = {key: _at_every_row(one.problem, states(one)) for key, one in chances.items()}
    return _estimates(shape[0] * shape[1], values, chains, pooled)


def cross_fitted(
    panel: Panel, chances: Chances, folds: Runs, fold: np.ndarray, repeat: int
) -> Estimates:
    """From the `folds` of one repeat, in which each unit is in its `fold`."""

    def in_order(period: int, parts: list[Curves]) -> Curves:
        order = np.argsort(np.argsort(fold[panel.periods[period].units], kind="stable"))
        # `take` gives the memory layout of a loaded fit, whose sums then round alike.
        return Curves.fixed(np.concatenate([part.mean for part in parts], axis=-1).take(order, -1))

    return _estimates(1, _held_out(chances, repeat), folds, in_order)


def held_out_chances(chances: Chances) -> Estimates:
    """Averaged over the repeats, before there is any m."""
    return Estimates(states=1, chances=_held_out(chances, None), means={}, onward={})


def _held_out(chances: Chances, repeat: int | None) -> dict[tuple[Chance, int], np.ndarray]:
    return {
        key: _at_every_row(one.problem, one.whole.held_out_means(repeat)[:, None])
        for key, one in chances.items()
    }


def _at_every_row(problem: Problem, outputs: np.ndarray) -> np.ndarray:
    """From (output, state, row) to each row's own chance, which is 1 if it was not at risk."""
    whole = np.ones((outputs.shape[1], len(problem.rows)))
    own = observed_arm(problem.study.treatment, outputs) if len(outputs) > 1 else outputs[0]
    whole[:, problem.rows] = own
    return whole


def _estimates(
    states: int,
    chances: Mapping[tuple[Chance, int], np.ndarray],
    runs: Runs,
    join: Callable[[int, list[Curves]], Curves],
) -> Estimates:
    """The runs give up their values as they are joined, which halves the memory."""
    means, onward = {}, {}
    for endpoint, found in sorted(runs.items()):
        for t in sorted(found[0].means):
            means[endpoint, t] = join(t, [run.means.pop(t) for run in found])
        for t in sorted(found[0].onward):
            onward[endpoint, t] = join(t, [run.onward.pop(t) for run in found])
    return Estimates(states=states, chances=chances, means=means, onward=onward)


def described(engines: Sequence[AnyEngine]) -> FittedRegression:
    """One role's engines in words, without their results."""
    abilities = [Abilities.of(engine) for engine in engines]
    return FittedRegression(
        engine=in_words(engines),
        predictor=None,
        bayesian=all(can.bayesian for can in abilities),
        given=all(isinstance(engine, Given) for engine in engines),
        explanation=" ".join(filter(None, dict.fromkeys(can.explanation for can in abilities))),
    )


def problems(panel: Panel, solved: Iterable[Solved], runs: Iterable[RunResult]) -> tuple[str, ...]:
    """What the engines said, once for each role: many periods would repeat one complaint."""
    said: dict[str, list[str]] = {}
    for (t, _, _, regression), whole, folds in solved:
        if texts := trainer.problems(regression.name, whole, folds):
            said.setdefault(regression.name, []).append(f"At {panel.when(t)}: {' '.join(texts)}")
    found = [
        first + (f" {len(others)} more of its fits had problems." if others else "")
        for first, *others in said.values()
    ]
    if earlier := [text for run in runs for text in run.problems]:
        found.append(f"The outcome model, in an earlier period: {earlier[0]}")
    return tuple(found)


def ignored_design(study: Study, regressions: Iterable[Regression]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for one in regressions for text in one.ignored_design(study)))

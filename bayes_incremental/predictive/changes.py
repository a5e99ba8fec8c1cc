"""How the outcome's whole distribution would change, from draws that are paired with δ = 1."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import Study
from ..designs.binary import shifted_propensity
from ..inference.intervals import equal_tails
from ..runtime.parallel import blocks
from ..runtime.seeds import Stream, generator

_WEIGHTS = 3  # Among the predictive streams.


class Potential(NamedTuple):
    """Each row's chance of treatment and an outcome in each arm, all shaped (draw, row)."""

    propensity: np.ndarray
    untreated: np.ndarray
    treated: np.ndarray


def statistics_by_world(
    study: Study,
    potential: Potential,
    deltas: np.ndarray,
    rows: np.ndarray,
    asked: tuple[Sequence[float], Sequence[float]],
    seed: int,
) -> np.ndarray:
    """Shaped (world, draw, statistic), at δ = 1 and then shifted, among some rows.

    The statistics are the share treated, the mean, the quantiles that are `asked` for, and the
    shares above the thresholds. Both worlds mix the same two outcomes of each row, by its chance
    of treatment and under the same Dirichlet weights, so they differ by δ alone.
    """
    unit = study.sampling.units.codes
    parts = []
    for some in blocks(len(potential.propensity), len(study)):
        chance, *arms = (values[some][:, rows] for values in potential)
        rng = generator(seed, Stream.PREDICTIVE, _WEIGHTS, some.start)
        weights = rng.standard_exponential((len(chance), unit.max() + 1))[:, unit[rows]]
        weights *= study.weights[rows]
        weights /= weights.sum(axis=1, keepdims=True)
        outcomes = np.hstack(arms).astype(float)
        order = np.argsort(outcomes, axis=1)
        worlds = chance, shifted_propensity(chance, deltas[rows])
        parts.append([list(_statistics(outcomes, order, weights, own, *asked)) for own in worlds])
    return np.concatenate(parts, axis=-1).swapaxes(1, 2)


def _statistics(
    outcomes: np.ndarray,
    order: np.ndarray,
    weights: np.ndarray,
    chance: np.ndarray,
    quantiles: Sequence[float],
    thresholds: Sequence[float],
) -> Iterator[np.ndarray]:
    masses = np.hstack([weights * (1 - chance), weights * chance])
    yield np.vecdot(weights, chance)
    yield np.vecdot(masses, outcomes)
    below, draws = np.take_along_axis(masses, order, axis=1).cumsum(axis=1), np.arange(len(order))
    for level in quantiles:
        yield outcomes[draws, order[draws, (below[:, :-1] < level).sum(axis=1)]]
    for threshold in thresholds:
        yield np.vecdot(masses, outcomes > threshold)


def change_table(names: Sequence[str], worlds: np.ndarray, ci_prob: float) -> pd.DataFrame:
    """A row for each statistic of `statistics_by_world`."""
    change = worlds[1] - worlds[0]
    lower, upper = equal_tails(change, ci_prob)
    current, shifted = worlds.mean(axis=1)
    figures = {"current": current, "shifted": shifted, "estimate": change.mean(axis=0)}
    return pd.DataFrame({"statistic": names, **figures, "lower": lower, "upper": upper})

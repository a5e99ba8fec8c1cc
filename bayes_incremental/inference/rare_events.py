"""Pseudo-observations for rare categories of observation, such as events among the treated.

Residuals show only the categories that occurred, so a group with no event looks certain. Where a
category is rare, each coefficient is therefore given a fraction of a pseudo-observation of it,
shared among the real rows by their leverage. For a group's risk at δ = 1 this is Jeffreys' prior.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..interventions.row_values import Category, RowValues
from .learners.learner import Matrix
from .learners.sample import Sample
from .solution import Solution
from .targets import Target

_RARE, _PLENTY = 4, 10  # Rows of a category near a point. The prior fades out between these.
_ATOM = 0.025  # The posterior gathers the pseudo-observations into atoms of this mass.


class PseudoObservations(NamedTuple):
    """Pseudo-observations of one category. `values` are their influence values, shaped (δ, row)."""

    cell: np.ndarray
    amount: np.ndarray  # Adds up to 1 over a group that lacks the category.
    weight: np.ndarray
    values: np.ndarray


def pseudo_observations(
    solution: Solution, target: Target, values: RowValues
) -> Iterator[PseudoObservations]:
    """The pseudo-observations of each category that is rare somewhere."""
    if not (categories := target.categories(target.arrange(values))):
        return
    sample, part = solution.sample, solution.parts[0]
    reach = part.jacobian @ part.bread
    leverage = np.asarray((reach * part.jacobian).sum(axis=1)).clip(1e-300)
    for category in categories:
        counts = np.bincount(sample.cell, category.occurs, sample.cells)
        nearby = reach @ (part.jacobian.T @ counts) / leverage
        fade = ((_PLENTY - nearby.round(9)) / (_PLENTY - _RARE)).clip(0, 1)
        # An arm that the propensity rules out here lacks nothing by having no rows.
        possible = (category.at_risk / (leverage[sample.cell] * sample.weights)).clip(max=1)
        amount = (fade * leverage)[sample.cell] * sample.weights * possible
        rows = np.flatnonzero(amount)
        if len(rows):
            weights = sample.weights[rows] * _mean_weight(sample, category)
            found = np.array(list(target.each(category.as_if.take(rows), influence=True)))
            yield PseudoObservations(sample.cell[rows], amount[rows], weights, found)


def meat(solution: Solution, pseudo: Sequence[PseudoObservations], j: int) -> Matrix:
    """What the pseudo-observations add to the sandwich's middle, at the j-th δ."""
    by_cell, jacobian = np.zeros(solution.sample.cells), solution.parts[j].jacobian
    for rows in pseudo:
        errors = rows.weight * (rows.values[j] - solution.fitted[j, rows.cell])
        by_cell += np.bincount(rows.cell, rows.amount * errors**2, len(by_cell))
    return jacobian.T @ (sparse.diags_array(by_cell) @ jacobian)


def shortfall(
    sample: Sample,
    categories: Sequence[Category],
    errors: Sequence[np.ndarray],
    columns: np.ndarray,
) -> np.ndarray:
    """What to add to the covariance of some scores, where a category is rarer than expected.

    The scores are weighted means of `columns` times an error. `errors` has each row's error in
    each category.
    """
    if not categories:
        return np.zeros((columns.shape[1], columns.shape[1]))
    expected, observed = np.zeros((2, len(sample)))
    for category, error in zip(categories, errors, strict=True):
        expected += _mean_weight(sample, category) * category.at_risk * category.risk * error**2
        observed += sample.weights * category.occurs * error**2
    model, actual = ((columns.T * sample.weights * own) @ columns for own in (expected, observed))
    sizes, axes = np.linalg.eigh(model)
    kept = sizes > 1e-12 * sizes.max(initial=0)
    root, inverse = axes[:, kept] * np.sqrt(sizes[kept]), axes[:, kept] / np.sqrt(sizes[kept])
    ratios, turn = np.linalg.eigh(inverse.T @ actual @ inverse)
    return (root @ turn * (1 - ratios).clip(0)) @ (root @ turn).T / len(sample) ** 2


def _mean_weight(sample: Sample, category: Category) -> float:
    """The mean survey weight of a category's rows, which is low if sampling favours it."""
    return sample.weights[category.occurs].mean() if category.occurs.any() else 1.0


@dataclass(frozen=True)
class BaseMeasure:
    """The Bayesian bootstrap's base measure: one pseudo-observation for each coefficient.

    Attributes
    ----------
    shapes
        Of the atoms' gamma weights.
    cells
        Each atom's survey weight in its cell, shaped (atom, cell).
    values
        Shaped (δ, atom).
    """

    shapes: np.ndarray
    cells: sparse.csr_array
    values: np.ndarray

    @classmethod
    def of(cls, pseudo: list[PseudoObservations], categories: int, cells: int) -> Self:
        parts = []
        for rows in pseudo:
            running = rows.amount.cumsum() / categories
            size = math.ceil(running[-1] / _ATOM - 1e-6) or 1
            picks = np.searchsorted(running, (np.arange(size) + 0.5) / size * running[-1])
            shapes = np.full(size, running[-1] / size)
            parts.append((shapes, rows.cell[picks], rows.weight[picks], rows.values[:, picks]))
        shapes, cell, weight, values = (np.hstack(arrays) for arrays in zip(*parts, strict=True))
        where = sparse.csr_array((weight, (np.arange(len(cell)), cell)), (len(cell), cells))
        return cls(shapes, where, values)

    def draw(self, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The atoms' share of the cells' mass (draw, cell) and totals (δ, draw, cell)."""
        weights = rng.standard_gamma(self.shapes, (draws, len(self.shapes)))
        added = (weights @ self._by_cell).reshape(draws, -1, self.cells.shape[1]).swapaxes(0, 1)
        return added[0], added[1:]

    @cached_property
    def _by_cell(self) -> sparse.csr_array:
        """`cells`, and beside it the same times each δ's values."""
        factors = [np.ones(len(self.shapes)), *self.values]
        return sparse.hstack([self.cells * own[:, None] for own in factors], format="csr")

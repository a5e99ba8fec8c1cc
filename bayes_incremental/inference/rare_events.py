"""Allowing for events that a group could have had, and did not.

Residuals show only the kinds of row that occurred, so a group with no event looks certain. Where a
kind is scarce, each coefficient is therefore given a fraction of an imagined row of it, shared
among the real rows by their leverage. For a group's risk at δ = 1 this is Jeffreys' prior.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..interventions.row_values import Kind, RowValues
from .learners.learner import Matrix
from .learners.sample import Sample
from .solution import Solution
from .targets import Target

_SCARCE, _PLENTY = 4, 10  # Rows of a kind near a point. The allowance fades out between these.
_ATOM = 0.025  # The posterior's imagined rows are gathered into pieces of this size.


class Imagined(NamedTuple):
    """Imagined rows of one kind. `values` are their influence values, shaped (δ, row)."""

    cell: np.ndarray
    amount: np.ndarray  # Adds up to 1 over a group that lacks the kind.
    weight: np.ndarray
    values: np.ndarray


def imagine(solution: Solution, target: Target, values: RowValues) -> Iterator[Imagined]:
    """The imagined rows of each kind that is scarce somewhere."""
    if not (kinds := target.kinds(target.arrange(values))):
        return
    sample, part = solution.sample, solution.parts[0]
    reach = part.jacobian @ part.bread
    leverage = np.asarray((reach * part.jacobian).sum(axis=1)).clip(1e-300)
    for kind in kinds:
        counts = np.bincount(sample.cell, kind.occurs, sample.cells)
        nearby = reach @ (part.jacobian.T @ counts) / leverage
        fade = ((_PLENTY - nearby.round(9)) / (_PLENTY - _SCARCE)).clip(0, 1)
        # An arm that the propensity rules out here lacks nothing by having no rows.
        possible = (kind.chance / (leverage[sample.cell] * sample.weights)).clip(max=1)
        amount = (fade * leverage)[sample.cell] * sample.weights * possible
        rows = np.flatnonzero(amount)
        if len(rows):
            cell, weights = sample.cell[rows], sample.weights[rows]
            found = np.array(list(target.each(kind.as_if.take(rows), influence=True)))
            yield Imagined(cell, amount[rows], weights * _typical(sample, kind), found)


def meat(solution: Solution, imagined: Sequence[Imagined], j: int) -> Matrix:
    """What one more row of each scarce kind would add to the sandwich's middle, at the j-th δ."""
    by_cell, jacobian = np.zeros(solution.sample.cells), solution.parts[j].jacobian
    for rows in imagined:
        errors = rows.weight * (rows.values[j] - solution.fitted[j, rows.cell])
        by_cell += np.bincount(rows.cell, rows.amount * errors**2, len(by_cell))
    return jacobian.T @ (sparse.diags_array(by_cell) @ jacobian)


def shortfall(
    sample: Sample, kinds: Sequence[Kind], errors: Sequence[np.ndarray], columns: np.ndarray
) -> np.ndarray:
    """What to add to the covariance of some scores where fewer rows of a kind came than expected.

    The scores are weighted means of `columns` times an error. `errors` has each row's for each
    kind.
    """
    if not kinds:
        return np.zeros((columns.shape[1], columns.shape[1]))
    expected, observed = np.zeros((2, len(sample)))
    for kind, error in zip(kinds, errors, strict=True):
        expected += _typical(sample, kind) * kind.chance * kind.share * error**2
        observed += sample.weights * kind.occurs * error**2
    model, seen = ((columns.T * sample.weights * own) @ columns for own in (expected, observed))
    sizes, axes = np.linalg.eigh(model)
    kept = sizes > 1e-12 * sizes.max(initial=0)
    root, inverse = axes[:, kept] * np.sqrt(sizes[kept]), axes[:, kept] / np.sqrt(sizes[kept])
    ratios, turn = np.linalg.eigh(inverse.T @ seen @ inverse)
    return (root @ turn * (1 - ratios).clip(0)) @ (root @ turn).T / len(sample) ** 2


def _typical(sample: Sample, kind: Kind) -> float:
    """Its rows' weight. Sampling may favour a kind, whose rows then stand for fewer people."""
    return sample.weights[kind.occurs].mean() if kind.occurs.any() else 1.0


@dataclass(frozen=True)
class Atoms:
    """Imagined rows as the base measure of the Bayesian bootstrap: one row for each coefficient.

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
    def of(cls, imagined: list[Imagined], kinds: int, cells: int) -> Self:
        parts = []
        for rows in imagined:
            running = rows.amount.cumsum() / kinds
            size = math.ceil(running[-1] / _ATOM - 1e-6) or 1
            picks = np.searchsorted(running, (np.arange(size) + 0.5) / size * running[-1])
            shapes = np.full(size, running[-1] / size)
            parts.append((shapes, rows.cell[picks], rows.weight[picks], rows.values[:, picks]))
        shapes, cell, weight, values = (np.hstack(arrays) for arrays in zip(*parts, strict=True))
        where = sparse.csr_array((weight, (np.arange(len(cell)), cell)), (len(cell), cells))
        return cls(shapes, where, values)

    def draw(self, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """What they add to the cells' mass (draw, cell) and to their totals (δ, draw, cell)."""
        weights = rng.standard_gamma(self.shapes, (draws, len(self.shapes)))
        added = (weights @ self._by_cell).reshape(draws, -1, self.cells.shape[1]).swapaxes(0, 1)
        return added[0], added[1:]

    @cached_property
    def _by_cell(self) -> sparse.csr_array:
        """`cells`, and beside it the same times each δ's values."""
        factors = [np.ones(len(self.shapes)), *self.values]
        return sparse.hstack([self.cells * own[:, None] for own in factors], format="csr")

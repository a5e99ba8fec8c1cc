"""What inference asks of a second stage."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from .sample import Sample

type Matrix = Any  # A NumPy array or a SciPy sparse array.


class Linearisation(NamedTuple):
    """How the answers move with the data: `gradient @ bread @ jacobian.T @ Δtotals`."""

    jacobian: Matrix  # (cell, coefficient)
    bread: Matrix  # (coefficient, coefficient): the inverse derivative of the normal equations
    gradient: Matrix  # (answer, coefficient)
    parameters: float  # Effective, for the small-sample correction.


class Learner(ABC):
    """A weighted regression on V, at once for several δ and draws.

    It holds V for each cell and for each point of a query. Its *answers* are the fitted values at
    the points, then any coefficients that it reports.
    """

    def tuned(self, sample: Sample, values: np.ndarray) -> Self:
        """A copy with its settings chosen for each δ, from row values shaped (δ, row)."""
        return self

    @abstractmethod
    def solve(self, mass: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Coefficients (δ, draw, k), from mass (draw, cell) and totals (δ, draw, cell)."""

    @abstractmethod
    def fitted(self, coefficients: np.ndarray) -> np.ndarray:
        """Values at the cells. The last axis of the coefficients becomes the cells'."""

    @abstractmethod
    def answers(self, coefficients: np.ndarray) -> np.ndarray:
        """The answers, along the last axis."""

    @abstractmethod
    def linearise(
        self, j: int, coefficients: np.ndarray, mass: np.ndarray, totals: np.ndarray
    ) -> Linearisation:
        """The derivatives at one solution, for the j-th δ."""

    def smoothing_error(self) -> np.ndarray | None:
        """For a penalised fit, a root of the covariance that allows for the penalty's bias.

        Shaped (δ, noise, coefficient): standard normal noise times this moves the coefficients.
        """
        return None


def weighted_grams(basis: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Bᵀ diag(m) B for each draw's mass m."""
    return np.stack([(basis.T * weights) @ basis for weights in mass])


def solve_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve a stack of linear systems."""
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]

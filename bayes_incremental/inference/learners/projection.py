"""The Projection-Learner with a linear working model."""

import numpy as np
from scipy import linalg

from ...errors import DataError
from .learner import Learner, Linearisation, curves, moments, solve_each, weighted_grams


class LinearProjection(Learner):
    """Weighted least squares. It answers at the points, then with its coefficients.

    Parameters
    ----------
    design, at_points
        The design matrix at the cells and at the points.
    terms
        The names of its columns.
    mass
        Each cell's weight.
    """

    def __init__(
        self, design: np.ndarray, at_points: np.ndarray, terms: list[str], mass: np.ndarray
    ) -> None:
        weighted = design * np.sqrt(mass)[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        triangle = np.linalg.qr(weighted, mode="r")
        new_part = np.zeros(len(terms))
        new_part[: len(triangle)] = abs(triangle.diagonal())
        if (redundant := new_part <= 1e-10 * lengths).any():
            raise DataError(
                f"The working model's design is singular: in these data the term "
                f"{terms[redundant.argmax()]!r} is a combination of the terms before it. "
                "Remove it, or centre the variable if it is a high power."
            )
        # An orthonormal basis keeps the normal equations well conditioned, whatever V's units.
        to_terms = linalg.solve_triangular(triangle, np.eye(len(terms)))
        self._basis = design @ to_terms
        self._gradient = np.vstack([at_points @ to_terms, to_terms])

    def solve(self, mass: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return solve_each(weighted_grams(self._basis, mass), moments(totals, self._basis))

    def fitted(self, coefficients: np.ndarray) -> np.ndarray:
        return curves(coefficients, self._basis)

    def answers(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self._gradient.T

    def linearise(
        self, coefficients: np.ndarray, mass: np.ndarray, totals: np.ndarray
    ) -> Linearisation:
        bread = np.linalg.inv((self._basis.T * mass) @ self._basis)
        return Linearisation(self._basis, bread, self._gradient, len(bread))

"""Means within groups. The average is the case of one group."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .learner import Learner, Linearisation


@dataclass(frozen=True)
class Groups(Learner):
    """Each cell's weighted mean. `points` holds the cell of each point."""

    points: np.ndarray

    def solve(self, mass: np.ndarray, totals: np.ndarray) -> np.ndarray:
        if mass.all():
            return totals / mass
        # In cross-fitting, the other folds may lack a group. It gets their overall mean.
        overall = totals.sum(axis=-1, keepdims=True) / mass.sum(axis=-1, keepdims=True)
        return np.where(mass > 0, totals / np.where(mass > 0, mass, 1), overall)

    def fitted(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients

    def answers(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[..., self.points]

    def linearise(
        self, coefficients: np.ndarray, mass: np.ndarray, totals: np.ndarray
    ) -> Linearisation:
        identity = sparse.eye_array(len(mass), format="csr")
        bread = sparse.diags_array(1 / mass, format="csr")
        return Linearisation(identity, bread, identity[self.points], len(mass))


AVERAGE = Groups(np.zeros(1, int))

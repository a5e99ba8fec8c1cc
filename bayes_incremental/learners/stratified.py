"""A separate spline for each level of a category."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg, sparse

from .base import Learner, Linearisation
from .sample import Sample
from .spline import Spline


@dataclass(frozen=True)
class Stratified(Learner):
    """Splines with their coefficients end to end. `cells` and `points` hold the level of each."""

    splines: Sequence[Spline]
    cells: np.ndarray
    points: np.ndarray

    def tuned(self, sample: Sample, values: np.ndarray) -> Self:
        splines = []
        for level, spline in enumerate(self.splines):
            own = self.cells == level
            kept = own[sample.cell]
            part = sample.where(kept)
            part = replace(part, cell=(own.cumsum() - 1)[part.cell], cells=own.sum())
            splines.append(spline.tuned(part, values[:, kept]) if kept.any() else spline)
        return replace(self, splines=splines)

    def solve(self, mass: np.ndarray, totals: np.ndarray) -> np.ndarray:
        parts = []
        for level, spline in enumerate(self.splines):
            own = self.cells == level
            if mass[:, own].any():
                parts.append(spline.solve(mass[:, own], totals[..., own]))
            else:  # In cross-fitting, the other folds may lack a level. It gets their mean.
                parts.append(np.zeros((*totals.shape[:2], spline.basis.cells.shape[1])))
                parts[-1][..., 0] = totals.sum(axis=-1) / mass.sum(axis=-1)
        return np.concatenate(parts, axis=-1)

    def fitted(self, coefficients: np.ndarray) -> np.ndarray:
        parts = zip(self.splines, self._split(coefficients), strict=True)
        return np.concatenate([s.fitted(c) for s, c in parts], axis=-1)[..., _places(self.cells)]

    def answers(self, coefficients: np.ndarray) -> np.ndarray:
        parts = zip(self.splines, self._split(coefficients), strict=True)
        return np.concatenate([s.answers(c) for s, c in parts], axis=-1)[..., _places(self.points)]

    def linearise(
        self, j: int, coefficients: np.ndarray, mass: np.ndarray, totals: np.ndarray
    ) -> Linearisation:
        parts = [
            spline.linearise(j, own, mass[self.cells == level], totals[self.cells == level])
            for level, (spline, own) in enumerate(
                zip(self.splines, self._split(coefficients), strict=True)
            )
        ]
        jacobians, breads, gradients, parameters = zip(*parts, strict=True)
        jacobian = sparse.block_diag([sparse.csr_array(block) for block in jacobians], "csr")
        return Linearisation(
            jacobian[_places(self.cells)],
            linalg.block_diag(*breads),
            linalg.block_diag(*gradients)[_places(self.points)],
            sum(parameters),
        )

    def smoothing_error(self) -> np.ndarray | None:
        roots = [np.asarray(spline.smoothing_error()) for spline in self.splines]
        return np.array([linalg.block_diag(*blocks) for blocks in zip(*roots, strict=True)])

    def _split(self, coefficients: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum([spline.basis.cells.shape[1] for spline in self.splines])
        return np.split(coefficients, ends[:-1], axis=-1)


def _places(levels: np.ndarray) -> np.ndarray:
    """Where each item stands once the items are put in order of level."""
    return np.argsort(np.argsort(levels, kind="stable"))

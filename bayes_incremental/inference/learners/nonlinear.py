"""The Projection-Learner with a nonlinear working model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ...errors import DataError
from .learner import Learner, Linearisation, solve_each
from .sample import Sample

type Columns = Mapping[str, np.ndarray]
# From V and coefficients (batch, k): g (batch, row), then its first and second derivatives.
type Curve = Callable[[Columns, np.ndarray, int], list[np.ndarray]]

_ITERATIONS = 200
_TOLERANCE = 1e-9  # For the last step's change in the curve, relative to the values' size.
_REMEDY = (
    "Try starting values nearer the answer, rescale V, or use a working model with fewer "
    "parameters: the best fit may lie at infinity."
)


@dataclass(frozen=True)
class NonlinearProjection(Learner):
    """Weighted nonlinear least squares. It answers at the points, then with its coefficients.

    `curve(columns, coefficients, order)` gives g and its derivatives up to that order.
    """

    curve: Curve
    cells: Columns
    points: Columns
    start: np.ndarray  # (coefficient,), or (δ, coefficient) once tuned

    is_linear: ClassVar[bool] = False

    def tuned(self, sample: Sample, values: np.ndarray) -> Self:
        """Every draw starts from the solution for these values."""
        solution = self.solve(sample.mass[None], sample.totals(values)[:, None])
        return replace(self, start=solution[:, 0])

    def solve(self, mass: np.ndarray, totals: np.ndarray) -> np.ndarray:
        starts = np.broadcast_to(self.start, (len(totals), self.start.shape[-1]))
        with np.errstate(all="ignore"):  # A step that overflows is rejected.
            solutions = [
                self._minimise(np.tile(start, (len(mass), 1)), mass, total / mass)
                for start, total in zip(starts, totals, strict=True)
            ]
        return np.stack(solutions)

    def _minimise(self, beta: np.ndarray, mass: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Newton's method with Levenberg-Marquardt damping, for all draws at once."""

        def loss(at: np.ndarray) -> np.ndarray:
            return (mass * (target - self.fitted(at)) ** 2).sum(axis=1)

        current, damping = loss(beta), np.full(len(beta), 1e-3)
        if not np.isfinite(current).all():
            raise DataError(f"The working model is not finite at its starting values. {_REMEDY}")
        size = (mass * target**2).sum(axis=1)
        for _ in range(_ITERATIONS):
            score, gram, hessian = self._derivatives(beta, mass, target)
            lengths = np.sqrt(np.einsum("dkk->dk", gram)) + 1e-150
            scale = lengths[:, :, None] * lengths[:, None]
            if not np.isfinite(hessian / scale).all():
                break
            convex = np.linalg.eigvalsh(hessian / scale)[:, 0] > 1e-12
            curvature = np.where(convex[:, None, None], hessian, gram) / scale
            ridge = damping[:, None, None] * np.eye(beta.shape[1])
            step = solve_each(curvature + ridge, score / lengths) / lengths
            if (abs(score / lengths).max(axis=1) <= _TOLERANCE * np.sqrt(size)).all():
                if not convex.all():
                    raise DataError(
                        "The working model's design is singular at its best fit: the data cannot "
                        f"tell its parameters apart. {_REMEDY}"
                    )
                return beta + step
            trial = loss(beta + step)
            better = trial <= current + 1e-13 * size
            beta = np.where(better[:, None], beta + step, beta)
            current = np.where(better, trial, current)
            damping = np.clip(np.where(better, damping / 10, damping * 10), 1e-12, 1e12)
        raise DataError(f"The working model's fit did not converge. {_REMEDY}")

    def _derivatives(
        self, beta: np.ndarray, mass: np.ndarray, target: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The estimating equation, then minus its derivative without and with g's curvature."""
        value, slope, bend = self.curve(self.cells, beta, 2)
        residual = mass * (target - value)
        gram = (slope * mass[:, :, None]).mT @ slope
        hessian = gram - np.einsum("dc,dckl->dkl", residual, bend)
        return np.einsum("dc,dck->dk", residual, slope), gram, hessian

    def fitted(self, coefficients: np.ndarray) -> np.ndarray:
        return self._at(self.cells, coefficients)

    def answers(self, coefficients: np.ndarray) -> np.ndarray:
        return np.concatenate([self._at(self.points, coefficients), coefficients], axis=-1)

    def _at(self, columns: Columns, coefficients: np.ndarray) -> np.ndarray:
        (value,) = self.curve(columns, coefficients.reshape(-1, coefficients.shape[-1]), 0)
        return value.reshape(*coefficients.shape[:-1], -1)

    def linearise(
        self, coefficients: np.ndarray, mass: np.ndarray, totals: np.ndarray
    ) -> Linearisation:
        beta = coefficients[None]
        _, _, hessian = self._derivatives(beta, mass[None], (totals / mass)[None])
        at_cells, at_points = (self.curve(v, beta, 1)[1][0] for v in (self.cells, self.points))
        gradient = np.vstack([at_points, np.eye(len(coefficients))])
        return Linearisation(at_cells, np.linalg.inv(hessian[0]), gradient, len(coefficients))

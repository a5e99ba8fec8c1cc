"""The I-DR-Learner's default: a penalised regression spline."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import linalg

from .base import Learner, Linearisation, solve_each, weighted_grams
from .bases import Basis
from .sample import Sample

_STRENGTHS = np.logspace(-10, 4, 113)  # Penalties to try, for each unit of mass.
_RIDGE = 1e-10  # Keeps the equations solvable where a fold or a rare level leaves a column empty.


@dataclass(frozen=True)
class Spline(Learner):
    """Penalised least squares on a basis whose first column is the constant."""

    basis: Basis
    penalty: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (δ, coefficient)
    error_root: np.ndarray | None = None

    def tuned(self, sample: Sample, values: np.ndarray) -> Self:
        """Choose each δ's penalties by generalised cross-validation."""
        columns = self.basis.cells
        gram = (columns.T * sample.mass) @ columns
        penalties, roots = [], []
        for row_values in values:
            selection = _Selection(sample, columns, gram, row_values)
            best, lightest = selection.choose(self.basis.penalties)
            penalties.append(best)
            roots.append(np.sqrt(selection.noise) * _doubt(gram, best, lightest))
        return replace(self, penalty=np.array(penalties), error_root=np.array(roots))

    def solve(self, mass: np.ndarray, totals: np.ndarray) -> np.ndarray:
        columns = self.basis.cells
        # Without the mean, a huge offset in the outcome cannot leak into the other coefficients.
        mean = totals.sum(axis=-1, keepdims=True) / mass.sum(axis=-1, keepdims=True)
        penalties = self.penalty[:, None, :, None] * np.eye(columns.shape[1])
        moments = totals @ columns - mean * (mass @ columns)
        coefficients = solve_each(weighted_grams(columns, mass) + penalties, moments)
        coefficients[..., :1] += mean
        return coefficients

    def fitted(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self.basis.cells.T

    def answers(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self.basis.points.T

    def linearise(
        self, j: int, coefficients: np.ndarray, mass: np.ndarray, totals: np.ndarray
    ) -> Linearisation:
        columns = self.basis.cells
        gram = (columns.T * mass) @ columns
        bread = np.linalg.inv(gram + np.diag(self.penalty[j]))
        return Linearisation(columns, bread, self.basis.points, float((bread * gram).sum()))

    def smoothing_error(self) -> np.ndarray | None:
        return self.error_root


def _doubt(gram: np.ndarray, best: np.ndarray, lightest: np.ndarray) -> np.ndarray:
    """A root of the covariance that smoothing adds to the sampling error, for unit noise.

    Read as a prior, a penalty gives a posterior covariance that allows for its bias. The penalty is
    itself uncertain, and a straight line chosen by chance would hide a bend. So the covariance is
    that of the lightest penalty that fits about as well as the best.
    """
    bread = np.linalg.inv(gram + np.diag(best))
    sizes, axes = np.linalg.eigh(np.linalg.inv(gram + np.diag(lightest)) - bread @ gram @ bread)
    return (axes * np.sqrt(sizes.clip(0))) @ axes.T


class _Selection:
    """Generalised cross-validation for one set of row values.

    Clusters and unequal weights make each degree of freedom cost more than it would for
    independent rows. The criterion is charged that design effect.
    """

    def __init__(
        self, sample: Sample, columns: np.ndarray, gram: np.ndarray, values: np.ndarray
    ) -> None:
        self.gram, self.rows, self.mass = gram, len(sample), sample.mass.sum()
        self.ridge = np.full(len(gram), _RIDGE * self.mass)
        centred = values - np.average(values, weights=sample.weights)
        self.moments = sample.totals(centred) @ columns
        self.squares = sample.weights @ centred**2

        # The noise is judged about a fit with a light penalty: one that cannot chase a lone row.
        bread = np.linalg.inv(gram + np.diag(self.ridge + 1e-2))
        residuals = centred - (columns @ (bread @ self.moments))[sample.cell]
        used = float((bread * gram).sum())
        self.noise = sample.weights @ residuals**2 / max(self.rows - used, 1)
        self.design_effect = 1.0
        if self.noise > 0 and (sample.clustered or np.ptp(sample.weights) > 0):
            scores = sample.by_unit(residuals) @ columns
            per_parameter = (bread * (scores.T @ scores)).sum() / used
            self.design_effect = max(1.0, per_parameter / self.noise)
            self.noise *= self.design_effect

    def choose(self, penalties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best and the lightest plausible sum of multiples of the penalties, one at a time."""
        strengths, lightest = np.full((2, len(penalties)), 1e-2 * self.mass)
        for _ in range(1 if len(penalties) == 1 else 3):
            for m, penalty in enumerate(penalties):
                strengths[m] = 0
                strengths[m], lightest[m] = self._strengths(strengths @ penalties, penalty)
        return strengths @ penalties + self.ridge, lightest @ penalties + self.ridge

    def _strengths(self, others: np.ndarray, penalty: np.ndarray) -> tuple[float, float]:
        # One decomposition makes the fit diagonal for every strength. It is taken about a
        # middling strength, where the matrix is well conditioned.
        middle = 1e-4 * self.mass
        fixed = self.gram + np.diag(others + self.ridge + middle * penalty)
        roughness, rotation = linalg.eigh(np.diag(penalty), fixed, check_finite=False)
        strengths = _STRENGTHS * self.mass
        shrink = 1 / np.maximum(1 + (strengths - middle)[:, None] * roughness.clip(0), 1e-12)
        moments, gram = self.moments @ rotation, rotation.T @ self.gram @ rotation
        fits = shrink * moments
        squares = self.squares - 2 * fits @ moments + ((fits @ gram) * fits).sum(axis=1)
        left = self.rows - self.design_effect * (shrink @ gram.diagonal())
        score = np.where(left > 0.5, squares.clip(0) / np.maximum(left, 0.5) ** 2, np.inf)
        best = strengths[::-1][score[::-1].argmin()]  # A tie goes to the smoother fit.
        # On the scale of Akaike's criterion, plausible is within 1 of the best.
        plausible = score <= score.min() * (1 + self.design_effect / self.rows)
        return best, strengths[plausible.argmax()]

"""Tests that several estimates are all zero."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .learners.sample import Sample

_NEGLIGIBLE = 1e-10  # An eigenvalue of the correlations.
_SIMULATIONS = 10_000


class Test(NamedTuple):
    """A statistic and its p-value: one of each, or one for each δ. NaN if there is no test."""

    statistic: np.ndarray | float
    p_value: np.ndarray | float


class Estimates(NamedTuple):
    """`df` is that of the covariance, as if it were Wishart."""

    values: np.ndarray
    covariance: np.ndarray
    df: float

    def widened(self, extra: np.ndarray) -> "Estimates":
        return self._replace(covariance=self.covariance + extra)

    def wald(self) -> Test:
        """Hotelling's F test, on the combinations that vary."""
        lengths, sizes, axes = self._directions()
        rank, df = len(sizes), min(self.df, 1e9)
        if rank == 0 or df - rank < 1:
            return Test(np.nan, np.nan)
        squares = ((self.values / lengths @ axes) ** 2 / sizes).sum()
        f = (df - rank + 1) / (df * rank) * squares
        return Test(f, special.fdtrc(rank, df - rank + 1, f))

    def largest(self) -> Test:
        """The largest t statistic. It suits the points of a curve, which have no clear rank."""
        lengths, sizes, axes = self._directions()
        if not len(sizes):
            return Test(np.nan, np.nan)
        t = abs(self.values / lengths).max()
        tail = special.stdtr(self.df, -t)
        noise = np.random.default_rng(0).standard_normal((_SIMULATIONS, len(lengths)))
        # The symmetric root does not depend on the eigenvectors' signs, which rounding chooses.
        beyond = abs(noise @ axes * np.sqrt(sizes) @ axes.T).max(axis=1) >= -special.ndtri(tail)
        # Far out the simulation has no draws, and the bounds for one test and for all take over.
        simulated = (beyond.sum() + 1) / (_SIMULATIONS + 1)
        return Test(t, np.clip(simulated, 2 * tail, 2 * tail * len(lengths)))

    def _directions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lengths = np.sqrt(self.covariance.diagonal().clip(1e-300))
        sizes, axes = np.linalg.eigh(self.covariance / np.outer(lengths, lengths))
        return lengths, sizes[sizes > _NEGLIGIBLE], axes[:, sizes > _NEGLIGIBLE]


class Null(NamedTuple):
    """At the rows: a ratio's fit under the null, and the residualised basis that is tested."""

    ratio: np.ndarray
    new: np.ndarray

    @classmethod
    def of(
        cls,
        sample: Sample,
        basis: np.ndarray,
        values: np.ndarray,
        per: np.ndarray | float = 1.0,
        given: np.ndarray | None = None,
    ) -> Self:
        """E(values | V) / E(per | V) is constant, or linear in any `given` columns."""
        ones = np.ones((len(sample), 1))
        known = ones if given is None else np.hstack([ones, given])
        weighted = known.T * sample.weights
        bread = np.linalg.pinv((weighted * per) @ known, rcond=_NEGLIGIBLE, hermitian=True)
        new = basis - known @ (bread @ ((weighted * per) @ basis))
        new[:, np.linalg.norm(new, axis=0) <= 1e-7 * np.linalg.norm(basis, axis=0)] = 0
        return cls(known @ (bread @ (weighted @ values)), new)

    def scores(
        self, sample: Sample, values: np.ndarray, per: np.ndarray | float = 1.0
    ) -> Estimates:
        """Score statistics, whose means are zero under the null.

        Residuals about this fit keep a test's size with heavy tails, rare levels and few clusters,
        where those about the full fit would understate the variance.
        """
        residuals = sample.weights * (values - per * self.ratio) / len(sample)
        units = sample.units
        by_unit = units.sums(residuals) @ self.new
        return Estimates(by_unit.sum(axis=0), units.covariance_about_mean(by_unit), units.df)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjustment, which bounds the chance of any false finding. NaNs are no tests."""
    order = np.argsort(p_values, kind="stable")[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)

"""One method's answers, shaped (δ, answer), with what is needed for intervals at any level."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special


class Intervals(NamedTuple):
    estimate: np.ndarray
    std_error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    band_lower: np.ndarray
    band_upper: np.ndarray


@dataclass(frozen=True)
class Draws:
    """Draws shaped (chain, draw, δ, answer). `invalid` marks the answers with no interval."""

    values: np.ndarray
    invalid: np.ndarray | bool = False

    def __getitem__(self, answers: slice) -> Self:
        return replace(self, values=self.values[..., answers])

    def blank(self, answers: np.ndarray) -> Self:
        """The same, with no interval for the marked answers."""
        return replace(self, invalid=answers)

    def intervals(self, prob: float) -> Intervals:
        draws = self.values.reshape(-1, *self.values.shape[2:])
        estimate = draws.mean(axis=0)
        sd = draws.std(axis=0, ddof=min(1, len(draws) - 1))
        lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        sd, lower, upper = (np.where(self.invalid, np.nan, a) for a in (sd, lower, upper))
        if estimate.size == 1:
            return Intervals(estimate, sd, lower, upper, lower, upper)
        reach = np.quantile(_largest(draws - estimate, sd), prob) * sd
        band = np.minimum(estimate - reach, lower), np.maximum(estimate + reach, upper)
        return Intervals(estimate, sd, lower, upper, *band)


@dataclass(frozen=True)
class Normal:
    """An estimate with a normal or Student-t sampling distribution.

    Attributes
    ----------
    estimate, std_error
        The standard error is NaN where there is no valid one.
    deviations
        Multiplier-bootstrap draws of the error, shaped (replicate, δ, answer).
    df
        Degrees of freedom: infinite without clusters.
    floor
        The least that the truth can be. Upper ends are measured from here if the estimate is lower.
    """

    estimate: np.ndarray
    std_error: np.ndarray
    deviations: np.ndarray
    df: float = np.inf
    floor: float = -np.inf

    @classmethod
    def without_interval(cls, estimate: np.ndarray) -> Self:
        return cls(estimate, np.full_like(estimate, np.nan), np.zeros((1, *estimate.shape)))

    def __getitem__(self, answers: slice) -> Self:
        arrays = (a[..., answers] for a in (self.estimate, self.std_error, self.deviations))
        estimate, std_error, deviations = arrays
        return replace(self, estimate=estimate, std_error=std_error, deviations=deviations)

    def blank(self, answers: np.ndarray) -> Self:
        """The same, with no interval for the marked answers."""
        return replace(self, std_error=np.where(answers, np.nan, self.std_error))

    def intervals(self, prob: float) -> Intervals:
        pointwise = joint = special.ndtri((1 + prob) / 2)
        if self.estimate.size > 1:
            spread = np.sqrt((self.deviations**2).mean(axis=0))
            valid = np.where(np.isnan(self.std_error), np.nan, spread)
            joint = max(pointwise, np.quantile(_largest(self.deviations, valid), prob))
        near, far = (self._widen(z) * self.std_error for z in (pointwise, joint))
        centre, possible = self.estimate, np.maximum(self.estimate, self.floor)
        ends = centre - near, possible + near, centre - far, possible + far
        return Intervals(centre, self.std_error, *ends)

    def _widen(self, z: float) -> float:
        """The Student-t quantile with the same tail as z."""
        return z if np.isinf(self.df) else -special.stdtrit(self.df, special.ndtr(-z))


type Result = Draws | Normal


def _largest(deviations: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Each draw's largest standardised deviation, over the answers that vary."""
    varies = sd > 0
    return (abs(deviations[:, varies]) / sd[varies]).max(axis=1, initial=0)

"""One method's answers, shaped (δ, answer), with what is needed for intervals at any level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy import special

type Bounds = tuple[float, float]
UNBOUNDED: Bounds = (-np.inf, np.inf)
MOST_COMPARED = 1000  # Answers at one δ. With more, their covariance is not kept.


class Intervals(NamedTuple):
    estimate: np.ndarray
    std_error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    band_lower: np.ndarray
    band_upper: np.ndarray

    def within(self, bounds: Bounds) -> "Intervals":
        """With the estimates and every end moved to the nearest value that the truth can have."""
        held = {name: np.clip(values, *bounds) for name, values in self._asdict().items()}
        return Intervals(**held | {"std_error": self.std_error})


@dataclass(frozen=True)
class Draws:
    """Draws shaped (chain, draw, δ, answer). `invalid` marks the answers with no interval.

    `bounds` clip the summaries and not the draws, which must add up across queries. A ratio may
    have no mean, so with `is_ratio` the median serves, and half the width of the central 68%.
    """

    values: np.ndarray
    invalid: np.ndarray | bool = False
    bounds: Bounds = UNBOUNDED
    is_ratio: bool = False
    is_hdi: bool = False  # Whether intervals are the narrowest, and not those with equal tails.

    def __getitem__(self, answers: slice | np.ndarray) -> Self:
        invalid = np.broadcast_to(self.invalid, self.values.shape[2:])[:, answers]
        return replace(self, values=self.values[..., answers], invalid=invalid)

    def blank(self, answers: np.ndarray) -> Self:
        """A copy with no interval for the marked answers."""
        return replace(self, invalid=self.invalid | answers)

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and their standard errors."""
        draws = self.values.reshape(-1, *self.values.shape[2:])
        if self.is_ratio:
            low, median, high = np.quantile(draws, special.ndtr([-1, 0, 1]), axis=0)
            return median, np.where(self.invalid, np.nan, (high - low) / 2)
        sd = draws.std(axis=0, ddof=min(1, len(draws) - 1))
        return draws.mean(axis=0), np.where(self.invalid, np.nan, sd)

    def intervals(self, prob: float) -> Intervals:
        draws, (estimate, sd) = self.values.reshape(-1, *self.values.shape[2:]), self.moments
        lower, upper = (_narrowest if self.is_hdi else equal_tails)(draws, prob)
        lower, upper = (np.where(self.invalid, np.nan, end) for end in (lower, upper))
        if estimate.size == 1:
            return Intervals(estimate, sd, lower, upper, lower, upper).within(self.bounds)
        reach = np.quantile(_largest(draws - estimate, sd), prob) * sd
        band = np.minimum(estimate - reach, lower), np.maximum(estimate + reach, upper)
        return Intervals(estimate, sd, lower, upper, *band).within(self.bounds)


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
        Each answer's degrees of freedom: infinite without clusters.
    floor
        The least that the truth can be. Upper ends are measured from here if the estimate is lower.
    bounds
        The summaries are clipped to these.
    covariance
        Of each answer with those of its own question, shaped (δ, answer, answer), if it is kept.
    is_log
        Which intervals are symmetric on the log scale.
    """

    estimate: np.ndarray
    std_error: np.ndarray
    deviations: np.ndarray
    df: np.ndarray
    floor: float = -np.inf
    bounds: Bounds = UNBOUNDED
    covariance: np.ndarray | None = None
    is_log: np.ndarray | bool = False

    @classmethod
    def without_interval(cls, estimate: np.ndarray) -> Self:
        std_error, df = np.full_like(estimate, np.nan), np.full_like(estimate, np.inf)
        return cls(estimate, std_error, np.zeros((1, *estimate.shape)), df)

    def __getitem__(self, answers: slice) -> Self:
        arrays: dict[str, Any] = {name: own[..., answers] for name, own in self._arrays.items()}
        covariance = None if self.covariance is None else self.covariance[:, answers, answers]
        return replace(self, **arrays, covariance=covariance)

    @property
    def _arrays(self) -> dict[str, np.ndarray]:
        """The arrays whose last axis runs over the answers."""
        arrays = {
            name: getattr(self, name) for name in ("estimate", "std_error", "deviations", "df")
        }
        return arrays | {"is_log": np.broadcast_to(self.is_log, self.estimate.shape)}

    def blank(self, answers: np.ndarray) -> Self:
        """A copy with no interval for the marked answers."""
        return replace(self, std_error=np.where(answers, np.nan, self.std_error))

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and their standard errors."""
        return self.estimate, self.std_error

    def intervals(self, prob: float) -> Intervals:
        pointwise = joint = special.ndtri((1 + prob) / 2)
        if self.estimate.size > 1:
            spread = np.sqrt((self.deviations**2).mean(axis=0))
            valid = np.where(np.isnan(self.std_error), np.nan, spread)
            joint = max(pointwise, np.quantile(_largest(self.deviations, valid), prob))
        near, far = (self._widen(z) * self.std_error for z in (pointwise, joint))
        centre, possible = self.estimate, np.maximum(self.estimate, self.floor)
        moves = (centre, -near), (possible, near), (centre, -far), (possible, far)
        ends = (self._moved(start, step) for start, step in moves)
        return Intervals(centre, self.std_error, *ends).within(self.bounds)

    def _moved(self, start: np.ndarray, step: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(self.is_log, start * np.exp(step / start), start + step)

    def _widen(self, z: float) -> np.ndarray:
        """The Student-t quantile with the same tail as z."""
        return -special.stdtrit(self.df, special.ndtr(-z))


type Result = Draws | Normal


def joined(results: Sequence[Result]) -> Result:
    """One method's answers to several questions, side by side. Their multipliers must match."""
    if isinstance(last := results[-1], Draws):
        draws = cast(Sequence[Draws], results)
        values = np.concatenate([one.values for one in draws], axis=-1)
        invalid = np.hstack([np.broadcast_to(one.invalid, one.values.shape[2:]) for one in draws])
        return replace(last, values=values, invalid=invalid)
    normals = cast(Sequence[Normal], results)
    arrays: dict[str, Any] = {
        name: np.concatenate([one._arrays[name] for one in normals], axis=-1)
        for name in last._arrays
    }
    covariances = [one.covariance for one in normals if one.covariance is not None]
    return replace(last, **arrays, covariance=np.hstack(covariances) if covariances else None)


def equal_tails(draws: np.ndarray, prob: float) -> np.ndarray:
    """An interval's two ends, from draws along the first axis."""
    return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)


def _narrowest(draws: np.ndarray, prob: float) -> tuple[np.ndarray, np.ndarray]:
    ordered, span = np.sort(draws, axis=0), int(prob * len(draws))
    start = (ordered[span:] - ordered[: len(draws) - span]).argmin(axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, start + k, axis=0)[0] for k in (0, span))
    return lower, upper


def _largest(deviations: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Each draw's largest standardised deviation, over the answers that vary."""
    varies = sd > 0
    return (abs(deviations[:, varies]) / sd[varies]).max(axis=1, initial=0)

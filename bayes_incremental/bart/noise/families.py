"""Distributions that are given by their mean, so that no choice of shape can move it.

Each works from the support's origin, in the outcome's own units. Beside the mean it takes the log
of a spread and its own parameters, all of which may be any real numbers and broadcast together.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from .support import Support

_STEPS = 60
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
_TINY = 1e-300


class Setting(NamedTuple):
    mean: np.ndarray
    log_spread: np.ndarray
    own: Sequence[np.ndarray]


@dataclass(frozen=True)
class Shape(ABC):
    """`priors` has the centre and the standard deviation for each of its own parameters."""

    support: Support

    name: ClassVar[str]
    words: ClassVar[str]
    priors: ClassVar[tuple[tuple[float, float], ...]] = ()
    is_relative: ClassVar[bool] = True  # Whether the spread is in units of the mean.

    @abstractmethod
    def log_likelihood(self, y: np.ndarray, at: Setting) -> np.ndarray:
        """A log density or, for a value that has a mass, the log of that."""

    @abstractmethod
    def sample(self, at: Setting, rng: np.random.Generator) -> np.ndarray:
        """Before rounding and clipping to the support."""

    @abstractmethod
    def has_mass_at_origin(self) -> bool: ...


class Skewed(Shape):
    """Johnson's S_U: from a normal to a heavy or a one-sided tail. It piles up at any ends."""

    name, words = "skewed", "skewed or heavy-tailed, by Johnson's S_U distribution"
    priors, is_relative = ((np.log(0.2), 1.0), (0.0, 1.0)), False

    def has_mass_at_origin(self) -> bool:
        return self.support.is_whole or bool(np.isfinite(self.support.low))

    def log_likelihood(self, y: np.ndarray, at: Setting) -> np.ndarray:
        (tail, skew), (start, unit) = self._own(at), self._line(at)
        (low, high), half = self._ends, 0.5 * self.support.is_whole

        def normal(value: np.ndarray) -> np.ndarray:
            return (np.arcsinh((value - start) / unit) - skew) / tail

        slope = tail * np.hypot(unit, y - start)
        density = -(normal(y) ** 2) / 2 - _LOG_ROOT_TWO_PI - np.log(slope)
        if not self.has_mass_at_origin() and high == np.inf:
            return density
        below = np.where(y <= low, -np.inf, normal(y - half))
        above = np.where(y >= high, np.inf, normal(y + half))
        side = np.where(below > 0, -1, 1)  # Far out, only the nearer tail keeps its digits.
        mass = abs(special.ndtr(side * above) - special.ndtr(side * below))
        return np.where(above > below, np.log(mass.clip(_TINY)), density)

    def sample(self, at: Setting, rng: np.random.Generator) -> np.ndarray:
        (tail, skew), (start, unit) = self._own(at), self._line(at)
        return start + unit * np.sinh(tail * rng.standard_normal(start.shape) + skew)

    @property
    def _ends(self) -> tuple[float, float]:
        return self.support.low - self.support.origin, self.support.high - self.support.origin

    def _own(self, at: Setting) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(at.own[0].clip(-5, 0.5)), at.own[1].clip(-4, 4)

    def _line(self, at: Setting) -> tuple[np.ndarray, np.ndarray]:
        """The start and the unit of sinh(tail · z + skew) that give the mean, even if clipped."""
        (tail, skew), (low, high) = self._own(at), self._ends
        unit = np.exp(at.log_spread) / (tail * np.cosh(skew))
        growth = np.exp(tail**2 / 2)
        start = at.mean - unit * growth * np.sinh(skew)

        def beyond(gap: np.ndarray, skew: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The chance that sinh(tail · z + skew) exceeds a gap, and its mean excess."""
            z = (np.arcsinh(gap) - skew) / tail
            up, down = (
                np.exp(skew) * special.ndtr(tail - z),
                np.exp(-skew) * special.ndtr(-tail - z),
            )
            return (chance := special.ndtr(-z)), growth * (up - down) / 2 - gap * chance

        for _ in range(_STEPS if low > -np.inf or high < np.inf else 0):
            if low == -np.inf:
                inside, excess = beyond((start - high) / unit, -skew)
                mean = high - unit * excess
            else:
                inside, excess = beyond((low - start) / unit, skew)
                mean = low + unit * excess
                if high < np.inf:
                    over, excess = beyond((high - start) / unit, skew)
                    inside, mean = inside - over, mean - unit * excess
            if not (abs(mean - at.mean) > 1e-10 * (abs(at.mean) + unit * inside)).any():
                break
            start = start - (mean - at.mean) / inside.clip(1e-12)
        return start, unit


class Positive(Shape):
    """The generalised gamma, which runs from the lognormal through the gamma and Weibull's."""

    name, words = "positive", "positive, by the generalised gamma distribution"
    priors = ((np.log(0.4), 1.2),)

    def has_mass_at_origin(self) -> bool:
        return False

    def log_likelihood(self, y: np.ndarray, at: Setting) -> np.ndarray:
        size, power, start = self._parts(at)

        def log_gamma(value: np.ndarray) -> np.ndarray:
            return ((np.log(value.clip(_TINY)) - start) / power).clip(-700, 700)

        if not self.support.is_whole:
            log = log_gamma(y)
            found = size * log - np.exp(log) - special.gammaln(size) - np.log(power * y.clip(_TINY))
        else:
            below, above = np.exp(log_gamma(y - 0.5)) * (y > 1), np.exp(log_gamma(y + 0.5))
            left = special.gammainc(size, above) - special.gammainc(size, below)
            right = special.gammaincc(size, below) - special.gammaincc(size, above)
            found = np.log(np.where(below > size, right, left).clip(_TINY))
        return np.where(y > 0, found, -np.inf)

    def sample(self, at: Setting, rng: np.random.Generator) -> np.ndarray:
        size, power, start = self._parts(at)
        gamma = rng.standard_gamma(size, start.shape).clip(_TINY)
        return np.exp(start + power * np.log(gamma)).clip(1 if self.support.is_whole else _TINY)

    def _parts(self, at: Setting) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """y is exp(start) times a power of a gamma variate of that size."""
        bend = np.exp(at.own[0].clip(-3.5, 1.5))
        size, power = bend**-2, np.exp(at.log_spread.clip(-20, 1.5)) / bend
        return size, power, np.log(at.mean) + special.gammaln(size) - special.gammaln(size + power)


class Counts(Shape):
    """The negative binomial. Its spread is that of the Poisson's rate."""

    name, words = "counts", "counts, by the negative binomial distribution"

    def has_mass_at_origin(self) -> bool:
        return True

    def log_likelihood(self, y: np.ndarray, at: Setting) -> np.ndarray:
        size, y = self._size(at), y.clip(0)
        ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
        return ways - size * np.log1p(at.mean / size) - y * np.log1p(size / at.mean)

    def sample(self, at: Setting, rng: np.random.Generator) -> np.ndarray:
        size = self._size(at)
        return rng.poisson(at.mean * rng.standard_gamma(size) / size).astype(float)

    def _size(self, at: Setting) -> np.ndarray:
        return np.exp(-2 * at.log_spread.clip(-5, 3))


SHAPES: dict[str, type[Shape]] = {shape.name: shape for shape in (Skewed, Positive, Counts)}

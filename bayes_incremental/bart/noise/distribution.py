"""An outcome's whole distribution, given draws of its mean."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ...runtime.parallel import blocks
from ..bins import Columns
from . import spread
from .families import Setting, Shape
from .spread import Feature


class Parts(NamedTuple):
    """A parameter vector, or one for each draw, along the last axis."""

    spread: np.ndarray  # On the constant, the features, and last the mean.
    extra: np.ndarray  # The same for the log odds of the extra mass, or empty.
    own: np.ndarray  # The shape's, each for the untreated and then its change with treatment.


@dataclass(frozen=True, kw_only=True)
class Form:
    """Everything but the parameters.

    Attributes
    ----------
    shape
    has_extra
        Whether there is extra mass at the origin, as where many spend nothing.
    features, has_arm
        What the spread and that mass depend on, beside the mean. If so, the first is the arm.
    floor, ceiling
        The means are held within these, measured from the origin.
    factor
        What then takes back the floor's rise in their average.
    reach
        The range of the mean, or its log, over which the parameters change with it.
    """

    shape: Shape
    has_extra: bool
    features: tuple[Feature, ...]
    has_arm: bool
    floor: float
    ceiling: float
    factor: float = 1.0
    reach: tuple[float, float]

    @property
    def sizes(self) -> list[int]:
        terms = len(self.features) + 2
        return [terms, terms * self.has_extra, len(self.shape.priors) * (1 + self.has_arm)]

    def parts(self, parameters: np.ndarray) -> Parts:
        return Parts(*np.split(parameters, np.cumsum(self.sizes)[:2], axis=-1))

    def held(self, mean: np.ndarray) -> np.ndarray:
        """From the origin, and within the support."""
        return (mean - self.shape.support.origin).clip(self.floor, self.ceiling)

    def level(self, held: np.ndarray) -> np.ndarray:
        """The mean as a regressor, from −2 to 2."""
        (low, high), value = self.reach, np.log(held) if self.floor > 0 else held
        return (4 * (value - low) / ((high - low) or 1)).clip(0, 4) - 2

    def log_likelihood(
        self, parameters: np.ndarray, terms: np.ndarray, mean: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        setting, odds = self._setting(parameters, terms, mean)
        y = y - self.shape.support.origin
        found = self.shape.log_likelihood(y, setting)
        if odds is None:
            return found
        found = found + special.log_expit(-odds)
        own = found if self.shape.has_mass_at_origin() else -np.inf
        return np.where(y == 0, np.logaddexp(special.log_expit(odds), own), found)

    def sample(
        self, parameters: np.ndarray, terms: np.ndarray, mean: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        setting, odds = self._setting(parameters, terms, mean)
        values, support = self.shape.sample(setting, rng), self.shape.support
        if odds is not None:
            values *= rng.random(values.shape) >= special.expit(odds)
        return support.nearest(support.origin + values)

    def _setting(
        self, parameters: np.ndarray, terms: np.ndarray, mean: np.ndarray
    ) -> tuple[Setting, np.ndarray | None]:
        """From parameters shaped (draw, k), terms (row, term) and means (draw, row)."""
        parts, held = self.parts(parameters), self.held(mean)
        level = self.level(held)

        def linear(slopes: np.ndarray) -> np.ndarray:
            return slopes[:, :-1] @ terms.T + slopes[:, -1:] * level

        used = 1 + self.has_arm
        pairs = parts.own.reshape(len(parameters), -1, used).swapaxes(0, 1)
        own = [pair @ terms[:, :used].T for pair in pairs]
        odds = linear(parts.extra).clip(-15, 8) if self.has_extra else None
        # The rows without the extra mass make up for those with it.
        rest = self.factor * (held if odds is None else held * (1 + np.exp(odds)))
        return Setting(rest, linear(parts.spread), own), odds


@dataclass(frozen=True)
class Distribution:
    """An error distribution and its k `parameters`, shaped (draw, k) to match the mean's draws."""

    form: Form
    parameters: np.ndarray

    def __repr__(self) -> str:
        support = self.form.shape.support
        extra = f", with extra mass at {support.origin:g}" * self.form.has_extra
        ends = f" from {support.low:g}" * (support.low > -np.inf)
        ends += f" up to {support.high:g}" * (support.high < np.inf)
        kind = "whole numbers" if support.is_whole else "numbers"
        return f"{kind}{ends}: {self.form.shape.words}{extra}"

    def simulate(self, columns: Columns, mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Shaped like the means: (draw, row)."""
        return self._by_draws(partial(self.form.sample, rng=rng), columns, mean)

    def log_likelihood(self, columns: Columns, mean: np.ndarray, y: np.ndarray) -> np.ndarray:
        found = self._by_draws(partial(self.form.log_likelihood, y=y), columns, mean)
        return np.where(self.form.shape.support.nearest(y) == y, found, -np.inf)

    def _by_draws(
        self, function: Callable[..., np.ndarray], columns: Columns, mean: np.ndarray
    ) -> np.ndarray:
        terms, out = spread.design_matrix(self.form.features, columns), np.empty_like(mean)
        for some in blocks(len(mean), 8 * mean.shape[1]):
            out[some] = function(self.parameters[some], terms, mean[some])
        return out

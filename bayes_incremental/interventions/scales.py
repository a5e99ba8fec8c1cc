"""Other scales for a contrast: each is a smooth function of the change, and of one `base`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Scale:
    """How a change is expressed.

    Attributes
    ----------
    name
        In queries and tables.
    words
        A template that describes the estimates, with the fields of an estimand's words.
    denominator
        Words for the quantity that must be clearly different from zero.
    is_relative
        Whether the base is the mean outcome at the reference. If not, it is the change in the
        share treated or the mean dose.
    value, slopes
        Functions of the change and the base: the result, and its derivatives in each.
    poles
        The bases at which the result is undefined.
    """

    name: str
    words: str
    denominator: str
    is_relative: bool
    value: Callable[[np.ndarray, np.ndarray], np.ndarray]
    slopes: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    poles: tuple[float, ...] = (0.0,)

    @property
    def null(self) -> float:
        """The value that means no effect."""
        return float(self.is_relative)

    def of(self, change: np.ndarray, base: np.ndarray) -> np.ndarray:
        """The change on this scale, or NaN where that is undefined."""
        with np.errstate(all="ignore"):
            values = self.value(change, base)
        return np.where(np.isfinite(values), values, np.nan)

    def gradient(self, change: np.ndarray, base: np.ndarray) -> list[np.ndarray]:
        """The derivatives in the change and in the base, or 0 where they are undefined."""
        with np.errstate(all="ignore"):
            slopes = np.broadcast_arrays(*self.slopes(change, base))
        return [np.where(np.isfinite(slopes).all(axis=0), slope, 0) for slope in slopes]


def _quotient_slopes(change: np.ndarray, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 1 / base, -change / base**2


def _odds_ratio(change: np.ndarray, base: np.ndarray) -> np.ndarray:
    # An estimated risk can pass 1, where it has no odds.
    return 1 + change / (base * (1 - base - change).clip(0))


def _odds_slopes(change: np.ndarray, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    risk = base + change
    by_risk = (1 - base) / (base * (1 - risk) ** 2)
    return by_risk, by_risk - risk / ((1 - risk) * base**2)


RATIO = Scale(
    name="ratio",
    words="ratio of the {outcome} to its value under {reference}",
    denominator="the level at the reference",
    is_relative=True,
    value=lambda change, base: 1 + change / base,
    slopes=_quotient_slopes,
)
ODDS_RATIO = Scale(
    name="odds_ratio",
    words="odds ratio for {event} against {reference}",
    denominator="the risk at the reference, or one minus either risk,",
    is_relative=True,
    value=_odds_ratio,
    slopes=_odds_slopes,
    poles=(0.0, 1.0),
)
PER_TREATED = Scale(
    name="per_treated",
    words="change in the {outcome} per {one_more} {having}",
    denominator="the change in the share treated",
    is_relative=False,
    value=np.divide,
    slopes=_quotient_slopes,
)
PER_DOSE = replace(
    PER_TREATED,
    name="per_dose",
    words="change in the {outcome} per unit of {treatment}",
    denominator="the change in the mean dose",
)
SCALES = {scale.name: scale for scale in (RATIO, ODDS_RATIO, PER_TREATED, PER_DOSE)}

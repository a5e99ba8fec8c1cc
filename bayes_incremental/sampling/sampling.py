"""The survey weights, the clusters and the strata of a study's rows."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from .strata import StratifiedUnits
from .units import Units

_FEW_HEAVY_ROWS = 50


@dataclass(frozen=True, eq=False)
class Sampling:
    """How some rows were sampled.

    Attributes
    ----------
    survey_weights
        With a mean of 1. Some may be zero.
    clusters, strata
        Codes 0, 1, ... in the order of the sorted labels. Each cluster lies within one stratum.
    names
        The user's columns, by the argument that named each, such as "weights" or "cluster".
    domain
        The rows that a question is about, or None for all.
    """

    survey_weights: np.ndarray
    clusters: np.ndarray | None = None
    names: dict[str, str] = field(default_factory=dict)
    strata: np.ndarray | None = None
    domain: np.ndarray | None = None

    def __post_init__(self) -> None:
        for array in (self.survey_weights, self.clusters, self.strata):
            if array is not None:
                array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.survey_weights)

    def take(self, rows: np.ndarray) -> Self:
        """Some of the rows, as the sample of a regression."""
        clusters, strata = (
            None if codes is None else np.unique(codes[rows], return_inverse=True)[1]
            for codes in (self.clusters, self.strata)
        )
        return type(self)(self.weights[rows], clusters, self.names, strata)

    def within(self, domain: np.ndarray) -> Self:
        """The same sample, for a question about the marked rows."""
        return replace(self, domain=domain if self.domain is None else domain & self.domain)

    @cached_property
    def weights(self) -> np.ndarray:
        """The survey weights, with zero outside the domain."""
        return self.survey_weights if self.domain is None else self.survey_weights * self.domain

    @property
    def is_weighted(self) -> bool:
        """Whether the survey weights differ between rows."""
        return bool(np.ptp(self.survey_weights) > 0)

    @cached_property
    def units(self) -> Units:
        """Rows get the jackknife too, if a few heavy ones carry the variance."""
        if self.strata is not None:
            codes = np.arange(len(self)) if self.clusters is None else self.clusters
            of_units = self.strata[np.unique(codes, return_index=True)[1]]
            return StratifiedUnits(codes, uses_jackknife=True, strata=of_units)
        if self.clusters is not None:
            return Units(self.clusters, uses_jackknife=True)
        squares = self.weights**2
        carriers = squares.sum() ** 2 / (squares @ squares)
        is_uneven = carriers < min(_FEW_HEAVY_ROWS, np.count_nonzero(squares) / 4)
        return Units(np.arange(len(self)), uses_jackknife=bool(is_uneven))

    def mean(self, values: np.ndarray) -> tuple[float, float]:
        """A weighted mean of row values, and its standard error."""
        mean = np.average(values, weights=self.weights)
        return float(mean), self.units.std_error(
            self.weights * (values - mean)
        ) / self.weights.sum()

    @property
    def few_clusters_hint(self) -> str:
        """A sentence, after a space, on why the clusters may only seem to be few."""
        hint = " If the labels count the clusters within strata, name those in `strata`."
        return hint if self.strata is None else ""

    @property
    def facts(self) -> dict[str, str]:
        """What a description of the study says of its sampling."""
        facts = {}
        if self.clusters is not None:
            facts["clusters"] = f"{self.units.count:,}, identified by {self.names['cluster']}"
        if self.strata is not None:
            facts["strata"] = f"{self.strata.max() + 1:,}, identified by {self.names['strata']}"
        return facts | {name: self.names[name] for name in ["weights"] if name in self.names}

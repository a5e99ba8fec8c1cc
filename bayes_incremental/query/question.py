"""A checked question, and its answer by each method."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..data import Study
from ..estimands import Estimand
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.results import UNBOUNDED, Bounds, Result
from ..inference.values import Target
from ..inference.vcide import Test
from ..learners.sample import Sample
from ..shifts import Shift

PRIOR = "prior"


@dataclass(frozen=True, kw_only=True)
class Question:
    """What is asked. It `is_part` of a larger one if its answer will be joined to others."""

    estimand: Estimand
    shifts: tuple[Shift, ...]
    reference: Shift | None = None
    by: tuple[str, ...] = ()
    methods: tuple[str, ...]
    subtract_bias: bool = False
    is_part: bool = False

    @property
    def all_shifts(self) -> tuple[Shift, ...]:
        """With any reference."""
        return tuple(dict.fromkeys(filter(None, (*self.shifts, self.reference))))

    def bounds(self, study: Study) -> Bounds:
        """A share is within 0 and 1, and so is a risk unless confounding is assumed."""
        estimand = self.estimand
        is_risk = study.family == "bernoulli" and not estimand.confounding
        return (0.0, 1.0) if estimand.is_level and (is_risk or estimand.of_treatment) else UNBOUNDED

    @property
    def posteriors(self) -> list[str]:
        return [method for method in self.methods if method != DOUBLY_ROBUST]

    def target(self, sample: Sample) -> Target:
        return Target(self.estimand, self.shifts, sample, self.reference)


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Each method's result, shaped (δ, point).

    Attributes
    ----------
    question, study, results
    points
        A row for each point, in the user's own terms. An average has one row and no column.
    horizons
        Over time. The results then have the points, or the terms, for one horizon after another.
    terms, coefficients
        A working model's, shaped (δ, term).
    bias
        The doubly robust result's estimated remaining bias, shaped (δ, point).
    tests
        The V-CIDE's, by name.
    notes
        Sentences that a reader of the numbers needs.
    cautions
        Those of the notes that deserve a warning.
    """

    question: Question
    study: Study
    points: pd.DataFrame
    results: Mapping[str, Result]
    horizons: pd.Index | None = None
    terms: tuple[str, ...] = ()
    coefficients: Mapping[str, Result] = field(default_factory=dict)
    bias: np.ndarray | None = None
    tests: Mapping[str, Test] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

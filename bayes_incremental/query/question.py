"""A checked question, and its answer by each method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .. import estimands
from ..data import Study
from ..errors import DataError
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.posterior import CORRECTED, POSTERIOR
from ..inference.results import UNBOUNDED, Bounds, Result
from ..inference.values import Kind, RowValues
from ..inference.vcide import Test
from ..learners.sample import Sample
from ..nuisance.fitted import Nuisances

METHODS = (POSTERIOR, CORRECTED, DOUBLY_ROBUST)
PRIOR = "prior"
_DELTA_LIMIT = 1e50  # Cubes of δ must stay within floating point.


@dataclass(frozen=True)
class Question:
    """What is asked. `confounding` is the γ of the sensitivity analysis."""

    estimand: str
    deltas: np.ndarray
    by: tuple[str, ...]
    methods: tuple[str, ...]
    reference: float | None = None
    confounding: float = 0.0
    subtract_bias: bool = False

    @property
    def formulas(self) -> estimands.Estimand:
        return estimands.named(self.estimand, self.reference, self.confounding)

    @property
    def is_level(self) -> bool:
        """Whether it is a mean at δ, and not a change in one."""
        return self.estimand in ("cie", "treated_share")

    def bounds(self, study: Study) -> Bounds:
        """A share is within 0 and 1, and so is a risk unless confounding is assumed."""
        is_risk = self.estimand == "cie" and study.family == "bernoulli" and not self.confounding
        return (0.0, 1.0) if is_risk or self.estimand == "treated_share" else UNBOUNDED

    @property
    def posteriors(self) -> list[str]:
        return [method for method in self.methods if method != DOUBLY_ROBUST]

    def row_values(self, study: Study, sample: Sample) -> RowValues:
        kinds: tuple[Kind, ...] = ()
        if self.estimand == "treated_share":
            kinds = (0.0, None), (1.0, None)
        elif study.family == "bernoulli":
            kinds = (0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0)
        return RowValues(
            estimand=estimands.named(self.estimand, gamma=self.confounding),
            deltas=self.deltas,
            sample=sample,
            treatment=sample.take(study.treatment),
            outcome=sample.take(study.outcome),
            reference=self.reference,
            kinds=kinds,
        )


@dataclass(frozen=True)
class Answer:
    """Each method's result, shaped (δ, point).

    Attributes
    ----------
    question, study, results
    points
        A row for each point, in the user's own terms. An average has one row and no column.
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
    terms: tuple[str, ...] = ()
    coefficients: Mapping[str, Result] = field(default_factory=dict)
    bias: np.ndarray | None = None
    tests: Mapping[str, Test] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


def checked_deltas(delta: Any, name: str = "delta") -> np.ndarray:
    """One or several odds multipliers, as a vector."""
    meaning = "It multiplies the odds of treatment: 2 doubles them and 0.5 halves them."
    values = np.atleast_1d(np.asarray(delta, object))
    if values.ndim != 1 or not len(values) or not all(map(is_number, values)):
        raise DataError(f"{name} is {delta!r}. Pass a number or a list of numbers. {meaning}")
    values = values.astype(float)
    if (bad := ~((values > 0) & np.isfinite(values))).any():
        raise DataError(f"{name} must be positive and finite, not {values[bad][0]:g}. {meaning}")
    if (bad := abs(np.log(values)) > np.log(_DELTA_LIMIT)).any():
        raise DataError(f"{name} is {values[bad][0]:g}. Keep it between 1e-50 and 1e50.")
    # A repeated δ asks the same question again.
    return pd.unique(values)


def checked_reference(
    estimand: str,
    reference: Any,
    choices: tuple[str, ...] = ("cie", "cice", "cide", "treated_share"),
) -> float | None:
    """The δ that a contrast is against. Other estimands have none."""
    if estimand not in choices:
        raise DataError(f"estimand is {estimand!r}. Choose one of {list(choices)}.")
    if estimand == "cice":
        given = checked_number(1.0 if reference is None else reference, "reference")
        return float(checked_deltas(given, "reference")[0])
    if reference is not None:
        raise DataError(f"The {estimand} has no reference. Leave it out, or ask for 'cice'.")
    return None


def checked_number(value: Any, name: str) -> float:
    if not (is_number(value) and np.isfinite(value)):
        raise DataError(f"{name} is {value!r}. Pass one finite number.")
    return float(value)


def check_ci_prob(ci_prob: Any) -> None:
    if not (is_number(ci_prob) and 0 < ci_prob < 1):
        raise DataError(f"ci_prob is {ci_prob!r}. Pass a probability between 0 and 1, as in 0.95.")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def checked_methods(methods: Any, nuisances: Nuisances) -> tuple[str, ...]:
    """The methods asked for, or all that the engines can give."""
    available: tuple[str, ...] = METHODS if nuisances.bayesian else (DOUBLY_ROBUST,)
    if not nuisances.cross_fitted:
        available = (PRIOR,)
    if methods is None:
        return available
    asked = [methods] if isinstance(methods, str) else list(methods)
    if not asked or not set(asked) <= set(available):
        raise DataError(f"methods is {methods!r}. With this fit, choose among {list(available)}.")
    return tuple(method for method in available if method in asked)

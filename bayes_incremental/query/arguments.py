"""The arguments of a query, checked."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..designs.base import FittedDesign
from ..errors import DataError
from ..estimands import ESTIMANDS, Estimand
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.posterior import CORRECTED, POSTERIOR
from ..shifts import Constant, Shift
from .question import PRIOR

type Deltas = float | Sequence[float] | np.ndarray
type Methods = str | Sequence[str] | None

METHODS = (POSTERIOR, CORRECTED, DOUBLY_ROBUST)
_DELTA_LIMIT = 1e50  # Cubes of δ must stay within floating point.


def checked_deltas(delta: Deltas, name: str = "delta") -> np.ndarray:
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


def checked_shifts(delta: Deltas, name: str = "delta") -> tuple[Shift, ...]:
    return tuple(Constant(float(value)) for value in checked_deltas(delta, name))


def checked_shift(delta: float, name: str) -> Shift:
    """Exactly one."""
    return checked_shifts(checked_number(delta, name), name)[0]


def checked_estimand(name: str, choices: Iterable[Estimand]) -> Estimand:
    if name not in (names := [estimand.name for estimand in choices]):
        raise DataError(f"estimand is {name!r}. Choose one of {names}.")
    return ESTIMANDS[name]


def checked_reference(estimand: Estimand, reference: float | None) -> Shift | None:
    """What a contrast is against. Other estimands have nothing."""
    if estimand.is_contrast:
        return checked_shift(1.0 if reference is None else reference, "reference")
    if reference is not None:
        raise DataError(f"The {estimand.name} has no reference. Leave it out, or ask for 'cice'.")
    return None


def checked_number(value: float, name: str) -> float:
    if not (is_number(value) and np.isfinite(value)):
        raise DataError(f"{name} is {value!r}. Pass one finite number.")
    return float(value)


def check_ci_prob(ci_prob: float) -> None:
    if not (is_number(ci_prob) and 0 < ci_prob < 1):
        raise DataError(f"ci_prob is {ci_prob!r}. Pass a probability between 0 and 1, as in 0.95.")


def is_number(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def available_methods(design: FittedDesign) -> tuple[str, ...]:
    if design.is_prior:
        return (PRIOR,)
    return METHODS if design.bayesian else (DOUBLY_ROBUST,)


def checked_methods(methods: Methods, available: Sequence[str], of: str) -> tuple[str, ...]:
    """The methods asked for, or all that are available `of` a fit or an effect."""
    if methods is None:
        return tuple(available)
    asked = [methods] if isinstance(methods, str) else list(methods)
    if not asked or not set(asked) <= set(available):
        raise DataError(f"methods is {methods!r}. With this {of}, choose among {list(available)}.")
    return tuple(method for method in available if method in asked)

"""Point estimators, adapted to regress any numbers. Over time they must fit changes and risks."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .inputs import checked_weights
from .protocol import Abilities, Engine, Predictor, offers


@dataclass(frozen=True)
class Rescaled:
    """A fit to (y − low) / span."""

    fitted: Predictor
    low: float
    span: float

    @property
    def problems(self) -> tuple[str, ...]:
        return getattr(self.fitted, "problems", ())

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        return self.low + self.span * self.fitted.predict(X)


@dataclass(frozen=True)
class _Adapter:
    engine: Engine

    bayesian: ClassVar[bool] = False

    def __repr__(self) -> str:
        return repr(self.engine)

    @property
    def uses_weights(self) -> bool:
        return Abilities.of(self.engine).uses_weights

    def with_roles(self, *, treatment: str, propensity: str | None) -> Self:
        if not offers(self.engine, "with_roles"):
            return self
        told = self.engine.with_roles(treatment=treatment, propensity=propensity)
        return replace(self, engine=told)


class Positive(_Adapter):
    """A regressor whose targets are moved above 0, as a Poisson or a gamma loss needs."""

    def fit(self, X: pd.DataFrame, y: pd.Series, **options: Any) -> Rescaled:
        low = 0.0 if y.min() > 0 else float(y.min() - (np.ptp(y) or 1))
        return Rescaled(self.engine.fit(X, y - low, **options), low, 1.0)


class Fractions(_Adapter):
    """A classifier, whose targets are scaled to lie within 0 and 1.

    Each row is both an event, weighted by its value, and a non-event, weighted by the rest.
    """

    def fit(self, X: pd.DataFrame, y: pd.Series, **options: Any) -> Rescaled:
        low, span = float(y.min()), float(np.ptp(y))
        shares = (y.to_numpy() - low) / span if span else np.full(len(y), 0.5)
        weights = np.tile(checked_weights(options.get("weights"), len(y)), 2)
        options |= {"family": "bernoulli", "weights": weights * np.r_[shares, 1 - shares]}
        both, events = pd.concat([X, X], ignore_index=True), pd.Series(np.repeat([1, 0], len(y)))
        return Rescaled(self.engine.fit(both, events, **options), low, span)

"""What a design at one time needs to know of its treatment, and the case of two arms.

The outcome, any dropout and any hazards are predicted at each of the treatment's `levels`. Whatever
the propensity model predicts is here called *raw*: π, or a dose's chances at its stacked rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import pandas as pd

from ..data import Study
from ..interventions.estimands import Estimand
from ..interventions.shifts import Shift
from ..notices import Notice
from ..nuisance.engines.given import Given
from ..nuisance.engines.protocol import Engine
from ..nuisance.model_checks import Predictions
from ..nuisance.regression import Regression
from ..nuisance.stacked import Stack
from ..runtime.parallel import blocks
from ..runtime.seeds import Stream
from .binary import Arm, Arms, NuisanceValues, Observed, observed_arm, plug_in, remainder
from .fitted_design import USUAL_DELTAS


class Nuisance(Protocol):
    """The treatment's law and the outcome regression at some rows, with their formulas."""

    @property
    def means(self) -> Arms:
        """The outcome regression at each level."""

    def take(self, rows: np.ndarray) -> Self: ...

    def own(self, treatment: np.ndarray, values: Arms) -> np.ndarray:
        """Each row's value under its own treatment, from those at the levels."""

    def outcome_mean(self, treatment: np.ndarray) -> np.ndarray: ...

    def arms(self, treatment: np.ndarray) -> list[Arm]:
        """The treatments in which events are counted apart, to see whether they are rare."""

    def columns(self) -> dict[str, np.ndarray]:
        """The values, by the names that users know. The first is the expected treatment."""

    def with_means(self, means: Arms) -> Self: ...

    def plug_in(self, estimand: Estimand, delta: np.ndarray) -> np.ndarray: ...

    def influence(
        self, estimand: Estimand, treatment: np.ndarray, outcome: np.ndarray, delta: np.ndarray
    ) -> np.ndarray: ...

    def totals(
        self,
        estimand: Estimand,
        observed: Observed | None,
        deltas: np.ndarray,
        weights: np.ndarray,
        starts: np.ndarray,
    ) -> np.ndarray:
        """`AddsUp.totals` of the influence values or, with nothing observed, the plug-in ones."""


@dataclass(frozen=True, eq=False)
class Treatment:
    """A binary treatment. `DoseTreatment` overrides what differs."""

    study: Study

    @property
    def stack(self) -> Stack | None:
        """The rows of the propensity model, if they are not the study's own."""
        return None

    def regression(self, engine: Engine | Given) -> Regression:
        return propensity_regression(self.study, engine)

    def inputs(self, X: pd.DataFrame) -> pd.DataFrame:
        """Clean covariates as the propensity model takes them."""
        return X if self.stack is None else self.stack.stacked(X)

    def matched(self, raw: np.ndarray) -> Self:
        """The same, with any baseline matched to a model's mean predictions at the data's rows."""
        return self

    def own(self, values: Arms) -> np.ndarray:
        """Each of the data's rows under its own treatment, from values shaped (level, ..., row)."""
        return observed_arm(self.study.treatment, values)

    def nuisance(self, raw: np.ndarray, means: Arms) -> Nuisance:
        return NuisanceValues(raw, *means)

    @property
    def unit(self) -> float:
        """The difference in score that is 1 in `position`."""
        return 1.0

    def position(self, treatment: np.ndarray) -> np.ndarray:
        """Treatments on the scale on which δ acts, with a spread like that of two equal arms."""
        return treatment

    def expected(self, raw: np.ndarray) -> np.ndarray:
        """The mean `position`, given the covariates."""
        return raw

    def predictions(self, held_out: np.ndarray, in_sample: np.ndarray | None) -> Predictions:
        """For the model checks, from `expected` values."""
        return Predictions(
            role="propensity",
            name=self.study.treatment_name,
            quantity=f"probability of {self.study.treated_words}",
            observed=self.study.treatment,
            is_binary=True,
            held_out=held_out,
            in_sample=in_sample,
            weights=self.study.weights,
        )

    def remainder(
        self, estimand: Estimand, used: Nuisance, drawn: np.ndarray, rows: np.ndarray, shift: Shift
    ) -> np.ndarray:
        """The mean remainder at some rows, over raw draws at all of them.

        The remainder is linear in μ0 and μ1, which are independent of π, so their means suffice.
        Only the plug-in value is not linear in π.
        """
        assert isinstance(used, NuisanceValues)
        drawn, delta = np.take(drawn, rows, axis=-1), shift.at(rows)
        mean = used._replace(propensity=drawn.mean(axis=0, dtype=float))
        curvature = np.zeros(len(rows))
        for draws in blocks(len(drawn), len(rows)):
            truth = used._replace(propensity=drawn[draws].astype(float))
            curvature += plug_in(estimand, truth, delta).sum(axis=0)
        curvature = curvature / len(drawn) - plug_in(estimand, mean, delta)
        return remainder(estimand, used, mean, delta) - curvature

    def check(self, shifts: Sequence[Shift], rows: int) -> None:
        """Refuse a δ that cannot be computed with."""
        return

    def check_weights(
        self, nuisance: Nuisance, shifts: Sequence[Shift], weights: np.ndarray
    ) -> Iterator[Notice]:
        """Warn where few of the rows with a weight were treated as they would be."""
        return iter(())

    def usual_deltas(self, nuisance: Nuisance | None) -> tuple[float, ...]:
        """From the cross-fitted nuisance, if there is one."""
        return USUAL_DELTAS

    def delta_range(self, nuisance: Nuisance) -> tuple[float, float]:
        return 1e-4, 1e4


def propensity_regression(study: Study, engine: Engine | Given) -> Regression:
    return Regression(
        name="propensity",
        engine=engine,
        target=pd.Series(study.treatment, name=study.treatment_name),
        family="bernoulli",
        outputs=("propensity",),
        stream=Stream.PROPENSITY,
        if_unweighted="the treatment, every method is biased",
        is_probability=True,
        keeps_draws=True,
    )

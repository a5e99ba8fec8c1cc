"""Missing outcomes: a third regression, of whether the outcome is observed.

With O = 1 where Y is observed and ρ = P(O = 1 | X, A), every formula takes, in place of Y,

    Z = μ_A + O (Y − μ_A) / ρ.

Its mean given X and A is the true μ_A if either ρ or μ is right, provided that Y is missing at
random given X and A.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from ..data import Study
from ..errors import DataError
from ..interventions.estimands import Estimand
from ..interventions.row_values import Category
from ..interventions.shifts import Shift
from ..notices import Code, Notice
from ..nuisance.draws import MeanDraws, side_by_side
from ..nuisance.engines.protocol import Engine, HoldsValues
from ..nuisance.model_checks import Predictions
from ..nuisance.regression import Regression
from ..nuisance.results import FittedRegression
from ..runtime.seeds import Stream
from .binary import observed_arm
from .point import PointDesign, PointFit
from .point_values import PointDraws, PointValues

SMALL_CHANCE = 0.05  # Below this, an observed row has a censoring weight over twenty.
TELLING_SHARE = 0.01  # Of the population. Fewer such rows than this cannot hide much.


@dataclass(frozen=True)
class DropoutValues:
    """`point` has NaN for each lost outcome. `chances` holds ρ if untreated, and if treated."""

    point: PointValues
    chances: tuple[np.ndarray, ...]

    def take(self, rows: np.ndarray) -> Self:
        chances = tuple(np.take(chance, rows, axis=-1) for chance in self.chances)
        return replace(self, point=self.point.take(rows), chances=chances)

    def plug_in(self, estimand: Estimand, shift: Shift) -> np.ndarray:
        return self.point.plug_in(estimand, shift)

    def influence(self, estimand: Estimand, shift: Shift) -> np.ndarray:
        return self._with_pseudo_outcome.influence(estimand, shift)

    def totals(
        self,
        estimand: Estimand,
        deltas: np.ndarray,
        weights: np.ndarray,
        starts: np.ndarray,
        *,
        influence: bool,
    ) -> np.ndarray:
        values = self._with_pseudo_outcome if influence else self.point
        return values.totals(estimand, deltas, weights, starts, influence=influence)

    def categories(self, estimand: Estimand) -> list[Category]:
        return [self._category(arm, outcome) for arm, outcome in self.point.observations(estimand)]

    def _category(self, arm: int, outcome: int | None) -> Category:
        category = self.point.category(arm, outcome)
        if outcome is None:
            return category
        as_if = replace(self, point=self.point.as_if(arm, outcome))
        return category._replace(at_risk=category.at_risk * self.chances[arm], as_if=as_if)

    @cached_property
    def _with_pseudo_outcome(self) -> PointValues:
        """The values with Z in place of Y."""
        point = self.point
        mean = point.nuisance.outcome_mean(point.treatment)
        correction, observed = np.zeros_like(mean), ~np.isnan(point.outcome)
        chance = observed_arm(point.treatment, self.chances)
        np.divide(point.outcome - mean, chance, out=correction, where=observed)
        return replace(point, outcome=mean + correction)


@dataclass(frozen=True)
class DropoutDraws:
    point: PointDraws
    chances: tuple[MeanDraws, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.point.shape

    @cached_property
    def rough_mean(self) -> DropoutValues:
        chances = np.split(side_by_side(*self.chances).rough_mean, 2)
        return DropoutValues(self.point.rough_mean, tuple(chances))

    def block(self, draws: slice) -> DropoutValues:
        chances = tuple(chance.block(draws) for chance in self.chances)
        return DropoutValues(self.point.block(draws), chances)


@dataclass(frozen=True, kw_only=True)
class DropoutFit(PointFit):
    """Plug-in values need no ρ. Nor does the remaining bias, as μ's posterior mean serves there."""

    def __post_init__(self) -> None:
        """Refuse to divide by zero."""
        states = [repeat.means for repeat in self.dropout.held_out]
        if self.dropout.values and self.dropout.bayesian:
            states.append(np.array([values.min(axis=(0, 1)) for values in self.dropout.values]))
        lowest = np.min([observed_arm(self.study.treatment, state) for state in states], axis=0)
        if (impossible := self.study.observed & (lowest <= 0)).any():
            raise DataError(
                f"dropout_model gives {self.study.outcome_name!r} no chance of being seen in "
                f"{impossible.sum()} rows where it was, such as the one at position "
                f"{self.study.positions[impossible.argmax()]}. Those would count infinitely. Use a "
                "model whose probabilities stay above 0, such as bi.BART or a logistic regression."
            )

    @property
    def dropout(self) -> FittedRegression:
        return self.regressions["dropout"]

    @cached_property
    def draws(self) -> DropoutDraws:
        if self.dropout.bayesian:
            X, arm = self.study.covariates, self.study.treatment_name
            chances = self.fitted_draws(self.dropout, X, arm)
        else:  # A point estimate may have memorised its own rows, so its cross-fitted values serve.
            chances = [MeanDraws.of(means[None, None]) for means in self.dropout.held_out_means()]
        paired = tuple(chance.spread_to(self.shape) for chance in chances)
        return DropoutDraws(self.nuisance_draws, paired)

    def out_of_fold(self, repeat: int | None = None) -> DropoutValues:
        return DropoutValues(self.point_values(repeat), tuple(self.dropout.held_out_means(repeat)))

    def columns(self, repeat: int) -> dict[str, np.ndarray]:
        seen0, seen1 = self.dropout.held_out_means(repeat)
        return super().columns(repeat) | {"seen0": seen0, "seen1": seen1}

    @property
    def defining(self) -> list[FittedRegression]:
        return [self.propensity, self.outcome]

    @property
    def chance_seen(self) -> np.ndarray:
        return observed_arm(self.study.treatment, self.dropout.held_out_means())

    @cached_property
    def predictions(self) -> list[Predictions]:
        study, has_draws = self.study, self.bayesian and self.dropout.bayesian
        dropout = Predictions(
            role="dropout",
            name=study.unused_name("seen"),
            quantity=f"P({study.label(study.outcome_name)} is seen)",
            observed=study.observed.astype(float),
            is_binary=True,
            held_out=self.chance_seen,
            own=self.draws_in_observed_arm(*self.draws.chances) if has_draws else None,
            weights=study.weights,
        )
        return [*super().predictions, dropout]

    @cached_property
    def notices(self) -> tuple[Notice, ...]:
        study, chance = self.study, self.chance_seen
        found = super().notices
        if (share := np.average(chance < SMALL_CHANCE, weights=study.weights)) >= TELLING_SHARE:
            found += (
                Notice(
                    Code.DROPOUT,
                    f"For {share:.0%} of the rows, the chance that {study.outcome_name!r} is seen "
                    f"is below {SMALL_CHANCE}. Outcomes like theirs are all but unknown, so every "
                    "method leans on the outcome model's extrapolation, and the intervals may not "
                    "cover. fit.nuisances() gives each row's chance. To ask about the others, "
                    "describe them by their covariates in `where`: dropping rows by that chance "
                    "would select on the treatment.",
                ),
            )
        return found + is_reversed(self.predictions[-1])


class DropoutDesign(PointDesign):
    """π and ρ are fitted on every row, and μ on those whose outcome is observed."""

    fitted_as: ClassVar[type[PointFit]] = DropoutFit

    def __init__(
        self,
        study: Study,
        *,
        propensity: Engine | HoldsValues,
        outcome: Engine | HoldsValues,
        dropout: Engine | HoldsValues,
    ) -> None:
        super().__init__(study, propensity=propensity, outcome=outcome)
        self.dropout = dropout_regression(study, dropout, study.observed)

    @property
    def regressions(self) -> list[Regression]:
        return [*super().regressions, self.dropout]


def dropout_regression(study: Study, engine: Engine | HoldsValues, seen: np.ndarray) -> Regression:
    # The loss may be the same in both arms, so the treatment is a column like any other.
    return Regression(
        name="dropout",
        engine=engine,
        target=pd.Series(seen.astype(float), name=study.unused_name("seen")),
        family="bernoulli",
        outputs=("seen0", "seen1"),
        stream=Stream.DROPOUT,
        if_unweighted="whether the outcome is seen, the corrected methods are less reliable",
        columns={study.treatment_name: study.treatment},
        arm=study.treatment_name,
        is_chance=True,
    )


def is_reversed(dropout: Predictions) -> tuple[Notice, ...]:
    """A warning if the chances look like those of being lost."""
    agreement = dropout.weights * (2 * dropout.observed - 1) * (2 * dropout.held_out - 1)
    if agreement.sum() >= -3 * np.linalg.norm(agreement):
        return ()
    return (
        Notice(
            Code.REVERSED_DROPOUT,
            "The dropout model's values are higher where the outcome is missing. They must be the "
            "chance that it is seen, and not that it is lost: give one minus them.",
        ),
    )

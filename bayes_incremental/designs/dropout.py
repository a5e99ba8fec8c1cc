"""Missing outcomes: a third regression, of whether the outcome is observed.

With O = 1 where Y is observed and ρ = P(O = 1 | X, A), every formula takes, in place of Y,

    Z = μ_A + O (Y − μ_A) / ρ.

The mean of Z given X and A is the true μ_A if either ρ or μ is right, provided that Y is missing
at random given X and A.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from ..data import Study
from ..data.messages import count
from ..errors import DataError
from ..interventions.row_values import Category
from ..notices import Code, Notice
from ..nuisance.draws import MeanDraws, side_by_side
from ..nuisance.engines.given import Given
from ..nuisance.engines.protocol import Engine
from ..nuisance.lengths import Settings
from ..nuisance.model_checks import Predictions
from ..nuisance.regression import Regression
from ..nuisance.results import FittedRegression
from ..runtime.seeds import Stream
from .binary import Arm
from .point import PointFit
from .point_design import PointDesign
from .point_values import PointDraws, PointValues

SMALL_PROBABILITY = 0.05  # Below this, an observed row has a censoring weight over twenty.
NOTABLE_SHARE = 0.01  # Of the population. Fewer such rows than this cause little bias.


@dataclass(frozen=True, kw_only=True)
class DropoutValues(PointValues):
    """Each missing outcome is NaN. `p_observed` holds ρ at each level of the treatment."""

    p_observed: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, point: PointValues, p_observed: Iterable[np.ndarray]) -> Self:
        return cls(**vars(point), p_observed=tuple(p_observed))

    @cached_property
    def pseudo_outcome(self) -> np.ndarray:
        mean = self.nuisance.outcome_mean(self.treatment)
        chance, correction = self.nuisance.own(self.treatment, self.p_observed), np.zeros_like(mean)
        np.divide(self.outcome - mean, chance, out=correction, where=~np.isnan(self.outcome))
        return mean + correction

    def take(self, rows: np.ndarray) -> Self:
        p_observed = tuple(np.take(chance, rows, axis=-1) for chance in self.p_observed)
        return replace(super().take(rows), p_observed=p_observed)

    def _category(self, arm: Arm, outcome: int | None) -> Category:
        category = super()._category(arm, outcome)
        if outcome is None:
            return category
        # A row that cannot be observed is not at risk, so its value need only be finite.
        positive = tuple(np.where(own > 0, own, 1) for own in self.p_observed)
        as_if = replace(cast(Self, category.as_if), p_observed=positive)
        return category._replace(
            at_risk=category.at_risk * self.nuisance.own(arm.treatment, self.p_observed),
            as_if=as_if,
        )


@dataclass(frozen=True)
class DropoutDraws:
    point: PointDraws
    p_observed: tuple[MeanDraws, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.point.shape

    @cached_property
    def rough_mean(self) -> DropoutValues:
        p_observed = np.split(side_by_side(*self.p_observed).rough_mean, len(self.p_observed))
        return DropoutValues.of(self.point.rough_mean, p_observed)

    def block(self, draws: slice) -> DropoutValues:
        p_observed = (one.block(draws) for one in self.p_observed)
        return DropoutValues.of(self.point.block(draws), p_observed)


@dataclass(frozen=True, kw_only=True)
class DropoutFit(PointFit):
    """Plug-in values need no ρ. Nor does the remaining bias, which uses μ's posterior mean."""

    def __post_init__(self) -> None:
        """Refuse an infinite censoring weight."""
        states = [repeat.means for repeat in self.dropout.held_out]
        if self.dropout.values and self.dropout.bayesian:
            states.append(np.array([values.min(axis=(0, 1)) for values in self.dropout.values]))
        lowest = np.min([self.treatment.own(state) for state in states], axis=0)
        if (impossible := self.study.observed & (lowest <= 0)).any():
            raise DataError(
                f"dropout_model gives {self.study.outcome_name!r} no chance of being seen in "
                f"{count(impossible.sum(), 'row')} where it was, such as the one at position "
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
            p_observed = self.fitted_draws(self.dropout, X, arm)
        else:  # A point estimate may overfit its training rows, so use its cross-fitted values.
            p_observed = [MeanDraws.of(one[None, None]) for one in self.dropout.held_out_means()]
        paired = tuple(chance.thinned_to(self.shape) for chance in p_observed)
        return DropoutDraws(self.nuisance_draws, paired)

    def out_of_fold(self, repeat: int | None = None) -> DropoutValues:
        return DropoutValues.of(self.point_values(repeat), self.dropout.held_out_means(repeat))

    def columns(self, repeat: int) -> dict[str, np.ndarray]:
        seen = zip(self.study.by_level("seen"), self.dropout.held_out_means(repeat), strict=True)
        return super().columns(repeat) | dict(seen)

    @property
    def defining(self) -> list[FittedRegression]:
        return [self.propensity, self.outcome]

    @property
    def chance_observed(self) -> np.ndarray:
        return self.treatment.own(self.dropout.held_out_means())

    @property
    def chance_followed(self) -> np.ndarray:
        return self.chance_observed

    @cached_property
    def predictions(self) -> list[Predictions]:
        study, has_draws = self.study, self.bayesian and self.dropout.bayesian
        dropout = Predictions(
            role="dropout",
            name=study.unused_name("seen"),
            quantity="probability that the outcome is observed",
            observed=study.observed.astype(float),
            is_binary=True,
            held_out=self.chance_observed,
            in_sample=self.draws_in_observed_arm(self.draws.p_observed) if has_draws else None,
            weights=study.weights,
        )
        return [*super().predictions, dropout]

    @cached_property
    def notices(self) -> tuple[Notice, ...]:
        return (*super().notices, *self._check_positivity(), *check_direction(self.predictions[-1]))

    def _check_positivity(self) -> Iterator[Notice]:
        study = self.study
        if (share := share_unlikely(self.chance_observed, study.weights)) >= NOTABLE_SHARE:
            yield Notice(
                Code.DROPOUT,
                f"For {share:.0%} of the rows, the chance that {study.outcome_name!r} is seen is "
                f"below {SMALL_PROBABILITY}. Outcomes like theirs are all but unknown, so every "
                "method leans on the outcome model's extrapolation, and the intervals may not "
                "cover. fit.nuisances() gives each row's chance. To ask about the others, describe "
                "them by their covariates in `where`: dropping rows by that chance would select on "
                "the treatment.",
            )


class DropoutDesign(PointDesign):
    """π and ρ are fitted on every row, and μ on those whose outcome is observed."""

    def __init__(
        self,
        study: Study,
        *,
        propensity: Engine | Given,
        outcome: Engine | Given,
        dropout: Engine | Given,
    ) -> None:
        super().__init__(study, propensity=propensity, outcome=outcome)
        self._add(dropout_regression(study, dropout, study.observed))

    def _fitted(self, settings: Settings, **fields: Any) -> PointFit:
        kind = DropoutFit if "dropout" in fields["regressions"] else PointFit
        return kind(study=self.study, **fields)


def dropout_regression(study: Study, engine: Engine | Given, seen: np.ndarray) -> Regression:
    # Censoring may be the same in both arms, so the treatment is a column like any other.
    return Regression(
        name="dropout",
        engine=engine,
        target=pd.Series(seen.astype(float), name=study.unused_name("seen")),
        family="bernoulli",
        outputs=study.by_level("seen"),
        stream=Stream.DROPOUT,
        if_unweighted="whether the outcome is seen, the corrected methods are less reliable",
        columns={study.treatment_name: study.treatment},
        arm=study.treatment_name,
        levels=study.levels,
        is_probability=True,
    )


def share_unlikely(chance: np.ndarray, weights: np.ndarray) -> float:
    """The share of the population whose chance of being observed is small."""
    return float(np.average(chance < SMALL_PROBABILITY, weights=weights))


def check_direction(dropout: Predictions) -> Iterator[Notice]:
    """A warning if the model seems to give the probability of a missing outcome."""
    agreement = dropout.weights * (2 * dropout.observed - 1) * (2 * dropout.held_out - 1)
    if agreement.sum() < -3 * np.linalg.norm(agreement):
        yield Notice(
            Code.REVERSED_DROPOUT,
            "The dropout model's values are higher where the outcome is missing. They must be the "
            "chance that it is seen, and not that it is lost: give one minus them.",
        )

"""What fitting the nuisances leaves: the full-data posteriors and the cross-fitted values."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import Study
from ..errors import DataError
from ..estimands import Nuisance
from . import doubts
from .bart import FittedBART
from .draws import (
    NuisanceDraws,
    Source,
    predict_arms,
    predict_propensity,
    side_by_side,
    with_column,
)
from .protocol import Fitted

# Above this many draws times rows, BART's draws are made from its trees in each query.
HELD_IN_MEMORY = 2**24
_DOUBT_DRAWS = 16  # Enough for a mean loss and a mean variance.


class CrossFitted(NamedTuple):
    """One split of the rows, and each row's values from the models that did not see it."""

    fold: np.ndarray
    mean: Nuisance
    propensity_draws: np.ndarray  # (draw, row): a few, for the remaining bias


@dataclass(frozen=True)
class Part:
    """One nuisance, fitted on all rows.

    Attributes
    ----------
    engine
        The engine's description.
    fitted
        Its result, or None if the values were given or the result was not saved.
    values
        Draws at the data's rows, of π or of μ0 and μ1. Empty for BART, whose trees give them.
    bayesian
        Whether those are draws from a posterior, or known.
    """

    engine: str
    fitted: Fitted | None
    values: tuple[np.ndarray, ...] = ()
    bayesian: bool = True

    @property
    def is_given(self) -> bool:
        return self.engine.startswith("Given(")

    @property
    def shape(self) -> tuple[int, ...]:
        """Chains, and draws in each."""
        if isinstance(self.fitted, FittedBART):
            return self.fitted.shape
        return self.values[0].shape[:2]


@dataclass(frozen=True)
class Nuisances:
    """Both nuisances of a study.

    Attributes
    ----------
    study, propensity, outcome
    propensity_column
        The name under which the outcome model saw the mean propensity, if it did.
    shape
        Chains and draws of the two posteriors as they are paired.
    cross_fitted
        One for each repeat. Empty for draws from the prior.
    problems
        What the engines said about their sampling.
    cores
    unheeded
        Sentences on weights or clusters that a model did not use.
    """

    study: Study
    propensity: Part
    outcome: Part
    propensity_column: str | None
    shape: tuple[int, int]
    cross_fitted: tuple[CrossFitted, ...]
    problems: tuple[str, ...]
    cores: int
    unheeded: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "draws"}

    @property
    def bayesian(self) -> bool:
        return self.propensity.bayesian and self.outcome.bayesian

    @property
    def predicts(self) -> bool:
        """Whether both models can predict at new rows."""
        return self.propensity.fitted is not None and self.outcome.fitted is not None

    @property
    def lost_models(self) -> bool:
        """Whether a model that could predict was left behind when the fit was saved."""
        parts = self.propensity, self.outcome
        return any(p.fitted is None and not p.is_given for p in parts)

    @cached_property
    def draws(self) -> NuisanceDraws:
        """The posterior at the data's rows."""
        X = self.study.covariates
        if self.propensity.values:
            propensity = Source.of(*self.propensity.values)
        else:
            (propensity,) = self._held(self._propensity(X))
        if self.outcome.values:
            arms = [Source.of(values) for values in self.outcome.values]
        else:
            arms = self._held(*self._arms(X, propensity))
        return NuisanceDraws.paired([propensity, *arms], self.shape)

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """Sentences on why no answer from this fit may be reliable."""
        if not self.cross_fitted:
            return ()
        study, treated = self.study, self.study.treatment
        held_out = np.mean([split.mean for split in self.cross_fitted], axis=0)
        own: list[np.ndarray | None] = [None, None]
        if self.bayesian:
            draws = self.draws
            arms = side_by_side(draws.mu0, draws.mu1).few(_DOUBT_DRAWS).whole()[0]
            own = [
                draws.propensity.few(_DOUBT_DRAWS).whole()[0],
                np.where(treated, arms[:, len(study) :], arms[:, : len(study)]),
            ]
        expected = np.where(treated, held_out[2], held_out[1])
        models = [
            doubts.Predictions("propensity", study.treatment_name, treated, held_out[0], own[0]),
            doubts.Predictions("outcome", study.outcome_name, study.outcome, expected, own[1]),
        ]
        learnt = [
            m
            for m, p in zip(models, (self.propensity, self.outcome), strict=True)
            if not p.is_given
        ]
        return self.unheeded + doubts.find(study, learnt)

    def at(self, X: pd.DataFrame) -> NuisanceDraws:
        """The posterior at new rows of clean covariates."""
        propensity = self._propensity(X)
        return NuisanceDraws.paired([propensity, *self._arms(X, propensity)], self.shape)

    def outcome_inputs(self, treatment: float | np.ndarray) -> pd.DataFrame:
        """The data's rows as the outcome model takes them, under the given treatment."""
        X = with_column(
            self.study.covariates, self.propensity_column, self.draws.propensity.rough_mean
        )
        return with_column(X, self.study.treatment_name, treatment)

    def _propensity(self, X: pd.DataFrame) -> Source:
        return predict_propensity(self._model(self.propensity), X, self.cores)

    def _arms(self, X: pd.DataFrame, propensity: Source) -> list[Source]:
        X = with_column(X, self.propensity_column, propensity.rough_mean)
        return predict_arms(self._model(self.outcome), X, self.study.treatment_name, self.cores)

    @staticmethod
    def _held(*sources: Source) -> list[Source]:
        if sources[0].size * sources[0].rows > HELD_IN_MEMORY:
            return list(sources)
        parts = np.split(side_by_side(*sources).whole(), len(sources), axis=-1)
        return [Source.of(part) for part in parts]

    @staticmethod
    def _model(part: Part) -> Fitted:
        if part.fitted is None:
            raise DataError(
                f"{part.engine} cannot predict at new rows: given values, and saved fits of "
                "engines other than bi.BART, hold draws for the data's own rows only."
            )
        return part.fitted

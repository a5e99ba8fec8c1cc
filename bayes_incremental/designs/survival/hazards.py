"""One cause's chance in each interval of follow-up, as a binary regression on stacked rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data import Study
from ...data.follow_up import Cause
from ...errors import DataError
from ...nuisance import stacked
from ...nuisance.draws import MeanDraws
from ...nuisance.engines.given import Given
from ...nuisance.engines.protocol import Engine
from ...nuisance.model_checks import Predictions
from ...nuisance.regression import Regression
from ...nuisance.stacked import Stack
from ...runtime.seeds import Stream
from ..dropout import dropout_regression
from ..point_design import outcome_regression
from ..treatments import Treatment
from .life_table import LifeTable

ROLES = {Cause.EVENT: "outcome", Cause.COMPETING: "competing", Cause.CENSORED: "dropout"}
_CHECK_DRAWS = 8  # Enough for a mean loss and a mean variance over so many rows.


@dataclass(frozen=True, eq=False)
class Hazard:
    """The intervals in which all rows leave by this cause, or none does, need no model."""

    treatment: Treatment
    table: LifeTable
    cause: Cause

    @property
    def study(self) -> Study:
        return self.treatment.study

    @property
    def role(self) -> str:
        return ROLES[self.cause]

    @cached_property
    def modelled(self) -> np.ndarray:
        chance = self.table.shares[self.cause].chance
        return np.flatnonzero((chance > 0) & (chance < 1))

    @cached_property
    def stack(self) -> Stack:
        """The models know an interval by its end, under the name of the time."""
        return Stack(self.study, self.table.follow_up.name, self.table.ends[self.modelled])

    @cached_property
    def target(self) -> np.ndarray:
        """Shaped (modelled interval, row). As for any dropout model, 1 means not being censored."""
        exits = self.table.exits(self.cause)[self.modelled]
        return ~exits if self.cause == Cause.CENSORED else exits

    @cached_property
    def exposure(self) -> np.ndarray:
        return self.table.exposure(self.cause)[self.modelled]

    def regression(self, engine: Engine | Given) -> Regression:
        """On the rows of `stack.study`."""
        if isinstance(engine, Given):
            argument = "dropout_model" if self.cause == Cause.CENSORED else "outcome_model"
            raise DataError(
                f"{argument} cannot be given values for the time to an event, because it is a "
                "model of each interval of follow-up. Use bi.BART, or any model of a binary target."
            )
        study, values = self.stack.study, np.where(self._kept, self.target, np.nan).ravel()
        if self.cause == Cause.CENSORED:
            return dropout_regression(study, engine, values)
        stream = Stream.OUTCOME if self.cause == Cause.EVENT else Stream.COMPETING
        plain = outcome_regression(replace(study, outcome=values, family="bernoulli"), engine)
        return replace(plain, name=self.role, stream=stream, is_probability=True)

    @property
    def _kept(self) -> np.ndarray:
        """Not every engine takes weights, so rows that count in part are sampled systematically."""
        exposure, study = self.exposure, self.study
        order = np.lexsort((self.table.follow_up.time, study.treatment))
        parts = np.where((exposure < 1) & (study.weights > 0), exposure, 0)[:, order]
        kept = exposure == 1
        kept[:, order] |= np.diff(np.floor(parts.cumsum(axis=1) + 0.5), axis=1, prepend=0) > 0
        return kept

    def baseline(self, means: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """From a model's mean predictions at each level of the treatment."""
        weights = self.exposure * self.study.weights
        return stacked.baseline(self._in_observed_arm(means), self.target, weights)

    def chances(self, predicted: np.ndarray, baseline: np.ndarray | None) -> np.ndarray:
        """From predictions at stacked rows, the chances of leaving, shaped (..., interval, row)."""
        own = predicted.reshape(*predicted.shape[:-1], len(self.modelled), -1)
        if baseline is not None:
            own = stacked.with_baseline(own, baseline)
        if self.cause == Cause.CENSORED:
            own = 1 - own
        if len(self.modelled) == len(self.table):
            return own
        found = self.without_model((*own.shape[:-2], own.shape[-1])).copy()
        found[..., self.modelled, :] = own
        return found

    def without_model(self, shape: Sequence[int]) -> np.ndarray:
        """The life table's chances, for values that are shaped (..., row)."""
        chance = self.table.shares[self.cause].chance[:, None]
        return np.broadcast_to(chance, (*shape[:-1], len(chance), shape[-1]))

    def predictions(self, held_out: np.ndarray, draws: "HazardDraws | None") -> Predictions:
        """For the model checks, from the cross-fitted means and any draws on all rows."""
        study, own, in_sample = self.study, self._in_observed_arm(held_out), None
        if draws is not None:
            few = np.array([arm.few(_CHECK_DRAWS).whole()[0] for arm in draws.arms])
            chances = self.treatment.own(self.chances(few, draws.baseline))
            in_sample = chances[:, self.modelled].reshape(len(chances), -1)
        words = {
            Cause.EVENT: study.event_words,
            Cause.COMPETING: f"{study.label(study.outcome_name)} = "
            f"{self.table.follow_up.competing_label}",
            Cause.CENSORED: "not censored",
        }
        return Predictions(
            role=self.role,
            name=study.outcome_name,
            quantity=f"probability of {words[self.cause]} in an interval",
            observed=self.target.ravel().astype(float),
            is_binary=True,
            held_out=stacked.with_baseline(own, self.baseline(held_out)).ravel(),
            in_sample=in_sample,
            weights=(self.exposure * study.weights).ravel(),
            units=self.stack.rows,
        )

    def _in_observed_arm(self, means: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        return self.treatment.own(np.reshape(means, (-1, *self.target.shape)))


@dataclass(frozen=True)
class HazardDraws:
    """Posterior draws of one cause's chances at each level. Without a model, `arms` is empty."""

    hazard: Hazard
    rows: int
    arms: Sequence[MeanDraws] = ()
    baseline: np.ndarray | None = None

    def block(self, draws: slice) -> np.ndarray:
        """Shaped (arm, draw, interval, row)."""
        if not self.arms:
            return self.hazard.without_model(
                (len(self.hazard.study.levels), draws.stop - draws.start, self.rows)
            )
        return self.hazard.chances(np.array([arm.block(draws) for arm in self.arms]), self.baseline)

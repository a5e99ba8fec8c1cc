"""Which regressions each period needs, and what is refused before any of them is fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import Study
from ...data.messages import count
from ...data.panels import History, Panel
from ...errors import DataError
from ...nuisance.engines.given import Given
from ...nuisance.engines.protocol import Engine, offers
from ...nuisance.regression import Regression
from ..dropout import dropout_regression
from ..point import outcome_regression, propensity_regression
from .estimates import Chance
from .sequential_regression import Stage

type AnyEngine = Engine | Given


class Problem(NamedTuple):
    """A regression on some of the units that start a period."""

    period: int
    rows: np.ndarray  # A mask of those units.
    study: Study
    regression: Regression


@dataclass(frozen=True, kw_only=True)
class PanelDesign:
    """The regressions of a study over time. Two of the roles have an engine for each period."""

    history: History
    propensity: Sequence[AnyEngine]
    outcome: AnyEngine
    dropout: Sequence[AnyEngine]

    @property
    def panel(self) -> Panel:
        return self.history.panel

    @cached_property
    def studies(self) -> list[Study]:
        return [self.history.study(t) for t in range(len(self.panel))]

    @property
    def engines(self) -> dict[str, list[AnyEngine]]:
        """By role, those that the data call for."""
        engines = {"propensity": list(self.propensity), "outcome": [self.outcome]}
        is_complete = self.panel.at_horizon(len(self.panel) - 1).observed.all()
        return engines | ({} if is_complete else {"dropout": list(self.dropout)})

    def check(self, horizons: Sequence[int]) -> None:
        """Refuse engines that cannot serve, and horizons with no outcome."""
        for role, engines in (("propensity", self.propensity), ("dropout", self.dropout)):
            for engine in engines:
                _check_given(engine, role, self.panel)
        for horizon in horizons:
            if not self.panel.periods[horizon].measured.any():
                raise DataError(
                    f"No unit has a value of {self.panel.study.outcome_name!r} at "
                    f"{self.panel.when(horizon)}. Leave that time out of `horizons`."
                )
        _check_given(self.outcome, "outcome", self.panel)
        self.stages(horizons)
        for t, _, study, regression in self.problems(horizons):
            try:
                regression.check(study)
            except DataError as error:
                raise DataError(
                    f"At {self.panel.when(t)}, for the {regression.name}_model: {error} That "
                    "period's columns are those of model.history(time)."
                ) from None

    def check_folds(self, horizons: Sequence[int], folds: Sequence[np.ndarray]) -> None:
        """Every fold must leave each regression some units to learn from."""
        panel = self.panel
        for t in range(max(horizons) + 1):
            now = panel.periods[t]
            needed = [now.measured] * (t in horizons) + [now.followed] * (t < max(horizons))
            needed += [now.stays] * (t < max(horizons))
            for rows in needed:
                units = now.units[rows & (panel.study.weights[now.units] > 0)]
                if any(len(np.unique(fold[units])) < 2 for fold in folds):
                    remedy = "More units must be followed that far."
                    if panel.has_outcome_before(t):
                        remedy = "Choose earlier `horizons`."
                    raise DataError(
                        f"Only {count(len(units), 'unit')} can be followed through "
                        f"{panel.when(t)}, and cross-fitting needs some in at least two folds. "
                        + remedy
                    )

    def problems(self, horizons: Sequence[int]) -> Iterator[Problem]:
        """Every regression whose target is observed."""
        yield from self.chances(horizons).values()
        yield from map(self.last, horizons)

    def chances(self, horizons: Sequence[int]) -> dict[tuple[Chance, int], Problem]:
        """The regressions of treatment in every period, and of censoring wherever it occurs."""
        found: dict[tuple[Chance, int], Problem] = {}
        for t in range(max(horizons) + 1):
            now, study = self.panel.periods[t], self.studies[t]
            everyone, goes_on = np.ones(len(study), bool), t < max(horizons)
            found["propensity", t] = Problem(t, everyone, study, self._propensity(t))
            counted = study.weights > 0  # The loss of a unit without weight needs no model.
            if goes_on and not now.followed[counted].all():
                found["followed", t] = self._censoring(t, everyone, now.followed)
            if t in horizons and not now.measured[counted].all():
                is_same = ("followed", t) in found and (now.followed == now.measured).all()
                found["measured", t] = (
                    found["followed", t] if is_same else self._censoring(t, everyone, now.measured)
                )
            if goes_on and now.leaves[counted].any():
                found["stays", t] = self._censoring(t, now.can_stay, now.stays, with_outcome=True)
            losses = {id(found[k]) for k in found if k[1] == t and k[0] != "propensity"}
            if len(losses) > 1 and isinstance(self.dropout[t], Given):
                raise DataError(
                    f"At {self.panel.when(t)} units are lost both before the outcome and after it, "
                    "and given values cannot be the chance of both. Use a model that learns."
                )
        return found

    def last(self, horizon: int) -> Problem:
        """The regression of the outcome itself."""
        study = self.studies[horizon]
        regression = replace(
            outcome_regression(study, self._shared(self.outcome)), keeps_training=True
        )
        return Problem(horizon, np.ones(len(study), bool), study, regression)

    def stages(self, horizons: Sequence[int]) -> list[Stage]:
        engine = self._shared(self.outcome)
        if max(horizons) and offers(engine, "for_means"):
            engine = engine.for_means()
        return [self._stage(t, engine) for t in range(max(horizons) + 1)]

    def _propensity(self, t: int) -> Regression:
        """Where everyone is treated alike, that is taken to be the rule."""
        study, engine = self.studies[t], self._shared(self.propensity[t])
        arms = np.unique(study.treatment[study.weights > 0])
        is_follow_up = t >= self.panel.treated_periods
        if is_follow_up or (len(arms) == 1 and not isinstance(engine, Given)):
            engine = Given(np.full(len(study), arms[0]))
        return replace(propensity_regression(study, engine), keeps_training=True)

    def _stage(self, t: int, engine: AnyEngine) -> Stage:
        now, study = self.panel.periods[t], self.studies[t]
        template = replace(outcome_regression(study, engine), family="gaussian")

        def among(rows: np.ndarray) -> pd.Series:
            return pd.Series(np.where(rows, 0, np.nan), name=study.unused_name("value"))

        onward = None
        if now.leaves.any():
            columns = {**template.columns, **self._outcome_column(study)}
            onward = replace(template, target=among(now.stays), columns=columns)
        return Stage(study, replace(template, target=among(now.followed)), onward)

    def _censoring(
        self, t: int, rows: np.ndarray, kept: np.ndarray, *, with_outcome: bool = False
    ) -> Problem:
        study = self.studies[t]
        if not rows.all():
            X = study.covariates[rows].reset_index(drop=True)
            study = self.panel.rows(t, self.panel.periods[t].units[rows], X)
        regression = dropout_regression(study, self._shared(self.dropout[t]), kept[rows])
        if with_outcome:
            columns = {**regression.columns, **self._outcome_column(study)}
            regression = replace(regression, columns=columns)
        return Problem(t, rows, study, replace(regression, keeps_training=True))

    def _outcome_column(self, study: Study) -> dict[str, np.ndarray]:
        """The outcome as an input. For survival it is constant among the units that can stay."""
        return {} if self.panel.survival else {study.outcome_name: study.outcome}

    def _shared(self, engine: AnyEngine) -> AnyEngine:
        return engine.shared_among(len(self.panel)) if offers(engine, "shared_among") else engine


def in_words(engines: Sequence[AnyEngine]) -> str:
    return ", then ".join(dict.fromkeys(map(repr, engines)))


def _check_given(engine: AnyEngine, role: str, panel: Panel) -> None:
    if not isinstance(engine, Given):
        return
    if role == "outcome" and len(panel) > 1:
        raise DataError(
            "outcome_model cannot be given values over several periods, because the earlier "
            "periods' regressions depend on δ. Use bi.BART or a scikit-learn estimator."
        )
    if engine.given_rows != panel.all_rows:
        raise DataError(
            f"{role}_model gives values for {engine.given_rows} rows, and the data have "
            f"{panel.all_rows}. Give one for each unit and period, in the order of the data's rows."
        )

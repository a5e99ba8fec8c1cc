"""A fitted design for the time to an event, as it answers for one measure at one horizon."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data import Study
from ...data.follow_up import Cause, Measure
from ...data.messages import count
from ...data.panels.times import Horizons
from ...errors import DataError
from ...interventions.row_values import RowDraws
from ...notices import Notice
from ...nuisance.draws import MeanDraws, held, side_by_side, split
from ...nuisance.model_checks import Predictions
from ...nuisance.results import FittedRegression
from ...runtime.parallel import blocks, thread_map
from ...runtime.remote import AnyExecutor
from ..dropout import NOTABLE_SHARE, check_direction, share_unlikely
from ..point import PointFit
from ..point_values import Extremes, PointDraws
from ..treatments import Treatment
from .hazards import Hazard, HazardDraws
from .horizons import check_follow_up, checked_horizons, default_horizons
from .life_table import LifeTable
from .risks import Censoring, Chances, Horizon
from .values import RiskDraws, SurvivalDraws, SurvivalValues, TargetedDraws, losses, survival_values

_KEPT_VIEWS = 2  # Besides the fit's own. Each may hold all its draws in memory.
_VIEWS = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class SurvivalFit(PointFit):
    """Its `study` has the outcome at `time`, which is NaN for the rows censored before then.

    Every method weights by the cross-fitted censoring, because draws of a small chance would make
    wild weights.

    Attributes
    ----------
    ends
        Those of the intervals of follow-up.
    time
        The horizon.
    seed
        Of the plain posterior's fluctuation.
    origin
        The fit that this one is a view of, whose draws of the hazards it shares.
    """

    ends: np.ndarray
    time: float
    seed: int
    origin: "SurvivalFit | None" = None

    @classmethod
    def at_last_horizon(cls, study: Study, ends: np.ndarray, **fields: Any) -> Self:
        """At the last default horizon to which nearly every row could have been followed."""
        times = default_horizons(study)
        for time in map(float, times[times > 0][::-1]):
            fit = cls(study=study.at_time(time, "risk"), ends=ends, time=time, **fields)
            if fit.is_prior or share_unlikely(fit.chance_followed, study.weights) < NOTABLE_SHARE:
                break
        fit._refuse_infinite_weights()
        return fit

    # Horizons and measures.

    @cached_property
    def times(self) -> pd.Index:
        times = default_horizons(self.study)
        return times[times <= self._whole.time]

    def find_horizons(self, horizons: Horizons | None, argument: str) -> pd.Index:
        if horizons is None or (isinstance(horizons, str) and horizons == "all"):
            return self.times
        return checked_horizons(self.study, horizons, argument)

    def at_horizon(self, time: Any) -> "SurvivalFit":
        return self._whole._view(float(time), self.study.measure)

    def at_risk(self, times: pd.Index) -> tuple[object, np.ndarray]:
        return 0, self.table.follow_up.time >= np.append(0, times)[:, None]

    def measuring(self, measure: Measure) -> "SurvivalFit":
        return self._whole._view(self.time, measure)

    def notices_of_outcome(self, weights: np.ndarray) -> list[Notice]:
        if self.is_prior:
            return []
        return list(check_follow_up(self.study, weights, self.time, self.chance_followed))

    @cached_property
    def horizon(self) -> Horizon:
        return Horizon(self.table, self.time, self.study.measure)

    @cached_property
    def table(self) -> LifeTable:
        if self.origin is not None:
            return self.origin.table
        assert self.study.follow_up is not None
        return LifeTable(self.study.follow_up, self.study.weights, self.ends)

    @cached_property
    def hazards(self) -> dict[Cause, Hazard]:
        if self.origin is not None:
            return self.origin.hazards
        return {cause: Hazard(self.treatment, self.table, cause) for cause in Cause}

    # The posterior.

    @cached_property
    def treatment(self) -> Treatment:
        return super().treatment if self.origin is None else self.origin.treatment

    @cached_property
    def propensity_draws(self) -> MeanDraws:
        return super().propensity_draws if self.origin is None else self.origin.propensity_draws

    @cached_property
    def risks(self) -> RiskDraws:
        """The propensity and the events' hazards at the data's rows."""
        if self.origin is not None:
            return self.origin.risks
        return self._risks(self.study.covariates, self.propensity_draws, self._hazard_draws)

    def _hazard_draws(self, cause: Cause, X: pd.DataFrame) -> HazardDraws:
        """At the data's rows, which X has with any propensity that the model takes."""
        hazard = self.hazards[cause]
        if (fitted := self.regressions.get(hazard.role)) is None:
            return HazardDraws(hazard, len(X))
        arms = self.fitted_draws(fitted, hazard.stack.stacked(X), self.study.treatment_name)
        means = np.split(side_by_side(*arms).rough_mean, len(arms))
        baseline = None if self.is_prior else hazard.baseline(means)
        return HazardDraws(hazard, len(X), [one.thinned_to(self.shape) for one in arms], baseline)

    @property
    def nuisance_draws(self) -> PointDraws:
        return self._point(self.risks, None) if self.is_prior else self._draws.point

    @property
    def draws(self) -> RowDraws:
        return self.nuisance_draws if self.is_prior else self._draws

    def at(self, X: pd.DataFrame) -> RowDraws:
        def at_new_rows(cause: Cause, X: pd.DataFrame) -> HazardDraws:
            known = self.risks.event if cause == Cause.EVENT else self.risks.competing
            assert known is not None
            if not known.arms:
                return replace(known, rows=len(X))
            stacked, fitted = known.hazard.stack.stacked(X), self.regressions[known.hazard.role]
            arms = fitted.at(stacked, self.study.treatment_name, self.cores, self.study.levels)
            return replace(known, rows=len(X), arms=[one.thinned_to(self.shape) for one in arms])

        coefficients = None if self.is_prior else self._coefficients
        return self._point(self._risks(X, self._propensity_at(X), at_new_rows), coefficients)

    @property
    def executor_for_draws(self) -> AnyExecutor | None:
        """A worker would have to predict every hazard again, for each horizon."""
        return None

    @property
    def defining(self) -> list[FittedRegression]:
        return [fitted for name, fitted in self.regressions.items() if name != "dropout"]

    # The cross-fitted values.

    def out_of_fold(self, repeat: int | None = None) -> SurvivalValues:
        corrected = self.horizon.of_loss(self._losses(repeat)[1])
        return survival_values(self.point_values(repeat), corrected, self._p_observed(repeat))

    def columns(self, repeat: int) -> dict[str, np.ndarray]:
        seen = self.horizon.reached(self.chances(Cause.CENSORED, repeat))
        return super().columns(repeat) | dict(zip(self.study.by_level("seen"), seen, strict=True))

    def chances(self, cause: Cause, repeat: int | None = None) -> np.ndarray:
        """The cross-fitted chances of leaving, shaped (arm, interval, row)."""
        hazard = self.hazards[cause]
        if (fitted := self.regressions.get(hazard.role)) is None:
            return hazard.without_model((len(self.study.levels), len(self.study)))
        means = fitted.held_out_means(repeat)
        return hazard.chances(means, hazard.baseline(means))

    @property
    def chance_followed(self) -> np.ndarray:
        """Each row's chance of staying uncensored up to the horizon."""
        return self.horizon.reached(self._own_censoring(None))

    @property
    def chance_observed(self) -> np.ndarray:
        return self.horizon.chance_observed(self._own_censoring(None)).clip(1e-12)

    # The checks, which are the same at every horizon.

    @cached_property
    def predictions(self) -> list[Predictions]:
        if self.origin is not None:
            return self.origin.predictions
        draws = self.risks if self.bayesian else None
        found = [self.propensity_predictions()]
        for cause in (Cause.EVENT, Cause.COMPETING, Cause.CENSORED):
            hazard, in_sample = self.hazards[cause], None
            if hazard.role not in self.regressions:
                continue
            if draws is not None and cause != Cause.CENSORED:
                in_sample = draws.event if cause == Cause.EVENT else draws.competing
            held_out = self.regressions[hazard.role].held_out_means()
            found.append(hazard.predictions(held_out, in_sample))
        return found

    @cached_property
    def notices(self) -> tuple[Notice, ...]:
        if self.origin is not None:
            return self.origin.notices
        has_censoring = "dropout" in self.regressions
        return (*super().notices, *(check_direction(self.predictions[-1]) if has_censoring else ()))

    def _refuse_infinite_weights(self) -> None:
        whole = Horizon(self.table, self.ends[-1], "risk")
        for repeat in range(len(self.folds)):
            uncensored = whole.uncensored(self._own_censoring(repeat))
            lowest = uncensored[whole.last, np.arange(len(self.study))]
            if (impossible := (lowest <= 0) & (self.study.weights > 0)).any():
                raise DataError(
                    f"dropout_model gives {count(impossible.sum(), 'row')} no chance of being "
                    "followed for as long as they were, such as the one at position "
                    f"{self.study.positions[impossible.argmax()]}. Those would count infinitely. "
                    "Use a model whose probabilities stay above 0, such as bi.BART or a logistic "
                    "regression."
                )

    @property
    def _whole(self) -> "SurvivalFit":
        return self.origin or self

    def _view(self, time: float, measure: Measure) -> "SurvivalFit":
        """The latest views are kept, since one question usually follows another at one horizon."""
        if (time, measure) == (self.time, self.study.measure):
            return self
        with _VIEWS:
            if (view := self._views.pop((time, measure), None)) is None:
                study = self.study.at_time(time, measure)
                view = replace(self, study=study, time=time, origin=self)
            self._views[time, measure] = view
            for key in list(self._views)[:-_KEPT_VIEWS]:
                del self._views[key]
        return view

    @cached_property
    def _views(self) -> dict[tuple[float, Measure], "SurvivalFit"]:
        return {}

    def _risks(
        self,
        X: pd.DataFrame,
        propensity: MeanDraws,
        draws_of: Callable[[Cause, pd.DataFrame], HazardDraws],
    ) -> RiskDraws:
        X = self._with_propensity(X, propensity)
        return RiskDraws(
            law=self.law,
            propensity=propensity.thinned_to(self.shape),
            event=draws_of(Cause.EVENT, X),
            competing=draws_of(Cause.COMPETING, X) if self._has_competing else None,
        )

    @property
    def _extremes(self) -> Extremes | None:
        """The risk at time zero is 0, unless the data have events then."""
        if self.study.measure == "rmst":
            return (self.time, self.time / 2) if self.time else None
        return (0.0, 1.0) if self.time or self.table.follow_up.events_by(0).any() else None

    @property
    def _has_competing(self) -> bool:
        return bool(self.table.shares[Cause.COMPETING].chance.any())

    @cached_property
    def _targeted(self) -> TargetedDraws:
        return TargetedDraws(self.risks, self.horizon, self._censoring(None), self.seed)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        runs = blocks(self.risks.propensity.size, (len(self.study.levels) + 1) * len(self.study))
        return np.vstack(thread_map(self._targeted.coefficients, runs, self.cores))

    @cached_property
    def _draws(self) -> SurvivalDraws:
        study, parts = self.study, len(self.study.levels) + 1
        source = MeanDraws(self.shape, parts * len(study), self._targeted.values, self.cores)
        (source,) = held(source, copies=self.imputation + 1)
        means = split(source, parts)[:-1]
        point = self._paired(self.risks.propensity, means, study.treatment, study.outcome)
        return SurvivalDraws(point, source, self._p_observed(None))

    def _point(self, risks: RiskDraws, coefficients: np.ndarray | None) -> PointDraws:
        """Draws that have plug-in values only."""
        rows, parts = risks.event.rows, len(self.study.levels)
        block = partial(risks.means, self.horizon, coefficients)
        means = split(MeanDraws(self.shape, parts * rows, block, self.cores), parts)
        unobserved = np.full(rows, np.nan)
        return self._paired(risks.propensity, means, unobserved, unobserved)

    def _held_out_means(self, repeat: int | None) -> np.ndarray:
        return self.horizon.of_loss(self._losses(repeat)[0])

    def _losses(self, repeat: int | None) -> tuple[np.ndarray, np.ndarray]:
        if repeat not in self._known_losses:
            competing = self.chances(Cause.COMPETING, repeat) if self._has_competing else None
            chances = Chances(self.chances(Cause.EVENT, repeat), competing)
            found = losses(self.horizon, chances, self.treatment, self._censoring(repeat))
            self._known_losses[repeat] = found
        return self._known_losses[repeat]

    @cached_property
    def _known_losses(self) -> dict[int | None, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _own_censoring(self, repeat: int | None) -> np.ndarray:
        return self.treatment.own(self.chances(Cause.CENSORED, repeat))

    def _censoring(self, repeat: int | None) -> Censoring:
        return self.horizon.censoring(self.horizon.uncensored(self._own_censoring(repeat)))

    def _p_observed(self, repeat: int | None) -> np.ndarray:
        return self.horizon.uncensored(self.chances(Cause.CENSORED, repeat)).mean(axis=1)

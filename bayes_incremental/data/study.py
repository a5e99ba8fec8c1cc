"""The checked data of one analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from ..errors import DataError, require_count
from ..sampling import Sampling
from .dose_scale import DoseScale
from .encoder import Encoder
from .follow_up import FollowUp, Measure
from .frames import Names, as_names, unused
from .labels import Labels, checked_labels
from .messages import count, listing, suggestion
from .time_words import time_words
from .values import meaning


class Timing(NamedTuple):
    """The extra description of a longitudinal study, in which each row is a unit."""

    name: str  # The name of the time column.
    first_names: Mapping[str, str]  # For each covariate that changes, the name of its first value.
    survival: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """Clean columns, and the names and labels by which the user knows them.

    Attributes
    ----------
    covariates
        Under the user's names. Each column is float64 or categorical, and may have missing values.
    treatment, outcome
        Float64. The treatment is 0 or 1 unless it is a dose. The outcome is 0 or 1 if `family` is
        "bernoulli". A missing outcome is NaN.
    sampling
        The rows' weights, clusters and strata.
    dropped
        How many rows were left out for lack of the outcome or the treatment.
    positions
        Where each kept row stood in the user's frame.
    parsed
        The covariates that were text, and are held as numbers, dates or durations.
    labels
        Display labels, by column name.
    accepts_missing
        Whether the user chose to leave missing covariates as they are.
    timing
        None at one time point.
    dose
        None for a binary treatment. A dose's two labels are those of its highest and lowest value.
    follow_up, measure
        For the time to an event. The outcome is then that measure at some horizon or, before any
        is chosen, whether the event was seen.
    """

    covariates: pd.DataFrame
    treatment: np.ndarray
    outcome: np.ndarray
    family: Literal["gaussian", "bernoulli"]
    sampling: Sampling
    outcome_name: str
    treatment_name: str
    treated_label: str
    control_label: str
    event_label: str | None
    dropped: int
    positions: np.ndarray
    encoder: Encoder
    parsed: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    accepts_missing: bool = False
    timing: Timing | None = None
    dose: DoseScale | None = None
    follow_up: FollowUp | None = None
    measure: Measure = "risk"

    def __post_init__(self) -> None:
        for array in (self.treatment, self.outcome, self.positions):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.outcome)

    def __repr__(self) -> str:
        return (
            f"<Study of {self.outcome_name!r} by {self.treatment_name!r}: "
            f"{count(len(self), 'row')}, {count(self.covariates.shape[1], 'covariate')}>"
        )

    def labelled(self, labels: Labels | None, *further: str) -> Self:
        """A copy with display labels for its columns, and for any `further` ones."""
        columns = [self.outcome_name, self.treatment_name, *self.covariates.columns, *further]
        columns += [self.follow_up.name] if self.follow_up else []
        return replace(self, labels=checked_labels(labels, columns))

    def at_time(self, horizon: float, measure: Measure) -> Self:
        """For the time to an event, the study whose outcome is a measure at one horizon."""
        assert self.follow_up is not None
        outcome = self.follow_up.outcome(horizon, measure)
        family: Literal["gaussian", "bernoulli"] = "bernoulli" if measure == "risk" else "gaussian"
        return replace(self, outcome=outcome, family=family, measure=measure)

    @property
    def time_name(self) -> str | None:
        """The column that any horizons are values of."""
        source = self.timing or self.follow_up
        return None if source is None else source.name

    @property
    def is_survival(self) -> bool:
        """Whether the outcome is an event that ends follow-up."""
        return self.follow_up is not None or (self.timing is not None and self.timing.survival)

    def when(self, time: object) -> str:
        """A horizon as the end of a phrase on the outcome, such as "by week 52"."""
        word = "up to" if self.measure == "rmst" else "by" if self.is_survival else "at"
        return f"{word} {self.time_words(time)}"

    def time_words(self, time: object) -> str:
        is_in_days = self.follow_up is not None and self.follow_up.is_in_days
        return time_words(time, "days" if is_in_days else self.label(str(self.time_name)))

    def label(self, name: str) -> str:
        """What to call a column in a table, a plot or a sentence."""
        firsts = {} if self.timing is None else self.timing.first_names
        source = next((own for own, first in firsts.items() if first == name != own), "")
        default = f"{self.labels[source]} at baseline" if source in self.labels else name
        return self.labels.get(name, default)

    @property
    def event_words(self) -> str:
        """The event of a binary outcome in words, such as "death = 1"."""
        return self._with_level(self.outcome_name, str(self.event_label))

    @property
    def outcome_words(self) -> str:
        """The mean outcome in words, such as "mean weight" or "probability of death"."""
        if self.measure == "rmst":
            return f"restricted mean time without {self.event_words}"
        if self.is_survival:
            return f"cumulative risk of {self.event_words}"
        if self.family == "bernoulli":
            return f"probability of {self.event_words}"
        return f"mean {self.label(self.outcome_name)}"

    @property
    def levels(self) -> tuple[float, ...]:
        """The treatments at which the outcome is predicted."""
        return (0.0, 1.0) if self.dose is None else tuple(self.dose.knots.tolist())

    def by_level(self, name: str) -> tuple[str, ...]:
        """Such as "mu0" and "mu1"."""
        return tuple(f"{name}{k}" for k in range(len(self.levels)))

    @cached_property
    def arms(self) -> np.ndarray:
        """The treatment or, to describe a dose by, whether it is in the higher half."""
        return self.treatment if self.dose is None else 1.0 * (self.treatment > self.dose.middle)

    @property
    def treated_words(self) -> str:
        if self.dose is not None:
            return f"a higher {self.label(self.treatment_name)}"
        return self._with_level(self.treatment_name, self.treated_label)

    @property
    def having_words(self) -> str:
        """The phrase that completes "the share ...", such as "with qsmk = 1"."""
        words = self.treated_words
        return f"treated ({words})" if words == self.label(self.treatment_name) else f"with {words}"

    @property
    def arm_words(self) -> tuple[str, str]:
        """The labels of the untreated and the treated arm."""
        name = self.label(self.treatment_name)
        if self.dose is not None:
            return self.dose.halves_words(name)
        if self.treated_words == name:
            return f"{name}: no", f"{name}: yes"
        return f"{name} = {self.control_label}", f"{name} = {self.treated_label}"

    def _with_level(self, name: str, level: str) -> str:
        """A column and its level in words. A display label such as "quitting" needs no "= 1"."""
        is_plain = name in self.labels and meaning(level) == "1"
        return self.label(name) + f" = {level}" * (not is_plain)

    @property
    def noun(self) -> str:
        """What messages call one row of the study."""
        return "row" if self.timing is None else "unit"

    @cached_property
    def observed(self) -> np.ndarray:
        """Which rows have an outcome."""
        return ~np.isnan(self.outcome)

    @property
    def weights(self) -> np.ndarray:
        return self.sampling.weights

    @cached_property
    def has_hidden_clusters(self) -> bool:
        """Whether there are clusters, and no covariate identifies them to the models."""
        if (clusters := self.sampling.clusters) is None:
            return False
        labels = (
            pd.factorize(column)[0]
            for name, column in self.covariates.items()
            if column.dtype == "category" or name == self.sampling.names["cluster"]
        )
        return all(pd.Series(clusters).groupby(own).nunique().max() > 1 for own in labels)

    def unused_name(self, name: str) -> str:
        """A name for a column of our own, changed if the user's columns have it."""
        taken = *self.covariates.columns, self.treatment_name, self.outcome_name
        return unused(name, (*taken, self.follow_up.name) if self.follow_up else taken)

    def check_folds(self, folds: int) -> None:
        """Refuse more folds than can each be given a treated and an untreated row."""
        require_count("folds", folds, least=2)
        counted = (self.weights > 0) & self.observed
        weighted = "" if self.weights.all() else " of positive weight"
        weighted += "" if self.observed.all() else f" with a value of {self.outcome_name!r}"
        codes, column = self.sampling.clusters, self.sampling.names.get("cluster")
        if codes is not None:
            clusters = len(np.unique(codes[counted]))
            what = f"Column {column!r} has only {count(clusters, 'cluster')}{weighted}"
            _require_enough(clusters, folds, what, self.sampling.few_clusters_hint)
        # A period may well have only one arm, and a dose has none.
        if self.timing is not None or (self.dose is not None and not self.dose.has_two_levels):
            what = f"The data have only {count(counted.sum(), self.noun)}{weighted}"
            _require_enough(counted.sum(), folds, what)
            return
        for arm, word, level in (
            (1, "treated", self.treated_label),
            (0, "untreated", self.control_label),
        ):
            rows = counted & (self.arms == arm)
            name = f"({self.treatment_name!r} = {level})"
            what = f"The data have only {count(rows.sum(), f'{word} row')} {name}{weighted}"
            _require_enough(rows.sum(), folds, what)
            if codes is not None:
                clusters = len(np.unique(codes[rows]))
                what = (
                    f"The {word} rows {name} lie in only {count(clusters, 'cluster')} "
                    f"of {column!r}{weighted}"
                )
                _require_enough(clusters, folds, what)

    def check_by(self, by: Names | None, subject: str = "by") -> tuple[str, ...]:
        """`by`, which is None, a name or several, as a tuple of distinct covariates."""
        names = () if by is None else as_names(by, "by")
        known = self.covariates.columns
        for name in names:
            if name in (self.treatment_name, self.outcome_name):
                raise DataError(
                    f"{subject} names {name!r}, which is not a covariate. Effects can vary only "
                    f"with what is known before treatment: choose from {listing(known, 20)}."
                )
            if self.timing is not None and self.timing.first_names.get(name, name) != name:
                raise DataError(
                    f"{subject} names {name!r}, which changes over time, perhaps with the "
                    "treatment. Effects can vary only with what is known at baseline: its value "
                    f"in the first period is {self.timing.first_names[name]!r}."
                )
            if name not in known:
                argument = "covariates" if self.timing is None else "baseline"
                raise DataError(
                    f"{subject} names {name!r}, which is not a covariate.{suggestion(name, known)} "
                    "The models did not adjust for it, so an effect by it could be confounded. "
                    f"If the treatment cannot have changed it, add it to `{argument}` and fit "
                    f"again. Otherwise choose from {listing(known, 20)}."
                )
        return names


def _require_enough(number: int, folds: int, what: str, hint: str = "") -> None:
    if number < folds:
        use = "Otherwise use" if hint else "Use"
        remedy = f"{use} folds={number} or fewer." if number >= 2 else "At least 2 are needed."
        raise DataError(f"{what}: too few for {folds} folds.{hint} {remedy}")

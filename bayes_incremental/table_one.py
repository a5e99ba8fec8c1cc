"""Table 1: who was studied, overall and in each arm."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .data import Study
from .data.follow_up import Cause
from .data.matrices import is_categorical
from .data.messages import count, percentage
from .data.values import meaning, value_text
from .designs.longitudinal.panel_fit import PanelFit
from .effects import rounding
from .imputation.imputations import Imputations
from .typesetting import Table

FEWEST_SHOWN = 5  # A mean of fewer people, or the name of so rare a level, could identify one.
_MOST_LEVELS = 12

type Row = list[str]


class _People(NamedTuple):
    """Survey weights, and masks for everyone and for each arm."""

    weights: np.ndarray
    groups: list[np.ndarray]

    def among(self, known: pd.Series) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each group's rows with a value, and their weights."""
        for group in self.groups:
            rows = group & known.to_numpy()
            yield rows, self.weights[rows]

    def missing(self, column: pd.Series) -> str:
        share = column.isna().to_numpy()[self.groups[0]].mean()
        return percentage(share) if share else "0"


def table_one(imputations: Imputations) -> Table:
    """`Fit.table_one` describes it."""
    design, study = imputations.first, imputations.observed
    is_higher = np.where(np.isnan(study.treatment), np.nan, study.arms)
    names, later = study.arm_words, dict[str, pd.Series]()
    if isinstance(design, PanelFit):
        treatments = design.panel.treatment[: design.panel.treated_until(design.horizon)]
        later["periods observed"] = pd.Series(design.panel.present[: design.horizon + 1].sum(0))
        later["periods treated"] = pd.Series(np.nansum(treatments, axis=0))
        study, (is_higher, names) = _at_the_start(design, study), _arms(design, treatments)
    counted = study.weights > 0
    people = _People(study.weights, [counted, *(counted & (is_higher == arm) for arm in (0, 1))])

    rows = [["number", *(f"{group.sum():,}" for group in people.groups), "", ""]]
    firsts = {} if study.timing is None else study.timing.first_names
    labels = {
        first: f"{study.labels.get(name, name)} at baseline" for name, first in firsts.items()
    }
    for name, column in study.encoder.decode(study.covariates).items():
        label = study.labels.get(str(name)) or labels.get(str(name), str(name))
        rows += _described(label, column, people)
    if study.dose is not None:
        later[study.label(study.treatment_name)] = pd.Series(study.treatment)
    followed = [_mean(name, column, people) for name, column in later.items()]
    when = "" if study.timing is None or design.times is None else study.when(design.times[-1])
    # Only what came before the treatment should be balanced.
    rows += ([*row[:-2], "", row[-1]] for row in (*followed, *_outcome(study, when, people)))
    headings = ["characteristic", "overall", *names, "standardised difference", "missing"]
    return Table(pd.DataFrame(rows, columns=headings))


def _at_the_start(design: PanelFit, rows: Study) -> Study:
    """A row for each unit, from the first period's rows, in which imputed values are missing."""
    study = design.study
    assert study.timing is not None
    firsts = rows.covariates.iloc[: len(study)].rename(columns=dict(study.timing.first_names))
    return replace(study, covariates=firsts[study.covariates.columns])


def _arms(design: PanelFit, treatments: np.ndarray) -> tuple[np.ndarray, tuple[str, str]]:
    """By the first treatment or, if hardly anyone differs in that, by whether any was had."""
    first, (low, high) = treatments[0], design.study.arm_words
    if min(first.sum(), (1 - first).sum()) >= FEWEST_SHOWN:
        return first, (f"at baseline, {low}", f"at baseline, {high}")
    if first.mean() > 0.5:
        return np.nanmin(treatments, axis=0), (f"ever, {low}", f"always, {high}")
    return np.nanmax(treatments, axis=0), (f"always, {low}", f"ever, {high}")


def _outcome(study: Study, when: str, people: _People) -> Iterator[Row]:
    if (follow_up := study.follow_up) is None:
        name = study.event_words if study.family == "bernoulli" else study.label(study.outcome_name)
        name, outcome = f"{name} {when}".strip(), pd.Series(study.outcome)
        yield (_share if study.family == "bernoulli" else _mean)(name, outcome, people)
        return
    yield _mean(study.label(follow_up.name), pd.Series(follow_up.time), people)
    ends = {
        Cause.EVENT: study.event_words,
        Cause.COMPETING: "competing event",
        Cause.CENSORED: "censored",
    }
    for cause, name in ends.items():
        if (follow_up.cause == cause).any():
            yield _share(name, pd.Series(1.0 * (follow_up.cause == cause)), people)


def _described(name: str, column: pd.Series, people: _People) -> Iterator[Row]:
    """One row for a number or an indicator, and one for each common level of a category."""
    counts = column[people.groups[0]].value_counts().loc[lambda counts: counts > 0]
    if not is_categorical(column) and (len(counts) > 2 or column.dtype.kind in "mM"):
        yield _mean(name, column, people)
        return
    is_indicator = {*map(meaning, counts.index)} <= {"0", "1"}
    common = counts if is_indicator else counts[counts >= FEWEST_SHOWN][:_MOST_LEVELS]
    levels, rest = common.index.sort_values(), len(counts) - len(common)
    shown = levels[1:] if len(levels) == 2 and not rest else levels
    members = {value_text(level): column == level for level in shown}
    if rest:
        members[count(rest, "rarer level")] = ~column.isin(levels)
    if not members:
        yield _mean(name, pd.Series(np.nan, column.index), people)
    for k, (level, holds) in enumerate(members.items()):
        row = _share(f"{name}: {level}", holds.astype(float).where(column.notna()), people)
        yield row if k == 0 else [*row[:-1], ""]


def _share(name: str, holds: pd.Series, people: _People) -> Row:
    """Counts are of people, and percentages are weighted."""
    cells, moments = [], []
    for rows, weights in people.among(holds.notna()):
        values = holds.to_numpy()[rows]
        share = np.average(values, weights=weights) if len(values) >= FEWEST_SHOWN else np.nan
        cells.append("too few" if np.isnan(share) else f"{values.sum():,.0f} ({share:.1%})")
        moments.append((share, share * (1 - share)))
    return [f"{name}, n (%)", *cells, _standardised(*moments[1:]), people.missing(holds)]


def _mean(name: str, column: pd.Series, people: _People) -> Row:
    """Dates and durations are described in days."""
    is_date = column.dtype.kind == "M"
    origin = column.min() if is_date else None
    numbers = column - origin if is_date else column
    if numbers.dtype.kind == "m":
        numbers, name = numbers / pd.Timedelta(days=1), f"{name}, in days" * (not is_date) or name
    moments = [
        _moments(numbers.to_numpy(float)[rows], weights)
        for rows, weights in people.among(column.notna())
    ]
    place = rounding.places(np.sqrt(moments[0][1]) / 3, moments[0][0])
    cells = []
    for mean, variance in moments:
        centre, spread = (_figure(value, place) for value in (mean, np.sqrt(variance)))
        if origin is not None and not np.isnan(mean):
            centre, spread = str((origin + pd.Timedelta(days=mean)).date()), f"{spread} days"
        cells.append("too few" if np.isnan(mean) else f"{centre} ({spread})")
    return [f"{name}, mean (SD)", *cells, _standardised(*moments[1:]), people.missing(column)]


def _figure(value: float, place: int | None) -> str:
    """Four digits get no comma, as they may be a year."""
    text = rounding.at_place(value, place and max(place, 0))
    return text.replace(",", "") if abs(value) < 10_000 else text


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    if len(values) < FEWEST_SHOWN:
        return np.nan, np.nan
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights) * len(values) / (len(values) - 1)


def _standardised(low: tuple[float, float], high: tuple[float, float]) -> str:
    """The difference in means, over the root of the arms' mean variance."""
    spread = np.sqrt((low[1] + high[1]) / 2)
    return rounding.at_place((high[0] - low[0]) / spread, 2) if spread > 0 else ""

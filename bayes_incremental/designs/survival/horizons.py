"""Which times a fit answers for: the user's own, or round ones that enough rows reach."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ...data import Study
from ...data.durations import DAY
from ...data.follow_up import Cause, FollowUp
from ...data.messages import count, show
from ...data.panels.times import Horizons
from ...data.time_words import time_text
from ...errors import DataError
from ...notices import Code, Notice, info
from ..dropout import NOTABLE_SHARE, SMALL_PROBABILITY, share_unlikely
from .life_table import Counts

_FEW_AT_RISK = 10  # Rows in one arm.
# In each arm, the least chance of staying uncensored from the early events to a default horizon.
_WELL_FOLLOWED = 1 / 3
_MOST_DEFAULTS = 8


def default_horizons(study: Study) -> pd.Index:
    """Round times, up to the last at which both arms are well followed."""
    follow_up, counted = _follow_up(study), study.weights > 0
    times = np.unique(follow_up.time[counted])
    events = follow_up.time[counted & (follow_up.cause == Cause.EVENT)]
    is_reached, early = np.ones(len(times), bool), np.quantile(events, [0.25])
    for arm in (0, 1):
        rows = (counted & (study.arms == arm)).astype(float)
        own = Counts.of(follow_up.time, follow_up.cause, rows)
        is_followed = own.uncensored(times) >= _WELL_FOLLOWED * own.uncensored(early)
        is_reached &= is_followed & ~_are_few(own, times)
    # Once nearly everyone has had an event, the curves say no more.
    everyone = Counts.of(follow_up.time, follow_up.cause, study.weights)
    either = everyone.masses[[Cause.EVENT, Cause.COMPETING]].sum(axis=0)
    is_reached &= everyone.total(either, times, before=True) < 0.95
    first_event, start = events.min(), [0.0] * bool(events.min() == 0)
    last = max(times[is_reached].max(initial=0), first_event, times[times > 0][0])
    if len(few := times[(times > 0) & (times <= last)]) <= _MOST_DEFAULTS:
        return _as_index(np.r_[start, few])
    unit = 10.0 ** math.floor(math.log10(last / _MOST_DEFAULTS))
    step = next(unit * k for k in (1, 2, 5, 10) if last < unit * k * (_MOST_DEFAULTS + 1))
    grid = np.array([float(f"{step * k:.12g}") for k in range(1, _MOST_DEFAULTS + 1)])
    # Where follow-up has a fixed end, that is the time that a paper reports.
    if last == times[-1] or grid[grid <= last][-1] < first_event:
        return _as_index(np.r_[start, grid[grid < last - step / 3], last])
    return _as_index(np.r_[start, grid[grid <= last]])


def checked_horizons(study: Study, horizons: Horizons, argument: str) -> pd.Index:
    """The user's times, in order and once each."""
    follow_up = _follow_up(study)
    asked = (
        list(horizons) if np.iterable(horizons) and not isinstance(horizons, str) else [horizons]
    )
    if not asked:
        raise DataError(f"{argument} is empty. Name at least one time, or leave it out.")
    times = np.unique([_as_time(follow_up, one, argument) for one in asked])
    end = follow_up.time[study.weights > 0].max()
    if times[0] < 0 or times[-1] > end * (1 + 1e-6):
        raise DataError(
            f"{argument} has {time_text(times[0] if times[0] < 0 else times[-1])}, and "
            f"{follow_up.name!r} runs from 0 to {time_text(end)}{' days' * follow_up.is_in_days}. "
            "The data say nothing of other times. Choose one within follow-up, in the same units."
        )
    return _as_index(times)


def check_follow_up(
    study: Study, weights: np.ndarray, time: float, uncensored: np.ndarray
) -> Iterator[Notice]:
    """Warnings about a horizon, for the rows with a weight.

    `uncensored` is each row's chance of being followed that far.
    """
    follow_up, counted = _follow_up(study), weights > 0
    earlier = "Ask for an earlier horizon."
    for arm, words in enumerate(study.arm_words):
        rows = counted & (study.arms == arm)
        own = Counts.of(follow_up.time, follow_up.cause, rows.astype(float))
        if rows.any() and _are_few(own, np.array([time])).item():
            text = (
                f"Only {count(int((follow_up.time[rows] >= time).sum()), 'row')} with {words} can "
                "still be followed then, so every method extrapolates, and the intervals may not "
                "cover."
            )
            yield Notice(Code.FEW_AT_RISK, text, advice=earlier)
            break
    if (share := share_unlikely(uncensored, weights)) >= NOTABLE_SHARE:
        text = (
            f"For {share:.0%} of the rows, the chance of staying uncensored that long is below "
            f"{SMALL_PROBABILITY}, as for those who joined a study late. Their risks come from the "
            "outcome model's extrapolation, so the intervals may not cover."
        )
        advice = f"{earlier} Or describe the other rows by their covariates, in `where`."
        yield Notice(Code.DROPOUT, text, advice=advice)
    if time and not follow_up.events_by(time)[study.weights > 0].any():
        text = "No row has had the event yet, so the plain posterior cannot show its uncertainty."
        yield info(Code.NO_INTERVAL, text)
    if study.measure == "rmst" and follow_up.competing_label is not None:
        text = (
            "The time after a competing event counts as time without the event. So the horizon "
            "less this mean is the time that is lost to the event itself."
        )
        yield info(Code.INTERPRETATION, text)


def _are_few(counts: Counts, times: np.ndarray) -> np.ndarray:
    """Whether censoring, and not the events, has left few of some unweighted rows at risk."""
    at_risk = np.append(counts.at_risk, 0)[np.searchsorted(counts.times, times)]
    return (at_risk < _FEW_AT_RISK) & (counts.uncensored(times) < 1 / 2)


def _as_time(follow_up: FollowUp, time: Any, argument: str) -> float:
    """The command passes text. A duration is a number of days, if the column held durations."""
    number, is_duration = math.nan, isinstance(time, timedelta | np.timedelta64)
    with suppress(TypeError, ValueError):
        number = math.nan if is_duration or isinstance(time, bool) else float(time)
    if math.isnan(number) and follow_up.is_in_days and (is_duration or isinstance(time, str)):
        with suppress(ValueError):
            number = pd.Timedelta(time) / DAY
    if math.isfinite(number):
        return number
    kind = "numbers of days or durations" if follow_up.is_in_days else "numbers, in its own units"
    raise DataError(f"{argument} has {show(time)}. Pass times of {follow_up.name!r} as {kind}.")


def _as_index(times: np.ndarray) -> pd.Index:
    is_whole = (times % 1 == 0).all() and times[-1] < 2**53
    return pd.Index(times.astype(int) if is_whole else times)


def _follow_up(study: Study) -> FollowUp:
    assert study.follow_up is not None
    return study.follow_up

"""Covariates whose blanks give away the outcome that they are meant to come before."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ...errors import DataError, warn
from ...notices import Code, Notice
from .panel import Panel

_BEYOND_CHANCE = 1e-4  # For each of several covariates, and each event.
# A model that sees the blanks loses about the share of the effect that they explain of the event.
# Where events are rare that is small, but the events' rows are then not adjusted for at all.
_EXPLAINED = {"warn": 0.03, "refuse": 0.2}
_DIFFERENCE = {"warn": 0.2, "refuse": 0.5}

_OF_BASELINE = "Fill in what was known at the start, or leave the column out if it was not known."
_OF_COVARIATE = (
    "Record it as it stood at the start of each period. If it was measured at the end, it belongs "
    "in the next row: move all its values forward by one period, for every unit."
)


class _Association(NamedTuple):
    """Of being blank and having an event, among the rows of one period at a time."""

    with_event: float  # The share that is blank.
    without: float  # The same, in those events' periods.
    explained: float  # R².

    def calls_to(self, action: str) -> bool:
        difference = self.with_event - self.without
        return self.explained >= _EXPLAINED[action] or difference >= _DIFFERENCE[action]


def check_blanks(panel: Panel) -> None:
    """Refuse blanks that all but mark the events, and warn of those that go with them."""
    study = panel.study
    if study.event_label is None:
        return
    periods, units = np.nonzero(panel.present)
    outcome = panel.outcome[periods, units]
    # After the last treatment, a covariate can hide no effect.
    rows = ~np.isnan(outcome) & (periods < panel.treated_periods)
    events = {f"{study.outcome_name} = {study.event_label}": outcome == 1}
    if panel.competing_name is not None:
        events[f"the event in {panel.competing_name!r}"] = panel.ended[periods, units] & (
            outcome == 0
        )
    for name, blank, remedy in _blanks(panel, units):
        found = [
            (association, words, when)
            for words, event in events.items()
            # A blank in the first period may be all there is to see of a baseline column.
            for when, own in (("", rows), (f" at {panel.when(0)}", rows & (periods == 0)))
            if (association := _associated(blank[own], event[own], periods[own])) is not None
        ]
        for action in ("refuse", "warn"):
            if not (worst := next((one for one in found if one[0].calls_to(action)), None)):
                continue
            association, words, when = worst
            text = (
                f"Column {name!r} is blank in {association.with_event:.0%} of the rows with "
                f"{words}{when}, and in {association.without:.0%} of the others. If the outcome "
                "decides what is recorded, the blanks show it to the models, which then miss the "
                f"treatment's effect. {remedy}"
            )
            if action == "refuse":
                raise DataError(text)
            warn(Notice(Code.INFORMATIVE_GAPS, text))


def _blanks(panel: Panel, units: np.ndarray) -> Iterator[tuple[str, np.ndarray, str]]:
    """Each column that has any, with its blanks by row and the remedy."""
    for name in panel.baseline:
        if (column := panel.study.covariates[name]).hasnans:
            yield name, column.isna().to_numpy()[units], _OF_BASELINE
    for name, column in panel.covariates.items():
        if column.hasnans:
            yield str(name), column.isna().to_numpy(), _OF_COVARIATE


def _associated(blank: np.ndarray, event: np.ndarray, periods: np.ndarray) -> _Association | None:
    """None if chance explains it. Some covariates are measured in some periods alone."""
    rows, blanks, events, both = (
        np.bincount(periods, own) for own in (np.ones(len(blank)), blank, event, blank & event)
    )
    telling = (blanks > 0) & (blanks < rows) & (events > 0) & (events < rows)
    if not telling.any():
        return None
    rows, blanks, events, both = (own[telling] for own in (rows, blanks, events, both))
    total, seen, expected = int(events.sum()), int(both.sum()), (events * blanks / rows).sum()
    # Either count may be the small one, and each gives a conservative binomial test.
    tails = [
        tail
        for size in (total, int(blanks.sum()))
        for tail in (
            special.bdtr(seen, size, expected / size),
            special.bdtrc(seen - 1, size, expected / size),
        )
    ]
    if min(tails) >= _BEYOND_CHANCE:
        return None
    spreads = [(own * (1 - own / rows)).sum() for own in (blanks, events)]
    return _Association(
        with_event=seen / total,
        without=np.average((blanks - both) / (rows - events), weights=events),
        explained=(seen - expected) ** 2 / np.prod(spreads),
    )

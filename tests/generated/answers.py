"""Putting one query to a fit, and gathering all that its result shows."""

from typing import NamedTuple

import pandas as pd

from tests.generated.queries import MEMBERS, QUERIES
from tests.generated.watching import Refusal, only_our_warnings, unless_refused


class Table(NamedTuple):
    kind: str  # Such as "Effect.summary".
    values: pd.DataFrame
    notes: tuple  # Those of its result, and the warnings that came with it.


class Answer(NamedTuple):
    result: object
    tables: dict  # By paths such as "targeting.toc.summary".


def answer(name, fit, study):
    """An `Answer` or a `Refusal`."""
    with only_our_warnings() as warned:
        result = unless_refused(QUERIES[name].ask, fit, study)
    if isinstance(result, Refusal):
        assert QUERIES[name].may_refuse, f"{name} was refused: {result.message}"
        return result
    if isinstance(result, pd.DataFrame):
        return Answer(result, {name: Table(name, result, tuple(warned))})
    return Answer(result, dict(_tables(name, result, warned)))


def _tables(path, result, warned):
    owner = type(result).__name__
    with only_our_warnings():
        notes = [*getattr(result, "notes", ()), *warned]
    for member in MEMBERS[owner]:
        with only_our_warnings() as also_warned:
            value = getattr(result, member)
            value = unless_refused(value) if callable(value) else value
        if isinstance(value, Refusal):
            assert member != "summary", f"{path}.summary was refused: {value.message}"
        elif isinstance(value, pd.DataFrame):
            said = tuple(dict.fromkeys([*notes, *also_warned]))
            yield f"{path}.{member}", Table(f"{owner}.{member}", value, said)
        else:
            yield from _tables(f"{path}.{member}", value, [*warned, *also_warned])

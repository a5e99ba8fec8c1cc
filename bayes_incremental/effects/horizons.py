"""Asking one question at each horizon of a fit, and joining the answers."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.panels.times import Horizons
from ..data.time_words import time_text
from ..errors import DataError
from ..inference.hypotheses import Test
from ..inference.intervals import joined
from ..inference.isotonic import never_falling
from ..notices import Code, Notice, Severity
from .at_risk import numbers_at_risk
from .queries import Queries
from .question import Answer


def single(queries: Queries, horizon: Horizons | None) -> tuple[Queries, pd.Index | None]:
    """The queries at a single horizon, by default the last, and that horizon if there is any."""
    if (times := queries.design.find_horizons(horizon, "horizon")) is None:
        return queries, None
    if horizon is not None and len(times) > 1:
        raise DataError(f"horizon is {horizon!r}. Name a single one, or none for the last.")
    return queries.at_horizon(times[-1]), times[-1:]


def answer(queries: Queries, horizons: Horizons | None, ask: Callable[[Queries], Answer]) -> Answer:
    """The results have one horizon's points after another's, and their bands hold over all."""
    design, estimand = queries.design, queries.question.estimand
    times = design.find_horizons(horizons, "horizons")
    if times is None or (estimand.of_treatment and design.study.timing is None):
        return ask(queries)
    parts = queries.changed(is_part=len(times) > 1)
    answers = [ask(parts.at_horizon(times[0]))]  # It predicts the draws that all horizons share.
    answers += parts.side_by_side(lambda time: ask(parts.at_horizon(time)), times[1:])
    last, biases = answers[-1], [one.bias for one in answers if one.bias is not None]
    results = {m: joined([one.results[m] for one in answers]) for m in last.results}
    if design.study.follow_up and estimand.is_level and not (estimand.confounding or last.terms):
        results = {method: never_falling(own, len(times)) for method, own in results.items()}
    return replace(
        last,
        horizons=times,
        results=results,
        coefficients={
            m: joined([one.coefficients[m] for one in answers]) for m in last.coefficients
        },
        bias=np.hstack(biases) if biases else None,
        tests={
            name: Test(*np.moveaxis(np.array([one.tests[name] for one in answers]), 0, -1))
            for name in last.tests
        },
        at_risk=numbers_at_risk(design, last, times),
        notices=_merged([one.notices for one in answers], list(map(time_text, times))),
    )


def _merged(notices: Sequence[tuple[Notice, ...]], labels: Sequence[str]) -> tuple[Notice, ...]:
    """The latest notice of each kind, naming its horizons unless it is the same at all of them."""
    kinds: dict[tuple[Code, Severity, int], dict[str, Notice]] = {}
    for label, own in zip(labels, notices, strict=True):
        keys = [(notice.code, notice.severity) for notice in own]
        for k, notice in enumerate(own):
            kinds.setdefault((*keys[k], keys[:k].count(keys[k])), {})[label] = notice
    merged = []
    for by_horizon in kinds.values():
        *earlier, latest = by_horizon
        notice = by_horizon[latest]
        if list(by_horizon.values()) != [notice] * len(labels):
            also = f" This also applies at {', '.join(earlier)}." if earlier else ""
            notice = notice._replace(text=f"At horizon {latest}: {notice.message}{also}", advice="")
        merged.append(notice)
    return tuple(merged)

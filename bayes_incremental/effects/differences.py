"""Setting an answer's points against each other: their differences, and a test of them all."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.matrices import is_categorical, numbers
from ..data.messages import count, listing
from ..data.values import value_text
from ..errors import DataError, warn
from ..inference import contrasts
from ..inference.intervals import MOST_COMPARED
from ..inference.posterior import POSTERIOR
from ..interventions.estimands import ESTIMANDS
from ..notices import Code, Notice, info
from . import tables
from .points import combination, point_words
from .question import Answer

_SHRUNK = info(
    Code.INTERPRETATION,
    "The plain posterior shrinks differences between groups, and its interval often misses a real "
    "one. Report the corrected posterior or the doubly robust result.",
)


def differences(answer: Answer, reference: Mapping[str, object] | None) -> Answer:
    """Each point less the one that has the reference's values and is otherwise the same."""
    points = _comparable(answer, "differences")
    if reference is None:
        reference = {str(name): column.iloc[0] for name, column in points.items()}
    is_reference = _matching(answer, reference)
    others = combination(points.drop(columns=list(reference)))
    partner = np.full(others.max() + 1, -1)
    partner[others[is_reference]] = np.flatnonzero(is_reference)
    partner = partner[others]
    versus = points.loc[is_reference, list(reference)].iloc[:1]
    if (partner < 0).any():
        alone = point_words(points.drop(columns=list(reference))[partner < 0])
        raise DataError(
            f"No point has {point_words(versus)} together with {alone}. Give `at` the same values "
            "for each group."
        )
    everywhere = np.concatenate([run.start + partner for run in _runs(answer)])
    results = {
        method: contrasts.differences(result, everywhere, len(points))
        for method, result in answer.results.items()
    }
    bias = None if answer.bias is None else answer.bias - answer.bias[:, everywhere]
    notices = [_SHRUNK] if POSTERIOR in results else []
    lacking = np.isnan([result.moments for result in answer.results.values()])
    is_spread = (lacking[..., everywhere] & ~lacking).any(axis=(0, 2, 3))
    if is_spread.any():
        text = (
            f"The reference point has no {'estimate' if is_spread[0] else 'interval'} by one "
            "method or more, so no difference from it has one. Choose another reference."
        )
        notices.append(info(Code.NO_INTERVAL, text))
    return replace(
        answer, results=results, bias=bias, versus=versus, terms=(), coefficients={}
    ).with_notices(notices)


def homogeneity(answer: Answer) -> pd.DataFrame:
    """A row for each δ, horizon and method."""
    _comparable(answer, "a test")
    scale, parts = answer.question.scale, []
    about = tables.at_horizons(tables.shift_keys(answer.question.shifts), answer.horizons)
    for method, result in answer.results.items():
        found = [
            contrasts.homogeneity(
                result, j, run, answer.grouping, in_logs=bool(scale and scale.is_relative)
            )
            for j in range(len(answer.question.shifts))
            for run in _runs(answer)
        ]
        rows = [(compared, *test) for compared, test in found]
        table = pd.DataFrame(rows, columns=["points", "statistic", "p_value"])
        test = "wald" if answer.grouping else "largest_t"
        parts.append(about.assign(method=method, test=test).join(table))
    tests = tables.interleave(parts)
    if (untested := tests["p_value"].isna()).any():
        warn(
            Notice(
                Code.NO_P_VALUE,
                f"There is no p-value for {count(untested.sum(), 'test')}. A test needs two or "
                "more points with intervals of some width, and fewer groups than there are draws "
                "and independent units. Intervals have no width at the reference δ, or where a "
                "model's effect is exactly the same in every draw.",
            )
        )
    return tests


def _comparable(answer: Answer, wanted: str) -> pd.DataFrame:
    if answer.question.estimand.is_variance:
        raise DataError(f"A V-CIDE is one number over all of `by`. For {wanted}, ask fit.cide.")
    if answer.question.estimand.name not in ESTIMANDS:
        raise DataError(
            f"This curve's points overlap, so it cannot give {wanted}. Use its `autoc`."
        )
    if answer.versus is not None:
        raise DataError(f"These are differences already. Ask the effect itself for {wanted}.")
    if len(answer.points) < 2:
        raise DataError(
            f"This effect has one point, so there is nothing to compare. For {wanted}, ask again "
            "with `by`, and with two or more points in any `at`. fit.vcide(delta).test() asks "
            "whether the slope in δ varies at all."
        )
    if len(answer.points) + len(answer.terms) > MOST_COMPARED:
        raise DataError(
            f"This effect has {len(answer.points):,} points, and at most {MOST_COMPARED:,} can be "
            "compared. Ask again at fewer, with `at`."
        )
    return answer.points


def _runs(answer: Answer) -> list[slice]:
    """The answers of each horizon."""
    size, runs = len(answer.points), 1 if answer.horizons is None else len(answer.horizons)
    return [slice(k * size, (k + 1) * size) for k in range(runs)]


def _matching(answer: Answer, reference: Mapping[str, object]) -> np.ndarray:
    """Which points have the reference's values, however those are spelt."""
    points, encoder = answer.points, answer.study.encoder
    if not isinstance(reference, Mapping) or not reference:
        example = {points.columns[0]: points.iloc[:1, 0].tolist()[0]}
        raise DataError(f"reference is {reference!r}. Pass a dict of values, as in {example}.")
    matches = np.ones(len(points), bool)
    for name, value in reference.items():
        if name not in points:
            raise DataError(
                f"reference has {name!r}. Choose among `by`: {listing(points.columns)}."
            )
        column = encoder.transform(points, [name])[name]
        asked = encoder.transform({name: [value]}, [name], warn_unseen=False)[name]
        slack = 0 if is_categorical(column) else 1e-9 * np.ptp(column.dropna())
        matches &= abs(numbers(column) - numbers(asked)) <= slack
        if not matches.any():
            known = [value_text(one) for one in points[name].unique()]
            raise DataError(
                f"No point of this effect has {name} = {value_text(value)}. Choose among "
                f"{listing(known)}, or ask again with that value in `at`."
            )
    return matches

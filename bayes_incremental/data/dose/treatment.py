"""`bi.Dose`, and the reading of its column."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, warn
from ...notices import Code, Notice
from ...runtime.signatures import explained
from ..dose_scale import DoseScale
from ..durations import DAY
from ..messages import count, first, listing, show
from ..roles import Binary, levels_of, response
from ..text import MISSING, without
from ..values import as_floats, is_text, label, meaning, plain, uncategorised

_HIGH_CODE = re.compile(r"(7+|8+|9+|9+[5-8])(\.9+)?")
_LOW_CODE = re.compile(rf"-(1|{_HIGH_CODE.pattern})")
_ROWS_FOR_OUTLIER, _OUTLYING = 50, 0.5  # The share of the variance that one row may hold.
_NARROW = 0.4  # Of a step. A dose with a smaller range needs δ in the thousands.


@explained
@dataclass(frozen=True)
class Dose:
    """A treatment with several levels, or a continuous one, as the `treatment` of a `Model`.

    δ multiplies the odds of each dose against the dose that is `per` lower. So a δ above 1 moves
    each unit's dose up, and only to doses that units like it do have.

    Parameters
    ----------
    column
        Numbers, an ordered category, or any categories with `scores`.
    per
        The step that δ refers to, in the dose's units. The default is 1. With `log` it is a factor,
        and the default is 2.
    log
        Take steps in the logarithm, which suits a skewed dose. Every dose must be above 0.
    scores
        The number for each category. An ordered category's default is 0, 1, 2 and so on.

    Examples
    --------
    >>> bi.Dose("cigarettes", per=5)
    Dose(column='cigarettes', per=5, log=False, scores=None)
    """

    column: str
    per: float | None = None
    _: KW_ONLY
    log: bool = False
    scores: Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        if self.column is None or not isinstance(self.column, Hashable):
            raise DataError(f"column is a {type(self.column).__name__}. Pass a column's name.")
        object.__setattr__(self, "column", str(self.column))
        if not isinstance(self.log, bool | np.bool_):
            raise DataError(
                f"log is {show(self.log)}. Pass True or False, and any factor in `per`."
            )
        if self.per is not None and not (_is_finite(self.per) and self.per > self.log):
            kind = "a factor above 1, such as 2" if self.log else "a positive step, such as 5"
            raise DataError(f"per is {show(self.per)}. Pass {kind}.")
        if self.scores is not None and not (
            isinstance(self.scores, Mapping) and all(map(_is_finite, self.scores.values()))
        ):
            raise DataError(
                f"scores is {show(self.scores)}. Give each level a finite number, as in "
                "{'none': 0, 'some': 1, 'daily': 2}."
            )


def read_dose(dose: Dose, column: pd.Series) -> tuple[pd.Series, dict[str, float]]:
    """The doses as numbers, of which some may be missing, and the numbers of any categories."""
    column, scores = plain(column), dose.scores
    if scores is None and column.dtype == "category" and column.cat.ordered:
        scores = _in_order(column)
    if scores is not None:
        return _scored(column, scores)
    column = response(column)
    if is_text(column) and set(map(meaning, column.dropna().unique())) <= {"0", "1"}:
        column = column.map(meaning, na_action="ignore").astype(float)
    if is_text(column) and pd.to_numeric(column, errors="coerce").count() < column.count():
        levels = listing(levels_of(column.dropna()).values())
        raise DataError(
            f"The dose {column.name!r} has the levels {levels}, whose order and distances are not "
            "known. Give each a number in `scores`, as in "
            "scores={'none': 0, 'some': 1, 'daily': 2}."
        )
    if column.dtype.kind == "m":
        text = f"The dose {column.name!r} holds durations, so it and `per` are counted in days."
        warn(Notice(Code.COLUMN_READING, text))
        column = column / DAY
    return as_floats(column, "is the dose"), {}


def code_dose(
    dose: Dose, doses: pd.Series, levels: dict[str, float], treated: object, counted: np.ndarray
) -> tuple[Binary, DoseScale]:
    """Complete doses with the labels of their ends, and their scale in the `counted` rows."""
    if treated is not None:
        raise DataError(
            f"treated is {show(treated)}, but a dose has no treated level. Leave it out."
        )
    if doses[counted].nunique() < 2:
        raise DataError(
            f"The dose {doses.name!r} is constant: it is {show(doses[counted].iloc[0])} in every "
            "row that counts, so no effect can be estimated. Check the column, and any filter."
        )
    has_codes = not levels and _warn_of_codes(doses[counted])
    if dose.log and levels and min(levels.values()) <= 0:
        raise DataError(
            f"The dose {doses.name!r} has a level whose score has no logarithm. Give `scores` that "
            "are all above 0, or leave out `log`."
        )
    if dose.log and (doses <= 0).any():
        remedy = f"Otherwise {log_remedy(doses.to_numpy(), 1)}." if doses.min() == 0 else ""
        raise DataError(
            f"The dose {doses.name!r} has {first(doses, doses <= 0)}, which has no logarithm. If "
            f"it is a code for missing, make it missing. {remedy or 'Otherwise leave out `log`.'}"
        )
    per = float(dose.per or (2 if dose.log else 1))
    values = doses.to_numpy(float, copy=True)
    scale = DoseScale.of(values[counted], per=per, is_log=bool(dose.log), levels=levels)
    if not has_codes:
        _warn_of_spread(doses[counted], scale)
    return Binary(values, scale.text(values.max()), scale.text(values.min())), scale


def log_remedy(doses: np.ndarray, per: float) -> str:
    """How to put doses from 0 up on a log scale, as a clause."""
    remedy = "pass log=True to bi.Dose" + " in place of `per`" * (per != 1)
    if doses.min() > 0:
        return remedy
    step = 1 if (doses % 1 == 0).all() else np.quantile(doses[doses > 0], 0.1)
    return f"add a small dose such as {step:.2g} to the whole column, and {remedy}"


def _in_order(column: pd.Series) -> dict[object, float] | None:
    """An ordered category counts its levels, unless they are numbers themselves."""
    levels = column.cat.categories
    known = [level for level in levels if str(level).strip().lower() not in MISSING]
    if (
        levels.dtype.kind != "b"
        and pd.to_numeric(pd.Series(map(str, known)), "coerce").notna().all()
    ):
        return None
    if len(known) > 2 and all(isinstance(one, str) for one in known) and known == sorted(known):
        text = (
            f"The levels of the dose {column.name!r} count as 0, 1, 2 and so on in alphabetical "
            f"order: {listing(known)}. Pass `scores` to give another order, or to confirm this one."
        )
        warn(Notice(Code.COLUMN_READING, text))
    return {level: float(k) for k, level in enumerate(known)}


def _scored(
    column: pd.Series, scores: Mapping[object, float]
) -> tuple[pd.Series, dict[str, float]]:
    column = uncategorised(column)
    numbers = {meaning(level): float(score) for level, score in scores.items()}
    if is_text(column):
        column = without(column, MISSING - {key.lower() for key in numbers})
    doses = column.astype(object).map(meaning, na_action="ignore").map(numbers).astype(float)
    if (unknown := column.notna() & doses.isna()).any():
        raise DataError(
            f"The dose {column.name!r} has {first(column, unknown)}, which has no score. Add it to "
            f"`scores`, which has {listing(scores)}. If it means that the dose is unknown, make it "
            "missing."
        )
    return doses, {label(level): float(score) for level, score in scores.items()}


def _warn_of_spread(doses: pd.Series, scale: DoseScale) -> None:
    """One row that holds most of the variance, or a step that dwarfs the doses' differences."""
    scores = scale.score(doses.to_numpy())
    squares = (scores - scores.mean()) ** 2
    if len(doses) >= _ROWS_FOR_OUTLIER and squares.max() > _OUTLYING * squares.sum():
        is_far = pd.Series(squares == squares.max(), doses.index)
        rest = doses[~is_far]
        text = (
            f"The dose {doses.name!r} has {first(doses, is_far)}, and its other values run from "
            f"{rest.min():.4g} to {rest.max():.4g}. That one row holds most of its variance, and "
            "would drive every effect. Check it for an error."
        )
        if doses.min() >= 0 and not (scale.is_log or scale.levels):
            text += f" If it is right, {log_remedy(doses.to_numpy(), scale.per)}."
        warn(Notice(Code.SUSPECT_DOSE, text))
    elif np.ptp(scores) < _NARROW:
        step = scores.std() * (math.log(scale.per) if scale.is_log else scale.per)
        per = f"{1 + float(f'{step:.1g}'):.15g}" if scale.is_log else f"{step:.1g}"
        text = (
            f"δ is for a dose that is {scale.step_words}, but {doses.name!r} only runs from "
            f"{doses.min():.4g} to {doses.max():.4g}, so only an extreme δ moves it. Give bi.Dose "
            f"a smaller step, such as per={per}."
        )
        warn(Notice(Code.COLUMN_READING, text))


def _warn_of_codes(doses: pd.Series) -> bool:
    """Whether values such as 99 or −9 stand apart from all the others, at either end."""
    counts = doses.value_counts().sort_index()
    values, found = counts.index.to_numpy(), list[float]()
    for pattern, ordered in ((_HIGH_CODE, values[::-1]), (_LOW_CODE, values)):
        size = next((k for k, v in enumerate(ordered) if not pattern.fullmatch(label(v))), 0)
        for k in range(size, 0, -1):
            codes, rest = ordered[:k], ordered[k:]
            is_apart = abs(codes[-1] - rest[0]) > max(np.ptp(rest) / 2, 2)
            # One small count in a long tail is no code, and nor is the level below none of a scale.
            is_plain = abs(codes).max() > 9 or counts[codes].sum() >= 5
            if (
                len(rest) > 2
                and is_plain
                and (is_apart or codes[-1] < 0 == rest[0] < len(rest) - 4)
            ):
                found += list(codes)
                break
    if found:
        rest = values[~np.isin(values, found)]
        text = (
            f"The dose {doses.name!r} has {listing([label(code) for code in found])} in "
            f"{count(counts[found].sum(), 'row')}, and its other values run from {label(rest[0])} "
            f"to {label(rest[-1])}. That looks like a code for missing, which would drive every "
            "effect. If it is one, make it missing, and pass dropna=True."
        )
        warn(Notice(Code.SUSPECT_DOSE, text))
    return bool(found)


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)

"""Warnings about covariates that can be used, but probably should not be."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..errors import warn
from ..notices import Code, Notice
from .columns import Numbers
from .messages import listing
from .study import Study
from .text import KEEP_AS_CATEGORY
from .values import is_text

_ROWS_PER_ARM = 5_000  # Enough to see a near copy, and quick on any number of rows.
_NEAR_COPY = 0.95  # The distance between the arms' distributions, where 1 is no overlap at all.


def warn_of_suspects(study: Study, given: pd.DataFrame | Mapping[str, pd.Series]) -> None:
    """Warn of empty columns, identifiers, proxies of the treatment and doubtful types.

    `given` has the covariates before encoding.
    """
    treated, control = (_thinned(np.flatnonzero(study.treatment == arm)) for arm in (1, 0))
    for name, column in study.covariates.items():
        numbers = isinstance(study.encoder.kinds[name], Numbers)
        if column.isna().all():
            message = f"Covariate {name!r} is missing in every row, so nothing is adjusted for it."
            warn(Notice(Code.SUSPECT_COVARIATE, message))
        elif _mostly_distinct_labels(column) or (numbers and _serial_numbers(column.to_numpy())):
            message = (
                f"Covariate {name!r} looks like an identifier: its values hardly ever repeat. "
                "If it only names the rows, leave it out of the covariates, or pass it as "
                "`cluster` if it groups them. If it is a measurement or an order in time, keep it "
                "as numbers."
            )
            warn(Notice(Code.SUSPECT_COVARIATE, message))
        elif _separation(column.iloc[treated], column.iloc[control]) >= _NEAR_COPY:
            message = (
                f"Covariate {name!r} all but copies the treatment {study.treatment_name!r}. That "
                "puts propensities near 0 and 1, where no δ has any effect. Leave it out if it "
                "was measured after treatment or derived from it."
            )
            warn(Notice(Code.SUSPECT_COVARIATE, message))
        elif numbers and is_text(given[name]) and (column.dropna() % 1 == 0).all():
            message = f"Covariate {name!r} is text, and was read as numbers. {KEEP_AS_CATEGORY}"
            warn(Notice(Code.COLUMN_READING, message))
        elif column.dtype == "category" and (similar := _differ_by_case(column.cat.categories)):
            message = (
                f"Covariate {name!r} has levels that differ only in case or spacing: "
                f"{listing(similar)}. They are kept apart; if they mean the same, spell them alike."
            )
            warn(Notice(Code.SUSPECT_COVARIATE, message))


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: -(-len(rows) // _ROWS_PER_ARM) or 1]


def _mostly_distinct_labels(column: pd.Series) -> bool:
    if column.dtype != "category":
        return False
    return len(column.cat.categories) > max(20, 0.8 * column.count())


def _serial_numbers(values: np.ndarray) -> bool:
    """Whether these are distinct integers, in a range where measurements would have ties."""
    for part in (values[:1_000], values):  # The first rows clear nearly every column, cheaply.
        if (part % 1 != 0).any() or len(np.unique(part)) < len(part):
            return False
    expected_ties = len(values) ** 2 / (2 * (np.ptp(values) + 1))
    return bool(expected_ties > 10)


def _separation(treated: pd.Series, control: pd.Series) -> float:
    """The Kolmogorov–Smirnov distance between the arms; total variation for a category."""
    smaller = min(len(treated), len(control))
    if smaller < 5:  # So few rows can be set apart by chance.
        return 0.0
    if treated.dtype == "category":
        size = len(treated.cat.categories) + 1
        if size > smaller:
            return 0.0
        one, zero = (
            np.bincount(arm.cat.codes.to_numpy(np.intp) + 1, minlength=size) / len(arm)
            for arm in (treated, control)
        )
        return float(np.abs(one - zero).sum() / 2)
    # Missing values go last, as a dose that only the treated have gives the treatment away.
    one, zero = (np.sort(arm.fillna(np.inf)) for arm in (treated, control))
    cuts = np.concatenate([one, zero])
    below = [np.searchsorted(arm, cuts, side="right") / len(arm) for arm in (one, zero)]
    return float(np.abs(below[0] - below[1]).max())


def _differ_by_case(levels: pd.Index) -> list[str]:
    folded = pd.Index([" ".join(str(level).casefold().split()) for level in levels])
    return list(levels[folded.duplicated(keep=False)])

"""Units that have no row for the first period. The cause decides the remedy."""

import numpy as np

from ...errors import DataError
from ..messages import show
from .long_layout import Layout

_NEARLY_ALL = 0.9


def refuse_late_entries(layout: Layout, *, survival: bool) -> None:
    """Every unit must be followed from the first period."""
    start = layout.first(np.ones(len(layout.unit), bool))
    if not (is_late := start > 0).any():
        return
    _refuse_split_ids(layout, is_late)
    rows = np.bincount(layout.unit)
    if np.mean(rows == 1) >= _NEARLY_ALL and is_late.mean() > 0.5:
        raise DataError(
            _of_single_rows(layout, "Each" if rows.max() == 1 else "Nearly every", survival)
        )
    remedies = [f"If {layout.id_name!r} changes within a unit, correct it."]
    if layout.has_own_schedules:
        remedies.append(layout.common_periods)
    else:
        if (layout.last(np.ones(len(layout.unit), bool)) - start + 1 == rows).all():
            remedies.append(
                "If a unit's follow-up truly begins at its own first row, count its periods from "
                "there, so that a horizon is a time since entry."
            )
        remedies.append(
            "Otherwise leave the late units out, and the results describe those who were there at "
            "the start."
        )
    raise DataError(
        f"There is a late entry {layout.place(is_late[layout.unit])}, but the study starts at "
        f"{layout.when(0)}. Every unit must be followed from then. {' '.join(remedies)}"
    )


def _refuse_split_ids(layout: Layout, is_late: np.ndarray) -> None:
    """A spreadsheet turns "007" into 7, and one unit then seems to leave as another enters."""
    if layout.ids.dtype.kind in "iufMm":
        return
    keys = layout.ids.astype("str").str.casefold()
    keys = keys.str.replace(r"\.0+$", "", regex=True).str.replace(
        r"(^|\D)0+(\d)", r"\1\2", regex=True
    )
    if (is_split := is_late & keys.duplicated(keep=False)).any():
        one, other, *_ = layout.ids[keys == keys[is_split.argmax()]]
        raise DataError(
            f"Column {layout.id_name!r} has both {show(one)} and {show(other)}, and one of them "
            "has no row for the first period. They seem to be one unit, whose id lost its leading "
            "zeros or changed its spelling. Write each id alike in all of its rows."
        )


def _of_single_rows(layout: Layout, how_many: str, survival: bool) -> str:
    fact = f"{how_many} unit has one row, and their times in {layout.time_name!r} differ."
    if survival:
        return (
            f"{fact} If those are the times to an event or to censoring, give each unit a row for "
            "every period up to its time, and mark its event in the last of them alone."
        )
    return (
        f"{fact} A study over time needs a row for each unit and period, so check that "
        f"{layout.id_name!r} names the unit and not the row. For one treatment at one time, use "
        "bi.Model."
    )

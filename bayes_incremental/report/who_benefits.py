"""The report's tables of who benefits: subgroups' effects, and the evidence on each covariate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data.messages import count
from ..data.values import value_text
from ..effect import Effect
from ..effects import rounding
from ..effects.points import FEW_ROWS
from ..heterogeneity.split_points import rounded_up
from ..table_one import FEWEST_SHOWN
from .exhibits import Table, heading, in_unit, interval, number, p_value
from .request import Request

_MOST_LEVELS = 6
_MOST_UNBANDED = 4  # A number with more distinct values is cut into tertiles.


class Bands:
    """Tertiles, or the commonest levels. Each label's second line is the group's size.

    The first values that it is given fix the groups, so every imputation has the same ones.
    """

    def __init__(self, name: str, noun: str, *, is_exact: bool) -> None:
        self.name, self.noun, self.about = name, noun, "" if is_exact else "about "
        self.first: pd.Series | None = None
        self.sizes: dict[str, int] = {}

    def __call__(self, values: ArrayLike) -> pd.Categorical:
        column = pd.Series(values).reset_index(drop=True)
        self.first = column if self.first is None else self.first
        sizes = {text: int(rows.sum()) for text, rows in self.groups(self.first).items()}
        labels = [f"{text}\n{self.about}{count(size, self.noun)}" for text, size in sizes.items()]
        self.sizes = dict(zip(labels, sizes.values(), strict=True))
        codes = np.argmax(list(self.groups(column).values()), axis=0)
        return pd.Categorical.from_codes(codes, labels, ordered=True).remove_unused_categories()

    def are_large(self, values: ArrayLike) -> np.ndarray:
        """Whether each row's group is large enough for an interval."""
        return np.array([self.sizes[label] >= FEW_ROWS for label in self(values)])

    def groups(self, column: pd.Series) -> dict[str, pd.Series]:
        assert self.first is not None
        is_scale = column.dtype.kind in "iufmM" and self.first.nunique() > _MOST_UNBANDED
        groups = (_thirds if is_scale else _levels)(self.name, self.first, column)
        return dict(groups) | {f"{self.name} missing": column.isna()}


def _thirds(name: str, known: pd.Series, column: pd.Series) -> Iterator[tuple[str, pd.Series]]:
    low, high = known.quantile([1 / 3, 2 / 3], interpolation="lower")
    if high == known.max():  # A pile at the top is a group of its own.
        high = known[known < high].max()
        low = min(low, high)
    if column.dtype.kind == "f":
        digits = rounding.places(known.std()) or 0
        low, high = (rounded_up(value, digits) for value in (low, high))
    first, second = (f"{v:.12g}" if isinstance(v, float) else value_text(v) for v in (low, high))
    yield f"{name} ≤ {first}", column <= low
    yield f"{first} < {name} ≤ {second}", (low < column) & (column <= high)
    yield f"{name} > {second}", column > high


def _levels(name: str, known: pd.Series, column: pd.Series) -> Iterator[tuple[str, pd.Series]]:
    sizes = known.astype("category").value_counts(sort=False)
    shown = sizes[sizes >= FEWEST_SHOWN]
    if len(shown) > _MOST_LEVELS:
        shown = shown.nlargest(_MOST_LEVELS - 1).sort_index()
    for level in shown.index:
        yield f"{name}: {value_text(level)}", column == level
    yield f"{name}: all other levels", column.notna() & ~column.isin(shown.index)


def rare_levels(values: ArrayLike) -> pd.Index:
    """The levels of a category whose own effects could say something of one respondent."""
    column = pd.Series(values)
    if column.dtype.kind in "iufmM" and column.nunique() > 2:
        return pd.Index([])
    sizes = column.value_counts()
    return sizes.index[sizes.between(1, FEWEST_SHOWN - 1)]


def effects(change: Effect, per_treated: Effect, bands: Bands, asked: Request) -> Table:
    """One method's results at one δ by one banded variable, and their tests."""
    left, right = (in_unit(one.summary(), asked.change_unit) for one in (change, per_treated))
    labels = left.iloc[:, list(left.columns).index("method") - 1]
    rows = [
        [label, interval(left.iloc[k]), interval(right.iloc[k])]
        if bands.sizes[label] >= FEWEST_SHOWN
        else [label, "too few", "too few"]
        for k, label in enumerate(labels)
    ]
    if len(rows) > 1:
        tests = (p_value(effect.test()["p_value"].item()) for effect in (change, per_treated))
        rows.append(["p-value for any difference", *tests])
    per = "additional " + ("unit treated throughout" if asked.is_panel else "person treated")
    per = "unit of dose" if asked.is_dose else per
    headings = (heading(text, asked.change_unit) for text in ("change", f"effect per {per}"))
    return Table(["subgroup", *headings], rows)


def drivers(summary: pd.DataFrame, asked: Request) -> Table:
    """From `Importance.summary`."""
    rows = [
        [row["covariate"], number(row["spread"]), p_value(row["p_value"]), p_value(row["p_moved"])]
        for _, row in in_unit(summary, asked.change_unit, "spread").iterrows()
    ]
    questions = "Does the treatment’s effect differ?", "Does the shift in treatment differ?"
    spread = heading("spread of the effect", asked.change_unit)
    return Table(["covariate", spread, *(f"{text}\np-value" for text in questions)], rows)

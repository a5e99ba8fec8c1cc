"""Colours, labels and axes that every plot shares. No global matplotlib setting is changed."""

import textwrap
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.patches import StepPatch

from ...data.values import value_text
from ...interventions.shifts import delta_text
from ..question import Unit

# A column may be called "cost $ in $k", which matplotlib would set as mathematics.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
RIBBON = 0.2  # Its opacity.
INK, GUIDE = "#222222", "#999999"
_MOST_LEVEL_TICKS = 60
_DOSE_BINS = 30
_DATA_BINS, _DATA_HEIGHT = 50, 0.07


class Look(NamedTuple):
    colour: str
    marker: str
    line: str


# The colours are Okabe and Ito's. Markers and dashes keep the methods apart in grey print.
METHODS = {
    "posterior": Look("#0072B2", "o", "--"),
    "corrected_posterior": Look("#009E73", "s", "-"),
    "doubly_robust": Look("#D55E00", "D", "-."),
    "prior": Look("#666666", "o", "-"),
}
ARMS = Look("#56B4E9", "o", "--"), Look("#CC79A7", "^", "-")
SIMULATED = METHODS["posterior"].colour


def percent(probability: float) -> str:
    return f"{100 * probability:.6g}%"


def with_unit(label: str, unit: Unit | None) -> str:
    return label if unit is None else f"{label} ({unit.words})"


def mark_unit(axis: Axis, unit: Unit | None) -> None:
    """Ticks in hundredths, for an axis of probabilities."""
    if unit is not None:
        axis.set_major_formatter(lambda value, _: f"{round(100 * value, 9):z.6g}".replace("-", "−"))


def wrap(text: str, width: float) -> str:
    """Break a label into lines, though never inside a word or beside an equals sign."""
    glued = text.replace(" = ", "\0=\0")
    lines = textwrap.fill(glued, int(width), break_long_words=False, break_on_hyphens=False)
    return lines.replace("\0", " ")


def is_continuous(column: pd.Series) -> bool:
    """Whether the values lie on a scale, and are more than the two of an indicator."""
    return column.dtype.kind in "iufmM" and column.nunique() > 2


def positions(column: pd.Series) -> np.ndarray:
    """Where each value lies along an axis. Levels lie at 0, 1, and so on."""
    if not is_continuous(column):
        return pd.factorize(column, sort=True, use_na_sentinel=False)[0].astype(float)
    if column.dtype.kind == "M":
        return dates.date2num(column.dt.tz_localize(None))
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy() / 86_400
    return column.to_numpy(float)


def mark_positions(axis: Axis, column: pd.Series) -> None:
    """Ticks that label `positions` with the column's own values."""
    if not is_continuous(column):
        levels = pd.factorize(column, sort=True, use_na_sentinel=False)[1]
        shown = np.arange(0, len(levels), -(-len(levels) // _MOST_LEVEL_TICKS))
        texts = [value_text(levels[i]) for i in shown]
        crowded = isinstance(axis, XAxis) and len(texts) * max(map(len, texts)) > 30
        size = "x-small" if len(texts) > 20 else "medium"
        axis.set_ticks(shown, texts, rotation=90 * crowded, fontsize=size, **AS_TYPED)
    elif column.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif column.dtype.kind == "m":
        axis.set_major_formatter("{x:g} d")


def mark_rows(ax: Axes, names: Collection[str], width: int = 32) -> None:
    """Name the rows at y = 0, 1, and so on, from the top down."""
    ax.set_yticks(range(len(names)), [wrap(name, width) for name in names], **AS_TYPED)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def mark_null(ax: Axes, null: float | None, *, across: bool = False) -> None:
    """A line at the value that means no effect, if any does. `across` puts it on the x axis."""
    if null is not None:
        (ax.axvline if across else ax.axhline)(null, color=GUIDE, linewidth=0.8, zorder=0)


def mark_deltas(ax: Axes, deltas: pd.Series, colour: str = GUIDE) -> None:
    """Make x a log axis of δ, with current practice marked."""
    ax.set_xscale("log")
    ax.axvline(1, color=colour, linewidth=1, linestyle=":", zorder=1.5)
    decades = np.log10(max(deltas.max(), 1) / min(deltas.min(), 1))
    if decades < 0.6:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 2, 5) if decades < 2.1 else (1,)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    ax.xaxis.set_major_formatter(lambda delta, _: delta_text(delta))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def dose_edges(doses: np.ndarray, *, is_log: bool) -> np.ndarray:
    """A histogram's bins over all the doses. Whole doses have as many values in each."""
    low, high = doses.min(), doses.max()
    if is_log:
        return np.geomspace(low, high, _DOSE_BINS + 1)
    if (doses % 1 != 0).any():
        return np.linspace(low, high, _DOSE_BINS + 1)
    width = np.ceil((high - low + 1) / _DOSE_BINS)
    width = 5 * np.ceil(width / 5) if width > 2 else width  # Doses are heaped at fives.
    start = width * np.floor((low + width // 2) / width) - width // 2 - 0.5
    return np.arange(start, high + width, width)


def mark_data(ax: Axes, column: pd.Series, weights: np.ndarray) -> None:
    """A low histogram along the foot of a curve, which shows where the data lie."""
    known, (left, right) = column.notna().to_numpy() & (weights > 0), ax.get_xlim()
    if not is_continuous(column[known]):
        return
    x, edges = positions(column[known]), np.linspace(left, right, _DATA_BINS + 1)
    if (x % 1 == 0).all():  # Each bin must span the same number of integers.
        edges = np.arange(np.ceil(left) - 0.5, right + 0.5, np.ceil(edges[1] - edges[0]))
    if len(edges) < 2 or not (counts := np.histogram(x, edges, weights=weights[known])[0]).any():
        return
    heights = _DATA_HEIGHT * counts / counts.max()
    look: dict[str, Any] = {"facecolor": (GUIDE, 0.45), "linewidth": 0, "zorder": 0, "gid": "data"}
    ax.add_artist(StepPatch(heights, edges, transform=ax.get_xaxis_transform(), **look))
    ax.margins(y=0.12)

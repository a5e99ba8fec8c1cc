"""Estimates over time, with a curve for each δ. An event's have the numbers at risk beneath."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from ...data.durations import DAY
from ...data.values import value_text
from ...errors import DataError
from ..axes import Ax, Drawn
from ..question import Answer, method_name
from .canvas import Canvas
from .scene import Scene
from .style import (
    AS_TYPED,
    INK,
    is_continuous,
    mark_null,
    mark_positions,
    mark_unit,
    percent,
    positions,
)

_MARKERS = "os^vD<>"
_MOST_MARKED = 12  # Horizons.
_SHADE = 0.14  # Light, because several intervals overlap.
_COUNTED, _LETTERS = 6, 32  # The most times that get a number at risk, and the room to name them.
_BELOW, _LINE = 42, 11  # Points from the axis to the numbers at risk, and between their lines.


def over_time(scene: Scene, answer: Answer, ax: Ax) -> Drawn:
    """A panel for each method or, where there are groups, for each group by one method."""
    if "horizon" not in scene.by:
        raise DataError(
            "A plot over time needs an effect at several horizons. Leave `kind` out, or ask for "
            "several `horizons`. For a panel, name them in LongitudinalModel.fit too."
        )
    table, groups = scene.table, [name for name in scene.by if name != "horizon"]
    methods = [scene.leading] if groups or isinstance(ax, Axes) else scene.methods
    parts = [
        (", ".join(filter(None, [title, method_name(method)])), point, rows)
        for method in methods
        for point, (title, rows) in enumerate(scene.split(groups, table[table["method"] == method]))
    ]
    at_risk, horizons = answer.at_risk, answer.horizons
    assert horizons is not None
    times = _times(pd.Series(horizons), at_risk)
    places = pd.Series(positions(times), times)
    counts = [None if at_risk is None else at_risk.get(point) for _, point, _ in parts]
    lines = 0 if counts[0] is None else 2 * counts[0].shape[1]
    canvas, keys = Canvas(ax, len(parts), height=3.2 + lines * _LINE / 72), {}
    is_marked = at_risk is None and len(times) <= _MOST_MARKED
    looks = _looks(list(table["delta"].unique()), marked=is_marked)
    for panel, (title, _, part) in enumerate(parts):
        axes = canvas[panel]
        for name, rows in scene.split(["delta"], part):
            at, values = (
                places.to_numpy()[-len(rows) :],
                rows[["estimate", "lower", "upper"]].values,
            )
            if len(at) < len(places) and answer.null != 1:  # No one has had the event at the start.
                at, values = places.to_numpy(), np.vstack([np.zeros(3), values])
            keys[name] = _curve(axes, at, values, looks[rows["delta"].iloc[0]])
        mark_null(axes, scene.null)
        mark_unit(axes.yaxis, scene.unit)
        mark_positions(axes.xaxis, times)
        if not is_continuous(times):
            axes.set_xlim(-0.35, places.max() + 0.35)
        elif times.dtype.kind == "i":
            axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
        if (own := counts[panel]) is not None:
            _mark_at_risk(axes, places, own.iloc[-len(places) :], len(times) > len(horizons))
        canvas.title(panel, title)
    for axes in canvas.axes if answer.study.is_survival and answer.null is None else ():
        axes.set_ylim(bottom=0)
    canvas.label(scene.by["horizon"], scene.label, everywhere=bool(lines))
    canvas.legend(keys, f"{percent(table['ci_prob'].iloc[0])} {scene.interval}")
    return canvas.drawn


def _times(horizons: pd.Series, at_risk: pd.DataFrame | None) -> pd.Series:
    """The horizons and, for an event, the start of follow-up before them."""
    if at_risk is None or at_risk.index[0] == horizons[0]:
        return horizons
    times = pd.Series(list(at_risk.index))
    if horizons.dtype.kind in "iufmM":
        return times
    return times.astype(pd.CategoricalDtype(times, ordered=True))


def _looks(deltas: list[float | str], *, marked: bool) -> dict[float | str, dict[str, Any]]:
    """Current practice is black, and the others run through a scale that survives grey print."""
    others = [delta for delta in deltas if delta not in (1, "1")]
    if not any(isinstance(delta, str) for delta in others):
        others.sort()
    shades = colormaps["plasma"](np.linspace(0.1, 0.75, len(others)))
    colours = dict(zip(others, shades, strict=True))
    return {
        delta: {
            "color": colours.get(delta, INK),
            "linestyle": "-" if delta in colours else "--",
            "marker": _MARKERS[k % len(_MARKERS)] if marked else "",
        }
        for k, delta in enumerate(deltas)
    }


def _curve(ax: Axes, at: np.ndarray, values: np.ndarray, look: dict[str, Any]) -> object:
    """`values` has the estimate and the interval's ends, as columns. Gives the legend's key."""
    estimate, lower, upper = values.T
    shade = ax.fill_between(at, lower, upper, color=look["color"], alpha=_SHADE, linewidth=0)
    return shade, ax.plot(at, estimate, linewidth=1.7, markersize=4, **look)[0]


def _mark_at_risk(ax: Axes, places: pd.Series, counts: pd.DataFrame, has_start: bool) -> None:
    """The ticks become a few of the times, and each has its counts beneath it."""
    at, shown, times = places.to_numpy(), [0], places.index
    texts = [f"{t / DAY:g} d" if times.dtype.kind == "m" else value_text(t) for t in times]
    if has_start and (times.dtype.kind == "M" or at[0] < 0):  # The data have no such time.
        texts[0] = "start"
    room = np.ptp(at) / (min(_COUNTED, _LETTERS / (2 + max(map(len, texts)))) - 0.01)
    for k in range(1, len(at)):
        if at[k] - at[shown[-1]] >= room:
            shown.append(k)
    if shown[-1] < len(at) - 1 and not isinstance(times[0], Real):
        shown[-1 if len(shown) > 1 else 1 :] = [len(at) - 1]
    ax.set_xticks(at[shown], [texts[k] for k in shown], rotation=0, size="medium", **AS_TYPED)
    look: dict[str, Any] = {"size": "small", "va": "top", "annotation_clip": False, **AS_TYPED}
    for row, (name, own) in enumerate(counts.items()):
        down = -_BELOW - 2 * row * _LINE
        heading = "number at risk" if counts.shape[1] == 1 else f"at risk, {name}"
        ax.annotate(heading, (0, 0), (0, down), "axes fraction", "offset points", c="0.35", **look)
        for k in shown:
            place = (at[k], 0), (0, down - _LINE), ax.get_xaxis_transform(), "offset points"
            ax.annotate(f"{own.iloc[k]:,}", *place, ha="center", **look)

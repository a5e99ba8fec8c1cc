"""Estimates along an axis: of δ, of a covariate, of γ, or of the points' ranks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..axes import Ax, Drawn
from ..question import method_name
from .canvas import Canvas
from .scene import Scene
from .style import (
    AS_TYPED,
    GUIDE,
    METHODS,
    RIBBON,
    is_continuous,
    mark_data,
    mark_deltas,
    mark_null,
    mark_positions,
    mark_unit,
    positions,
)

_FEWEST_FOR_RIBBONS = 8
_WHISKERS = 7  # Roughly how many each curve has.


def curves(
    scene: Scene, x: str, x_label: str, panels: Sequence[str], ax: Ax, height: float | None = None
) -> Drawn:
    """The estimates against column `x`, in a panel for each combination of `panels`."""
    column = scene.table[x]
    numeric = x in ("delta", "gamma") or (x == "mean_dose" and bool(scene.dose_label))
    joined = numeric or is_continuous(column)
    ribbons = joined and column.nunique() >= _FEWEST_FOR_RIBBONS
    place = pd.Series(column if numeric else positions(column), column.index)
    parts = scene.split(panels)
    canvas = Canvas(ax, len(parts), can_merge=joined, height=height)

    heights = []
    for panel, (_, part) in enumerate(parts):
        axes = canvas[panel]
        part = part.loc[place[part.index].sort_values(kind="stable").index]
        for method, rows in part.groupby("method", sort=False):
            at = place[rows.index].to_numpy()
            if ribbons:
                _curve(scene, axes, at, rows)
                continue
            if joined:
                colour, _, line = METHODS[str(method)]
                axes.plot(at, rows["estimate"], color=colour, ls=line, linewidth=1, alpha=0.5)
            scene.draw_points(axes, at, rows, across=False)
        if joined and not numeric and not canvas.merged:
            mark_data(axes, *scene.data(x, part))
        heights.append(part["estimate"].groupby(place).mean())
    _name(canvas, [title for title, _ in parts], heights)

    for axes in canvas.axes:
        mark_null(axes, scene.null)
        mark_unit(axes.yaxis, scene.unit)
        if x == "delta":
            mark_deltas(axes, column)
        elif numeric:
            axes.axvline(
                0 if x == "gamma" else scene.current_dose,
                color=GUIDE,
                linewidth=1,
                linestyle=":",
                zorder=0,
            )
        else:
            mark_positions(axes.xaxis, column)
        if not joined:
            axes.set_xlim(-0.5, place.max() + 0.5)
    canvas.label(x_label, scene.label)
    scene.legend(canvas, markers=not ribbons, lines=joined)
    return canvas.drawn


def ranked(scene: Scene, panels: Sequence[str], ax: Ax) -> Drawn:
    """Points too many to name, in the order of the first method's estimates."""
    parts = scene.split(panels)
    canvas = Canvas(ax, len(parts), can_merge=True)
    heights = []
    for panel, (_, part) in enumerate(parts):
        axes = canvas[panel]
        methods = [rows for _, rows in part.groupby("method", sort=False)]
        order = np.argsort(methods[0]["estimate"].to_numpy(), kind="stable")
        rank = np.arange(1, len(order) + 1)
        for rows in methods:
            rows = rows.iloc[order]
            colour = METHODS[rows["method"].iloc[0]].colour
            style: dict[str, Any] = {"color": colour, "rasterized": True}
            # The first method sets the order, so only its intervals make a legible ribbon.
            if rows["method"].iloc[0] == scene.methods[0]:
                axes.fill_between(rank, rows["lower"], rows["upper"], alpha=RIBBON, lw=0, **style)
            axes.plot(rank, rows["estimate"], ".", markersize=2, **style)
        mark_null(axes, scene.null)
        mark_unit(axes.yaxis, scene.unit)
        heights.append(pd.Series(methods[0]["estimate"].to_numpy()[order], rank))
    _name(canvas, [title for title, _ in parts], heights)
    canvas.label(f"points, ranked by the {method_name(scene.methods[0])}", scene.label)
    scene.legend(canvas, markers=True, lines=False)
    return canvas.drawn


def _curve(scene: Scene, ax: Axes, at: np.ndarray, rows: pd.DataFrame) -> None:
    """Ribbons would overlap, so the leading method has one and the others alternating whiskers."""
    method = rows["method"].iloc[0]
    (colour, _, line), lower, upper = METHODS[method], rows["lower"], rows["upper"]
    if method == scene.leading:
        ax.fill_between(at, lower, upper, facecolor=(colour, RIBBON), linewidth=0)
    else:
        others = [one for one in scene.methods if one != scene.leading]
        step = max(len(at) // _WHISKERS, len(others))
        own = slice((2 * others.index(method) + 1) * step // (2 * len(others)), None, step)
        ax.vlines(at[own], lower.iloc[own], upper.iloc[own], color=colour, linewidth=1.1)
        for end in (lower, upper):
            ax.plot(at[own], end.iloc[own], "_", color=colour, markersize=4)
    ax.plot(at, rows["estimate"], color=colour, ls=line, linewidth=1.7, label=method_name(method))


def _name(canvas: Canvas, titles: list[str], heights: list[pd.Series]) -> None:
    """Title the panels. If they share one Axes, name each where it is furthest from the rest."""
    if not canvas.merged:
        for panel, title in enumerate(titles):
            canvas.title(panel, title)
        return
    table = pd.DataFrame(dict(enumerate(heights))).sort_index()
    inner = table.iloc[len(table) // 8 : len(table) - len(table) // 8]
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    for panel, (title, own) in enumerate(zip(titles, heights, strict=True)):
        room = inner.drop(columns=panel).sub(inner[panel], axis=0).abs().min(axis=1).dropna()
        x = own.index[-1] if room.empty else room.idxmax()
        canvas[0].text(
            x, own[x], title, ha="center", va="bottom", size="small", bbox=box, **AS_TYPED
        )

"""Who was likely to be treated."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ...data import Study
from ...errors import DataError
from ..axes import Ax, Drawn
from .canvas import Canvas
from .style import ARMS, is_continuous, mark_positions, positions

_BINS = np.linspace(0, 1, 41)


def plot_propensity(
    study: Study, propensity: np.ndarray, by: str | None = None, *, ax: Ax = None
) -> Drawn:
    """The cross-fitted propensity in each arm: as histograms, or against a covariate."""
    names = study.check_by(by)
    if len(names) > 1:
        raise DataError(f"by is {by!r}. The propensity is drawn against one covariate at a time.")
    label = f"propensity, P({study.treated_words})"
    canvas, title = Canvas(ax), None
    axes = canvas[0]

    if not names:
        marks = [_histogram(axes, propensity[study.treatment == arm], arm) for arm in (0, 1)]
        axes.set_xlim(0, 1)
        canvas.label(label, "rows")
    else:
        (name,) = names
        column = study.encoder.decode(study.covariates[[name]])[name]
        name = study.label(name)
        rows = pd.DataFrame({"x": positions(column), "y": propensity, "arm": study.treatment})
        if is_continuous(column):
            marks = _scatter(axes, rows)
            if missing := column.isna().sum():
                name = f"{name} (missing in {missing:,} rows, not shown)"
        else:
            marks = [_ranges(axes, rows[rows["arm"] == arm], arm) for arm in (0, 1)]
            title = "median, middle 50% and range of the rows"
            axes.set_xlim(-0.5, rows["x"].max() + 0.5)
        mark_positions(axes.xaxis, column)
        axes.set_ylim(-0.02, 1.02)
        canvas.label(name, label)
    canvas.legend(dict(zip(study.arm_words, marks, strict=True)), title)
    return canvas.drawn


def _histogram(ax: Axes, propensity: np.ndarray, arm: int) -> Artist:
    colour, _, line = ARMS[arm]
    counts, _ = np.histogram(propensity, _BINS)
    fill: dict[str, Any] = {"fill": True, "facecolor": (colour, 0.35), "edgecolor": colour}
    return ax.stairs(counts, _BINS, linestyle=line, linewidth=1.3, **fill)


def _scatter(ax: Axes, rows: pd.DataFrame) -> list[Artist]:
    faint = float(np.clip(25 / np.sqrt(len(rows)), 0.05, 0.8))
    keys: list[Artist] = []
    for arm, (colour, marker, _) in enumerate(ARMS):
        own = rows[rows["arm"] == arm]
        style: dict[str, Any] = {"color": colour, "markeredgewidth": 0}
        ax.plot(own["x"], own["y"], marker, markersize=3.5, alpha=faint, rasterized=True, **style)
        keys += ax.plot([], [], marker, **style)
    return keys


def _ranges(ax: Axes, rows: pd.DataFrame, arm: int) -> Artist:
    colour, marker, _ = ARMS[arm]
    table = rows.groupby("x")["y"].describe()
    at = table.index + 0.3 * (arm - 0.5)
    ax.vlines(at, table["min"], table["max"], color=colour, linewidth=0.8)
    ax.vlines(at, table["25%"], table["75%"], color=colour, linewidth=3)
    return ax.plot(at, table["50%"], marker, color=colour, markeredgecolor="white")[0]

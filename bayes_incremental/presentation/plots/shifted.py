"""Changes in the outcome's distribution, and a model's dependence on one covariate."""

import numpy as np
import pandas as pd

from ...data import Study
from ..axes import Ax, Drawn
from .canvas import Canvas
from .style import (
    ARMS,
    AS_TYPED,
    SIMULATED,
    is_continuous,
    mark_data,
    mark_null,
    mark_positions,
    percent,
    positions,
    wrap,
)


def plot_changes(table: pd.DataFrame, x_label: str, y_label: str, *, ax: Ax = None) -> Drawn:
    """Draw changes against the column `at`, in a panel for each group. Without it, by group."""
    groups = list(table.groupby("group", sort=False))
    level = f"paired simulations, {percent(table['ci_prob'].iloc[0])} interval"
    if "at" not in table:
        canvas = Canvas(ax, height=0.9 + 0.35 * max(len(groups), 2))
        place = np.arange(len(table))
        canvas[0].hlines(place, table["lower"], table["upper"], color=SIMULATED)
        (key,) = canvas[0].plot(table["estimate"], place, "o", color=SIMULATED)
        mark_null(canvas[0], 0, across=True)
        canvas[0].set_yticks(place, [wrap(name, 32) for name in table["group"]], **AS_TYPED)
        canvas[0].set_ylim(len(table) - 0.5, -0.5)
        canvas.label(y_label)
        canvas.legend({level: key})
        return canvas.drawn
    canvas = Canvas(ax, len(groups))
    for panel, (name, rows) in enumerate(groups):
        axes = canvas[panel]
        band = axes.fill_between(
            rows["at"], rows["lower"], rows["upper"], color=SIMULATED, alpha=0.2, lw=0
        )
        (line,) = axes.plot(rows["at"], rows["estimate"], color=SIMULATED, linewidth=1.7)
        mark_null(axes, 0)
        if len(groups) > 1:
            canvas.title(panel, str(name))
    canvas.label(x_label, y_label)
    canvas.legend({level: (band, line)})
    return canvas.drawn


def plot_dependence(
    table: pd.DataFrame, study: Study, name: str, quantity: str, *, ax: Ax = None
) -> Drawn:
    """Draw `PartialDependence.summary()`."""
    canvas, keys = Canvas(ax), dict[str, object]()
    axes, is_curve = canvas[0], is_continuous(table["value"])
    table = table.assign(x=positions(table["value"]))
    parts = list(table.groupby("arm", sort=False)) if "arm" in table else [(None, table)]
    for k, (arm, rows) in enumerate(parts):
        (colour, marker, line), x = ARMS[k], rows["x"]
        if is_curve:
            axes.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.25, lw=0)
        else:
            x = x + 0.12 * (k - (len(parts) - 1) / 2)
            axes.vlines(x, rows["lower"], rows["upper"], color=colour)
            axes.set_xlim(-0.5, table["x"].max() + 0.5)
        text = "partial dependence" if arm is None else study.arm_words[k]
        (keys[text],) = axes.plot(x, rows["estimate"], line if is_curve else marker, color=colour)
    if is_curve:
        mark_data(axes, study.encoder.decode(study.covariates[[name]])[name], study.weights)
    mark_positions(axes.xaxis, table["value"])
    canvas.label(study.label(name), f"predicted {quantity}")
    canvas.legend(keys, f"{percent(table['ci_prob'].iloc[0])} intervals")
    return canvas.drawn

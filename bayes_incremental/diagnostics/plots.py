"""Plots of the nuisance models: calibration, partial dependence and the propensity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import special

from ..data import Study
from ..data.messages import count
from ..effects.axes import Ax, Drawn
from ..effects.plots.canvas import Canvas
from ..effects.plots.style import (
    ARMS,
    AS_TYPED,
    GUIDE,
    INK,
    SIMULATED,
    is_continuous,
    mark_data,
    mark_positions,
    percent,
    positions,
    wrap,
)
from ..errors import DataError
from .imputed import ImputedValues

_BINS = np.linspace(0, 1, 41)
_LEVEL = 0.95
_MOST_IMPUTED = 6
_GRID = np.linspace(0, 1, 201)


def plot_checks(
    table: pd.DataFrame,
    quantities: Mapping[str, str],
    imputed: Sequence[ImputedValues] = (),
    *,
    ax: Ax = None,
) -> Drawn:
    """A panel for each model's calibration, and for the variables with the most imputed values."""
    shown = sorted(imputed, key=lambda one: len(one.observed))[:_MOST_IMPUTED]
    canvas = Canvas(ax, len(quantities) + len(shown), height=3, share=(False, False))
    for panel, (model, quantity) in enumerate(quantities.items()):
        axes, rows = canvas[panel], table[table["model"] == model]
        reach = special.ndtri((1 + _LEVEL) / 2) * rows["std_error"]
        groups = axes.errorbar(
            rows["predicted"], rows["observed"], reach, fmt="o", color=INK, markersize=4, lw=1
        )
        centre = rows["predicted"].mean()
        ideal = axes.axline((centre, centre), slope=1, color=GUIDE, linewidth=1, zorder=0)
        canvas.title(panel, f"{model} model")
        axes.set_xlabel(wrap(f"predicted {quantity}", 36), **AS_TYPED)
        axes.set_ylabel("observed")
    keys: dict[str, object] = {
        f"groups of rows, {percent(_LEVEL)} intervals": groups,
        "ideal": ideal,
    }
    for panel, values in enumerate(shown, len(quantities)):
        keys["observed"], keys["each imputation"] = _imputed(canvas[panel], values)
        canvas.title(panel, f"{values.label}, {values.share:.0%} imputed")
    canvas.legend(keys)
    return canvas.drawn


def _imputed(ax: Axes, values: ImputedValues) -> tuple[Artist, Artist]:
    """Cumulative distributions of a number, or each level's share."""
    column = pd.concat([values.observed, values.imputed], ignore_index=True)
    observed, imputed = np.split(positions(column), [len(values.observed)])
    places = np.unique(np.quantile(np.r_[observed, imputed], _GRID, method="lower"))
    for own, colour, width in [
        *((own, SIMULATED, 0.8) for own in imputed.reshape(values.imputations, -1)),
        (observed, INK, 1.8),
    ]:
        if is_continuous(column):
            shares = np.searchsorted(np.sort(own), places, "right") / max(len(own), 1)
            ax.step(places, shares, where="post", color=colour, linewidth=width)
        else:
            shares = np.bincount(own.astype(int), minlength=column.nunique()) / max(len(own), 1)
            ax.plot(shares, "_", color=colour, markersize=14, markeredgewidth=width)
            ax.set_xlim(-0.5, len(shares) - 0.5)
    mark_positions(ax.xaxis, column)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("share at or below" if is_continuous(column) else "share")
    return Line2D([], [], color=INK, linewidth=1.8), Line2D([], [], color=SIMULATED, linewidth=0.8)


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


def plot_propensity(
    study: Study, propensity: np.ndarray, by: str | None = None, *, ax: Ax = None
) -> Drawn:
    """The cross-fitted propensity in each arm: as histograms, or against a covariate."""
    names = study.check_by(by)
    if len(names) > 1:
        raise DataError(f"by is {by!r}. The propensity is drawn against one covariate at a time.")
    label, edges = f"propensity: the probability of {study.treated_words}", _BINS
    if study.dose is not None:
        label = f"expected {'log ' * study.dose.is_log}{study.label(study.treatment_name)}"
        edges = np.histogram_bin_edges(propensity, len(_BINS) - 1)
    canvas, title = Canvas(ax), None
    axes = canvas[0]

    if not names:
        counts = (
            np.histogram(propensity, edges, weights=study.weights * (study.arms == arm))[0]
            for arm in (0, 1)
        )
        marks = [_histogram(axes, own, arm, edges) for arm, own in enumerate(counts)]
        axes.set_xlim(edges[0], edges[-1])
        canvas.label(label, "weighted rows" if study.sampling.is_weighted else "rows")
    else:
        (name,) = names
        column = study.encoder.decode(study.covariates[[name]])[name]
        name = study.label(name)
        rows = pd.DataFrame({"x": positions(column), "y": propensity, "arm": study.arms})
        if is_continuous(column):
            marks = _scatter(axes, rows)
            if missing := column.isna().sum():
                name = f"{name} (missing in {count(missing, 'row')}, not shown)"
        else:
            marks = [_ranges(axes, rows[rows["arm"] == arm], arm) for arm in (0, 1)]
            title = "median, middle 50% and range of the rows"
            axes.set_xlim(-0.5, rows["x"].max() + 0.5)
        mark_positions(axes.xaxis, column)
        axes.set_ylim(*(edges[[0, -1]] + np.ptp(edges) * np.array([-0.02, 0.02])))
        canvas.label(name, label)
    canvas.legend(dict(zip(study.arm_words, marks, strict=True)), title)
    return canvas.drawn


def _histogram(ax: Axes, counts: np.ndarray, arm: int, edges: np.ndarray) -> Artist:
    colour, _, line = ARMS[arm]
    fill: dict[str, Any] = {"fill": True, "facecolor": (colour, 0.35), "edgecolor": colour}
    return ax.stairs(counts, edges, linestyle=line, linewidth=1.3, **fill)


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

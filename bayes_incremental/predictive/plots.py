"""Simulated outcomes: against the data, and their changes under other odds."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..data import Study
from ..data.time_words import time_text
from ..effects.axes import Ax, Drawn
from ..effects.plots.canvas import Canvas
from ..effects.plots.style import (
    AS_TYPED,
    INK,
    SIMULATED,
    dose_edges,
    mark_null,
    mark_rows,
    mark_unit,
    percent,
    with_unit,
)
from ..effects.question import PERCENT, POINTS
from ..inference.intervals import equal_tails

_LEVEL = 0.95
_BINS, _TICKS = 30, 5
_CURVES = 20  # Replicates that are drawn one by one.
_TAIL = 0.002  # The share at each end that may fall outside the picture.


def plot_changes(table: pd.DataFrame, x_label: str, y_label: str, *, ax: Ax = None) -> Drawn:
    """Draw changes against the column `at`, a panel for each group, or else as a forest plot."""
    groups = list(table.groupby("group", sort=False))
    level = f"paired simulations, {percent(table['ci_prob'].iloc[0])} interval"
    if "at" not in table:
        canvas = Canvas(ax, height=0.9 + 0.35 * max(len(groups), 2))
        place = np.arange(len(table))
        canvas[0].hlines(place, table["lower"], table["upper"], color=SIMULATED)
        (key,) = canvas[0].plot(table["estimate"], place, "o", color=SIMULATED)
        mark_null(canvas[0], 0, across=True)
        mark_rows(canvas[0], table["group"])
        mark_unit(canvas[0].xaxis, POINTS)
        canvas.label(with_unit(y_label, POINTS))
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


def plot_predictive(
    study: Study,
    draws: np.ndarray,
    weights: np.ndarray,
    observed_weights: np.ndarray,
    name: str,
    doses: np.ndarray | None = None,
    *,
    ax: Ax = None,
) -> Drawn:
    """The observed outcome beside simulated `draws`, shaped (draw, row), and any doses."""
    canvas = Canvas(
        ax, 1 + (doses is not None), share=(False, False), height=None if doses is None else 3.2
    )
    outcome, shares = study.outcome[study.observed], weights / weights.sum()
    observed_shares = observed_weights[study.observed] / observed_weights.sum()
    share = "share of rows" if np.ptp(observed_shares) == 0 else "weighted share of rows"
    if study.family == "bernoulli":
        observed, simulated = _event_shares(
            canvas[0], float(outcome @ observed_shares), draws @ shares
        )
        mark_unit(canvas[0].xaxis, PERCENT)
        canvas.label(with_unit(f"{share} with {study.event_words}", PERCENT), "simulations")
    else:
        observed, simulated = _distributions(
            canvas[0], outcome, observed_shares, draws, shares, _edges(outcome, draws)
        )
        canvas.label(study.label(study.outcome_name), share)
    if doses is not None:
        _doses(canvas[1], study, doses.reshape(-1, len(study)))
    canvas.legend({"observed": observed, f"{name}, {percent(_LEVEL)} interval": simulated})
    return canvas.drawn


def plot_survival(
    study: Study,
    times: np.ndarray,
    curves: Mapping[str, tuple[np.ndarray, np.ndarray]],
    name: str,
    *,
    ax: Ax = None,
) -> Drawn:
    """A panel for each arm, whose observed curve lies over replicates shaped (draw, time)."""
    assert study.follow_up is not None
    canvas = Canvas(ax, len(curves), height=3.2)
    for panel, (arm, (observed, draws)) in enumerate(curves.items()):
        axes, (lower, upper) = canvas[panel], equal_tails(draws, _LEVEL)
        band = axes.fill_between(times, lower, upper, step="post", color=SIMULATED, alpha=0.2, lw=0)
        some = draws[:: -(-len(draws) // _CURVES)].T
        thin, *_ = axes.step(times, some, where="post", color=SIMULATED, alpha=0.35, linewidth=0.5)
        (line,) = axes.step(times, observed, where="post", color=INK, linewidth=1.7)
        canvas.title(panel, arm)
    for axes in canvas.axes:
        axes.set_ylim(bottom=0)
        mark_unit(axes.yaxis, PERCENT)
    estimator = "Aalen–Johansen" if study.follow_up.competing_label else "Kaplan–Meier"
    risk = with_unit(f"cumulative risk of {study.event_words}", PERCENT)
    canvas.label(study.label(study.follow_up.name), risk)
    simulated = f"{name}, {percent(_LEVEL)} interval"
    canvas.legend({f"observed ({estimator})": line, simulated: (band, thin)})
    return canvas.drawn


def plot_periods(
    times: pd.Index,
    time_name: str,
    curves: Mapping[str, Mapping[int, tuple[float, np.ndarray]]],
    *,
    ax: Ax = None,
) -> Drawn:
    """A panel for each statistic, which has its observed value and its draws in some periods."""
    canvas = Canvas(ax, len(curves), share=(True, False), height=3.2)
    ticks, width = np.arange(len(times))[:: -(-len(times) // _TICKS)], min(60 / len(times), 7)
    for panel, (title, by_period) in enumerate(curves.items()):
        axes, (observed, draws) = canvas[panel], zip(*by_period.values(), strict=True)
        ends = equal_tails(np.transpose(draws), _LEVEL)
        bars = axes.vlines(list(by_period), *ends, color=SIMULATED, alpha=0.45, linewidth=width)
        (dots,) = axes.plot(list(by_period), observed, "o", color=INK, markersize=min(width + 1, 4))
        axes.set_xticks(ticks, list(map(time_text, times[ticks])), **AS_TYPED)
        axes.set_xlim(-0.6, len(times) - 0.4)
        canvas.title(panel, title)
    canvas.label(time_name, "among that period's units")
    canvas.legend({"observed": dots, f"replicated, {percent(_LEVEL)} interval": bars})
    return canvas.drawn


def _doses(ax: Axes, study: Study, draws: np.ndarray) -> None:
    assert study.dose is not None
    shares = study.weights / study.weights.sum()
    edges = dose_edges(study.treatment, is_log=study.dose.is_log)
    _distributions(ax, study.treatment, shares, draws, shares, edges)
    ax.set_xscale("log" if study.dose.is_log else "linear")
    ax.set_xlabel(study.label(study.treatment_name), **AS_TYPED)
    ax.set_ylabel("share of rows")


def _event_shares(ax: Axes, observed: float, draws: np.ndarray) -> tuple[Artist, Artist]:
    lower, upper = equal_tails(draws, _LEVEL)
    span = ax.axvspan(lower, upper, color=SIMULATED, alpha=0.15, linewidth=0)
    # Shares of rows lie on a lattice, and bins that ignored it would show false peaks.
    values = np.unique(draws.round(12))
    gap = np.diff(values).min() if len(values) > 1 else 0.01
    width = gap * max(np.ceil(np.ptp(values) / gap / _BINS), 1)
    edges = np.arange(values[0] - gap / 2, values[-1] + width, width)
    ax.stairs(np.histogram(draws, edges)[0], edges, fill=True, color=SIMULATED, alpha=0.5)
    return ax.axvline(observed, color=INK, linewidth=1.7), span


def _edges(observed: np.ndarray, draws: np.ndarray) -> np.ndarray:
    ends = [np.quantile(values, [_TAIL, 1 - _TAIL]) for values in (observed, draws[:20])]
    low, high = np.min(ends), np.max(ends)
    if (observed % 1 != 0).any():
        return np.linspace(low, high, _BINS + 1)
    width = max(np.ceil((high - low) / _BINS), 1)
    return np.arange(np.floor(low) - 0.5, high + width, width)


def _distributions(
    ax: Axes,
    observed: np.ndarray,
    observed_shares: np.ndarray,
    draws: np.ndarray,
    shares: np.ndarray,
    edges: np.ndarray,
) -> tuple[Artist, Artist]:
    heights = np.array([np.histogram(draw, edges, weights=shares)[0] for draw in draws])
    lower, upper = equal_tails(heights, _LEVEL)
    band = ax.stairs(upper, edges, baseline=lower, fill=True, color=SIMULATED, alpha=0.3, lw=0)
    found = np.histogram(observed, edges, weights=observed_shares)[0]
    line = ax.stairs(found, edges, color=INK, linewidth=1.5)
    ax.set_ylim(bottom=0)
    return line, band

"""The evidence on each covariate, and the distribution of the units' own effects."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ..effects import display
from ..effects.axes import Ax, Drawn
from ..effects.plots.canvas import Canvas
from ..effects.plots.style import (
    GUIDE,
    INK,
    METHODS,
    mark_null,
    mark_rows,
    mark_unit,
    percent,
    with_unit,
)
from ..effects.question import Answer, method_name
from ..inference.intervals import equal_tails
from ..inference.posterior import POSTERIOR
from .unit_distribution import CROSS_FITTED, LEVELS

_QUESTIONS = {
    "p_value": "Does the treatment work differently?",
    "p_moved": "Does δ move some more than others?",
}
_SMALLEST = 1e-6
_BINS = 28


def plot_importance(
    table: pd.DataFrame, covariates: Mapping[str, str], level: float, *, ax: Ax = None
) -> Drawn:
    """Draw some covariates' rows of `Importance.summary`, under their labels."""
    methods = [method for method in METHODS if method in set(table["method"])]
    canvas = Canvas(ax, len(_QUESTIONS), height=1.0 + 0.3 * max(len(covariates), 3))
    keys: dict[str, object] = {}
    for panel, (column, question) in enumerate(_QUESTIONS.items()):
        axes = canvas[panel]
        for k, method in enumerate(methods):
            p = table[table["method"] == method].set_index("covariate")[column][list(covariates)]
            place = np.arange(len(p)) + 0.22 * (k - (len(methods) - 1) / 2)
            colour, marker, _ = METHODS[method]
            axes.hlines(place, 1, p.clip(_SMALLEST), color=colour, linewidth=1, alpha=0.5)
            (keys[method_name(method)],) = axes.plot(
                p.clip(_SMALLEST), place, marker, color=colour, markersize=4.5
            )
        axes.axvline(level, color=GUIDE, linewidth=1, linestyle=":", zorder=0)
        axes.set_xscale("log")
        axes.set_xlim(1.8, _SMALLEST / 2.5)
        axes.set_xticks([1, level, 1e-3, _SMALLEST], ["1", f"{level:g}", "0.001", "≤ 10⁻⁶"])
        axes.minorticks_off()
        mark_rows(axes, covariates.values(), 24)
        canvas.title(panel, question)
    canvas.label("adjusted p-value: evidence grows to the right")
    canvas.legend(keys)
    return canvas.drawn


def plot_distribution(
    quantiles: Mapping[str, np.ndarray], about: Answer, ci_prob: float, *, ax: Ax = None
) -> Drawn:
    """Draw histograms from each method's quantiles, which are shaped (draw, level)."""
    canvas, keys = Canvas(ax), dict[str, object]()
    ends = np.array([np.median(own[:, [0, -1]], axis=0) for own in quantiles.values()])
    low, high = np.nan_to_num([ends.min(), ends.max()])
    margin = max(0.1 * (high - low), 1e-3 * abs(high)) or 0.5
    edges = np.linspace(low - margin, high + margin, _BINS + 1)

    def heights(method: str) -> np.ndarray:
        return np.diff([np.interp(edges, own, LEVELS, 0, 1) for own in quantiles[method]], axis=1)

    if POSTERIOR in quantiles:
        colour, draws = METHODS[POSTERIOR].colour, heights(POSTERIOR)
        lower, upper = equal_tails(draws, ci_prob)
        band = canvas[0].stairs(upper, edges, baseline=lower, fill=True, color=colour, alpha=0.18)
        canvas[0].stairs(draws.mean(axis=0), edges, color=colour, linewidth=1.7)
        keys[f"posterior, {percent(ci_prob)} interval"] = band, Line2D([], [], color=colour)
    canvas[0].stairs(heights(CROSS_FITTED)[0], edges, color=INK, linewidth=1.2, linestyle="--")
    keys["out-of-fold estimates"] = Line2D([], [], color=INK, linewidth=1.2, linestyle="--")
    mark_null(canvas[0], about.null, across=True)
    canvas[0].set_ylim(bottom=0)
    canvas[0].yaxis.set_major_formatter(lambda share, _: percent(share))
    quantity = f"{display.quantity(about)}, at {about.question.shifts[0].label}"
    mark_unit(canvas[0].xaxis, about.unit)
    canvas.label(with_unit(quantity, about.unit), f"share of {about.study.noun}s")
    canvas.legend(keys)
    return canvas.drawn

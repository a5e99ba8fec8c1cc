"""The coverage study in one picture."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayes_incremental.effects.plots.style import METHODS
from bayes_incremental.effects.question import method_name

from .designs import AVERAGE, DESIGNS, SUBGROUP

_PANELS = {AVERAGE: "Average effects: the worst of each design", SUBGROUP: "Effects by a covariate"}
_LOWEST = 0.7  # Lower coverage is drawn at the edge, with its figure.


def draw(table: pd.DataFrame) -> Figure:
    """The grey band holds 95% of the results that exact intervals would give."""
    names = list(table["design"].unique())
    figure = Figure((9, 1.4 + 0.32 * len(names)), layout="constrained")
    axes = figure.subplots(1, len(_PANELS), sharex=True, sharey=True)
    chance = 1.96 * np.sqrt(0.95 * 0.05 / table["runs"].min())
    for ax, (kind, title) in zip(axes, _PANELS.items(), strict=True):
        worst = table[table["kind"] == kind].groupby(["method", "design"])["coverage"].min()
        ax.axvspan(0.95 - chance, 0.95 + chance, color="0.92")
        ax.axvline(0.95, color="0.4", linewidth=0.8)
        for k, method in enumerate(table["method"].unique()):
            values, places = worst[method][names], np.arange(len(names)) + 0.24 * (k - 1)
            colour, marker, _ = METHODS[method]
            style = {"color": colour, "label": method_name(method), "markersize": 4.5}
            ax.plot(values.clip(lower=_LOWEST), places, marker, clip_on=False, **style)
            for value, place in zip(values, places, strict=True):
                if value < _LOWEST:
                    ax.text(_LOWEST + 0.006, place, f"← {value:.0%}", va="center", size=8)
        for k in range(1, len(names)):
            is_new = DESIGNS[names[k]].family != DESIGNS[names[k - 1]].family
            ax.axhline(k - 0.5, color="0.3" if is_new else "0.85", linewidth=0.6)
        ax.set_title(title, size=10)
        ax.set(xlim=(_LOWEST - 0.005, 1.005), xlabel="coverage of 95% intervals")
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.tick_params(axis="y", length=0)
    axes[0].set_yticks(range(len(names)), [DESIGNS[name].label for name in names])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=3, frameon=False)
    return figure

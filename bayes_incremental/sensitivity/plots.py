"""An effect against the strength of unmeasured confounding."""

from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..effects.axes import Ax, Drawn
from ..effects.display import confounding_units
from ..effects.plots.curves import curves
from ..effects.plots.fonts import supply_fonts
from ..effects.plots.scene import Scene
from ..effects.plots.style import AS_TYPED, INK, mark_unit, with_unit
from ..effects.question import POINTS, Answer


def plot_sensitivity(
    table: pd.DataFrame, answer: Answer, marks: pd.DataFrame, *, ax: Ax = None
) -> Drawn:
    """Draw `Sensitivity.summary()`, whose result without confounding is `answer`.

    `marks` has a row for each tipping point and benchmark: `panel`, `name`, `gamma` and `is_tip`.
    """
    unit = answer.unit and POINTS
    label = with_unit(f"confounding γ in the {confounding_units(answer.study)}", unit)
    rows = int(marks.groupby("panel").size().max())
    drawn = curves(Scene.of(table, answer), "gamma", label, ["delta"], ax, height=2.9 + 0.3 * rows)
    panels = np.ravel(np.array(drawn))
    marks = marks[marks["gamma"].between(*table["gamma"].agg(["min", "max"]))]
    limits = [axes.get_ylim() for axes in panels]
    for axes in panels:
        axes.locator_params(axis="x", nbins=5)
        mark_unit(axes.xaxis, unit)
    for panel, own in marks.groupby(marks["panel"].clip(upper=len(panels) - 1)):
        _mark_benchmarks(panels[panel], own, limits[cast(int, panel)])
    supply_fonts(panels[0].figure)
    return drawn


def _mark_benchmarks(ax: Axes, marks: pd.DataFrame, limits: tuple[float, float]) -> None:
    """Named bars from γ = 0, above the curves, so that their lengths can be compared."""
    (low, high), step = limits, min(0.11, 0.5 / len(marks))
    ax.set_ylim(low, max(ax.get_ylim()[1], low + (high - low) / (1 - step * len(marks))))
    for k, (name, gamma, is_tip) in enumerate(marks[["name", "gamma", "is_tip"]].to_numpy()):
        y, place = 1 - step * (k + 0.85), ax.get_xaxis_transform()
        ax.plot([0, gamma], [y, y], "-o", color=INK, markevery=[1], markersize=4, transform=place)
        if is_tip:
            ax.axvline(gamma, 0, y, color=INK, linewidth=0.8, linestyle="--")
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.3}
        look: dict[str, Any] = {"ha": "center", "va": "bottom", "size": "small", "bbox": box}
        ax.annotate(name, (0, y), (0, 4), place, "offset points", **look, **AS_TYPED)

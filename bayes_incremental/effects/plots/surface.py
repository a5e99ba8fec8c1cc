"""Estimates as colour, over δ and a covariate or over two covariates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize

from ...errors import DataError
from ..axes import Ax, Drawn
from ..question import method_name
from .canvas import Canvas
from .scene import Scene
from .style import AS_TYPED, mark_deltas, mark_positions, mark_unit, positions, wrap


def surface(scene: Scene, ax: Ax) -> Drawn:
    """δ × V in a panel for each method, or with two variables V × V in a panel for each δ."""
    if len(scene.by) not in (1, 2):
        raise DataError(
            f"A surface needs one or two variables in `by`, and this effect has {len(scene.by)}. "
            "Ask again with one or two, or use kind='forest'."
        )
    table = scene.table
    x, y = ["delta", *scene.by][-2:]
    chosen = scene.leading
    if x != "delta":
        own = scene.split(["delta"], table[table["method"] == chosen])
        parts = [(f"{title}, {method_name(chosen)}", rows) for title, rows in own]
    else:
        methods = [chosen] if isinstance(ax, Axes) else scene.methods
        parts = [(method_name(m), table[table["method"] == m]) for m in methods]
    canvas = Canvas(ax, len(parts), height=3.2)

    across = np.log(table[x].to_numpy()) if x == "delta" else positions(table[x])
    place = pd.DataFrame({"x": across, "y": positions(table[y])}, table.index)
    values = pd.concat([rows["estimate"] for _, rows in parts])
    colours: dict[str, Any] = {"cmap": "viridis", "norm": Normalize(values.min(), values.max())}
    if scene.null is not None:
        reach = (values - scene.null).abs().max() or 1
        colours = {"cmap": "PuOr_r", "norm": CenteredNorm(scene.null, reach)}
    for panel, (title, rows) in enumerate(parts):
        axes, where = canvas[panel], place.loc[rows.index]
        grid = rows["estimate"].groupby([where["y"], where["x"]]).first().unstack()
        edges = _edges(grid.columns.to_numpy())
        edges = np.exp(edges) if x == "delta" else edges
        mesh = axes.pcolormesh(
            edges, _edges(grid.index.to_numpy()), grid.to_numpy(), rasterized=True, **colours
        )
        if x == "delta":
            mark_deltas(axes, table[x], "white" if scene.null is None else "black")
        else:
            mark_positions(axes.xaxis, table[x])
        mark_positions(axes.yaxis, table[y])
        canvas.title(panel, title)
    canvas.label(scene.by.get(x, scene.delta_label), scene.by[y])
    bar = canvas.figure.colorbar(mesh, ax=canvas.axes)
    bar.set_label(wrap(scene.label, 36), **AS_TYPED)
    mark_unit(bar.ax.yaxis, scene.unit)
    return canvas.drawn


def _edges(centres: np.ndarray) -> np.ndarray:
    """The borders of cells around increasing centres."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2

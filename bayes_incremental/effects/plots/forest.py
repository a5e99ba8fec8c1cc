"""Estimates as a list of named intervals."""

from collections.abc import Sequence

import numpy as np

from ..axes import Ax, Drawn
from .canvas import Canvas
from .scene import Scene
from .style import AS_TYPED, mark_null, wrap


def forest(
    scene: Scene, rows: Sequence[str], panels: Sequence[str], ax: Ax, *, same_scale: bool = True
) -> Drawn:
    """A row for each combination of `rows`, in a panel for each combination of `panels`."""
    row_height = 0.16 + 0.08 * len(scene.methods)
    height = 0.9 + row_height * max(scene.size(rows), 2)
    canvas = Canvas(ax, scene.size(panels), can_merge=True, height=height, share=(same_scale, True))
    if canvas.merged:
        rows, panels = [*panels, *rows], []

    for panel, (title, part) in enumerate(scene.split(panels)):
        axes, named = canvas[panel], scene.split(rows, part)
        place = part["estimate"] * 0
        for position, (_, row) in enumerate(named):
            place.loc[row.index] = position
        for _, own in part.groupby("method", sort=False):
            scene.draw_points(axes, place[own.index].to_numpy(), own, across=True)
        mark_null(axes, scene.null, across=True)
        axes.set_yticks(np.arange(len(named)), [wrap(name, 32) for name, _ in named], **AS_TYPED)
        axes.set_ylim(len(named) - 0.5, -0.5)
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=4)
        if title:
            canvas.title(panel, title)
    canvas.label(scene.quantity)
    scene.key(canvas, markers=True, lines=False)
    return canvas.drawn

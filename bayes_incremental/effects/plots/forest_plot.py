"""Forest plots: estimates as a list of named intervals."""

from collections.abc import Sequence

from ..axes import Ax, Drawn
from .canvas import Canvas
from .scene import Scene
from .style import mark_null, mark_rows, mark_unit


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
        mark_unit(axes.xaxis, scene.unit)
        mark_rows(axes, [name for name, _ in named])
        axes.locator_params(axis="x", nbins=4)
        canvas.title(panel, title)
    canvas.label(scene.label)
    scene.legend(canvas, markers=True, lines=False)
    return canvas.drawn

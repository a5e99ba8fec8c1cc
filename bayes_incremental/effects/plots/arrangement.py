"""Choosing and laying out the plot of an effect or a comparison."""

from dataclasses import replace

import pandas as pd

from ...errors import DataError
from .. import tables
from ..arguments import Methods, checked_methods
from ..axes import Ax, Drawn
from ..question import Answer
from .curves import curves, ranked
from .forest_plot import forest
from .scene import Scene
from .style import is_continuous
from .surface import surface
from .time_courses import over_time

_KINDS = ("delta", "dose", "by", "surface", "forest", "coefficients", "horizon")
_FEWEST_FOR_CURVE = 5
_FEW_DELTAS = 6
_FEW_PANELS = 12
_MOST_NAMED_ROWS = 60


def plot_effect(
    answer: Answer,
    kind: str | None = None,
    *,
    ax: Ax = None,
    ci_prob: float = 0.95,
    band: bool = False,
    methods: Methods = None,
) -> Drawn:
    """Draw each method's estimates and intervals. `Effect.plot` describes the arguments."""
    if kind is not None and kind not in _KINDS:
        raise DataError(f"kind is {kind!r}. Choose one of {list(_KINDS)}, or leave it out.")
    points, results = tables.labelled_points(answer), answer.results
    if kind == "coefficients":
        points, results = tables.term_points(answer), answer.coefficients
    chosen = {name: results[name] for name in checked_methods(methods, list(results), "effect")}
    table = tables.tidy(answer, points, chosen, ci_prob)
    if answer.question.scale is not None and table["lower"].notna().any():
        # A ratio whose denominator might be zero can be any size, and would flatten the rest.
        table["estimate"] = table["estimate"].where(table["lower"].notna())
    scene = Scene.of(table, answer)
    if band:
        table = scene.table.assign(lower=table["band_lower"], upper=table["band_upper"])
        scene = replace(scene, table=table, interval="simultaneous bands")

    if kind is None:
        is_timed = answer.horizons is not None and len(answer.horizons) > 1
        is_legible = len(points) <= _FEW_PANELS and scene.size(["delta"]) <= _FEW_DELTAS
        kind = "horizon" if is_timed and is_legible else _default_kind(scene)
        kind = "dose" if kind == "delta" and scene.dose_label else kind
    if kind == "dose" and not scene.dose_label:
        raise DataError("kind='dose' is for an effect of a bi.Dose on the outcome. Leave it out.")
    if scene.policies and (kind in ("delta", "dose") or (kind == "surface" and len(scene.by) == 1)):
        raise DataError(
            f"A policy has no place on an axis of δ, so kind cannot be {kind!r}. Leave `kind` out."
        )
    match kind:
        case "delta":
            return curves(scene, "delta", scene.delta_label, list(scene.by), ax)
        case "dose":
            return curves(scene, "mean_dose", scene.dose_label, list(scene.by), ax)
        case "by":
            return _against_v(scene, [], ax)
        case "horizon":
            return over_time(scene, answer, ax)
        case "surface":
            return surface(scene, ax)
        case "coefficients":
            quantity = f"coefficient for the {scene.quantity}"
            scene = replace(scene, quantity=quantity, unit=None, null=0.0)
            is_timed = answer.horizons is not None and "horizon" in scene.by
            rows = ["delta", "horizon"] if is_timed else ["delta"]
            if scene.size(rows) == 1 and len(answer.terms) > 3:
                return forest(scene, ["term"], ["delta"], ax)
            # A slope and an intercept have different units, so each term has its own scale.
            return forest(scene, rows, ["term"], ax, same_scale=False)
        case _ if not scene.by:
            return forest(scene, ["delta"], [], ax)
        case _ if len(points) > _MOST_NAMED_ROWS or len(scene.by) > 4:
            return ranked(scene, ["delta"], ax)
        case _:
            return forest(scene, list(scene.by), ["delta"], ax)


def plot_comparison(table: pd.DataFrame, first: Answer, *, ax: Ax = None) -> Drawn:
    """Draw `Comparison.summary()`, whose question is that of `first`."""
    scene = Scene.of(table, first)
    if _continuous(scene):
        return _against_v(scene, ["fit"], ax)
    if scene.size(["delta"]) > _FEW_DELTAS and not scene.policies:
        return curves(scene, "delta", scene.delta_label, [*scene.by, "fit"], ax)
    if scene.size(["delta", *scene.by]) > _FEW_PANELS and scene.by:
        return forest(scene, list(scene.by), ["delta", "fit"], ax)
    return forest(scene, ["fit"], ["delta", *scene.by], ax)


def _continuous(scene: Scene) -> list[str]:
    """The variables with enough values for a curve, in order from the most values."""
    sizes = {name: scene.size([name]) for name in scene.by if is_continuous(scene.table[name])}
    return sorted((n for n in sizes if sizes[n] >= _FEWEST_FOR_CURVE), key=lambda n: -sizes[n])


def _default_kind(scene: Scene) -> str:
    by, deltas, continuous = list(scene.by), scene.size(["delta"]), _continuous(scene)
    if not continuous:
        fewest = 3 if by else 2
        is_curve = deltas >= fewest and not scene.policies
        return "delta" if is_curve and scene.size(by) <= _FEW_PANELS else "forest"
    points, others = scene.size(by), scene.size([name for name in by if name != continuous[0]])
    # Rows of data, unlike a grid, have too few points in line to make curves or a surface.
    if points < 3 * others:
        return "forest"
    if len(by) == 1:
        return "by" if deltas <= _FEW_DELTAS or scene.policies else "surface"
    if len(by) == 2 and (len(continuous) == 2 or deltas * others > _FEW_PANELS):
        return "surface"
    return "by" if deltas * others <= 2 * _FEW_PANELS else "forest"


def _against_v(scene: Scene, further: list[str], ax: Ax) -> Drawn:
    if not scene.by:
        raise DataError("This effect is not by a covariate. Leave `kind` out, or ask with `by`.")
    x = (_continuous(scene) or list(scene.by))[0]
    others = [name for name in scene.by if name != x]
    return curves(scene, x, scene.by[x], ["delta", *others, *further], ax)

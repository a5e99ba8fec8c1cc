"""A tidy table of estimates, with the words and marks that any plot of it needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from ...data.values import value_text
from ...interventions.estimands import ESTIMANDS
from ...interventions.shifts import CURRENT_PRACTICE, delta_text
from .. import display, tables
from ..question import Answer, Unit, leading_method, method_name
from .canvas import Canvas
from .style import METHODS, RIBBON, is_continuous, percent, with_unit

_DODGE = 5.5 / 72  # Inches between the methods' marks at one position.


@dataclass(frozen=True)
class Scene:
    """What is drawn.

    Attributes
    ----------
    table
        With `method`, `estimate`, `lower`, `upper` and `ci_prob`.
    by
        The user's name for each of the table's columns of V, and for its horizon if it has several.
    quantity, delta_label
        Labels for an axis of the estimates, and for one of δ.
    unit
        That of a probability's axis. The data are drawn as they are, and the ticks are converted.
    null
        The value that means no effect, if any does.
    policies
        The names of any policies. If there are some, the column `delta` holds text.
    data
        Given a column of V and a panel's rows, the data's values and weights in that panel.
    dose_label, current_dose
        If the table has a `mean_dose`, the label for an axis of it, and its value at δ = 1.
    interval
        What `lower` and `upper` are.
    """

    table: pd.DataFrame
    by: Mapping[str, str]
    quantity: str
    delta_label: str
    unit: Unit | None
    null: float | None
    policies: tuple[str, ...]
    data: Callable[[str, pd.DataFrame], tuple[pd.Series, np.ndarray]]
    dose_label: str = ""
    current_dose: float = np.nan
    interval: str = "intervals"

    @classmethod
    def of(cls, table: pd.DataFrame, answer: Answer) -> Self:
        estimand = answer.question.estimand
        shifts = [shift.keys for shift in answer.question.shifts]
        assumed = f", at γ = {estimand.confounding:g}" if estimand.confounding else ""
        names = dict(zip(tables.labelled_points(answer), answer.points, strict=True))
        by = {own: answer.study.label(name) for own, name in names.items()}
        has_horizons = answer.horizons is not None and len(answer.horizons) > 1
        if has_horizons:
            by = {"horizon": answer.study.label(str(answer.study.time_name))} | by
        quantity = display.quantity(answer, is_timed=not has_horizons)
        doses, dose = answer.question.mean_doses, answer.study.label(answer.study.treatment_name)
        return cls(
            table=table.assign(delta=tables.shift_names(table)),
            by=by,
            quantity=quantity + assumed,
            unit=answer.unit,
            delta_label=f"δ, multiplying the odds of {answer.study.treated_words}",
            null=answer.null,
            policies=tuple(str(keys["policy"]) for keys in shifts if "policy" in keys),
            data=partial(_data, answer, names),
            dose_label=f"mean {dose}" if doses and not estimand.of_treatment else "",
            current_dose=doses.get(CURRENT_PRACTICE, np.nan),
        )

    @property
    def methods(self) -> list[str]:
        present = set(self.table["method"])
        return [method for method in METHODS if method in present]

    @property
    def leading(self) -> str:
        """The method that is drawn where only one can be."""
        return leading_method(self.methods)

    @property
    def label(self) -> str:
        """For the axis of the estimates."""
        return with_unit(self.quantity, self.unit)

    def size(self, columns: Sequence[str]) -> int:
        """How many combinations of these columns there are."""
        return len(self.table[list(columns)].drop_duplicates()) if columns else 1

    def split(
        self, columns: Sequence[str], table: pd.DataFrame | None = None
    ) -> list[tuple[str, pd.DataFrame]]:
        """The rows of each combination of these columns, with its label."""
        table = self.table if table is None else table
        if not columns:
            return [("", table)]
        groups = table.groupby(list(columns), sort=False, dropna=False, observed=True)
        return [(", ".join(map(self._name, columns, key)), rows) for key, rows in groups]

    def legend(self, canvas: Canvas, *, markers: bool, lines: bool) -> None:
        """The legend of the methods, which also states the intervals' level."""
        entries: dict[str, object] = {}
        for method in self.methods:
            colour, marker, line = METHODS[method]
            has_interval = self.table.loc[self.table["method"] == method, "lower"].notna().any()
            name = method_name(method) + ("" if has_interval else " (no interval)")
            marker, line = marker if markers else "", line if lines else ""
            mark = Line2D([], [], color=colour, markersize=4.5, marker=marker, ls=line)
            if markers or not has_interval:
                entries[name] = mark
            elif method == self.leading:
                entries[name] = Patch(facecolor=(colour, RIBBON)), mark
            else:
                entries[name] = mark, Line2D([], [], color=colour, marker="|", ms=9, ls="")
        level = f"{percent(self.table['ci_prob'].iloc[0])} {self.interval}"
        canvas.legend(entries, level if self.table["lower"].notna().any() else None)

    def draw_points(self, ax: Axes, at: np.ndarray, rows: pd.DataFrame, *, across: bool) -> None:
        """One method's estimates as marks with whiskers, which are horizontal if `across`."""
        method = rows["method"].iloc[0]
        colour, marker, _ = METHODS[method]
        # The methods are set apart on the page and not in the data, so positions stay exact.
        step = _DODGE * (self.methods.index(method) - (len(self.methods) - 1) / 2)
        right, up = (0, -step) if across else (step, 0)
        shift = ScaledTranslation(right, up, ax.figure.dpi_scale_trans)
        style: dict[str, Any] = {"color": colour, "transform": ax.transData + shift}
        order = -1 if across else 1
        ends = rows[["lower", "upper"]].assign(gap=np.nan).to_numpy().ravel()
        whiskers = (np.repeat(at, 3), ends)[::order]
        marks = (at, rows["estimate"].to_numpy())[::order]
        ax.plot(*whiskers, linewidth=1.5, solid_capstyle="butt", **style)
        ax.plot(*marks, marker, markersize=4.5, label=method_name(method), **style)
        ax.update_datalim(np.hstack([whiskers, marks]).T)
        ax.autoscale_view()

    def _name(self, column: str, value: object) -> str:
        if column in ("fit", "term") or (column == "delta" and value in self.policies):
            return str(value)
        if column == "delta" and isinstance(value, float) and abs(value - 1) < 0.01:
            value = delta_text(value)
        return f"{self.by.get(column, 'δ')} = {value_text(value)}"


def _data(
    answer: Answer, names: Mapping[str, str], column: str, panel: pd.DataFrame
) -> tuple[pd.Series, np.ndarray]:
    study = answer.study
    if answer.question.estimand.name not in ESTIMANDS or column not in names:
        return pd.Series(dtype=float), np.zeros(0)
    V, weights = study.encoder.decode(study.covariates[list(names.values())]), study.weights
    for own, name in names.items():
        if own != column and not is_continuous(V[name]):
            weights = weights * V[name].isin(panel[own]).to_numpy()
    return V[names[column]], weights

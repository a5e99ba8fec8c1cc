"""The report's tables, as plain text for its templates."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.messages import percentage
from ..data.time_words import time_text
from ..diagnostics.diagnose import Diagnostics
from ..effect import Effect
from ..effects import rounding
from ..effects.question import PERCENT, POINTS, Unit, full_method_name
from ..interventions.policy import Policy
from ..interventions.shifts import delta_text
from ..sensitivity.benchmarks import group_label
from .request import Request

_MOST_PERIODS = 14
_NONE = "–"


@dataclass(frozen=True)
class Table:
    """Cells of text. The first `labels` columns name the row, and the rest hold figures.

    A cell's second line is shown smaller.
    """

    headings: list[str]
    rows: list[list[str]]
    labels: int = 1


def number(value: float, *, padded: bool = False) -> str:
    """Three significant figures, but every digit of a whole part."""
    return _signed(rounding.significant(value, 3, padded=padded)) if np.isfinite(value) else _NONE


def p_value(value: float) -> str:
    if np.isnan(value):
        return _NONE
    return (
        "< 0.001"
        if value < 0.001
        else "> 0.99"
        if value > 0.99
        else f"{value:.{2 + (value < 0.1)}f}"
    )


def in_unit(table: pd.DataFrame, unit: Unit | None, *further: str) -> pd.DataFrame:
    """With any probabilities in hundredths."""
    names = table.columns.intersection([*rounding.ALIKE, *further]) if unit else []
    return table.assign(**{name: 100 * table[name] for name in names})


def heading(text: str, unit: Unit | None) -> str:
    return text if unit is None else f"{text}\n{unit.words}"


def rounded(row: pd.Series, *beside: pd.Series) -> dict[str, str]:
    """A row's figures, to the place that shows the narrowest width `beside` it to two digits."""
    found = (rounding.places((r["upper"] - r["lower"]) / 2, r["estimate"]) for r in beside or [row])
    place = max((one for one in found if one is not None), default=None)
    names = [name for name in rounding.ALIKE if name in row]
    return {name: _signed(rounding.at_place(row[name], place)) for name in names}


def interval(row: pd.Series, *beside: pd.Series) -> str:
    """An estimate, with its interval on a second line. It is rounded like any rows `beside` it."""
    if np.isnan(row["estimate"]):
        return _NONE
    texts = rounded(row, *beside)
    if np.isnan(row["lower"]):
        return f"{texts['estimate']}\nno interval"
    return "{estimate}\n{lower} to {upper}".format(**texts)


def shift(row: pd.Series) -> str:
    """A row's δ, or the name of its policy."""
    return row["policy"] if np.isnan(row["delta"]) else delta_text(row["delta"], 3)


class MainResults:
    """The treatment, the outcome and its change at each δ: as a table, and in sentences."""

    def __init__(self, asked: Request, share: Effect, level: Effect, change: Effect) -> None:
        def rows(effect: Effect, unit: Unit | None, keys: list) -> dict[object, pd.Series]:
            table = in_unit(effect.summary(), unit)
            table = table[table["method"] == asked.method] if effect is not share else table
            return dict(zip(keys, (row for _, row in table.iterrows()), strict=True))

        self.asked, deltas = asked, asked.with_current(asked.shifts)
        self.share_unit = None if asked.is_dose else PERCENT
        self.shares = rows(share, self.share_unit, deltas)
        self.levels = rows(level, asked.level_unit, deltas)
        self.changes = rows(change, asked.change_unit, asked.shifts)

    def table(self) -> Table:
        asked, study = self.asked, self.asked.study
        rows = [
            [
                shift(level) + "\ncurrent practice" * (delta == 1),
                interval(self.shares[delta], self.shares[1]),
                interval(level, self.levels[1]),
                interval(self.changes[delta]) if delta in self.changes else "0",
            ]
            for delta, level in self.levels.items()
        ]
        treated = "periods treated" if asked.is_panel else "treated"
        treated = f"mean {study.label(study.treatment_name)}" if asked.is_dose else treated
        headings = [
            heading(treated, self.share_unit),
            heading(asked.outcome, asked.level_unit),
            heading("change from current practice", asked.change_unit),
        ]
        return Table(["δ", *headings], rows)

    def sentence(self, delta: float | Policy) -> dict[str, object]:
        """The figures of a sentence on one δ."""
        share, level = (
            rounded(own[delta], own[1])["estimate"] + (unit.suffix if unit else "")
            for own, unit in ((self.shares, self.share_unit), (self.levels, self.asked.level_unit))
        )
        found: dict[str, object] = {"share": share, "level": level, "shift": multiplier(delta)}
        if (change := self.changes.get(delta)) is None:
            return found
        return found | {
            **rounded(change),
            "unit": POINTS.suffix if self.asked.change_unit else "",
            "has_interval": not np.isnan(change["lower"]),
            "includes_zero": change["lower"] <= 0 <= change["upper"],
        }


def multiplier(delta: float | Policy) -> str:
    """The end of "with the odds multiplied by"."""
    if isinstance(delta, Policy):
        return f"the factors of the policy “{delta.name}”"
    return delta_text(delta, 3)


def from_frame(frame: pd.DataFrame) -> Table:
    """Table 1, with what stands in brackets on a second line."""
    rows = [
        [name, *(_signed(re.sub(r" \((.*)\)", r"\n(\1)", cell)) for cell in cells)]
        for name, *cells in frame.to_numpy().tolist()
    ]
    return Table(["", *frame.columns[1:]], rows)


def by_method(summary: pd.DataFrame, unit: Unit | None) -> Table:
    """An average effect, with a row for each δ and a column for each method."""
    shifts = (summary["method"] == summary["method"].iloc[0]).cumsum()
    rows = [[shift(own.iloc[0]), *_alike(own)] for _, own in in_unit(summary, unit).groupby(shifts)]
    return Table(["δ", *map(full_method_name, summary["method"].unique())], rows)


def by_horizon(summary: pd.DataFrame, time: str, unit: Unit | None) -> Table:
    """One method's average effect, with a row for each horizon and a column for each δ."""
    horizons = in_unit(summary, unit).groupby("horizon", sort=False, observed=True)
    groups = [own for _, own in horizons]
    rows = [[time_text(own["horizon"].iloc[0]), *_alike(own)] for own in groups]
    return Table([time, *(_at(row) for _, row in groups[0].iterrows())], rows)


def by_period(found: Diagnostics, time: str) -> Table:
    """The units that were followed, and the effective sample size at each δ, in some periods."""
    counts, weights = found.periods.set_index("period"), found.effective_sample
    shown = np.unique(np.linspace(0, len(counts) - 1, _MOST_PERIODS).round().astype(int))
    for name in counts.columns.difference(["units", "treated"]):
        counts[name] = counts[name].cumsum()
    sizes = weights["effective_units"].to_numpy().reshape(-1, len(counts)).T
    rows = [
        [time_text(counts.index[t]), *(f"{n:,.0f}" for n in (*counts.iloc[t], *sizes[t]))]
        for t in shown
    ]
    names = [name if name in ("units", "treated") else f"{name} so far" for name in counts]
    shifts = [f"ESS at {_at(row)}" for _, row in weights.iloc[:: len(counts)].iterrows()]
    return Table([time, *names, *shifts], rows)


def imputed(found: Diagnostics, label: Callable[[str], str]) -> Table:
    rows = [
        [
            label(row["variable"]),
            f"{row['missing']:,} ({percentage(row['share_missing'])})",
            *(number(mean, padded=True) for mean in row.filter(like="_mean")),
        ]
        for _, row in found.imputed.iterrows()
    ]
    return Table(["", "rows imputed", "mean observed", "mean imputed"], rows)


def checks(summary: pd.DataFrame, are_shares: pd.Series) -> Table:
    rows = []
    for (_, row), is_share in zip(summary.iterrows(), are_shares, strict=True):
        statistic = row["statistic"]
        if is_share:
            row = in_unit(row.to_frame().T, PERCENT).iloc[0]
            statistic = re.sub("^mean", "share", statistic) + " (%)"
        group = "" if row["group"] == "all" else f"\n{row['group']}"
        verdict = "fails" if row["flagged"] else "passes"
        rows.append(
            [
                f"{row['variable']}: {statistic}{group}",
                rounded(row)["observed"],
                interval(row),
                verdict,
            ]
        )
    return Table(["statistic", "observed", "simulated", "check"], rows)


def changes(table: pd.DataFrame) -> Table:
    """The outcome's rows of `ShiftedWorld.changes`."""
    rows = [
        [row["statistic"], rounded(row)["current"], rounded(row)["shifted"], interval(row)]
        for _, row in table[1:].iterrows()
    ]
    return Table(["", "current practice", "shifted", "change"], rows)


def variances(summary: pd.DataFrame, tests: pd.DataFrame, unit: Unit | None) -> Table:
    """A V-CIDE at one δ, in squared units, and its tests."""
    summary = in_unit(in_unit(summary, unit), unit)
    rows = [
        [full_method_name(name), text]
        for name, text in zip(summary["method"], _alike(summary), strict=True)
    ]
    found = tests.set_index("test")["p_value"]
    rows += [
        ["p-value, Wald test", p_value(found["wald"])],
        ["p-value, conservative test", p_value(found["conservative"])],
    ]
    return Table(["", "variance" + "\nsquared percentage points" * bool(unit)], rows)


def tipping_points(table: pd.DataFrame, unit: Unit | None) -> Table:
    rows = []
    for _, row in in_unit(table, unit, "gamma_estimate", "gamma_interval").iterrows():
        estimate, end = (number(row[f"gamma_{of}"], padded=True) for of in ("estimate", "interval"))
        end = "includes 0 already" if row["gamma_interval"] == 0 else end
        rows.append([shift(row), full_method_name(row["method"]), estimate, end])
    headings = "γ at which the change is 0", "γ at which its interval reaches 0"
    return Table(["δ", "method", *(heading(text, unit) for text in headings)], rows, labels=2)


def robustness(table: pd.DataFrame) -> Table:
    rows = [
        [shift(row), *(_NONE if np.isnan(v) else f"{v:.1%}" for v in row[["rv", "rv_interval"]])]
        for _, row in table.iterrows()
    ]
    return Table(["δ", "to take the change to 0", "to take its interval to 0"], rows)


def benchmarks(table: pd.DataFrame, label: Callable[[str], str], unit: Unit | None) -> Table:
    table = in_unit(table, unit, "gamma")
    place = rounding.places(table["gamma"].abs().max())
    rows = [
        [
            shift(row),
            group_label(row["covariate"], label),
            _NONE if np.isnan(row["gamma"]) else _signed(rounding.at_place(row["gamma"], place)),
            _NONE if np.isnan(row["share_of_tip"]) else _signed(f"{row['share_of_tip']:z.0%}"),
        ]
        for _, row in table.iterrows()
    ]
    headings = ["δ", "covariate left out", heading("γ", unit), "share of the tipping point"]
    return Table(headings, rows, labels=2)


def _alike(table: pd.DataFrame) -> list[str]:
    rows = [row for _, row in table.iterrows()]
    return [interval(row, *rows) for row in rows]


def _at(row: pd.Series) -> str:
    return shift(row) if np.isnan(row["delta"]) else f"δ = {shift(row)}"


def _signed(text: str) -> str:
    return re.sub(r"(?<!\d)-", "−", text)

"""Our tidy tables as text under plain headings, and cut to a length that can be read."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from ..interventions.shifts import delta_text
from ..typesetting import Ends, Table, Wording
from . import rounding
from .question import Unit, leading_method, method_name

_HEADINGS = {
    "delta": "δ",
    "reference": "versus δ",
    "reference_policy": "versus policy",
    "std_error": "SE",
    "ci_prob": "interval's level",
    "mean_dose": "mean dose",
    "nnt": "number needed to treat",
    "nnt_lower": "at least",
    "nnt_upper": "at most",
    "p_value": "p-value",
    "p_moved": "p, δ moves some more",
    "p_slope": "p, δ's effect varies",
    "p_given_stronger": "p, given stronger modifiers",
    "gamma": "γ",
    "gamma_estimate": "γ that takes it to the threshold",
    "gamma_interval": "γ that takes its interval there",
    "share_of_tip": "share of the tipping point",
    "rv": "robustness value",
    "rv_interval": "robustness value of the interval",
    "gap_in_std_errors": "gap, in SEs",
    "flagged": "fails",
}
_WITH_UNIT = (*rounding.ALIKE, "gamma", "gamma_estimate", "gamma_interval", "spread")
_MOST_DELTAS = 5  # Of a table that has many points too.


def as_table(
    frame: pd.DataFrame,
    unit: Unit | None = None,
    *,
    ci_prob: float = 0.95,
    headings: Mapping[str, str] | None = None,
    points: Collection[str] = (),
) -> Table:
    """A frame rounded to text. The columns of `points` are the user's, and keep their names."""
    text, ours = rounding.rounded(frame), [name for name in frame if name not in points]
    wordings = _wordings(text[ours], headings)
    suffix = "" if unit is None else f" ({unit.symbol})"
    if unit is not None:
        scaled = [name for name in ours if name in _WITH_UNIT]
        hundredfold = rounding.rounded(frame.assign(**{name: 100 * frame[name] for name in scaled}))
        for name in scaled:
            cells = dict(zip(text[name], hundredfold[name], strict=True))
            wordings[name] = Wording(wordings[name].heading + suffix, cells)
    if not {"lower", "upper"} <= set(ours):
        return Table.of(text, wordings)
    names = {"lower": f"{50 * (1 - ci_prob):.4g}%", "upper": f"{50 * (1 + ci_prob):.4g}%"}
    for name, percentile in names.items():
        wordings[percentile] = wordings.pop(name)._replace(heading=percentile + suffix)
    ends = Ends(names["lower"], names["upper"], f"{100 * ci_prob:.4g}% interval{suffix}")
    return Table.of(text.rename(columns=names), wordings, ends)


def with_headings(frame: pd.DataFrame) -> Table:
    """A frame that keeps its numbers, and is shown under plain headings."""
    return Table.of(frame, _wordings(frame, None))


def in_percent(frame: pd.DataFrame, are_shares: Collection[bool]) -> pd.DataFrame:
    """For rows in different units: shares as percentages, with that added to their `statistic`."""
    factors, marks = (np.where(np.array(are_shares), *pair) for pair in ((100, 1), (" (%)", "")))
    scaled = {name: frame[name] * factors for name in frame.columns.intersection(rounding.ALIKE)}
    return frame.assign(**scaled, statistic=frame["statistic"] + marks)


def abridged(table: Table, most: int) -> tuple[Table, str]:
    """At most that many rows, among which is any δ = 1, and a note on what is left out."""
    if len(table) <= most:
        return table, ""
    shown, only = table, ""
    if "method" in table and table["method"].nunique() > 1:
        method = leading_method(table["method"].unique().tolist())
        shown, only = table[table["method"] == method], f", all by the {method_name(method)} method"
    shown = _evenly(shown, most) if "delta" in shown else shown.head(most)
    return shown, f"These are {len(shown)} of {len(table):,} rows{only}. table() has them all."


def _wordings(frame: pd.DataFrame, headings: Mapping[str, str] | None) -> dict[str, Wording]:
    known = {**_HEADINGS, **(headings or {})}
    found = {name: Wording(known.get(name, name)) for name in frame}
    if "method" in frame:
        found["method"] = Wording("method", {one: method_name(one) for one in frame["method"]})
    for name in frame.columns.intersection(["nnt", "nnt_lower", "nnt_upper"]):
        cells = {one: "no limit" if one == "inf" else one for one in frame[name]}
        found[name] = found[name]._replace(cells=cells)
    if "flagged" in frame:
        found["flagged"] = Wording("check", {False: "passes", True: "fails"})
    return found


def _evenly(table: Table, most: int) -> Table:
    """Evenly spaced values of δ, and evenly spaced rows of each."""
    deltas = table["delta"].unique()
    size = max(most * len(deltas) // len(table), _MOST_DELTAS)
    kept = _spaced(len(deltas), size)
    if len(current := np.flatnonzero(deltas == delta_text(1))):
        kept[abs(kept - current[0]).argmin()] = current[0]
    places = [np.flatnonzero(table["delta"] == delta) for delta in deltas[kept]]
    rows = np.concatenate([own[_spaced(len(own), most // len(kept))] for own in places])
    return table.iloc[np.sort(rows)]


def _spaced(size: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))

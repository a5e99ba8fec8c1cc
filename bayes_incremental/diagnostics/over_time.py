"""The diagnostics that only a study over time has: who was followed, and the weights."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..data.messages import count
from ..designs.fitted_design import FittedDesign
from ..designs.longitudinal import panel_checks
from ..designs.longitudinal.panel_fit import PanelFit
from ..effects import tables
from ..interventions.shifts import CURRENT_PRACTICE, Shift
from ..notices import Code, Notice, info, verdict


def periods(design: FittedDesign) -> pd.DataFrame:
    """Who started each period, and what became of them. Empty at one time point."""
    if not isinstance(design, PanelFit):
        return pd.DataFrame()
    panel, rows = design.panel, []
    for t, now in enumerate(panel.periods[: design.horizon + 1]):
        row = {"units": len(now.units), "treated": int(now.treatment.sum())}
        if panel.survival:
            row["events"] = int(np.nansum(now.outcome))
        if panel.competing_name is not None:
            row["competing"] = int(now.ended.sum()) - row["events"]
        kept = now.measured if t == design.horizon else now.ended | now.stays
        rows.append(row | {"lost": int((~kept).sum())})
    return pd.DataFrame(rows, panel.times[: len(rows)].rename("period")).reset_index()


def effective_sample(design: FittedDesign, shifts: Sequence[Shift]) -> pd.DataFrame:
    """The weights at the end of each period, for each δ. Empty at one time point."""
    if not isinstance(design, PanelFit):
        return pd.DataFrame()
    unshifted = list(panel_checks.balances(design.recursion, CURRENT_PRACTICE))
    rows = [
        balance._asdict() | {"collapsed": balance.has_collapsed(base)}
        for shift in shifts
        for balance, base in zip(
            panel_checks.balances(design.recursion, shift), unshifted, strict=True
        )
    ]
    times = pd.DataFrame({"period": design.panel.times[: len(unshifted)]})
    return tables.crossed(tables.shift_keys(shifts), times).join(pd.DataFrame(rows))


def checks(periods: pd.DataFrame, weights: pd.DataFrame) -> Iterator[tuple[str, Notice]]:
    """Rows of the diagnostics' summary, from the two tables above."""
    if periods.empty:
        return
    units, lost = periods["units"].iloc[0], periods["lost"].sum()
    if lost:
        finding = f"{count(lost, 'unit')} of {units:,} were lost on the way, and that is modelled."
        advice = "This assumes that nothing unrecorded bears on both the loss and the outcome."
        yield "dropout", info(Code.DROPOUT, finding, advice)
    last = weights[weights["period"] == weights["period"].iloc[-1]]
    worst = last.sort_values(["collapsed", "effective_units"], ascending=[False, True]).iloc[0]
    yield (
        "weights",
        verdict(
            Code.COLLAPSED_WEIGHTS,
            worst["collapsed"],
            f"By the last period the {units:,} units are worth {worst['effective_units']:.0f} at "
            f"{tables.shift_label(worst)}, with a mean weight of {worst['mean_weight']:.2g} where "
            "it should be 1.",
            "The weights have collapsed, so every method extrapolates. Ask for a δ nearer 1, or "
            "fit an earlier horizon if the outcome was measured then: effective_sample shows how "
            "far the data reach.",
        ),
    )

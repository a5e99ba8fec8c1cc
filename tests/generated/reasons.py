"""Every way in which a table may lack a finite number. Any other such cell is a fault.

A reason names the tables and the columns that it accounts for, and picks the rows. Unless the cell
is empty by definition, the result must also say so, in words that match the reason's own.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_incremental.data.time_words import time_text
from bayes_incremental.effects.tables import shift_label

INTERVAL = ("std_error", "lower", "upper", "band_lower", "band_upper")
INTERVAL += ("nnt_lower", "nnt_upper", "probability", "bias_in_std_errors")
ESTIMATE = ("estimate", "nnt", *INTERVAL)
TEST = ("statistic", "p_value")
SENSITIVITY = ("gamma", "share_of_tip", "gamma_estimate", "gamma_interval", "rv", "rv_interval")
SHIFT = "((?:δ|the policy) .*)"
ONE_UNIT = "There is no interval for"
EFFECT = r"Effect\.(summary|probability_above|remaining_bias)"


class Reason(NamedTuple):
    tables: str  # A pattern for kinds of table, such as "Effect.summary".
    columns: tuple
    rows: object  # Gives a mask, from the rows that still lack a number and the note's match.
    says: str = "^$"  # A pattern for a note or a warning. The default needs none.


def everywhere(rows, said):
    return True


def where(condition):
    def holds(rows, said):
        try:
            return rows.eval(condition, engine="python")
        except pd.errors.UndefinedVariableError:
            return False

    return holds


def at_most(*apart_from, estimated_first=False):
    """The rows of as many answers as the note counts. An answer's rows differ in these columns.

    A note on intervals alone takes the `estimated_first`, as the others need a second reason.
    """

    def counted(rows, said):
        about = rows.loc[:, : "method" if "method" in rows else "bias"].iloc[:, :-1]
        about = about.drop(columns=list(apart_from), errors="ignore")
        horizon = about["horizon"] if "horizon" in about else pd.Series(0, about.index)
        answers = about.groupby(list(about), dropna=False, observed=True)
        number = answers.ngroup() - len(rows) * answers.transform("size")  # The emptiest first.
        if estimated_first and "estimate" in rows:
            has_estimate = rows["estimate"].notna().groupby(answers.ngroup()).transform("any")
            number -= (len(rows) + 1) ** 2 * has_estimate
        is_within = number.groupby(horizon).rank("dense") <= int(said[1].replace(",", ""))
        # A note for several horizons gives the count of the one that it opens with.
        return is_within | ~_horizons(rows, said.string.partition(": ")[0])

    return counted


def as_many_as_said(rows, said):
    return len(rows) == int(said[1].replace(",", ""))


def of_the_shift(rows, said):
    return rows.apply(lambda row: shift_label(row) == said[1], axis=1)


def of_untested_covariate(rows, said):
    return rows.covariate.map(lambda name: repr(name) in said[1])


BY_DEFINITION = [
    Reason(".*", ("delta",), where("policy.notna()")),
    Reason(EFFECT, ("x", "sex", "idle", "l", "first_l"), everywhere),  # A unit's blank covariate.
    Reason(EFFECT, ("nnt",), where("estimate == 0")),
    Reason(EFFECT, ("nnt_upper",), where("lower <= 0 <= upper")),
    Reason(EFFECT, ("nnt_lower",), where("lower == 0 == upper")),
    Reason("Importance.summary", ("p_given_stronger",), where("index == 0 or ~(p_value < 0.05)")),
    Reason("UnitEffects.summary", ("lower", "upper"), where("method == 'cross_fitted'")),
    Reason("Sensitivity.*", SENSITIVITY, where("delta == reference")),
    Reason("Diagnostics.influential_rows", ("outcome",), everywhere),  # A unit that was lost.
    Reason("Diagnostics.calibration", ("std_error",), where("rows == 1")),
    Reason("Diagnostics.imputed", ("observed_mean", "imputed_mean"), everywhere),  # Not numbers.
    Reason("Diagnostics.loss", ("explained",), where("constant_loss == 0")),
]

STATED = [
    Reason(EFFECT, ESTIMATE, of_the_shift, f"At {SHIFT} no one is moved"),
    Reason("Sensitivity.*", SENSITIVITY, of_the_shift, f"At {SHIFT} no one is moved"),
    Reason("Sensitivity.*", ("rv", "rv_interval"), of_the_shift, f"At {SHIFT} there is no robust"),
    Reason("Sensitivity.*", (*INTERVAL, "gamma_interval", "rv_interval"), everywhere, ONE_UNIT),
    Reason("Effect.test", TEST, where("test == 'conservative'"), ONE_UNIT),
    Reason(
        EFFECT, INTERVAL, where("method == 'doubly_robust'"), "robust estimates have no interval"
    ),
    Reason(
        EFFECT,
        INTERVAL,
        at_most("delta", "policy", "mean_dose", estimated_first=True),
        rf"{ONE_UNIT} ([\d,]+)",
    ),
    # These come first, or the rows that they explain would use up the counts below.
    Reason(EFFECT, INTERVAL, where("versus.notna()"), "The reference point has no interval"),
    Reason(EFFECT, ESTIMATE, where("versus.notna()"), "The reference point has no estimate"),
    Reason(EFFECT, ESTIMATE, at_most(), r"In ([\d,]+) of .* cannot be told from zero"),
    Reason(EFFECT, ESTIMATE, at_most(), r"In ([\d,]+) of .* at least one imputation has no"),
    Reason("Effect.test", TEST, as_many_as_said, r"There is no p-value for ([\d,]+) test"),
    Reason("Effect.test", TEST, where("test == 'wald'"), "The Wald test has no p-value"),
    Reason("Effect.coefficients", INTERVAL, everywhere, ONE_UNIT),
    Reason(
        "Importance.summary",
        ("spread", "p_value", "p_moved", "p_slope", "p_unadjusted"),
        of_untested_covariate,
        r"There is no test for (.*) by the .*doubly robust",
    ),
    Reason(
        "UnitEffects.rows",
        ("estimate", "std_error", "probability_above", "cross_fitted"),
        where("cross_fitted.isna()"),
        "The denominator is zero in",
    ),
    Reason(
        "UnitEffects.rows",
        ("estimate", "std_error", "probability_above"),
        as_many_as_said,
        r"The posterior has no estimate for ([\d,]+)",
    ),
]


def unexplained(kind, table, notes):
    """A mask of the numbers that are lacking for no reason, cut to their rows and columns."""
    table = table.reset_index(drop=True)
    lacking = ~np.isfinite(table.select_dtypes(float))
    for reason in [*BY_DEFINITION, *STATED]:
        if not (re.fullmatch(reason.tables, kind) and lacking.to_numpy().any()):
            continue
        columns = [name for name in reason.columns if name in lacking]
        for said in filter(None, (re.search(reason.says, note) for note in ["", *notes])):
            if len(rows := table[lacking[columns].to_numpy().any(axis=1)]):
                is_meant = _horizons(rows, said.string) & reason.rows(rows, said)
                lacking.loc[rows.index[is_meant], columns] = False
    return lacking.loc[lacking.any(axis=1), lacking.any()]


def _horizons(rows, note):
    """The rows that a note speaks of. If it holds at only some horizons, it names them."""
    if "horizon" not in rows or not note.startswith("At horizon"):
        return np.ones(len(rows), bool)
    named = f"{note.partition(': ')[0]} {note.rpartition('. ')[2]}"
    labels = rows.horizon.astype(object).map(time_text)
    return np.array([bool(re.search(rf" {re.escape(one)}(?!\w|\.\d)", named)) for one in labels])

"""The diagnostics of imputation: what was imputed, and how much the answers depend on it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.matrices import stacked
from ..data.messages import count, joined, percentage
from ..effects import tables
from ..effects.question import Answer, leading_method
from ..imputation import rubin
from ..imputation.imputations import Imputations, as_table
from ..imputation.pooling import LARGE_ERROR, MORE_IMPUTATIONS
from ..notices import Code, Notice, verdict

_MOST_NAMED = 5


class ImputedValues(NamedTuple):
    """One variable's values. `imputed` has those of one imputation after another."""

    name: str
    label: str
    observed: pd.Series
    imputed: pd.Series
    imputations: int

    @property
    def missing(self) -> int:
        return len(self.imputed) // self.imputations

    @property
    def share(self) -> float:
        return self.missing / (self.missing + len(self.observed))


def values(imputations: Imputations) -> list[ImputedValues]:
    """For each variable that has imputed values."""
    if imputations.missing.empty:
        return []
    study, found = imputations.first.observations, []
    completed = [as_table(design.observations) for design in imputations.designs]
    for name, missing in imputations.missing.items():
        observed = completed[0].loc[~missing, [name]].dropna()
        imputed = stacked([table.loc[missing, [name]] for table in completed])
        observed, imputed = (study.encoder.decode(frame)[name] for frame in (observed, imputed))
        found.append(ImputedValues(name, study.label(name), observed, imputed, len(completed)))
    return found


def table(variables: Sequence[ImputedValues]) -> pd.DataFrame:
    """Only numbers have means."""
    rows = [
        (one.name, one.missing, one.share, _mean(one.observed), _mean(one.imputed))
        for one in variables
    ]
    columns = ["variable", "missing", "share_missing", "observed_mean", "imputed_mean"]
    return pd.DataFrame(rows, columns=columns)


def information(answers: Sequence[Answer]) -> pd.DataFrame:
    """From each imputation's answer. Empty if there is only one."""
    if len(answers) == 1:
        return pd.DataFrame()
    about, parts = tables.keys(answers[0], answers[0].points), []
    for method in answers[0].results:
        found = rubin.information([one.results[method] for one in answers])
        error = np.sqrt(found.share_between / len(answers))
        columns = {"fraction_missing": found.fraction_missing, "mc_error": error}
        figures = {name: own.ravel() for name, own in columns.items()}
        parts.append(about.assign(method=method, imputations=len(answers), **figures))
    return tables.interleave(parts)


def finding(
    variables: pd.DataFrame, information: pd.DataFrame, label: Callable[[str], str]
) -> Notice:
    """The row of the summary, from the two tables above."""
    named = variables.nlargest(_MOST_NAMED, "share_missing")
    shares = [
        f"{label(row.variable)} ({percentage(row.share_missing)})" for row in named.itertuples()
    ]
    if more := len(variables) - len(named):
        shares.append(count(more, "other variable"))
    leading = information[information["method"] == leading_method(list(information["method"]))]
    error = information["mc_error"].max()
    return verdict(
        Code.FEW_IMPUTATIONS,
        error > LARGE_ERROR,
        f"There are {information['imputations'].iloc[0]} imputations of the missing values in "
        f"{joined(shares) or 'no variable'}. They account for up to "
        f"{leading['fraction_missing'].max():.0%} of an average effect's variance, which is its "
        "fraction of missing information. Other imputations would move the estimates by about "
        f"{error:.2f} standard errors.",
        MORE_IMPUTATIONS,
    )


def _mean(column: pd.Series) -> float:
    return float(column.mean()) if column.dtype.kind == "f" else np.nan

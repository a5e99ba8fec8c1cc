"""Row-level values, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from .. import estimands
from ..errors import DataError
from ..nuisance.fitted import Nuisances
from .question import checked_deltas, checked_number

_ESTIMANDS = ("cie", "cice", "cide", "treated_share")


def nuisance_table(nuisances: Nuisances) -> pd.DataFrame:
    row = nuisances.study.positions
    parts = [
        pd.DataFrame({"repeat": repeat, "row": row, "fold": split.fold, **split.mean._asdict()})
        for repeat, split in enumerate(nuisances.cross_fitted)
    ]
    return pd.concat(parts, ignore_index=True)


def influence_table(
    nuisances: Nuisances, estimand: str, delta: Any, reference: float | None
) -> pd.DataFrame:
    if estimand not in _ESTIMANDS:
        raise DataError(f"estimand is {estimand!r}. Choose one of {list(_ESTIMANDS)}.")
    if estimand == "cice":
        given = checked_number(1.0 if reference is None else reference, "reference")
        (reference,) = checked_deltas(given, "reference")
    elif reference is not None:
        raise DataError(f"The {estimand} has no reference. Leave it out, or ask for 'cice'.")
    study, formulas = nuisances.study, estimands.named(estimand, reference)
    means = [split.mean for split in nuisances.cross_fitted]
    parts = []
    for value in checked_deltas(delta):
        plug_in = [formulas.plug_in(mean, value) for mean in means]
        influence = [formulas.influence(m, study.treatment, study.outcome, value) for m in means]
        columns = {"plug_in": np.mean(plug_in, axis=0), "influence": np.mean(influence, axis=0)}
        parts.append(pd.DataFrame({"delta": value, "row": study.positions, **columns}))
    return pd.concat(parts, ignore_index=True)

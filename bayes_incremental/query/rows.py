"""Row-level values, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from .. import estimands
from ..nuisance.fitted import Nuisances
from .question import checked_deltas, checked_reference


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
    reference = checked_reference(estimand, reference)
    study, formulas = nuisances.study, estimands.named(estimand, reference)
    means = [split.mean for split in nuisances.cross_fitted]
    parts = []
    for value in checked_deltas(delta):
        plug_in = [formulas.plug_in(mean, value) for mean in means]
        influence = [formulas.influence(m, study.treatment, study.outcome, value) for m in means]
        columns = {"plug_in": np.mean(plug_in, axis=0), "influence": np.mean(influence, axis=0)}
        parts.append(pd.DataFrame({"delta": value, "row": study.positions, **columns}))
    return pd.concat(parts, ignore_index=True)

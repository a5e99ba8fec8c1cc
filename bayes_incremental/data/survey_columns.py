"""The columns that say how the rows were sampled."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..errors import DataError
from ..sampling import Sampling
from .columns import as_floats
from .messages import first, where
from .roles import code_labels
from .values import uncategorised

# The arguments of a model that name such a column, with what it gives each row.
ARGUMENTS = {"cluster": "cluster", "weights": "weight"}


def label_columns(names: Mapping[str, str | None], covariates: Sequence[str]) -> list[str]:
    """Those among the named columns whose values serve only to tell groups of rows apart."""
    groups = (names.get(argument) for argument in ARGUMENTS if argument != "weights")
    return [name for name in groups if name is not None and name not in covariates]


def read_sampling(
    names: Mapping[str, str], columns: Mapping[str, pd.Series], rows: int
) -> Sampling:
    """From the `columns` that some of the `ARGUMENTS` have named."""
    given = {argument: columns[name] for argument, name in names.items()}
    weights = _weights(given["weights"]) if "weights" in given else np.ones(rows)
    clusters = _clusters(given["cluster"]) if "cluster" in given else None
    return Sampling(weights, clusters, dict(names))


def _weights(column: pd.Series) -> np.ndarray:
    """Weights with a mean of 1."""
    weights = as_floats(column, "holds the weights")
    _refuse_missing(
        weights, "weight", "Give each row its weight, which is 0 if it is outside the population."
    )
    if (negative := weights < 0).any():
        raise DataError(
            f"Column {column.name!r} has a negative weight: {first(weights, negative)}. "
            "Weights must be zero or more."
        )
    if not weights.any():
        raise DataError(f"Every weight in column {column.name!r} is zero. Pass positive weights.")
    scaled = weights.to_numpy() / weights.max()  # The mean of huge weights would overflow.
    return scaled / scaled.mean()


def _clusters(column: pd.Series) -> np.ndarray:
    """Codes 0, 1, ... in the order of the sorted labels."""
    column = uncategorised(column)
    _refuse_missing(
        column, "cluster", "Give each row its cluster, or a label of its own if it is in none."
    )
    codes, labels = code_labels(column)
    if len(labels) < 2:
        raise DataError(
            f"Column {column.name!r} puts every row in one cluster, which leaves no way to "
            "measure uncertainty between clusters. If the question is about this cluster alone, "
            "leave `cluster` out."
        )
    return codes


def _refuse_missing(column: pd.Series, what: str, remedy: str) -> None:
    if (missing := column.isna()).any():
        raise DataError(
            f"Column {column.name!r} gives no {what} for {where(column, missing)}. {remedy}"
        )

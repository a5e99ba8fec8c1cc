"""Nuisance values that are known, or were estimated elsewhere."""

from typing import Any

import numpy as np

from ..data import Study
from ..errors import DataError


class Given:
    """Values to use as they are: `Given(pi)` for the propensity, `Given(mu0, mu1)` for the outcome.

    Each array is shaped (row,) or (chain, draw, row), in the order of the data's rows. The doubly
    robust method uses the mean of the draws. It is valid if the values are known, or were fitted
    without the row that they describe.

    Examples
    --------
    >>> import bayes_incremental as bi
    >>> bi.Given([0.2, 0.5, 1.0])
    Given(<3 rows>)
    """

    def __init__(self, *values: Any) -> None:
        try:
            self.values = tuple(np.array(value, float) for value in values)
        except (TypeError, ValueError) as error:
            raise DataError(f"Given takes arrays of numbers: {error}.") from None
        shapes = {value.shape for value in self.values}
        if len(values) not in (1, 2) or len(shapes) != 1 or self.values[0].ndim not in (1, 3):
            raise DataError(
                f"Given has arrays of shapes {[value.shape for value in self.values]}. Pass pi, or "
                "mu0 and mu1 of one shape: (row,) or (chain, draw, row)."
            )

    def __repr__(self) -> str:
        return f"Given(<{self.values[0].shape[-1]} rows>)"

    def for_study(self, study: Study, *, is_propensity: bool) -> list[np.ndarray]:
        """The checked arrays for the rows that the study kept, shaped (chain, draw, row)."""
        role, call = ("propensity", "pi") if is_propensity else ("outcome", "mu0, mu1")
        if len(self.values) != (1 if is_propensity else 2):
            raise DataError(f"{role}_model has {len(self.values)} arrays. Use Given({call}).")
        rows = self.values[0].shape[-1]
        if rows not in (len(study), len(study) + study.dropped):
            raise DataError(
                f"{role}_model gives values for {rows} rows, and the data have "
                f"{len(study) + study.dropped}. Give one value for each row, in the same order."
            )
        kept = slice(None) if rows == len(study) else study.positions
        arrays = [np.array(value[..., kept], ndmin=3, copy=None) for value in self.values]
        if not all(np.isfinite(array).all() for array in arrays):
            raise DataError(f"{role}_model has missing or infinite values. Give finite ones.")
        if is_propensity and not ((arrays[0] >= 0) & (arrays[0] <= 1)).all():
            raise DataError(
                "propensity_model has values outside 0 to 1. Give probabilities, not log odds."
            )
        return arrays

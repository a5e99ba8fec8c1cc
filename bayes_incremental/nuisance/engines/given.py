"""Nuisance values that are known, or were estimated elsewhere."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import DataError


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """Which values are asked of `Given`.

    Attributes
    ----------
    argument
        The name of the argument that held the values.
    outputs
        The name of each array.
    is_probability
        Whether the values are probabilities.
    positions, all_rows
        Where the rows in use stood in the user's frame, and its length.
    """

    argument: str
    outputs: tuple[str, ...]
    is_probability: bool
    positions: np.ndarray
    all_rows: int


class Given:
    """Values to use as they are: `Given(pi)` for the propensity, `Given(mu0, mu1)` for the outcome.

    For dropout, pass each row's probability of being observed: one array, or one for each arm.

    The doubly robust method uses the mean of any draws. It is valid if the values are known, or
    were fitted without the row that they describe.

    Parameters
    ----------
    values
        One array or two, each shaped (row,) or (chain, draw, row), in the order of the data's rows.

    Examples
    --------
    >>> bi.Given([0.2, 0.5, 1.0])
    Given(<3 rows>)
    """

    # Whoever made the values has allowed for these, or chosen not to.
    uses_weights = uses_clusters = True

    def __init__(self, *values: ArrayLike) -> None:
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
        return f"Given(<{self.given_rows} rows>)"

    @property
    def given_shape(self) -> tuple[int, ...]:
        """Chains, and draws in each: (1, 1) for one value a row."""
        return self.values[0].shape[:-1] or (1, 1)

    @property
    def given_rows(self) -> int:
        return self.values[0].shape[-1]

    def memory_needed(self, *, rows: int, columns: int, draws: int, threads: int) -> int:
        return 0

    def given_values(self, wanted: Wanted) -> list[np.ndarray]:
        """The checked arrays for the rows in use, shaped (chain, draw, row)."""
        argument, rows = wanted.argument, self.given_rows
        # A probability is used only in the row's own arm, so one array can serve for both.
        is_shared = wanted.is_probability and len(self.values) == 1
        values = self.values * len(wanted.outputs) if is_shared else self.values
        if len(values) != len(wanted.outputs):
            call = f"Given({', '.join(wanted.outputs)})"
            raise DataError(f"{argument} has {len(self.values)} arrays. Use {call}.")
        if rows not in (len(wanted.positions), wanted.all_rows):
            raise DataError(
                f"{argument} gives values for {rows} rows, and the data have {wanted.all_rows}. "
                "Give one value for each row, in the same order."
            )
        kept = slice(None) if rows == len(wanted.positions) else wanted.positions
        arrays = [np.array(value[..., kept], ndmin=3, copy=None) for value in values]
        if not all(np.isfinite(array).all() for array in arrays):
            raise DataError(f"{argument} has missing or infinite values. Give finite ones.")
        if wanted.is_probability and not all(a.min() >= 0 and a.max() <= 1 for a in arrays):
            raise DataError(
                f"{argument} has values outside 0 to 1. Give probabilities, not log odds."
            )
        return arrays

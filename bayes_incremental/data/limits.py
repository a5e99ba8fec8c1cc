"""The largest problems we accept, so that a hopeless one fails at once and not after an hour."""

from ..errors import DataError
from ..runtime.cgroups import available_memory

MAX_ROWS = 20_000_000
MAX_COLUMNS = 10_000
MAX_LEVELS = 10_000
MAX_QUERY_VALUES = 20_000_000

TAKE_A_SAMPLE = "Analyse a random sample, of whole units or clusters if the rows have any."


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many rows or columns."""
    if rows > MAX_ROWS:
        raise DataError(
            f"The data have {rows:,} rows, and the limit is {MAX_ROWS:,}. {TAKE_A_SAMPLE}"
        )
    if columns > MAX_COLUMNS:
        raise DataError(
            f"{columns:,} columns are asked for, and the limit is {MAX_COLUMNS:,}. Name only "
            "those that the analysis needs, which include every confounder."
        )


def check_levels(name: str, levels: int) -> None:
    """Refuse a category with too many levels."""
    if levels > MAX_LEVELS:
        raise DataError(
            f"Column {name!r} has {levels:,} levels, and the limit is {MAX_LEVELS:,}. "
            "If it only names the rows, leave it out of the covariates. If it is a confounder, "
            "merge only levels that are alike, as no model can adjust for what merging hides."
        )


def check_query(n_values: int) -> None:
    """Refuse a query for too many effects: the number of δ times the number of points."""
    if n_values > MAX_QUERY_VALUES:
        raise DataError(
            f"The query asks for {n_values:,} values, and the limit is {MAX_QUERY_VALUES:,}. "
            "Ask for fewer deltas or fewer points at a time."
        )


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that plainly cannot fit. `what` starts a sentence; `remedy` is a whole one."""
    free = available_memory()
    if n_bytes > free:
        raise DataError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free. {remedy}"
        )

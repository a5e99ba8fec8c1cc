"""Data files as frames."""

from collections.abc import Sequence
from os import PathLike

import pandas as pd


def read_data(path: str | PathLike[str], *, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read a CSV file."""
    return pd.read_csv(path, usecols=columns)

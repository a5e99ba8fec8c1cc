"""Stata, SPSS and SAS files."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..durations import from_seconds
from ..frames import as_frame
from .codes import without_cut_codes
from .options import Options
from .source import Source, reading
from .typed import check_request, finished

_FAMILY = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_ELAPSED = re.compile(r"([DM]?TIME|TIMEAMPM|HHMM|HOUR|MMSS|NLTIM(E|AP)|(E|B|IS)8601TM)[\d.]*", re.I)
# These show the time of day, whether of a duration or of a full date and time.
_CLOCK = re.compile(r"TOD[\d.]*|%-?t[cC]([Hh]{1,2}|MM|mm|SS|ss|\.s+|[aApP]\.?[mM]\.?|[:_.])+")
_YEAR = 365 * 86_400


def read_statistical(source: Source, options: Options, kind: str) -> pd.DataFrame:
    """Read a Stata, SPSS or SAS file. Values that it declares missing are missing."""
    if kind == "xport" and source.size % 80:
        # The format has no count of rows, so its reader would return those that are left.
        raise DataError("The file is cut short: it ends within a record. Export it again.")
    read = partial(_read, source, kind, options.encoding)
    _, about = read(metadataonly=True)
    check_request(about.column_names, about.number_rows or 0, options)
    usecols = options.columns and list(options.columns)
    frame, about = read(usecols=usecols, dates_as_pandas_datetime=True)
    seconds = _seconds(read, about.original_variable_types, 1000 if kind == "dta" else 1)
    columns = {}
    for name, column in as_frame(frame, options.columns).items():
        column = seconds.get(name, column)
        if name not in seconds and column.dtype.kind == "f":
            if about.readstat_variable_types[name] == "float":
                column = column.astype(np.float32)
            elif _FAMILY[kind] == "SAS" and 0 < (width := about.variable_storage_width[name]) < 8:
                column = without_cut_codes(column, options.missing, width)
        ordered = about.variable_measure.get(name) == "ordinal"
        column = finished(column, options, about.variable_value_labels.get(name), ordered)
        columns[name] = _durations(column, options) if name in seconds else column
    return pd.DataFrame(columns, copy=False)


def _read(
    source: Source, kind: str, encoding: str | None, **arguments: Any
) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    if encoding and kind != "por":
        arguments["encoding"] = encoding
    # The library is far quicker with a path than through a Python stream.
    file = source.open() if isinstance(source.content, bytes) else str(source.content)
    with reading(f"a {_FAMILY[kind]} file"):
        return getattr(pyreadstat, f"read_{kind}")(file, **arguments)


def _seconds(
    read: Callable[..., tuple[pd.DataFrame, Any]], formats: dict[str, str | None], ticks: int
) -> dict[str, pd.Series]:
    """The columns of durations, read again as stored: the library would drop their whole days."""
    clocks = [name for name, shown in formats.items() if _CLOCK.fullmatch(shown or "")]
    elapsed = [name for name, shown in formats.items() if _ELAPSED.fullmatch(shown or "")]
    if not (clocks or elapsed):
        return {}
    stored, _ = read(usecols=clocks + elapsed, disable_datetime_conversion=True)
    seconds = {name: column.astype(float) / ticks for name, column in stored.items()}
    return {n: s for n, s in seconds.items() if n in elapsed or not (s.abs() > _YEAR).any()}


def _durations(seconds: pd.Series, options: Options) -> pd.Series:
    if not pd.api.types.is_float_dtype(np.asarray(seconds)):  # Its values all had labels.
        return seconds
    return finished(from_seconds(seconds), options)

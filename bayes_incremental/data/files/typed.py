"""Formats that store each column's type: Parquet, Stata, SPSS and SAS."""

from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import DataError, warn
from ..frames import as_frame
from ..limits import check_memory, check_shape
from ..messages import listing, require_columns
from ..text import as_text, without
from ..values import is_text, label
from .cells import without_numbers
from .damage import reading
from .options import Options

_FAMILY = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}


def read_parquet(file: Path, options: Options) -> pd.DataFrame:
    """Read a Parquet file. A saved index that has a name becomes a column."""
    import pyarrow.parquet

    with reading("Parquet"), pyarrow.parquet.ParquetFile(file) as source:
        _check_request(source.schema_arrow.names, source.metadata.num_rows, options)
        frame = source.read(options.columns and list(options.columns)).to_pandas()
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    return _apply_options(as_frame(frame, options.columns), options)


def read_statistical(file: Path, options: Options, kind: str) -> pd.DataFrame:
    """Read a Stata, SPSS or SAS file. Values that it declares missing are missing."""
    import pyreadstat

    if kind == "xport" and file.stat().st_size % 80:
        # The format has no count of rows, so its reader would return those that are left.
        raise DataError("The file is cut short: it ends within a record. Export it again.")
    read = getattr(pyreadstat, f"read_{kind}")
    encoding = {"encoding": options.encoding} if options.encoding and kind != "por" else {}
    with reading(f"a {_FAMILY[kind]} file"):
        _, about = read(str(file), metadataonly=True, **encoding)
        _check_request(about.column_names, about.number_rows or 0, options)
        frame, about = read(
            str(file),
            usecols=options.columns and list(options.columns),
            dates_as_pandas_datetime=True,
            **encoding,
        )
    frame = as_frame(frame, options.columns)
    for name, labels in about.variable_value_labels.items() if options.labels else ():
        if name in frame:
            ordered = about.variable_measure.get(name) == "ordinal"
            frame[name] = _labelled(_without_missing(frame[name], options), labels, ordered)
    return _apply_options(frame, options)


def _check_request(names: list[str], rows: int, options: Options) -> None:
    require_columns([*(options.columns or ()), *options.categorical], names, "the file")
    columns = len(options.columns or names)
    check_shape(rows, columns)
    check_memory(8 * rows * columns, "Reading it", "Name the `columns` that you need.")


def _labelled(column: pd.Series, labels: dict[Any, str], ordered: bool) -> pd.Series:
    codes = sorted(column.dropna().unique())
    found = {code: labels[code] for code in codes if code in labels}
    if codes and len(found) == len(codes):
        if len(set(found.values())) < len(found):  # Codes that share a label stay apart.
            found = {code: f"{text} ({label(code)})" for code, text in found.items()}
        return column.map(found).astype(pd.CategoricalDtype(list(found.values()), ordered))
    if found and not is_text(column):
        pairs = [f"{label(code)} = {text}" for code, text in found.items()]
        warn(
            f"Column {column.name!r} has labels for only some of its values ({listing(pairs)}), "
            "so all were kept as numbers. List in `missing` any that stand for no answer, or "
            "pass labels=False to confirm."
        )
    return column


def _apply_options(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    columns = {name: _without_missing(column, options) for name, column in frame.items()}
    for name in columns.keys() & options.categorical:
        columns[name] = columns[name].astype("category")
    return pd.DataFrame(columns, copy=False)


def _without_missing(column: pd.Series, options: Options) -> pd.Series:
    if is_text(column):  # These formats pad text with spaces, and store a missing one as blank.
        return without(as_text(column), options.missing)
    if column.dtype == "category":
        levels = column.cat.categories
        return column.cat.remove_categories(
            [level for level in levels if label(level).lower() in options.missing]
        )
    return without_numbers(column, options.missing)

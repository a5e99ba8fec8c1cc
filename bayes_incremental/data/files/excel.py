"""Excel workbooks. Cells pass through text, so that sheets and CSV files follow the same rules."""

import math
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import DataError, warn
from ..messages import SHEET_ROW, listing, where
from .cells import convert
from .damage import reading
from .layout import SAMPLE_ROWS, Record, has_content, tabulate
from .options import Options

_ERROR = "#ERROR!"  # pandas does not say which error a cell holds.


def read_excel(file: Path, options: Options) -> pd.DataFrame:
    """Read the one sheet that holds the data."""
    with reading("an Excel workbook"), warnings.catch_warnings(), file.open("rb") as stream:
        # It warns of styles and extensions that it skips, and we need none of them.
        warnings.filterwarnings("ignore", module="openpyxl")
        with pd.ExcelFile(stream) as book:
            records = _records(book, _choose_sheet(book, options), options)
    table = tabulate(iter(records), options, SHEET_ROW)
    errors = table == _ERROR
    for name in table.columns[errors.any()]:
        warn(
            f"Column {name!r} of {file.name} has an error such as #N/A or #DIV/0! in "
            f"{where(table[name], errors[name])}. It was read as missing."
        )
    # No column is evidence for another: a true number is written here with a point.
    return convert(table.mask(errors), options, None, doubtful=",")


def _choose_sheet(book: pd.ExcelFile, options: Options) -> str:
    names, sheet = book.sheet_names, options.sheet
    if sheet is not None:
        numbered = {str(i + 1): name for i, name in enumerate(names)}
        if str(sheet) in names:
            return str(sheet)
        if str(sheet) in numbered:
            return numbered[str(sheet)]
        raise DataError(f"There is no sheet {sheet!r}. Choose from {listing(names, 20)}.")
    if len(names) == 1:
        return names[0]
    samples = {name: _records(book, name, options, SAMPLE_ROWS) for name in names}
    tables = [name for name in names if _is_table(samples[name])]
    fitting = [name for name in tables if _has_columns(samples[name], options)] or tables
    if len(fitting) > 1:
        raise DataError(f"Several sheets hold data: {listing(fitting, 20)}. Name one as `sheet`.")
    return (fitting or names)[0]


def _is_table(sample: list[Record]) -> bool:
    """Whether a sheet is more than a column of notes."""
    return sum(sum(map(bool, record.cells)) > 1 for record in sample) > 1


def _has_columns(sample: list[Record], options: Options) -> bool:
    wanted = set(options.columns or ())
    return any(wanted <= set(map(str.strip, record.cells)) for record in sample)


def _records(
    book: pd.ExcelFile, sheet: str, options: Options, most: int | None = None
) -> list[Record]:
    grid = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=most)
    rows = ([_as_typed(cell, options.decimal or ".") for cell in row] for row in grid.to_numpy())
    return [Record(i + 1, cells) for i, cells in enumerate(rows) if has_content(cells)]


def _as_typed(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return _ERROR if math.isnan(cell) else repr(cell).replace(".", decimal)
    return unicodedata.normalize("NFC", str(cell))

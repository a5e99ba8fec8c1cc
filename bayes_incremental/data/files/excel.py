"""Excel workbooks. Cells pass through text, so that sheets and CSV files follow the same rules."""

import unicodedata
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import DataError
from ..messages import SHEET_ROW, listing
from .cells import convert
from .damage import reading
from .layout import SAMPLE_ROWS, Record, tabulate
from .options import Options


def read_excel(file: Path, options: Options) -> pd.DataFrame:
    """Read the one sheet that holds the data."""
    with reading("an Excel workbook"), warnings.catch_warnings(), file.open("rb") as stream:
        # It warns of styles and extensions that it skips, and we need none of them.
        warnings.filterwarnings("ignore", module="openpyxl")
        with pd.ExcelFile(stream) as book:
            records = _records(book, _choose_sheet(book, options), options)
    table = tabulate(iter(records), options, SHEET_ROW)
    # No column is evidence for another: a true number is written here with a point.
    return convert(table, options, options.decimal, doubtful=",")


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
    cells = {
        name: {
            cell.strip() for row in _records(book, name, options, SAMPLE_ROWS) for cell in row.cells
        }
        for name in names
    }
    filled = [name for name in names if cells[name]]
    fitting = [name for name in filled if cells[name].issuperset(options.columns or ())] or filled
    if len(fitting) > 1:
        raise DataError(f"Several sheets hold data: {listing(fitting, 20)}. Name one as `sheet`.")
    return (fitting or names)[0]


def _records(
    book: pd.ExcelFile, sheet: str, options: Options, most: int | None = None
) -> list[Record]:
    grid = book.parse(sheet, header=None, dtype=object, na_filter=False, nrows=most)
    rows = ([_as_typed(cell, options.decimal or ".") for cell in row] for row in grid.to_numpy())
    return [Record(i + 1, cells) for i, cells in enumerate(rows) if any(map(str.strip, cells))]


def _as_typed(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):  # An error such as #DIV/0! arrives as NaN, and so is missing.
        return repr(cell).replace(".", decimal)
    return unicodedata.normalize("NFC", str(cell))

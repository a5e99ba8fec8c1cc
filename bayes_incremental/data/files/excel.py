"""Excel workbooks. Cells pass through text, so that sheets and CSV files follow the same rules."""

import warnings
from itertools import islice

import pandas as pd

from ...errors import warn
from ..messages import SHEET_ROW, where
from .cells import convert
from .choice import chosen_table
from .damage import reading
from .layout import tabulate
from .options import Options
from .records import SAMPLE_ROWS, Record, has_content
from .source import Source
from .workbooks import ERROR, Rows, xls_sheets, xlsx_sheets


def read_excel(source: Source, options: Options) -> pd.DataFrame:
    """Read the one sheet that holds the data."""
    opener = xlsx_sheets if source.read(2) == b"PK" else xls_sheets
    with reading("an Excel workbook"), warnings.catch_warnings(), source.open() as stream:
        # It warns of styles and extensions that it skips, and we need none of them.
        warnings.filterwarnings("ignore", module="openpyxl")
        with opener(stream, options.decimal or ".") as sheets:
            chosen = chosen_table(list(sheets), lambda: _tables(sheets), options, "sheet")
            records = _records(sheets[chosen])
    table = tabulate(iter(records), options, SHEET_ROW)
    errors = table == ERROR
    for name in table.columns[errors.any()]:
        warn(
            f"Column {name!r} of {source.name} has an error such as #N/A or #DIV/0! in "
            f"{where(table[name], errors[name])}. It was read as missing."
        )
    # No column is evidence for another: a true number is written here with a point.
    return convert(table.mask(errors), options, None, doubtful=",")


def _tables(sheets: dict[str, Rows]) -> dict[str, list[list[str]]]:
    """The first rows of each sheet that is more than a column of notes."""
    samples = {
        name: [record.texts for record in _records(rows, SAMPLE_ROWS)]
        for name, rows in sheets.items()
    }
    return {
        name: sample
        for name, sample in samples.items()
        if sum(sum(map(bool, cells)) > 1 for cells in sample) > 1
    }


def _records(rows: Rows, most: int | None = None) -> list[Record]:
    """The rows that are not empty, all as wide as the table."""
    records = []
    for number, cells in enumerate(islice(rows(), most), 1):
        while cells and not cells[-1]:
            cells.pop()
        if has_content(cells):
            records.append(Record(number, cells))
    width = max((len(record.cells) for record in records), default=0)
    for record in records:
        record.cells.extend([""] * (width - len(record.cells)))
    return records

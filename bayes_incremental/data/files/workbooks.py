"""The cells of .xlsx and .xls workbooks, as the text that one would type into them.

Excel stores a date and a duration alike, as a number of days. Only the cell's format tells them
apart, and pandas does not pass that on.
"""

import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from functools import cache, partial
from typing import IO, Any

ERROR = "#ERROR!"
_LONGEST_CLOCK = 1_000  # Days. A larger number that shows only its time of day is a date.

type Rows = Callable[[], Iterator[list[str]]]


@contextmanager
def xlsx_sheets(stream: IO[bytes], decimal: str) -> Iterator[dict[str, Rows]]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # Some programs declare too few rows.
        return ([text(cell) for cell in row] for row in sheet.rows)

    def text(cell: Any) -> str:
        if cell.data_type == "e":
            return ERROR
        if cell.data_type != "n" or cell.value is None:
            return _words(cell.value)
        return _number(cell.value, cell.number_format, book.epoch, decimal)

    opened = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    with closing(opened) as book:
        # There is no public way to get the stored number, and 26:00 would come as a day in 1900.
        book._date_formats = set()
        yield {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


@contextmanager
def xls_sheets(stream: IO[bytes], decimal: str) -> Iterator[dict[str, Rows]]:
    import xlrd
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

    def rows(sheet: Any) -> Iterator[list[str]]:
        return ([text(cell) for cell in row] for row in sheet.get_rows())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return ERROR
        if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return _words(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)
        known = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        shown = known and known.format_str
        if cell.ctype == xlrd.XL_CELL_DATE and not shown:  # One of a locale's own formats.
            shown = "yyyy-mm-dd"
        return _number(cell.value, shown, MAC_EPOCH if book.datemode else WINDOWS_EPOCH, decimal)

    content = stream.read()
    with xlrd.open_workbook(
        file_contents=content, formatting_info=True, logfile=io.StringIO()
    ) as book:
        yield {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _words(value: object) -> str:
    return "" if value is None else unicodedata.normalize("NFC", str(value))


def _number(value: float, shown: str | None, epoch: datetime, decimal: str) -> str:
    kind = _kind(shown or "")
    if kind == "number":
        return str(int(value)) if value % 1 == 0 else repr(value).replace(".", decimal)
    if kind == "elapsed" or (kind == "clock" and abs(value) < _LONGEST_CLOCK):
        return _duration(value)
    from openpyxl.utils.datetime import from_excel

    try:
        return str(from_excel(value, epoch))
    except (OverflowError, ValueError):
        return ERROR


@cache
def _kind(shown: str) -> str:
    """What a cell's format makes of its number."""
    # Quoted and escaped characters, colours and locales are not codes.
    codes = re.sub(r'"[^"]*"|[\\_*].|\[(?!(h+|m+|s+)\])[^\]]*\]', "", shown.lower()).split(";")[0]
    if "[" in codes:
        return "elapsed"
    if re.search("[hs]", codes) and "y" not in codes:
        return "clock"
    return "date" if re.search("[dmy]", codes) else "number"


def _duration(days: float) -> str:
    minutes, milliseconds = divmod(round(abs(days) * 86_400_000), 60_000)
    text = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    return f"-{text}" if days < 0 else text

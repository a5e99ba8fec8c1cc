"""CSV, TSV and their kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pandas as pd

from ...errors import DataError
from ..messages import FILE_LINE
from .cells import convert, shown_decimal
from .decoding import read_text
from .layout import SAMPLE_ROWS, Record, has_content, tabulate
from .options import Options

# In a tie the comma loses, as it may be a decimal mark.
_SEPARATORS = "\t;|,"


def read_delimited(file: Path, options: Options) -> pd.DataFrame:
    """Read a text file with one row of the table to a line."""
    content = read_text(file, options.encoding).encode()  # A StringIO takes four times the room.
    declared = re.match(rb'"?sep=([ -~\t])"?[\r\n]', content)  # Excel's own hint.
    separator = options.separator or (declared[1].decode() if declared else _separator(content))
    records = islice(_records(content, separator), 1 if declared else 0, None)
    table = tabulate(records, options, FILE_LINE)
    decimal = shown_decimal(table, options)
    if separator != ",":
        return convert(table, options, decimal, doubtful=".,")
    if decimal == ",":  # Weak evidence here: a quoted "1,2" may as well be a list.
        return convert(table, options, None, doubtful=".,")
    # Commas between fields all but rule out decimal commas, so 1.234 is near 1.
    return convert(table, options, decimal, doubtful=",")


def _records(content: bytes, separator: str, strict: bool = True) -> Iterator[Record]:
    """The records that are not empty, each with the line on which it starts."""
    # Strict reading catches a quote that is never closed, but would refuse a space after one.
    padding = re.compile(rf'" +(?={re.escape(separator)}|\r?$)')
    with io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="") as stream:
        lines = (padding.sub('"', line) if '" ' in line else line for line in stream)
        if separator == " ":
            lines = (line.strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        line = 1
        try:
            for cells in reader:
                if has_content(cells):
                    yield Record(line, cells)
                line = reader.line_num + 1
        except csv.Error as error:
            raise DataError(
                f"The row that starts on line {line} cannot be split into fields ({error}). "
                "Look there for a quotation mark that is not closed, or not doubled."
            ) from None


def _separator(content: bytes) -> str:
    best = max(_SEPARATORS, key=lambda separator: _regularity(content, separator))
    if _regularity(content, best) > 0:
        return best
    return " " if _regularity(content, " ") == 1 else ","


def _regularity(content: bytes, separator: str) -> float:
    """The share of the first rows that split into the same number of fields, two or more."""
    widths: Counter[int] = Counter()
    with suppress(DataError):  # A wrong separator may run into a field without end.
        for record in islice(_records(content, separator, strict=False), SAMPLE_ROWS):
            widths[len(record.cells)] += 1
    split = [rows for width, rows in widths.items() if width > 1]
    return max(split) / widths.total() if split else 0

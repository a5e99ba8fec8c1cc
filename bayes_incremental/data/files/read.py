"""Find a file's format, and hand it to that format's reader."""

from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd

from ...errors import DataError
from ..frames import as_names
from ..limits import check_memory
from ..values import label
from .delimited import read_delimited
from .excel import read_excel
from .options import Options
from .typed import read_parquet, read_statistical

type Reader = Callable[[Path, Options], pd.DataFrame]

# Contents count for more than a name: many an ".xls" export is really text.
_BY_SIGNATURE: dict[bytes, Reader] = {
    b"PAR1": read_parquet,
    b"PK\x03\x04": read_excel,
    b"\xd0\xcf\x11\xe0": read_excel,
    b"<stata_dta>": partial(read_statistical, kind="dta"),
    b"$FL2": partial(read_statistical, kind="sav"),
    b"$FL3": partial(read_statistical, kind="sav"),
    b"HEADER RECORD*******": partial(read_statistical, kind="xport"),
}
_BY_SUFFIX: dict[str, Reader] = {
    ".parquet": read_parquet,
    ".dta": partial(read_statistical, kind="dta"),
    ".sav": partial(read_statistical, kind="sav"),
    ".por": partial(read_statistical, kind="por"),
    ".sas7bdat": partial(read_statistical, kind="sas7bdat"),
}
_UNSUPPORTED = {".json", ".jsonl", ".xml", ".html", ".rds", ".rda", ".rdata", ".pkl", ".pickle"}
_UNSUPPORTED |= {".zip", ".ods", ".numbers", ".feather", ".nc", ".pdf", ".docx"}


def read_data(
    path: str | PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    categorical: Sequence[str] = (),
    missing: Sequence[object] = (),
    decimal: str | None = None,
    date_format: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    sheet: str | int | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file.

    What the file shows is detected. What it leaves ambiguous raises a `DataError` that names the
    place and the option that settles it.

    Parameters
    ----------
    path
        A local file. Text may be compressed with gzip, bzip2 or xz.
    columns
        The columns to read. Faults in the others are then ignored.
    categorical
        Columns that are categories, even if they look like numbers or dates.
    missing
        Values that mean "missing" in any column, such as -99, besides the usual spellings.
    decimal
        The decimal mark, "." or ",". The other may separate thousands.
    date_format
        How dates are written, as for `datetime.strptime`: "%d/%m/%Y", say.
    separator
        The character between the fields of a text file.
    encoding
        The encoding of a file that is not Unicode, such as "cp1250".
    header
        The line or sheet row that holds the columns' names, counted from 1.
    footer
        How many rows at the end, not counting empty ones, are totals or notes.
    sheet
        A sheet's name, or its number counted from 1.
    labels
        Whether a Stata or SPSS variable whose values all have labels becomes a category of them.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     file = Path(folder, "cohort.csv")
    ...     _ = file.write_text("Cohort of 2024\\n\\nsite;cost\\nHull;1.250,5\\nYork;n/a\\n")
    ...     read_data(file)
       site    cost
    0  Hull  1250.5
    1  York     NaN
    """
    if not isinstance(path, str | PathLike):
        raise DataError(f"path is a {type(path).__name__}. Pass the path of a file.")
    spellings = missing if pd.api.types.is_list_like(missing) else [missing]
    options = Options(
        columns=None if columns is None else as_names(columns, "columns"),
        categorical=as_names(categorical, "categorical"),
        missing=tuple(label(value).strip().lower() for value in spellings),
        decimal=decimal,
        date_format=date_format,
        separator=separator,
        encoding=encoding,
        header=header,
        footer=footer,
        sheet=sheet,
        labels=labels,
    )
    file = Path(path).expanduser()
    reader = _reader_for(file)
    check_memory(file.stat().st_size, f"Reading {file.name}", "Export fewer rows or columns.")
    try:
        return reader(file, options).reset_index(drop=True)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__


def _reader_for(file: Path) -> Reader:
    try:
        with file.open("rb") as stream:
            start = stream.read(32)
    except OSError as error:
        raise DataError(
            f"Cannot open {str(file)!r}: {error.strerror}. Pass the path of a local data file."
        ) from None
    suffix = file.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise DataError(
            f"Cannot read {file.name}. Save it as CSV, Excel, Parquet, Stata, SPSS or SAS, "
            "or load it yourself and pass the frame."
        )
    for signature, reader in _BY_SIGNATURE.items():
        if start.startswith(signature):
            return reader
    return _BY_SUFFIX.get(suffix, read_delimited)

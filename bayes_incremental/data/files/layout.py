"""Find the table among the titles and notes of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import batched, chain, islice
from typing import NamedTuple

import pandas as pd

from ...errors import DataError
from ..frames import as_frame
from ..limits import check_shape
from ..messages import count, listing, require_columns
from ..text import as_text
from .options import Options

SAMPLE_ROWS = 200
_BATCH_CELLS = 200_000
_NUMBER = re.compile(r"[-+]?\d[\d.,]*([eE][-+]?\d+)?")
_TOTAL = re.compile(r"((grand|sub) ?)?totals?:?|sum|summe|gesamt|mean|average", re.IGNORECASE)


class Record(NamedTuple):
    """A row that is not empty, and its place in the file, counted from 1."""

    number: int
    cells: list[str]


def has_content(cells: list[str]) -> bool:
    """Whether a row is more than blanks, or a rule of dashes."""
    return any(cell.strip().strip("-") for cell in cells)


def tabulate(records: Iterator[Record], options: Options, place: str) -> pd.DataFrame:
    """The wanted columns as trimmed text, indexed by the rows' places under the name `place`."""
    if options.header is not None:
        records = (record for record in records if record.number >= options.header)
    sample = list(islice(records, SAMPLE_ROWS))
    start = _find_header(sample, options, place)
    header = _names(sample[start])
    names = [name or f"column_{j + 1}" for j, name in enumerate(header)]
    require_columns([*(options.columns or ()), *options.categorical], names, "the file")
    wanted = [j for j, name in enumerate(names) if name in (options.columns or [name])]

    body = _without_footer(chain(sample[start + 1 :], records), options.footer, place)
    parts, rows = [], 0
    for batch in batched(_aligned(body, header, place), _BATCH_CELLS // len(names) + 1_000):
        rows += len(batch)
        check_shape(rows, len(wanted))
        columns = list(zip(*(record.cells for record in batch), strict=False))
        index = pd.Index([record.number for record in batch], name=place)
        parts.append(pd.DataFrame({j: pd.array(columns[j], "str") for j in wanted}, index=index))
    if not parts:
        raise DataError("The file has the columns' names, but no rows of data. Export it again.")

    text = pd.concat(parts).apply(as_text)
    kept = [j for j in wanted if header[j] or text[j].notna().any()]
    return as_frame(text[kept].set_axis([names[j] for j in kept], axis=1), options.columns)


def _names(record: Record) -> list[str]:
    # A name that wraps in its cell is typed with a space.
    return [re.sub(r"\s*[\r\n]\s*", " ", cell).strip() for cell in record.cells]


def _find_header(sample: list[Record], options: Options, place: str) -> int:
    if options.header is not None:
        if not sample or sample[0].number != options.header:
            raise DataError(
                f"header is {options.header}, but that {place} is empty or past the end. "
                f"Give the {place} of the columns' names, counted from 1."
            )
        return 0
    if not sample:
        raise DataError("The file is empty. Export it again.")
    filled = [{j for j, cell in enumerate(record.cells) if cell.strip()} for record in sample]
    votes = Counter(chain.from_iterable(filled))
    usual = {j for j, rows in votes.items() if rows > len(sample) / 2}
    # A title fills fewer cells than the table does. A saved index has no name above it.
    named = usual - {min(usual)} if len(usual) > 2 else usual
    start = next((i for i, cells in enumerate(filled) if cells >= named), 0)
    if options.columns:
        for i, record in enumerate(sample):
            if set(options.columns) <= set(_names(record)):
                return i
    if _has_numbers(sample[start]) and start and len(filled[start - 1]) >= len(usual) / 2:
        start -= 1  # The header has gaps, so the first full row was already data.
    if _has_numbers(sample[start]):
        number = sample[start].number
        raise DataError(
            f"{place.capitalize()} {number} should name the columns, but looks like data: "
            f"{listing(_names(sample[start]))}. Add a row of names or, if these are the names, "
            f"set `header` to {number}."
        )
    return start


def _has_numbers(record: Record) -> bool:
    return any(map(_NUMBER.fullmatch, _names(record)))


def _without_footer(records: Iterator[Record], footer: int | None, place: str) -> Iterator[Record]:
    held: list[Record] = []
    for record in records:
        held.append(record)
        if len(held) > (footer or 3):
            yield held.pop(0)
    if footer is None:
        _refuse_totals(held, place)
    if not footer:
        yield from held


def _refuse_totals(last: list[Record], place: str) -> None:
    for i, record in enumerate(last):
        title = next(name for name in _names(record) if name)
        if _TOTAL.fullmatch(title):
            raise DataError(
                f"{place.capitalize()} {record.number} starts with {title!r}, and looks like a "
                f"summary. Set `footer` to {len(last) - i} to leave it out, or to 0 if it is data."
            )


def _aligned(records: Iterator[Record], header: list[str], place: str) -> Iterator[Record]:
    """Records as wide as the header. Only empty cells after the last name may come and go."""
    width = len(header)
    named = max(j for j, name in enumerate(header) if name) + 1
    for record in records:
        cells = record.cells
        if len(cells) < named or any(map(str.strip, cells[width:])):
            raise DataError(
                f"{place.capitalize()} {record.number} has {count(len(cells), 'field')}, but the "
                f"header has {width}: {listing(cells)}. Mend the row, quoting any value that holds "
                "the separator. Or set `header`, `footer` or `separator`, if we misread the layout."
            )
        cells.extend([""] * (width - len(cells)))
        yield record

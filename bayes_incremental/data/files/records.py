"""The rows of a text file or a sheet, before it is known which of them make the table."""

import re
from typing import NamedTuple

SAMPLE_ROWS = 200
NUMBER = re.compile(r"[-+]?\d[\d.,]*([eE][-+]?\d+)?")


class Record(NamedTuple):
    """A row that is not empty, and its place in the file, counted from 1."""

    number: int
    cells: list[str]

    @property
    def texts(self) -> list[str]:
        # A name that wraps in its cell is typed with a space.
        return [re.sub(r"\s*[\r\n]\s*", " ", cell).strip() for cell in self.cells]

    @property
    def has_numbers(self) -> bool:
        return any(map(NUMBER.fullmatch, self.texts))


def has_content(cells: list[str]) -> bool:
    """Whether a row is more than blanks, or a rule of dashes."""
    return any(cell.strip().strip("-") for cell in cells)

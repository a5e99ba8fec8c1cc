"""Which of the tables in a file to read: a workbook's sheets, or the data frames that R saved."""

from collections.abc import Callable

from ...errors import DataError
from ..messages import listing
from .options import Options


def chosen_table(
    names: list[str],
    headers: Callable[[], dict[str, list[list[str]]]],
    options: Options,
    noun: str,
) -> str:
    """`headers` gives, for each name that holds a table, the rows that may name its columns."""
    if options.sheet is not None:
        known = {str(i + 1): name for i, name in enumerate(names)} | {name: name for name in names}
        if str(options.sheet) not in known:
            remedy = f"Choose from {listing(names, 20)}." if any(names) else "Leave `sheet` out."
            raise DataError(f"There is no {noun} {options.sheet!r}. {remedy}")
        return known[str(options.sheet)]
    if len(names) == 1:
        return names[0]
    tables, wanted = headers(), set(options.columns or ())
    fitting = [name for name, rows in tables.items() if any(map(wanted.issubset, rows))]
    if len(fitting := fitting or list(tables)) > 1:
        raise DataError(f"Several {noun}s hold data: {listing(fitting, 20)}. Name one as `sheet`.")
    return (fitting or names)[0]

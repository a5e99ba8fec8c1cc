"""What the user has told us about a file."""

from dataclasses import dataclass

from ...errors import DataError, require_count


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `read_data`, which documents them."""

    columns: tuple[str, ...] | None
    names: tuple[str, ...] | None
    categorical: tuple[str, ...]
    missing: tuple[str, ...]
    decimal: str | None
    date_format: str | None
    separator: str | None
    encoding: str | None
    header: int | None
    footer: int | None
    sheet: str | int | None
    labels: bool

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f'decimal is {self.decimal!r}. Pass "." or ",".')
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise DataError(f'separator is {self.separator!r}. Pass one character, such as ";".')
        if self.names is not None and not (self.names and all(map(str.strip, self.names))):
            raise DataError("`names` is empty, or has a blank. Give a name for each column.")
        if self.header is not None:
            require_count("header", self.header)
        if self.footer is not None:
            require_count("footer", self.footer, least=0)

    @property
    def named_columns(self) -> list[str]:
        """The columns that the file must have."""
        return [*(self.columns or ()), *self.categorical]

"""Where text is going: to an output that may lack our symbols, or to a page for others to read."""

import codecs
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_HANDLER = "bayes_incremental.spell_out"
_SYMBOLS = {"−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "∞": "inf"}

is_published = ContextVar("is_published", default=False)


def printable(text: str) -> str:
    """The text as standard output can show it: "delta" for δ, if need be."""
    if is_published.get():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return text.encode(encoding, _HANDLER).decode(encoding)
    except (LookupError, UnicodeError):
        return text


def printable_notes(notes: Iterable[str]) -> tuple[str, ...]:
    """A result's public notes, which users print as they are."""
    return tuple(map(printable, notes))


@contextmanager
def publishing() -> Iterator[None]:
    """Within this, text keeps its symbols, and says nothing of any one respondent."""
    token = is_published.set(True)
    try:
        yield
    finally:
        is_published.reset(token)


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    name = unicodedata.name(letter, "")
    if "\udc80" <= letter <= "\udcff":  # A byte that was never decoded goes out as it came in.
        return letter.encode("ascii", "surrogateescape"), error.start + 1
    if letter in "γδμπρστξ":
        return name.split()[-1].lower(), error.start + 1
    return _SYMBOLS.get(letter) or ascii(letter)[1:-1], error.start + 1


codecs.register_error(_HANDLER, _spell_out)

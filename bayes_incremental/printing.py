"""Text for outputs that lack our symbols, as cp1252 does when Windows redirects the output."""

import codecs
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_HANDLER = "bayes_incremental.spell_out"
_SYMBOLS = {"−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "∞": "inf"}

_is_verbatim = ContextVar("is_verbatim", default=False)


def printable(text: str) -> str:
    """The text as standard output can show it: "delta" for δ, if need be."""
    if _is_verbatim.get():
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
def verbatim() -> Iterator[None]:
    """Within this, text is not meant for standard output, and keeps its symbols."""
    token = _is_verbatim.set(True)
    try:
        yield
    finally:
        _is_verbatim.reset(token)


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

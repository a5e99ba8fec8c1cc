"""Text for outputs that lack our symbols, as cp1252 does when Windows redirects the output."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "bayes_incremental.spell_out"
_SYMBOLS = {"−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "∞": "inf"}


def printable(text: str) -> str:
    """The text as standard output can show it: "delta" for δ, if need be."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return text.encode(encoding, _HANDLER).decode(encoding)
    except (LookupError, UnicodeError):
        return text


def soften_stdout() -> None:
    """Have it spell out what it would refuse. Frames and notes hold δ too, and print themselves."""
    stream = sys.stdout
    is_strict = getattr(stream, "errors", None) in ("strict", "surrogateescape")
    if isinstance(stream, io.TextIOWrapper) and is_strict and not _is_unicode(stream.encoding):
        stream.reconfigure(errors=_HANDLER)


def _is_unicode(encoding: str) -> bool:
    """Having δ is not enough: cp437 has no γ, and cp1253 no ≤."""
    return codecs.lookup(encoding).name.startswith("utf")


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

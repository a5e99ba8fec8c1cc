"""One error for every way in which a format's library can fail."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import DataError


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Report a failure inside the block as a fault of the file."""
    try:
        yield
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # The libraries share no narrower base class.
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise DataError(
            f"The file cannot be read as {kind} ({cause}). It may be damaged, cut short or "
            "protected by a password. Export it again."
        ) from error

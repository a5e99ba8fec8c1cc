"""What the library raises and warns with."""

import warnings
from numbers import Integral
from pathlib import Path

from .printing import printable


class _Printable(Exception):
    """Users print these, also where the output lacks a δ."""

    def __str__(self) -> str:
        return printable(super().__str__())


class DataError(_Printable, ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> bi.Model(data, "wt82_71", "qsmk", ["agee"])
    Traceback (most recent call last):
        ...
    bayes_incremental.errors.DataError: ...'agee'...
    """


class AnalysisWarning(_Printable, UserWarning):
    """The analysis ran, but something about the data or the result needs a look.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     effect = fit.cice(2, by="age", at=120)
    >>> caught[0].category.__name__
    'AnalysisWarning'
    """


def warn(message: str) -> None:
    """Issue an `AnalysisWarning` that points at the user's line, not at ours."""
    warnings.warn(message, AnalysisWarning, skip_file_prefixes=(str(Path(__file__).parent),))


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse an argument that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} is {value!r}. Pass a whole number of at least {least}.")

"""What the library raises and warns with."""

import warnings
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import ClassVar

from .notices import Code, Notice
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

    code: ClassVar[str] = ""

    @staticmethod
    def with_code(code: str) -> type["AnalysisWarning"]:
        """The subclass for one kind of warning, to pass to a filter. Each warning has its `code`.

        Parameters
        ----------
        code
            One of those in the manual's list of warnings.

        Returns
        -------
        type

        Examples
        --------
        >>> import warnings
        >>> kind = bi.AnalysisWarning.with_code("extrapolation")
        >>> with warnings.catch_warnings(action="ignore", category=kind):
        ...     effect = fit.cice(2, by="age", at=120)
        """
        if code not in Code:
            raise DataError(f"No warning has the code {code!r}. Choose from {', '.join(Code)}.")
        return _category(Code(code))


@cache
def _category(code: Code) -> type[AnalysisWarning]:
    members = {"code": code.value, "__module__": __package__, "__reduce__": _reduced}
    return type(AnalysisWarning.__name__, (AnalysisWarning,), members)


def _reduced(warning: AnalysisWarning) -> tuple[object, ...]:
    """A category has no name to be imported by, so a pickled warning is rebuilt from its code."""
    return _rebuilt, (warning.code, warning.args)


def _rebuilt(code: str, arguments: tuple[object, ...]) -> AnalysisWarning:
    return AnalysisWarning.with_code(code)(*arguments)


def warn(notice: Notice) -> None:
    """Issue an `AnalysisWarning` that points at the user's line, not at ours."""
    package = str(Path(__file__).parent)
    warnings.warn(notice.message, _category(notice.code), skip_file_prefixes=(package,))


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse an argument that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} is {value!r}. Pass a whole number of at least {least}.")

"""What we tell the user about an analysis: one record, to print, to warn of or to report."""

from collections.abc import Iterable
from enum import StrEnum, auto
from typing import NamedTuple


class Code(StrEnum):
    """The kinds of notice. Users filter warnings by these values, so each is a promise."""

    UNCODED = auto()

    # On reading the data.
    FILE_READING = auto()
    COLUMN_READING = auto()
    SUSPECT_COVARIATE = auto()
    DROPPED_ROWS = auto()
    UNSEEN_LEVELS = auto()
    SAMPLING_DESIGN = auto()
    PANEL_LAYOUT = auto()
    INFORMATIVE_GAPS = auto()

    # On saving and loading.
    SAVED_FIT = auto()

    # On a fit.
    SAMPLER = auto()
    CONVERGENCE = auto()
    DESIGN_IGNORED = auto()
    OVERFITTING = auto()
    UNDECLARED_CLUSTERS = auto()
    POOR_MODEL = auto()
    MISSING_COVARIATES = auto()
    DROPOUT = auto()
    REVERSED_DROPOUT = auto()

    # On an answer.
    COLLAPSED_WEIGHTS = auto()
    EXTRAPOLATION = auto()


class Severity(StrEnum):
    OK = auto()  # A check that passed. Only the diagnostics list these.
    INFO = auto()
    WARNING = auto()


class Notice(NamedTuple):
    code: Code
    text: str
    severity: Severity = Severity.WARNING


def texts(notices: Iterable[Notice], code: Code | None = None) -> tuple[str, ...]:
    """The sentences of all the notices, or of those with one code."""
    return tuple(notice.text for notice in notices if code in (None, notice.code))


def training_notices(*, sampler: Iterable[str], ignored: Iterable[str]) -> tuple[Notice, ...]:
    """From engines' messages on their sampling, and on weights or clusters that they ignored."""
    return (
        *(Notice(Code.SAMPLER, text) for text in sampler),
        *(Notice(Code.DESIGN_IGNORED, text) for text in ignored),
    )

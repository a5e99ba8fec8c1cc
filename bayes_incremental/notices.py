"""What we tell the user about an analysis: one record, to print, to warn of or to report."""

from collections.abc import Iterable
from enum import StrEnum, auto
from typing import NamedTuple


class Code(StrEnum):
    """The kinds of notice. Users filter warnings by these values, so each is a promise."""

    # On reading the data.
    FILE_READING = auto()
    COLUMN_READING = auto()
    SUSPECT_COVARIATE = auto()
    SUSPECT_DOSE = auto()
    DROPPED_ROWS = auto()
    UNSEEN_LEVELS = auto()
    SAMPLING_DESIGN = auto()
    PANEL_LAYOUT = auto()
    CARRIED_FORWARD = auto()
    INFORMATIVE_GAPS = auto()
    STACKED_IMPUTATIONS = auto()
    STRUCTURAL_MISSINGNESS = auto()
    IGNORED_CENSORING = auto()

    # On saving, loading and publishing.
    SAVED_FIT = auto()
    MISSING_FONT = auto()
    SECTION_LEFT_OUT = auto()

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
    REMAINING_BIAS = auto()
    METHODS_DISAGREE = auto()
    INFLUENTIAL_ROW = auto()
    FEW_CLUSTERS = auto()
    SMALL_GROUP = auto()
    NO_INTERVAL = auto()
    ARM_WITHOUT_OUTCOMES = auto()
    MISSING_GROUP = auto()
    POLICY_EDGES = auto()
    JUMP = auto()
    UNCLEAR_DENOMINATOR = auto()
    NEGATIVE_REFERENCE = auto()
    MIXED_DIRECTIONS = auto()
    NO_P_VALUE = auto()
    POLICY_REUSED = auto()
    OVER_MAX_SHARE = auto()
    UNCERTAIN_DELTA = auto()
    METHOD_SKIPPED = auto()
    FEW_IMPUTATIONS = auto()
    FEW_AT_RISK = auto()

    # Information alone: in an answer's notes or in the diagnostics, and never a warning.
    OVERLAP = auto()
    ADDITIVE = auto()
    BOUNDED = auto()
    NO_ONE_MOVED = auto()
    PER_TREATED_OVER_TIME = auto()
    NEGATIVE_VARIANCE = auto()
    INTERPRETATION = auto()


class Severity(StrEnum):
    OK = auto()  # A check that passed. Only the diagnostics list these.
    INFO = auto()
    WARNING = auto()


class Notice(NamedTuple):
    """`advice` is kept apart from `text` where the diagnostics give it a column of its own."""

    code: Code
    text: str
    severity: Severity = Severity.WARNING
    advice: str = ""

    @property
    def message(self) -> str:
        return f"{self.text} {self.advice}" if self.advice else self.text


def info(code: Code, text: str, advice: str = "") -> Notice:
    return Notice(code, text, Severity.INFO, advice)


def verdict(code: Code, failed: bool, text: str, advice: str) -> Notice:
    """The outcome of a check. One that passed needs no advice."""
    return Notice(code, text, advice=advice) if failed else Notice(code, text, Severity.OK)


def shown(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Without the checks that passed."""
    return tuple(notice for notice in notices if notice.severity != Severity.OK)


def texts(notices: Iterable[Notice], code: Code | None = None) -> tuple[str, ...]:
    """The messages of all the notices that are shown, or of those with one code."""
    return tuple(notice.message for notice in shown(notices) if code in (None, notice.code))


def training_notices(*, sampler: Iterable[str], ignored: Iterable[str]) -> tuple[Notice, ...]:
    """From engines' messages on their sampling, and on weights or clusters that they ignored."""
    return (
        *(Notice(Code.SAMPLER, text) for text in sampler),
        *(Notice(Code.DESIGN_IGNORED, text) for text in ignored),
    )

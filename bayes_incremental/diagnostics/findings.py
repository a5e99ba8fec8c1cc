"""One line of the diagnostics."""

from typing import NamedTuple

NOTHING = "Nothing."


class Finding(NamedTuple):
    check: str
    status: str
    finding: str
    advice: str


def judged(check: str, is_bad: bool, finding: str, advice: str) -> Finding:
    return Finding(check, "warning" if is_bad else "ok", finding, advice if is_bad else NOTHING)

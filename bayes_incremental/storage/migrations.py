"""Bringing the description in an older file up to the present format, a version at a time."""

from ..nuisance.engines.bart.engine import BART
from .file import Contents, Json

_REGRESSIONS = ("propensity", "outcome")  # All that versions 1 and 2 have.
_STREAMS = 86347650  # `streams_digest()` under NumPy 2.3 to 2.5, which wrote versions 1 to 5.


def upgraded(contents: Contents) -> Json:
    description = contents.description
    steps = {
        1: _from_version_1,
        2: _from_version_2,  # Version 4 only adds a design.
        4: _from_version_4,
        5: _from_version_5,
        6: _from_version_6,
        7: _from_version_7,
    }
    for version, migrate in steps.items():
        if contents.version <= version:
            description = migrate(description)
    return description


def _from_version_1(description: Json) -> Json:
    """In this version no engine used weights or clusters."""
    names = {kind: description["study"][f"{kind}_name"] for kind in ("weights", "cluster")}
    unused = [f"{kind}={name!r}" for kind, name in names.items() if name is not None]
    if not unused or all(_was_given(description[name]) for name in _REGRESSIONS):
        return description | {"unheeded": []}
    sentence = (
        "This fit was made by an earlier release, whose propensity and outcome models ignored "
        f"{' and '.join(unused)}. Every method may be biased, with too narrow an interval. It "
        "should be fitted again."
    )
    return description | {"unheeded": [sentence]}


def _from_version_2(description: Json) -> Json:
    """There was one design, and regressions had no `given` or `explanation`."""
    regressions = {
        name: stored
        | {
            "given": _was_given(stored),
            "explanation": "" if stored["bart"] is None else BART.explanation,
        }
        for name, stored in ((name, description[name]) for name in _REGRESSIONS)
    }
    study = description["study"] | {"parsed": []}
    return description | regressions | {"design": "point", "study": study}


def _from_version_4(description: Json) -> Json:
    """There were no labels. Trees had no `noise` key either, whose absence means normal noise."""
    return description | {"study": description["study"] | {"labels": {}}}


def _from_version_5(description: Json) -> Json:
    """Every chain had a fixed length, and NumPy's streams went unrecorded."""
    return description | {
        "settings": description["settings"] | {"paced": False},
        "streams": _STREAMS,
    }


def _from_version_6(description: Json) -> Json:
    """Every period of a panel had a treatment."""
    if "panel" not in description:
        return description
    return description | {"panel": description["panel"] | {"treated_periods": None}}


def _from_version_7(description: Json) -> Json:
    """There were no strata."""
    return description | {"study": description["study"] | {"strata_name": None}}


def _was_given(stored: Json) -> bool:
    """Whether the engine was `Given`, which old files show only in the engine's description."""
    return stored["engine"].startswith("Given(")

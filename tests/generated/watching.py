"""What a call does besides returning: whether it warns, refuses or samples."""

import re
import sys
import warnings
from contextlib import contextmanager
from typing import NamedTuple

import bayes_incremental as bi
from bayes_incremental.bart.chain import Chain


class Refusal(NamedTuple):
    message: str


def unless_refused(function, *arguments):
    """The function's result or its refusal, which must come before any sampling."""
    with sampling() as sweeps:
        try:
            return function(*arguments)
        except bi.DataError as error:
            assert not sweeps, f"A DataError came after sampling had begun: {error}"
            return Refusal(checked_words(str(error)))


@contextmanager
def sampling():
    """Gives a list that grows whenever a chain of BART sweeps. The sampler is only watched."""
    monitor, code, sweeps = sys.monitoring, Chain.sweep.__code__, []
    tool = next(tool for tool in range(6) if monitor.get_tool(tool) is None)
    monitor.use_tool_id(tool, "generated studies")
    monitor.register_callback(tool, monitor.events.PY_START, lambda *place: sweeps.append(place))
    monitor.set_local_events(tool, code, monitor.events.PY_START)
    try:
        yield sweeps
    finally:
        monitor.set_local_events(tool, code, monitor.events.NO_EVENTS)
        monitor.free_tool_id(tool)


@contextmanager
def only_our_warnings():
    """Gives a list that ends up with each AnalysisWarning's text. Any other warning is an error."""
    texts = []
    with warnings.catch_warnings(record=True, action="error") as caught:
        warnings.simplefilter("always", bi.AnalysisWarning)
        yield texts
    texts += [checked_words(str(warning.message)) for warning in caught]


def checked_words(text):
    """No text shows NaN, and only a frame of numbers needed to treat may show infinity."""
    shown = re.search(r"\bnan\b" if "nnt_upper" in text else r"\b(nan|inf)\b", text, re.IGNORECASE)
    assert not shown, f"A text shows {shown[0]}:\n{text[max(shown.start() - 300, 0) :][:500]}"
    return text

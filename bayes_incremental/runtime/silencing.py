"""Ignoring or recording the warnings of one thread, and leaving other threads' warnings alone.

`warnings.catch_warnings` acts on the whole process, and is not safe on threads. The filters here
have categories that match only in the context that asked for them.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

from .global_state import SharedContext


class _Request(NamedTuple):
    """Warnings of the category go to the record or, if there is none, nowhere."""

    category: type[Warning]
    record: list[Warning] | None


_requests: ContextVar[tuple[_Request, ...]] = ContextVar("requests", default=())


@contextmanager
def ignored_warnings(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore a category on this thread, and in the tasks that it hands to `Workers`."""
    with _asking(_Request(category, None)):
        yield


@contextmanager
def recorded_warnings(category: type[Warning] = Warning) -> Iterator[list[Warning]]:
    """Collect this thread's warnings, in place of showing them."""
    record: list[Warning] = []
    with _asking(_Request(category, record)):
        if not isinstance(warnings.showwarning, _Recorder):
            warnings.showwarning = _Recorder(warnings.showwarning)
        yield record


@contextmanager
def _asking(request: _Request) -> Iterator[None]:
    with guarded_filters:
        token = _requests.set((request, *_requests.get()))
        try:
            # Added each time, so that these filters precede any that were added since.
            warnings.simplefilter("ignore", _Ignored)
            warnings.simplefilter("always", _Recorded)
            yield
        finally:
            _requests.reset(token)


def _request_for(category: type) -> _Request | None:
    """The innermost request that covers the category."""
    return next((one for one in _requests.get() if issubclass(category, one.category)), None)


class _IfRequested(type):
    def __subclasscheck__(cls, category: type) -> bool:
        if (request := _request_for(category)) is None:
            return category is cls
        return (request.record is None) == (cls is _Ignored)


class _Ignored(Warning, metaclass=_IfRequested):
    pass


class _Recorded(Warning, metaclass=_IfRequested):
    pass


@dataclass(frozen=True)
class _Recorder:
    """Stands in for `warnings.showwarning`."""

    show_as_usual: Callable[..., None]

    def __call__(self, message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if (request := _request_for(category)) is None:
            self.show_as_usual(message, category, *args, **kwargs)
        elif request.record is not None:
            request.record.append(message)


@contextmanager
def _restoring() -> Iterator[None]:
    filters: Any = warnings.filters
    original, show = list(filters), warnings.showwarning
    try:
        yield
    finally:
        # Our filters show that another library has run, such as scikit-learn. On two threads its
        # own `catch_warnings` can leave any filter behind, even one that ignores every warning.
        if any(one[2] is _Ignored for one in (*warnings.filters, *filters)):
            filters[:] = [one for one in original if one[2] not in (_Ignored, _Recorded)]
            warnings.filters, warnings.showwarning = filters, show


# Threaded work holds this throughout, so the filters are restored only when every thread has ended.
guarded_filters = SharedContext(_restoring)

"""Ignoring or recording the warnings of one thread, and leaving those of the others alone.

`warnings.catch_warnings` acts on the whole process, and is not safe on threads. The filters here
have categories that match only in the context that asked for them.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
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
def recorded_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings, in place of showing them."""
    record: list[Warning] = []
    with _asking(_Request(Warning, record)):
        yield record


@contextmanager
def _asking(request: _Request) -> Iterator[None]:
    with _hooks:
        token = _requests.set((request, *_requests.get()))
        try:
            # Each time, so that they come before any filter that was added since.
            warnings.simplefilter("ignore", _Ignored)
            warnings.simplefilter("always", _Recorded)
            yield
        finally:
            _requests.reset(token)


def _request_for(category: type) -> _Request | None:
    """The innermost that covers it."""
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


@contextmanager
def _hooked() -> Iterator[None]:
    filters: Any = warnings.filters
    show_as_usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if (request := _request_for(category)) is None:
            show_as_usual(message, category, *args, **kwargs)
        elif request.record is not None:
            request.record.append(message)

    warnings.showwarning = show
    try:
        yield
    finally:
        if warnings.showwarning is show:
            warnings.showwarning = show_as_usual
        # The libraries that ran use `catch_warnings`, and two threads can leave one's copy of the
        # filters in force. The original list has any filter that the user has added meanwhile.
        if any(one[2] is _Ignored for one in warnings.filters):
            warnings.filters = filters
        for ours in [one for one in filters if one[2] in (_Ignored, _Recorded)]:
            with suppress(ValueError):
                filters.remove(ours)


_hooks = SharedContext(_hooked)

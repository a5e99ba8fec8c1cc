"""Tasks in other processes: how the data reach them, and how they hear that they must stop."""

import math
import pickle
import tempfile
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import cloudpickle

from .scratch import ScratchFile
from .silencing import ignored_warnings

_ASK_SECONDS = 0.2  # Between a task's questions to Dask's scheduler.


class DaskClient(Protocol):
    def scheduler_info(self) -> object: ...

    def submit(self, function: Callable[..., object], /, *args: Any, **options: Any) -> Any: ...


type AnyExecutor = Executor | DaskClient


class Link:
    """A link to any executor. Its workers could be anywhere, so each task carries its data."""

    def __init__(self, executor: AnyExecutor) -> None:
        self.executor: Any = executor  # Each subclass knows more of it.

    @staticmethod
    def to(executor: AnyExecutor) -> "Link":
        if is_dask(executor):
            return _Dask(executor)
        return (
            _SameMachine(executor) if isinstance(executor, ProcessPoolExecutor) else Link(executor)
        )

    def share(self, value: object) -> object:
        """A handle for `opened`. cloudpickle carries a notebook's functions too."""
        return _Packed(cloudpickle.dumps(value))

    def submit(self, function: Callable[..., object], *args: object) -> Future:
        return self.executor.submit(function, *args)

    def stop_signal(self) -> Callable[[], bool]:
        """A function for a task to take along, which tells whether it must stop."""
        return bool

    def close(self, *, unfinished: bool) -> None:
        """Tell tasks that are still running to stop, and release what was shared."""


def is_dask(executor: AnyExecutor) -> bool:
    return hasattr(executor, "scheduler_info")


def is_open(executor: AnyExecutor) -> bool:
    """Whether the executor still takes tasks."""
    if is_dask(executor):
        return getattr(executor, "status", None) == "running"
    try:
        executor.submit(bool).cancel()
    except RuntimeError:
        return False
    return True


def opened(argument: object) -> object:
    """In a worker: the value behind a handle. Anything else is returned as it is."""
    return argument.open() if isinstance(argument, _Packed | _Filed) else argument


class _SameMachine(Link):
    """The data are written once, to a file without a name, if the workers can reach one.

    The signal to stop is that such a file has gone or, failing that, an empty folder.
    """

    def __init__(self, executor: AnyExecutor) -> None:
        super().__init__(executor)
        self._resources = ExitStack()
        self._must_stop: Callable[[], bool] = bool
        if file := self._shared_file(b""):
            self._must_stop = file.is_gone
        else:
            with suppress(OSError):
                folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                self._must_stop = _Removed(Path(self._resources.enter_context(folder)))

    def share(self, value: object) -> object:
        pickled = cloudpickle.dumps(value)
        file = self._shared_file(pickled)
        return _Filed(file, len(pickled)) if file else _Packed(pickled)

    def stop_signal(self) -> Callable[[], bool]:
        return self._must_stop

    def close(self, *, unfinished: bool) -> None:
        self._resources.close()

    def _shared_file(self, data: bytes) -> ScratchFile | None:
        with suppress(OSError):  # The disk may be full.
            file = self._resources.enter_context(closing(ScratchFile()))
            if file.is_shared:
                file.write(data)
                return file
        return None


class _Dask(Link):
    def __init__(self, executor: AnyExecutor) -> None:
        super().__init__(executor)
        self._event = f"bayes-incremental-stop-{uuid.uuid4().hex}"

    def share(self, value: object) -> object:
        # Scattered data are lost with their worker. The scheduler can run a task again.
        packed = super().share(value)
        with ignored_warnings(UserWarning):  # Dask warns that the task is large.
            return self.submit(opened, packed)

    def submit(self, function: Callable[..., object], *args: object) -> Future:
        return self.executor.submit(function, *args, pure=False)

    def stop_signal(self) -> Callable[[], bool]:
        return _DaskEvent(self._event)

    def close(self, *, unfinished: bool) -> None:
        from distributed import Event

        if unfinished and self.executor.status == "running":
            Event(self._event, self.executor).set()


@dataclass(frozen=True)
class _Packed:
    pickled: bytes

    def open(self) -> object:
        return pickle.loads(self.pickled)


@dataclass(frozen=True)
class _Filed:
    file: ScratchFile
    size: int

    def open(self) -> object:
        if not self.file.read_into(pickled := bytearray(self.size)):
            raise CancelledError
        return pickle.loads(pickled)


@dataclass(frozen=True)
class _Removed:
    folder: Path

    def __call__(self) -> bool:
        return not self.folder.exists()


@dataclass
class _DaskEvent:
    name: str
    asked: float = -math.inf

    def __call__(self) -> bool:
        from distributed import Event, get_client

        if time.monotonic() < self.asked + _ASK_SECONDS:
            return False
        self.asked = time.monotonic()
        return Event(self.name, get_client()).is_set()

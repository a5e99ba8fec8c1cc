"""Tasks in other processes: how the data reach them, and how they hear that they must stop."""

import math
import pickle
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import cloudpickle

_ASK_SECONDS = 0.2  # Between a task's questions to Dask's scheduler.


class DaskClient(Protocol):
    def scheduler_info(self) -> object: ...

    def submit(self, function: Callable[..., object], /, *args: Any, **options: Any) -> Any: ...


type AnyExecutor = Executor | DaskClient


class Link:
    """To any executor. Its workers could be anywhere, so each task carries its data."""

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
    """Whether it still takes tasks."""
    if is_dask(executor):
        return getattr(executor, "status", None) == "running"
    try:
        executor.submit(bool).cancel()
    except RuntimeError:
        return False
    return True


def opened(argument: object) -> object:
    """In a worker: the value behind a handle. Anything else is returned as it is."""
    return argument.open() if isinstance(argument, _Packed) else argument


class _SameMachine(Link):
    """The data are written once, to a folder that only this user can read. Its removal is the
    signal to stop."""

    def __init__(self, executor: AnyExecutor) -> None:
        super().__init__(executor)
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)

    def share(self, value: object) -> object:
        path = Path(self._folder.name, uuid.uuid4().hex)
        path.write_bytes(cloudpickle.dumps(value))
        return _Packed(path)

    def stop_signal(self) -> Callable[[], bool]:
        return _Removed(Path(self._folder.name))

    def close(self, *, unfinished: bool) -> None:
        self._folder.cleanup()


class _Dask(Link):
    def __init__(self, executor: AnyExecutor) -> None:
        super().__init__(executor)
        self._event = f"bayes-incremental-stop-{uuid.uuid4().hex}"

    def share(self, value: object) -> object:
        # Scattered data are lost with their worker. The scheduler can run a task again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.submit(opened, super().share(value))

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
    source: bytes | Path

    def open(self) -> object:
        source = self.source
        return pickle.loads(source.read_bytes() if isinstance(source, Path) else source)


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

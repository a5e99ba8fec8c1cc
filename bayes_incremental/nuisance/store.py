"""Draws too many for memory, kept in a temporary file so that each is predicted only once.

The file only saves time. Where it cannot be read or written, as on another machine or a full disk,
a draw is predicted again and rounded in the same way, so no number depends on it.
"""

import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from ..data.limits import available_memory
from ..engines.protocol import Block

_PREFIX = "bayes-incremental-draws-"
_RESERVE = 2**30  # Bytes of the disk that are left to others.
_SHARE_OF_MEMORY = 1 / 4  # For all the files together, where the temporary folder is in memory.
_FAR = 100  # Ranges from zero. Values beyond that would lose their digits to their level.


class Store:
    """A `Block` in single precision. The file has a byte for each draw that it holds, then them."""

    def __init__(self, block: Block, draws: int, rows: int) -> None:
        self._block, self._draws, self._rows = block, draws, rows
        first = block(slice(0, 1))
        self._level = float(first.mean()) if abs(first.mean()) > _FAR * np.ptp(first) else 0.0
        self._unit = (
            2.0 ** np.frexp(np.ptp(first))[1]
        )  # For values beyond single precision's range.
        self._size = 4 * draws * rows
        self._path = _new_file(draws, self._size + sum(other._size for other in _WITH_FILES))
        if self._path is not None:
            _WITH_FILES.add(self)
            weakref.finalize(self, _remove, self._path)

    def __call__(self, draws: slice) -> np.ndarray:
        start, stop, _ = draws.indices(self._draws)
        values = np.empty((stop - start, self._rows), np.float32)
        if not self._read(start, values):
            values[:] = (self._block(slice(start, stop)) - self._level) / self._unit
            self._write(start, values)
        out = np.multiply(values, self._unit, dtype=float)
        return np.add(out, self._level, out=out) if self._level else out

    def _read(self, start: int, out: np.ndarray) -> bool:
        if self._path is None:
            return False
        with suppress(OSError), self._path.open("rb") as file:
            file.seek(start)
            if file.read(len(out)) == b"\1" * len(out):
                file.seek(self._draws + 4 * start * self._rows)
                return file.readinto(out.data) == out.nbytes
        return False

    def _write(self, start: int, values: np.ndarray) -> None:
        if self._path is None:
            return
        with suppress(OSError), self._path.open("rb+") as file:
            if shutil.disk_usage(self._path).free > _RESERVE + values.nbytes:
                file.seek(self._draws + 4 * start * self._rows)
                file.write(values.data)
                file.flush()
                file.seek(start)
                file.write(b"\1" * len(values))


_WITH_FILES = weakref.WeakSet[Store]()


def _new_file(draws: int, size: int) -> Path | None:
    """One that only this user can read, and that holds no draw yet. `size` is of all such."""
    try:
        folder = Path(tempfile.gettempdir())
        _remove_abandoned(folder)
        if _is_in_memory(folder) and size > _SHARE_OF_MEMORY * available_memory():
            return None
        prefix = f"{_PREFIX}{os.getpid()}-"
        with tempfile.NamedTemporaryFile(prefix=prefix, delete=False) as file:
            file.write(bytes(draws))
    except OSError:
        return None
    return Path(file.name)


def _remove_abandoned(folder: Path) -> None:
    """A notebook's kernel that is killed cannot remove its own."""
    for path in folder.glob(f"{_PREFIX}*"):
        owner = path.name.removeprefix(_PREFIX).partition("-")[0]
        if owner.isdecimal() and len(owner) < 10 and not psutil.pid_exists(int(owner)):
            _remove(path)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _is_in_memory(folder: Path) -> bool:
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    return bool(mounts) and max(mounts, key=lambda m: len(m.mountpoint)).fstype == "tmpfs"

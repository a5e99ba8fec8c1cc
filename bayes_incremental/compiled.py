"""How this package uses numba: cached on disk where it can be, and never holding the GIL."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It may not allocate: callers pass their buffers."""
    return _cached(numba.njit, function, nogil=True, **_OPTIONS)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be added in any order, which lets them vectorise."""
    return _cached(numba.njit, function, nogil=True, fastmath={"reassoc"}, **_OPTIONS)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, to be inlined into them."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(function, **options)


def elementwise(function: Callable[..., Any]) -> Any:
    """Compile a formula of floats into a NumPy ufunc."""
    signature = numba.float64(*[numba.float64] * function.__code__.co_argcount)
    return _cached(lambda f, **options: numba.vectorize([signature], **options)(f), function)


# Without numba's runtime, passing an array costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    # numba notices a change to a function's own file only. Its cache entries are named after
    # the function, so a digest in the name also covers the steps it inlines from other files.
    source = Path(function.__code__.co_filename)
    if source.parent != Path(__file__).parent:
        function.__qualname__ += f"_{_digest(source.parent)}"
    try:
        return compiler(function, cache=True, **options)
    except RuntimeError:  # No cache folder can be written: compile in each process.
        return compiler(function, cache=False, **options)


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]


class _FirstCompilation(event.Listener):
    """Explains the pause when the sampler is not in the cache."""

    announced = False

    def on_start(self, event: event.Event) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(f"{__package__}.bart") and not self.announced:
            self.announced = True
            print("Compiling the BART sampler. Later runs reuse it.", file=sys.stderr)

    def on_end(self, event: event.Event) -> None:
        pass


event.register("numba:compile", _FirstCompilation())

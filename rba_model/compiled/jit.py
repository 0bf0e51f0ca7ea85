"""How kernels are compiled, cached and spread over threads."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


# Numba notices changes to a kernel's own file only, so after an upgrade it could load one built
# from old helpers. Naming the cache after all of this folder's source prevents that.
_SOURCES = zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
)


def kernel(function: F, **options: Any) -> F:
    """Compile on first use, and cache on disk wherever there is a folder to write to."""
    function.__qualname__ += f"_{_SOURCES:x}"
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(function, cache=True, **options))
    except RuntimeError:
        return cast(F, numba.njit(function, **options))


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def helper(function: F) -> F:
    """Compiled into the kernels that call it, or plain Python. It may not allocate."""
    return cast(F, register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function))


def thread_count() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)


def in_threads(
    function: Callable[[Item], Outcome], items: Iterable[Item], worthwhile: bool = True
) -> list[Outcome]:
    """Map over threads, in order.

    Numba's own thread pool can abort when two solves run at once, so kernels release the GIL
    and run on ordinary threads instead.
    """
    if not worthwhile or thread_count() == 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(thread_count())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run."""

    said = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("rba_model."):
            self.said = True
            print("rba-model: compiling kernels; later runs reuse them.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())

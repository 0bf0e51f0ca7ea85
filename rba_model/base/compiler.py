"""Numba's side of a kernel. Importing Numba takes longer than a small solve, so this file is only
loaded once some kernel is worth compiling."""

from __future__ import annotations

import functools
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from .clock import compiling, running

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _source(module: Path) -> tuple[Path, str]:
    """A module's file and its text, which is empty if there is no such module."""
    path = module / "__init__.py" if module.is_dir() else module.with_suffix(".py")
    return path, path.read_text(encoding="utf-8") if path.is_file() else ""


def _built_from(path: Path, text: str) -> Iterator[tuple[Path, str]]:
    """The imported files that a kernel can take code or constants from, or that pass those on."""
    for dots, module, listed in _IMPORT.findall(text):
        origin = path.parents[len(dots) - 1].joinpath(*module.split("."))
        names = re.findall(r"\w+", listed)
        submodules = [origin / name for name in names] if origin.is_dir() else []
        for imported, content in map(_source, [origin, *submodules]):
            gives_code_or_constants = "jit import" in content or any(map(str.isupper, names))
            is_relevant = gives_code_or_constants or imported.stem == "__init__"
            if content and is_relevant and imported.stem != "jit":
                yield imported, content


@functools.cache
def _fingerprint(path: Path) -> int:
    """A checksum of a file of kernels and of those that it is built from.

    Numba notices changes to a kernel's own file only, so after an upgrade it could load one built
    from old helpers. Naming the cache after this prevents that.
    """
    texts: dict[Path, str] = {}
    queue = [_source(path.with_suffix(""))]
    for file, text in queue:
        if file not in texts:
            texts[file] = text
            if "jit import" in text or file.stem == "__init__":
                queue += _built_from(file, text)
    return zlib.crc32("".join(texts.values()).encode())


def dispatcher_for(source: FunctionType, variant: str, options: dict[str, Any]) -> Any:
    """It compiles on first use, and caches on disk wherever there is a folder to write to."""
    fingerprint = _fingerprint(Path(source.__code__.co_filename))
    function = FunctionType(source.__code__, source.__globals__, None, source.__defaults__)
    function.__qualname__ = f"{source.__name__}_{variant}{fingerprint:x}"
    try:
        return numba.njit(function, cache=True, **_OPTIONS, **options)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS, **options)


def is_cached(dispatcher: Any) -> bool:
    """Whether some earlier run has compiled it. A wrong answer costs only time."""
    folder = dispatcher.stats.cache_path
    pattern = f"*.{dispatcher.py_func.__qualname__}-*.nbi"
    return folder is not None and any(Path(folder).glob(pattern))


def type_of(value: Any) -> Any:
    return numba.typeof(value)


def register(function: FunctionType, inlined: bool, chooser: Callable[..., Any] | None) -> None:
    """Let kernels call the function or, with a `chooser`, what that returns for their types."""
    options = {"error_model": "numpy", "_nrt": False, "forceinline": inlined}
    if chooser is None:
        register_jitable(**options)(function)
    else:
        overload(function, options, strict=False)(chooser)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause: on the solve's progress line, or else once on standard error."""

    has_spoken = False

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        function = dispatcher.py_func
        is_ours = (function.__module__ or "").startswith("rba_model.")
        if not (is_ours and dispatcher.targetoptions.get("nogil")):  # a helper is no news
            return
        name = function.__name__.strip("_").replace("_", " ")
        clock = running.get()
        if clock is not None and clock.announce(f"compiling '{name}' for this and later runs"):
            return
        if not self.has_spoken:
            self.has_spoken = True
            print("rba-model: compiling kernels; later runs reuse them.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """Nothing to add."""


class _CompileTimer(event.Listener):  # type: ignore[misc]
    """Stops every solve's clock while Numba compiles a kernel or loads one."""

    def on_start(self, happening: Any) -> None:
        compiling.change(1)

    def on_end(self, happening: Any) -> None:
        compiling.change(-1)


event.register("numba:compile", _CompileNotice())
event.register("numba:compiler_lock", _CompileTimer())

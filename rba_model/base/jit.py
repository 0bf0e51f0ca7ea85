"""Kernels: inner loops that run as Python until compiling them would pay.

A kernel is written once, in the part of Python that Numba compiles. As Python it is a hundred times
slower, but it needs no compiler, and a small problem is over before one would have started. So each
kernel is *rented* as Python until the rent reaches a share of the price of compiling it, or of
loading it from the cache. No sequence of calls then takes more than a few times as long as with the
best choice in hindsight.

The moment of that change depends on the machine, so both ways must give the same bits. A kernel
therefore keeps to scalar arithmetic and `math`. It has no `**` with an integer exponent, no sum
over an array, no sort, no `lgamma` and no fused multiply-add, in all of which the two differ. A
test compares them.
"""

from __future__ import annotations

import functools
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar, cast

from .clock import compiling
from .interpreting import GaveUpError, Interpreter, arrays_in

F = TypeVar("F", bound=Callable[..., Any])

# About the seconds that it takes to start Numba and load a solve's kernels from the cache.
_START_PRICE = 0.7
# Compiling takes about these seconds for each kernel, and these for each byte of its bytecode.
_KERNEL_PRICE = 0.1
_BYTE_PRICE = 3e-4
# Later runs gain from a compiled kernel too, so its rent may reach only this share of its price.
_RENT_SHARE = 0.5
# A call whose arrays have more entries than the first is no small problem's, and starts Numba. With
# more than the second it is not even tried as Python.
_MEDIUM_CALL = 20_000
_LARGE_CALL = 60_000


class _Callee(NamedTuple):
    """How Numba is to treat a function that kernels call."""

    inlined: bool
    chooser: Callable[..., Any] | None = None


class _Process:
    """What all kernels share."""

    def __init__(self) -> None:
        self.callees: dict[FunctionType, _Callee] = {}
        self.kernels: list[Kernel] = []
        self.interpreter = Interpreter(self._source_of)
        self.rent = 0.0
        self.compiler: ModuleType | None = None
        self.never_compiles = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
        self.always_compiles = os.environ.get("RBA_ALWAYS_COMPILE", "0") != "0"
        self.renew_lock()

    def renew_lock(self) -> None:
        # An attempt that gives up restores arrays, to which no other thread may then be writing.
        self.lock = threading.RLock()

    def _source_of(self, value: Any) -> FunctionType | None:
        if isinstance(value, Kernel):
            return value.source
        is_callee = isinstance(value, FunctionType) and value in self.callees
        return value if is_callee else None

    def add_callee(self, function: F, callee: _Callee) -> F:
        with self.lock:
            self.callees[cast(FunctionType, function)] = callee
            if self.compiler is not None:
                self.compiler.register(function, *callee)
        return function

    def started_compiler(self) -> ModuleType:
        with self.lock, compiling.meanwhile():
            if self.compiler is None:
                from . import compiler

                for function, callee in self.callees.items():
                    compiler.register(function, *callee)
                self.compiler = compiler
            return self.compiler


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.renew_lock)


class Kernel:
    """Called like its `source`. Kernels with one source differ in their `variant`."""

    def __init__(self, source: FunctionType, options: dict[str, Any], variant: str = "") -> None:
        functools.update_wrapper(self, source)
        self.source = source
        self._options = options
        self._variant = variant
        self._rent = 0.0
        self._is_bought = False
        _process.kernels.append(self)

    @functools.cached_property
    def compiled(self) -> Any:
        """Numba's dispatcher."""
        return _process.started_compiler().dispatcher_for(self.source, self._variant, self._options)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it compiles another kernel that calls this one."""
        return self.compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        if not self._is_bought:
            with _process.lock, compiling.meanwhile():
                # After giving up, try again if compiling turns out dear enough to allow more time.
                while (allowance := self._allowance(arguments)) > 0:
                    try:
                        return self._rented(arguments, allowance)
                    except GaveUpError as failure:
                        if _process.never_compiles:
                            raise failure.__cause__ or failure from None
                self._is_bought = True
        return self.compiled(*arguments)

    def _allowance(self, arguments: tuple[Any, ...]) -> float:
        """The seconds for which this call may run as Python."""
        if _process.never_compiles:
            return math.inf
        entries = sum(array.size for array in arrays_in(arguments))
        if _process.always_compiles or self._is_bought or entries > _LARGE_CALL:
            return 0.0
        if _process.compiler is None and entries <= _MEDIUM_CALL and _process.rent < _START_PRICE:
            return _START_PRICE - _process.rent
        return _RENT_SHARE * self._price - self._rent

    @functools.cached_property
    def _price(self) -> float:
        """The seconds that it would take to get the compiled kernel, once Numba has started.
        Asking starts it."""
        if _process.started_compiler().is_cached(self.compiled):
            return 0.0
        functions = _process.interpreter.reached_from(self.source)
        code_size = sum(len(function.__code__.co_code) for function in functions)
        return _KERNEL_PRICE + _BYTE_PRICE * code_size

    def _rented(self, arguments: tuple[Any, ...], allowance: float) -> Any:
        began = time.perf_counter()
        rent = allowance  # an attempt that gives up uses all of it
        try:
            outcome = _process.interpreter.attempt(self.source, arguments, allowance)
            rent = time.perf_counter() - began
            return outcome
        finally:
            self._rent += rent
            _process.rent += rent

    def bound_to(self, *examples: Any) -> Callable[..., Any]:
        """For arguments of these types. Once compiled, it need not find them at every call."""
        if not self._is_bought:
            return self
        types = tuple(map(_process.started_compiler().type_of, examples))
        return cast(Callable[..., Any], self.compiled.compile(types))


def kernel(function: F, variant: str = "") -> F:
    """A kernel serves one list of argument types. For another, make another `variant`."""
    return cast(F, Kernel(cast(FunctionType, function), {}, variant))


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(F, Kernel(cast(FunctionType, function), {"_nrt": False}))


def expect(function: Callable[..., Any], entries: float) -> None:
    """Say that a kernel is about to go through so many entries, in calls that each look small. If
    that is a large problem's work, no rent is wasted on them."""
    if entries > _LARGE_CALL and not _process.never_compiles:
        cast(Kernel, function)._is_bought = True


def helper(function: F) -> F:
    """Compiled into the kernels that call it, or plain Python. It may not allocate."""
    return _process.add_callee(function, _Callee(inlined=True))


def subroutine(function: F) -> F:
    """As `helper`, but too long to inline. Unlike a kernel it compiles no entry from Python."""
    return _process.add_callee(function, _Callee(inlined=False))


def choose_by_type(function: Callable[..., Any], chooser: Callable[..., Any]) -> None:
    """Where a compiled kernel calls the function, use what `chooser` returns for the types."""
    _process.add_callee(function, _Callee(inlined=True, chooser=chooser))


@contextmanager
def always_compiling() -> Iterator[None]:
    """For a while, compile every kernel at its first call."""
    before = _process.always_compiles
    _process.always_compiles = True
    try:
        yield
    finally:
        _process.always_compiles = before

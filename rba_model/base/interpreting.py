"""Running a kernel's own source as Python, with a deadline and a way back.

Nobody can tell from its arguments how long a search will run. So an attempt has a deadline, which
is checked at each `range`; a `while` loop with none inside cannot be stopped. If the deadline
passes, the arguments' arrays are put back as they were, and the compiled kernel can start afresh.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import CellType, FunctionType
from typing import Any

import numpy as np

from .arrays import Array

# A longer loop also looks at the time after every so many of its steps.
_STEPS_BETWEEN_LOOKS = 1024


class GaveUpError(Exception):
    """The attempt ran out of time, or met arithmetic that only compiled code lets pass."""


def arrays_in(arguments: tuple[Any, ...]) -> list[Array]:
    """Those inside records too."""
    arrays = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            arrays.append(argument)
        elif isinstance(argument, tuple):
            arrays += arrays_in(argument)
    return arrays


def _as_numba_returns(outcome: Any) -> Any:
    """With Python's own numbers in place of NumPy's."""
    if isinstance(outcome, np.generic):
        return outcome.item()
    if type(outcome) is tuple:
        return tuple(map(_as_numba_returns, outcome))
    if isinstance(outcome, tuple):
        return type(outcome)(*map(_as_numba_returns, outcome))
    return outcome


class Interpreter:
    """Runs one kernel at a time. `source_of` gives the function behind a kernel or a helper, and
    None for anything else."""

    def __init__(self, source_of: Callable[[Any], FunctionType | None]) -> None:
        self._source_of = source_of
        self._twins: dict[FunctionType, FunctionType] = {}
        self._callees: dict[FunctionType, set[FunctionType]] = {}
        self._deadline = 0.0

    def attempt(self, function: FunctionType, arguments: tuple[Any, ...], seconds: float) -> Any:
        """The function's result. If it raises `GaveUpError`, the arguments are as they were."""
        twin = self._twin(function)
        writable = [array for array in arrays_in(arguments) if array.flags.writeable]
        copies = [array.copy() for array in writable]
        self._deadline = time.perf_counter() + seconds
        try:
            with np.errstate(all="ignore"):  # kernels count on silent overflow and division by zero
                return _as_numba_returns(twin(*arguments))
        except (GaveUpError, ArithmeticError, ValueError) as cause:
            for array, copy in zip(writable, copies):
                array[...] = copy
            raise GaveUpError from cause

    def reached_from(self, function: FunctionType) -> list[FunctionType]:
        """The function and all that it calls, however indirectly."""
        self._twin(function)
        reached = [function]
        for caller in reached:
            reached += self._callees[caller].difference(reached)
        return reached

    def _twin(self, function: FunctionType) -> FunctionType:
        """The same code, in which `range` heeds the deadline and callees are twins too."""
        if function not in self._twins:
            names: dict[str, Any] = {"range": self._range}
            self._callees[function] = set()
            enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
            closure = tuple(CellType(self._as_seen_by(function, value)) for value in enclosed)
            # The twin is known before its callees are, so that a recursion ends.
            self._twins[function] = FunctionType(
                function.__code__, names, function.__name__, function.__defaults__, closure
            )
            for name in function.__globals__.keys() & function.__code__.co_names:
                names[name] = self._as_seen_by(function, function.__globals__[name])
        return self._twins[function]

    def _as_seen_by(self, caller: FunctionType, value: Any) -> Any:
        if isinstance(value, Mapping):  # a table of kernels
            return {key: self._as_seen_by(caller, entry) for key, entry in value.items()}
        callee = self._source_of(value)
        if callee is None:
            return value
        self._callees[caller].add(callee)
        return self._twin(callee)

    def _range(self, *limits: int) -> Iterable[int]:
        if time.perf_counter() > self._deadline:
            raise GaveUpError
        steps = range(*limits)
        return steps if len(steps) <= _STEPS_BETWEEN_LOOKS else self._in_runs(steps)

    def _in_runs(self, steps: range) -> Iterator[int]:
        for first in range(0, len(steps), _STEPS_BETWEEN_LOOKS):
            run = steps[first : first + _STEPS_BETWEEN_LOOKS]
            yield from self._range(run.start, run.stop, run.step)

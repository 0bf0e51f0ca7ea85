"""The gain oracle: a plan that changes a step at a time, and what a step would add.

Algorithms are written once, on `gain`, `move`, `tracker.x`, `tracker.values` and `tracker.work`.
On a compiled form they run as kernels; with a user's function among the scenarios, the same code
runs as Python.

>>> import numpy as np, rba_model as rba
>>> class Asking(rba.Backend):
...     def propose(self, task):
...         task.gains(task.lower).add(0)
...         task.cuts(task.lower)
...         return rba.Proposal(task.upper)
>>> wearing = rba.Trials([[1]], [[0.5, 0.2]])
>>> for model in (rba.Bipartite([[0.5]]), rba.Response([[1]], rba.curves.Hill(1))):
...     print(rba.Problem(rba.Finite([model, wearing]), 1).solve(Asking()).value)
0.5
0.5
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numba.extending import overload

from ...base.arrays import Array, Floats, Ints, all_equal
from ...base.jit import F, bound_to, helper, kernel, lean_kernel
from ...base.work import OVERHEAD, count_work
from ...errors import Error
from .curve_gains import CurveTracker, curve_gain, curve_move
from .form import (
    BEGIN,
    BETA,
    END,
    KIND,
    OFFSET,
    RATES,
    SCENARIO,
    SOURCE,
    SURE,
    Form,
    exposures,
    extra_hazard,
    reached,
    totals,
)
from .function import Function

# Work is counted in edges visited, so that effort is bounded without a clock.
_GROUP_WORK = 4
_CALL_WORK = 20_000


class FormTracker(NamedTuple):
    form: Form
    x: Floats
    exposure: Floats
    left: Floats  # per target: the weight not reached yet
    even: Floats  # one number: what every target has left while that is the same, else 0
    values: Floats
    work: Ints


def track_form(form: Form, x: Floats, rising: bool = False) -> FormTracker:
    """A `rising` tracker only ever takes positive steps, and so keeps no exposures."""
    work, even = np.zeros(1, np.int64), np.zeros(1)
    if x.any():
        exposure = exposures(form, x)
        won = reached(form, exposure if rising else exposure.copy())
        values = totals(form, won)
        left = np.subtract(form.weight, won, out=won)
    else:
        exposure, left, values = (
            np.zeros(0 if rising else len(form.weight)),
            form.weight.copy(),
            form.base.copy(),
        )
        if all_equal(left):
            even[0] = left[0]
    return FormTracker(
        form, x.copy(), np.zeros(0) if rising else exposure, left, even, values, work
    )


class PythonTracker:
    """A tracker that kernels cannot see into."""

    x: Floats
    values: Floats
    work: Ints

    def gain(self, source: int, step: float, out: Floats) -> None:
        raise NotImplementedError

    def move(self, source: int, step: float) -> None:
        raise NotImplementedError

    def table(self, steps: Floats) -> Floats:
        return _gain_table(self, steps)


class BatchTracker(PythonTracker):
    """A tracker for which one question costs as much as many."""

    def chain(self, sources: Ints, steps: Floats) -> Floats:
        """Steps × scenarios: what each would add after those before it."""
        raise NotImplementedError

    def take(self, sources: Ints, steps: Floats) -> None:
        raise NotImplementedError


class FunctionTracker(PythonTracker):
    """Tracks a form's scenarios followed by those given as functions."""

    def __init__(self, form: Form, functions: Sequence[Function], x: Floats):
        self.inner, self.functions = track_form(form, x), functions
        self.x, self.work = self.inner.x, self.inner.work
        self.values = self._values()

    def _values(self) -> Floats:
        return np.append(self.inner.values, [function(self.x) for function in self.functions])

    def gain(self, source: int, step: float, out: Floats) -> None:
        if compiled := len(self.inner.values):
            _gain_kernel(self.inner, source, step, out)
        for k, function in enumerate(self.functions, compiled):
            out[k] = function.gain(self.x, source, step)
        self.work[0] += _CALL_WORK

    def move(self, source: int, step: float) -> None:
        _move_kernel(self.inner, source, step)
        self.values[:] = self._values()
        self.work[0] += _CALL_WORK


Tracker: TypeAlias = FormTracker | CurveTracker | PythonTracker


def gain(tracker: Any, source: int, step: float, out: Floats) -> None:
    """Write to `out` what `step` more units on `source` (fewer, if negative) add to each value."""
    (_GAINS.get(type(tracker)) or type(tracker).gain)(tracker, source, step, out)


def move(tracker: Any, source: int, step: float) -> None:
    """Put `step` more units on `source`."""
    (_MOVES.get(type(tracker)) or type(tracker).move)(tracker, source, step)


@helper
def _unreached(weight: float, exposure: float) -> float:
    if exposure < 1e-13:
        return weight
    return weight * math.exp(-exposure) if exposure < SURE - 1 else 0.0


@helper
def _chance(hazard: float) -> float:
    return 1.0 if hazard >= SURE else -math.expm1(-hazard)


def _form_gain(tracker: Any, source: int, step: float, out: Floats) -> None:
    form, left = tracker.form, tracker.left
    groups, target, data = form.groups, form.target, form.data
    units = tracker.x[source]
    for k in range(len(tracker.values)):
        out[k] = 0.0
    for place in range(form.source_start[source], form.source_start[source + 1]):
        g = form.by_source[place]
        begin, end = np.uint64(groups[g, BEGIN]), np.uint64(groups[g, END])
        total = 0.0
        if step > 0 and groups[g, KIND] > BETA:
            extra = extra_hazard(groups, data, g, 0, units, step)
            if tracker.even[0]:
                total = tracker.even[0] * (end - begin)
            elif extra > 0:
                for e in range(begin, end):
                    total += left[target[e]]
            total *= _chance(extra)
        elif step == 1 and groups[g, KIND] == RATES:
            at = np.uint64(groups[g, OFFSET] + 1)
            for e in range(begin, end):
                total += left[target[e]] * data[at]
                at += np.uint64(2)
        else:
            for i in range(groups[g, END] - groups[g, BEGIN]):
                t = target[groups[g, BEGIN] + i]
                extra = extra_hazard(groups, data, g, i, units, step)
                if step > 0:
                    total += left[t] * _chance(extra)
                else:
                    total += left[t] - _unreached(form.weight[t], tracker.exposure[t] + extra)
        out[groups[g, SCENARIO]] += total
        tracker.work[0] += groups[g, END] - groups[g, BEGIN] + _GROUP_WORK


def _form_move(tracker: Any, source: int, step: float) -> None:
    form, left, exposure = tracker.form, tracker.left, tracker.exposure
    groups, target, data = form.groups, form.target, form.data
    units = tracker.x[source]
    for place in range(form.source_start[source], form.source_start[source + 1]):
        g = form.by_source[place]
        extra = extra_hazard(groups, data, g, 0, units, step)
        chance = _chance(max(extra, 0.0))
        own_hazards = groups[g, KIND] <= BETA
        begin = groups[g, BEGIN]
        total = 0.0
        for i in range(groups[g, END] - begin):
            t = target[begin + i]
            if own_hazards:
                extra = extra_hazard(groups, data, g, i, units, step)
                chance = _chance(max(extra, 0.0))
            if len(exposure):
                exposure[t] += extra
            if step > 0:
                won = left[t] * chance
            else:
                won = left[t] - _unreached(form.weight[t], exposure[t])
            left[t] -= won
            total += won
        tracker.values[groups[g, SCENARIO]] += total
        tracker.work[0] += 2 * (groups[g, END] - begin + _GROUP_WORK)
    tracker.x[source] += step
    tracker.even[0] = 0.0


_gain_kernel = lean_kernel(_form_gain)
_move_kernel = lean_kernel(_form_move)
_INLINED = {"_nrt": False, "forceinline": True, "error_model": "numpy"}
_GAINS: dict[type, Any] = {FormTracker: _gain_kernel, CurveTracker: curve_gain}
_MOVES: dict[type, Any] = {FormTracker: _move_kernel, CurveTracker: curve_move}


def _gain_for(tracker: Any, source: Any, step: Any, out: Any) -> Any:
    own = _GAINS[tracker.instance_class]
    return lambda tracker, source, step, out: own(tracker, source, step, out)


def _move_for(tracker: Any, source: Any, step: Any) -> Any:
    own = _MOVES[tracker.instance_class]
    return lambda tracker, source, step: own(tracker, source, step)


overload(gain, _INLINED, strict=False)(_gain_for)
overload(move, _INLINED, strict=False)(_move_for)


def on_trackers(algorithm: F) -> F:
    """Make an algorithm, whose first argument is a tracker, serve every kind of tracker."""
    compiled = kernel(algorithm)

    @functools.wraps(algorithm)
    def either(tracker: Tracker, *arguments: Any) -> Any:
        return (compiled if type(tracker) in _GAINS else algorithm)(tracker, *arguments)

    vars(either)["compiled"] = compiled
    return cast(F, either)


class Gains:
    """A plan that changes a step at a time. `x` is the plan, and `values` has one per scenario."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self.x, self.values = tracker, tracker.x, tracker.values
        self._gain: Any = gain
        self._move: Any = move
        if (kind := type(tracker)) in _GAINS:
            self._gain = bound_to(_GAINS[kind], tracker, 0, 1.0, self.values)
            self._move = bound_to(_MOVES[kind], tracker, 0, 1.0)

    def _check(self, source: int, step: float) -> None:
        """Kernels do not check their indexes."""
        if not 0 <= source < len(self.x) or (step < 0 and self.x[source] < -step):
            raise Error(f"There is no source {source}, or it cannot take a step of {step}.")

    def of(self, source: int, step: float = 1.0) -> Floats:
        """What `step` more units on the source, or fewer, would add to each scenario."""
        self._check(source, step)
        out = np.empty(len(self.values))
        self._gain(self._tracker, source, step, out)
        return out

    def table(self, steps: Any = 1.0) -> Floats:
        """Sources × scenarios: `of` for every source, with one step for all or one each."""
        return gain_table(self._tracker, np.maximum(steps + 0 * self.x, -self.x))

    def add(self, source: int, step: float = 1.0) -> None:
        """Take the step."""
        self._check(source, step)
        self._move(self._tracker, source, step)


def gain_table(tracker: Tracker, steps: Floats) -> Floats:
    """Sources × scenarios: what `steps[s]` more units on s alone would add."""
    if isinstance(tracker, PythonTracker):
        return tracker.table(steps)
    form = tracker.form
    asked = np.count_nonzero(steps) / len(steps)
    per_edge = 2 if steps.max() == 1 and steps.min() >= 0 else 12  # single units need no exp
    count_work(OVERHEAD + per_edge * asked * len(form.target))
    if isinstance(tracker, CurveTracker) or (form.groups[:, KIND] != RATES).any():
        return _gain_table(tracker, steps)
    table, targets = np.zeros((len(steps), len(form.base))), (form.weight, tracker.exposure)
    _rate_gains(form.groups, form.target, form.data, *targets, tracker.left, steps, table)
    return table


@lean_kernel
def _rate_gains(
    groups: Ints,
    target: Array,
    data: Floats,
    weight: Floats,
    exposure: Floats,
    left: Floats,
    steps: Floats,
    table: Floats,
) -> None:
    """The commonest table, in one pass. It spares a continuous solve the general kernels."""
    for g in range(len(groups)):
        step, total, at = steps[groups[g, SOURCE]], 0.0, groups[g, OFFSET]
        for e in range(groups[g, BEGIN], groups[g, END if step else BEGIN]):
            t, extra = target[e], data[at] * step
            if step > 0:
                total += left[t] * (data[at + 1] if step == 1 else _chance(extra))
            else:
                total += left[t] - _unreached(weight[t], exposure[t] + extra)
            at += 2
        table[groups[g, SOURCE], groups[g, SCENARIO]] += total


@on_trackers
def _gain_table(tracker: Tracker, steps: Floats) -> Floats:
    table = np.zeros((len(steps), len(tracker.values)))
    for source in range(len(steps)):
        if steps[source] != 0:
            gain(tracker, source, steps[source], table[source])
    return table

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
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from ...base.arrays import Array, Floats, Ints, all_equal
from ...base.jit import F, choose_by_type, helper, kernel, lean_kernel
from ...base.work import OVERHEAD, count_work
from ...errors import Error
from .curve_gains import CurveTracker, curve_gain, curve_move
from .form import BEGIN, BETA, END, KIND, OFFSET, RATES, SCENARIO, SOURCE, SURE, Form, extra_hazard
from .function import Function
from .valuing import exposures, reached, totals

# Work is counted in edges visited, so that effort is bounded without a clock.
_GROUP_WORK = 4
_CALL_WORK = 20_000
# In a table of gains, the work for each edge: a single unit needs no exp, and any other step does.
_UNIT_WORK = 2
_STEP_WORK = 12
# Taking away all of a target's units may leave this much exposure, which is only rounding.
_NO_EXPOSURE = 1e-13


class FormTracker(NamedTuple):
    """A plan on a compiled form. Its arrays change in place, so even one number is an array."""

    form: Form
    x: Floats  # per source
    exposure: Floats  # per target; empty if the plan only rises
    unreached: Floats  # per target: the weight not reached yet
    all_unreached: Floats  # one number: what every target has left while that is the same, else 0
    values: Floats  # per scenario
    work: Ints  # one number


def track_form(form: Form, x: Floats, rising: bool = False) -> FormTracker:
    """A `rising` tracker only ever takes positive steps, and so keeps no exposures."""
    all_unreached = np.zeros(1)
    if x.any():
        exposure = exposures(form, x)
        won = reached(form, exposure if rising else exposure.copy())
        values = totals(form, won)
        unreached = np.subtract(form.weight, won, out=won)
        if rising:
            exposure = np.zeros(0)
    else:
        exposure = np.zeros(0 if rising else len(form.weight))
        values = form.base.copy()
        unreached = form.weight.copy()
        if all_equal(unreached):
            all_unreached[0] = unreached[0]
    work = np.zeros(1, np.int64)
    return FormTracker(form, x.copy(), exposure, unreached, all_unreached, values, work)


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
        self.inner = track_form(form, x)
        self.functions = functions
        self.x = self.inner.x
        self.work = self.inner.work
        self.values = self._values()

    def _values(self) -> Floats:
        return np.append(self.inner.values, [function(self.x) for function in self.functions])

    def gain(self, source: int, step: float, out: Floats) -> None:
        compiled_count = len(self.inner.values)
        if compiled_count > 0:
            _gain_kernel(self.inner, source, step, out)
        for k, function in enumerate(self.functions, start=compiled_count):
            out[k] = function.gain(self.x, source, step)
        self.work[0] += _CALL_WORK

    def move(self, source: int, step: float) -> None:
        _move_kernel(self.inner, source, step)
        self.values[:] = self._values()
        self.work[0] += _CALL_WORK


Tracker: TypeAlias = FormTracker | CurveTracker | PythonTracker


def gain(tracker: Tracker, source: int, step: float, out: Floats) -> None:
    """Write to `out` what `step` more units on `source` (fewer, if negative) add to each value."""
    if isinstance(tracker, PythonTracker):
        tracker.gain(source, step, out)
    else:
        _GAINS[type(tracker)](tracker, source, step, out)


def move(tracker: Tracker, source: int, step: float) -> None:
    """Put `step` more units on `source`."""
    if isinstance(tracker, PythonTracker):
        tracker.move(source, step)
    else:
        _MOVES[type(tracker)](tracker, source, step)


@helper
def _unreached(weight: float, exposure: float) -> float:
    """w exp(−z), made exact at both ends, where sums and differences of hazards leave rounding."""
    if exposure < _NO_EXPOSURE:
        return weight
    return weight * math.exp(-exposure) if exposure < SURE - 1 else 0.0


@helper
def _chance(hazard: float) -> float:
    return 1.0 if hazard >= SURE else -math.expm1(-hazard)


@lean_kernel
def _gain_kernel(tracker: FormTracker, source: int, step: float, out: Floats) -> None:
    """`gain` on a form; `out` has an entry for each scenario.

    A step up wins the share 1 − exp(−extra hazard) of what each target has left. A step down
    cannot undo that by division, since a sure target has nothing left, so it uses the exposure.
    """
    form = tracker.form
    groups = form.groups
    target = form.target
    data = form.data
    unreached = tracker.unreached
    units = tracker.x[source]
    for k in range(len(tracker.values)):
        out[k] = 0.0
    for place in range(form.source_start[source], form.source_start[source + 1]):
        g = form.by_source[place]
        # Unsigned indexes need no test for being negative.
        begin = np.uint64(groups[g, BEGIN])
        end = np.uint64(groups[g, END])
        total = 0.0
        if step > 0 and groups[g, KIND] > BETA:
            # The edges share one hazard, so one chance serves them all.
            extra = extra_hazard(groups, data, g, 0, units, step)
            if tracker.all_unreached[0] != 0:
                total = tracker.all_unreached[0] * (end - begin)
            elif extra > 0:
                for e in range(begin, end):
                    total += unreached[target[e]]
            total *= _chance(extra)
        elif step == 1 and groups[g, KIND] == RATES:
            # A single unit's chance is stored beside its rate.
            chance_at = np.uint64(groups[g, OFFSET] + 1)
            for e in range(begin, end):
                total += unreached[target[e]] * data[chance_at]
                chance_at += np.uint64(2)
        else:
            for i in range(groups[g, END] - groups[g, BEGIN]):
                t = target[groups[g, BEGIN] + i]
                extra = extra_hazard(groups, data, g, i, units, step)
                if step > 0:
                    total += unreached[t] * _chance(extra)
                else:
                    total += unreached[t] - _unreached(form.weight[t], tracker.exposure[t] + extra)
        out[groups[g, SCENARIO]] += total
        tracker.work[0] += groups[g, END] - groups[g, BEGIN] + _GROUP_WORK


@lean_kernel
def _move_kernel(tracker: FormTracker, source: int, step: float) -> None:
    """`move` on a form."""
    form = tracker.form
    groups = form.groups
    target = form.target
    data = form.data
    unreached = tracker.unreached
    exposure = tracker.exposure
    units = tracker.x[source]
    for place in range(form.source_start[source], form.source_start[source + 1]):
        g = form.by_source[place]
        extra = extra_hazard(groups, data, g, 0, units, step)
        chance = _chance(max(extra, 0.0))
        hazards_differ = groups[g, KIND] <= BETA
        begin = groups[g, BEGIN]
        total = 0.0
        for i in range(groups[g, END] - begin):
            t = target[begin + i]
            if hazards_differ:
                extra = extra_hazard(groups, data, g, i, units, step)
                chance = _chance(max(extra, 0.0))
            if len(exposure) > 0:
                exposure[t] += extra
            if step > 0:
                won = unreached[t] * chance
            else:
                won = unreached[t] - _unreached(form.weight[t], exposure[t])
            unreached[t] -= won
            total += won
        tracker.values[groups[g, SCENARIO]] += total
        tracker.work[0] += 2 * (groups[g, END] - begin + _GROUP_WORK)
    tracker.x[source] += step
    tracker.all_unreached[0] = 0.0


# The kernels behind `gain` and `move`, by the tracker's type.
_GAINS: dict[type, Any] = {FormTracker: _gain_kernel, CurveTracker: curve_gain}
_MOVES: dict[type, Any] = {FormTracker: _move_kernel, CurveTracker: curve_move}


# Numba calls these two with the arguments' types as it compiles a kernel that uses `gain` or
# `move`. The choice of tracker is therefore made once, and costs nothing at run time.
def _gain_for(tracker: Any, source: Any, step: Any, out: Any) -> Callable[..., None]:
    gain_kernel = _GAINS[tracker.instance_class]
    return lambda tracker, source, step, out: gain_kernel(tracker, source, step, out)


def _move_for(tracker: Any, source: Any, step: Any) -> Callable[..., None]:
    move_kernel = _MOVES[tracker.instance_class]
    return lambda tracker, source, step: move_kernel(tracker, source, step)


choose_by_type(gain, _gain_for)
choose_by_type(move, _move_for)


def on_trackers(algorithm: F) -> F:
    """Make an algorithm, whose first argument is a tracker, serve every kind of tracker."""
    kernels = {kind: kernel(algorithm, kind.__name__) for kind in _GAINS}

    @functools.wraps(algorithm)
    def dispatch(tracker: Tracker, *arguments: Any) -> Any:
        return kernels.get(type(tracker), algorithm)(tracker, *arguments)

    return cast(F, dispatch)


class Gains:
    """A plan that changes a step at a time. `x` is the plan, and `values` has one per scenario."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.x = tracker.x
        self.values = tracker.values
        self._gain: Callable[..., None] = gain
        self._move: Callable[..., None] = move
        kind = type(tracker)
        if kind in _GAINS:
            self._gain = _GAINS[kind].bound_to(tracker, 0, 1.0, self.values)
            self._move = _MOVES[kind].bound_to(tracker, 0, 1.0)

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
        step_by_source = steps + np.zeros_like(self.x)
        # No source can give up more units than it has.
        return gain_table(self._tracker, np.maximum(step_by_source, -self.x))

    def add(self, source: int, step: float = 1.0) -> None:
        """Take the step."""
        self._check(source, step)
        self._move(self._tracker, source, step)


def gain_table(tracker: Tracker, steps: Floats) -> Floats:
    """Sources × scenarios: what `steps[s]` more units on s alone would add."""
    if isinstance(tracker, PythonTracker):
        return tracker.table(steps)
    form = tracker.form
    share_asked = np.count_nonzero(steps) / len(steps)
    are_single_units = steps.max() == 1 and steps.min() >= 0
    work_per_edge: float = _UNIT_WORK if are_single_units else _STEP_WORK
    if isinstance(tracker, CurveTracker):
        work_per_edge = tracker.work_per_height
    count_work(OVERHEAD + work_per_edge * share_asked * len(form.target))
    if isinstance(tracker, CurveTracker) or (form.groups[:, KIND] != RATES).any():
        return _gain_table(tracker, steps)
    table = np.zeros((len(steps), len(form.base)))
    _rate_gains(
        form.groups,
        form.target,
        form.data,
        form.weight,
        tracker.exposure,
        tracker.unreached,
        steps,
        table,
    )
    return table


@lean_kernel
def _rate_gains(
    groups: Ints,
    target: Array,
    data: Floats,
    weight: Floats,
    exposure: Floats,
    unreached: Floats,
    steps: Floats,
    table: Floats,
) -> None:
    """The table for RATES alone, in one pass. It spares a continuous solve the general kernels.

    `weight`, `exposure` and `unreached` are per target, `steps` is per source, and `table` is
    sources × scenarios.
    """
    for g in range(len(groups)):
        step = steps[groups[g, SOURCE]]
        if step == 0:
            continue
        total = 0.0
        at = groups[g, OFFSET]
        for e in range(groups[g, BEGIN], groups[g, END]):
            t = target[e]
            extra = data[at] * step
            if step == 1:
                total += unreached[t] * data[at + 1]
            elif step > 0:
                total += unreached[t] * _chance(extra)
            else:
                total += unreached[t] - _unreached(weight[t], exposure[t] + extra)
            at += 2
        table[groups[g, SOURCE], groups[g, SCENARIO]] += total


@on_trackers
def _gain_table(tracker: Tracker, steps: Floats) -> Floats:
    table = np.zeros((len(steps), len(tracker.values)))
    for source in range(len(steps)):
        if steps[source] != 0:
            gain(tracker, source, steps[source], table[source])
    return table

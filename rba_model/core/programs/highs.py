"""A program in HiGHS, so that a time limit or Ctrl-C keeps what it has found."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...base.clock import Clock, running
from ...base.work import SECOND, count_work
from ...errors import warn
from .program import Answer, Program

# HiGHS may not look at its clock, or for an interruption, for half a minute.
_GRACE_SECONDS = 0.5
_LEAST_SECONDS = _POLL_SECONDS = 0.05
_PIECE_WORK = 0.05 * SECOND
# The work of starting on a program, and of a simplex step and each entry of its matrix.
_LP_WORK, _MIP_WORK = 1e6, 1e7
_PIVOT_WORK, _ENTRY_WORK = 50_000, 4
# Callbacks do not show simplex steps. This is the work between two, for each entry of the matrix.
_ROOT_CHECK_WORK, _TREE_CHECK_WORK = 8_000, 800
# Of `primal_solution_status`; 1 is a point that breaks some row.
_FEASIBLE = 2
_OPTIONS = {
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "mip_abs_gap": 0.0,
}


def _loaded(program: Program, options: dict[str, Any]) -> Any:
    import highspy

    model, rows = highspy.HighsLp(), program.rows.tocsc()
    model.num_row_, model.num_col_ = rows.shape
    model.col_cost_ = -program.objective
    model.col_lower_, model.col_upper_ = program.lower, program.upper
    model.row_lower_, model.row_upper_ = program.row_lower, program.row_upper
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
    if program.whole.any():
        kinds = [highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger]
        model.integrality_ = [kinds[whole] for whole in program.whole.tolist()]
    solver: Any = highspy.Highs()
    solver.silent()
    # `threads` is never set: changing it after any solve in the process makes later ones fail.
    for name, value in (_OPTIONS | options).items():
        solver.setOptionValue(name, value)
    if solver.passModel(model) == highspy.HighsStatus.kError:
        warn("HiGHS refused a program, whose numbers are too far apart in size; it was not used.")
        return None
    return solver


def _answer(solver: Any, whole: bool, counted_work: float = 0.0) -> Answer:
    status, info = solver.getModelStatus().name, solver.getInfo()
    pivots = max(info.simplex_iteration_count, 0)
    per_pivot = _PIVOT_WORK + _ENTRY_WORK * solver.getNumNz()
    count_work((_MIP_WORK if whole else _LP_WORK) + max(pivots * per_pivot - counted_work, 0.0))
    if status in ("kInfeasible", "kObjectiveBound"):
        return Answer(None, -math.inf, True)
    if status in ("kUnbounded", "kUnboundedOrInfeasible"):
        return Answer(None, math.inf, True)
    feasible = info.primal_solution_status == _FEASIBLE
    columns = np.array(solver.getSolution().col_value) if feasible else None
    finished = status == "kOptimal"
    stopped = whole and status in ("kTimeLimit", "kSolutionLimit", "kInterrupt")
    bound = -(info.mip_dual_bound if whole else info.objective_function_value)
    return Answer(columns, bound if finished or stopped else None, finished, info.mip_node_count)


def solve_now(program: Program, needed: bool = False, **options: Any) -> Answer:
    """For programs that seldom take time to speak of. Unless the answer is `needed` for there to
    be any plan, they heed the clock of the solve that is running, after a short allowance."""
    clock = None if needed else running.get()
    own = Clock(None if clock is None else max(clock.remaining, _LEAST_SECONDS))
    if program.whole.any():
        answer = solve(program, None, own, **options)
        if own.interrupted:
            raise KeyboardInterrupt
        return answer
    if (solver := _loaded(program, options)) is None:
        return Answer(None)
    solver.run()
    return _answer(solver, whole=False)


def solve(program: Program, start: Floats | None, clock: Clock, **options: Any) -> Answer:
    """`start` has values for the first columns."""
    *_, last = solve_in_pieces(program, start, clock, **options)
    return last


def solve_in_pieces(
    program: Program, start: Floats | None, clock: Clock, **options: Any
) -> Iterator[Answer]:
    """What is known after each piece of work. The last is the solver's own answer."""
    solver = _loaded(program, options | {"time_limit": max(clock.remaining, 0.01)})
    if solver is None:
        yield Answer(None)
        return
    if start is not None:
        solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    run = _Run(solver, clock)
    try:
        while run.advance():
            yield run.so_far()
    finally:
        run.abandon()
    if run.finished.wait(_GRACE_SECONDS):
        yield _answer(solver, bool(program.whole.any()), run.counted_work)
    else:  # its thread is left to stop by itself
        yield run.so_far()


class _Run:
    """HiGHS on a thread of its own. It has no way to resume, so it waits inside a callback."""

    def __init__(self, solver: Any, clock: Clock) -> None:
        self._solver = solver
        self._clock = clock
        self._size = solver.getNumCol()
        self._entries = solver.getNumNz()
        self._columns: Floats | None = None
        self._bound: float | None = None
        self._work = self.counted_work = 0.0
        self._may_go_on = threading.Event()
        self._has_stopped = threading.Event()  # for a while, or for good
        self.finished = threading.Event()
        self._abandoned = False
        solver.cbMipInterrupt.subscribe(self._check_in)
        solver.cbMipImprovingSolution.subscribe(self._keep_point)
        self._thread = threading.Thread(target=self._run, name="rba-highs")

    def so_far(self) -> Answer:
        return Answer(self._columns, self._bound)

    def advance(self) -> bool:
        """By one piece. False once it has finished, or time is up."""
        clock = self._clock
        try:
            self._has_stopped.clear()
            if self._thread.ident is None:
                self._thread.start()
            else:
                self._may_go_on.set()
            while not (self._has_stopped.wait(_POLL_SECONDS) or self._is_over()):
                pass
        except KeyboardInterrupt:
            clock.interrupted = True
        if self._is_over():
            return False
        count_work(self._work - self.counted_work)
        self.counted_work = self._work
        return True

    def abandon(self) -> None:
        self._abandoned = True
        self._may_go_on.set()

    def _is_over(self) -> bool:
        return self.finished.is_set() or self._clock.expired()

    # These run on the solver's thread.

    def _run(self) -> None:
        try:
            self._solver.run()
        finally:
            self.finished.set()
            self._has_stopped.set()

    def _is_unwanted(self) -> bool:
        clock = self._clock
        is_exiting = not threading.main_thread().is_alive()
        return self._abandoned or clock.closed or clock.remaining <= 0 or is_exiting

    def _check_in(self, event: Any) -> None:
        self._bound = -event.data_out.mip_dual_bound
        is_at_root = not event.data_out.mip_node_count
        self._work += self._entries * (_ROOT_CHECK_WORK if is_at_root else _TREE_CHECK_WORK)
        if self._work - self.counted_work >= _PIECE_WORK:
            self._may_go_on.clear()
            self._has_stopped.set()
            while not (self._is_unwanted() or self._may_go_on.wait(_POLL_SECONDS)):
                pass
        event.data_in.user_interrupt = self._is_unwanted()

    def _keep_point(self, event: Any) -> None:
        columns = np.array(event.data_out.mip_solution)
        if columns.shape == (self._size,):  # before highspy 1.11 it cannot be read
            self._columns = columns


class Live:
    """One linear program that stays in HiGHS, so that each solve starts from the last basis.
    Between solves its columns' limits and its objective may change, and it may gain rows."""

    def __init__(self) -> None:
        self._solver: Any = None
        self._shape = (0, 0)

    def solve(self, program: Program, clock: Clock) -> Answer:
        (rows, size), known = program.rows.shape, self._shape[0]
        if self._solver is None or size != self._shape[1] or rows < known:
            self._solver = _loaded(program, {"presolve": "off"})
        else:
            every, new = np.arange(size, dtype=np.int32), program.rows[known:]
            self._solver.changeColsBounds(size, every, program.lower, program.upper)
            self._solver.changeColsCost(size, every, -program.objective)
            ends = program.row_lower[known:], program.row_upper[known:]
            entries = new.nnz, new.indptr[:-1], new.indices, new.data
            if (
                rows > known
                and self._solver.addRows(rows - known, *ends, *entries).name == "kError"
            ):
                self._solver = _loaded(program, {})
        if (solver := self._solver) is None:
            return Answer(None)
        self._shape = (rows, size)
        # The limit is on the time of all solves together.
        limit = solver.getRunTime() + max(clock.remaining, _LEAST_SECONDS)
        solver.setOptionValue("time_limit", limit)
        solver.run()
        if (answer := _answer(solver, whole=False)).finished or clock.expired():
            return answer
        self._solver = None  # an old basis can go bad
        return solve_now(program)

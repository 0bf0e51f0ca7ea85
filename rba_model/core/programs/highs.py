"""A program in HiGHS, so that a time limit or Ctrl-C keeps what it has found."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...base.clock import Clock, running
from ...base.work import count_work
from ...errors import warn
from .program import Answer, Program

# HiGHS may not look at its clock, or for an interruption, for half a minute.
_GRACE_SECONDS = 0.5
_LEAST_SECONDS = 0.05
# The work of starting on a program, and of a simplex step and each entry of its matrix.
_LP_WORK, _MIP_WORK = 1e6, 1e7
_PIVOT_WORK, _ENTRY_WORK = 50_000, 4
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


def _answer(solver: Any, whole: bool) -> Answer:
    status, info = solver.getModelStatus().name, solver.getInfo()
    pivots = max(info.simplex_iteration_count, 0)
    per_pivot = _PIVOT_WORK + _ENTRY_WORK * solver.getNumNz()
    count_work((_MIP_WORK if whole else _LP_WORK) + pivots * per_pivot)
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
    """On another thread, which is left to stop by itself if it does not answer in time.

    `start` has values for the first columns.
    """
    solver = _loaded(program, options | {"time_limit": max(clock.remaining, 0.01)})
    if solver is None:
        return Answer(None)
    if start is not None:
        solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    seen: dict[str, Any] = {"columns": None}
    finished = threading.Event()

    def checked_in(event: Any) -> None:
        seen["bound"] = -event.data_out.mip_dual_bound
        event.data_in.user_interrupt = clock.remaining <= 0

    def improved(event: Any) -> None:
        columns = np.array(event.data_out.mip_solution)
        if columns.shape == program.lower.shape:  # before highspy 1.11 it cannot be read
            seen["columns"] = columns

    def run() -> None:
        try:
            solver.run()
        finally:
            finished.set()

    solver.cbMipInterrupt.subscribe(checked_in)
    solver.cbMipImprovingSolution.subscribe(improved)
    try:
        threading.Thread(target=run, name="rba-highs").start()
        while not (finished.wait(0.05) or clock.expired()):
            pass
    except KeyboardInterrupt:
        clock.interrupted = True
    if finished.wait(_GRACE_SECONDS):
        return _answer(solver, bool(program.whole.any()))
    return Answer(**seen)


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

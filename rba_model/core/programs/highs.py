"""A program in HiGHS, so that a time limit or Ctrl-C keeps what it has found."""

from __future__ import annotations

import math
import threading
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...base.clock import Clock, running
from ...base.work import SECOND, count_work
from ...errors import InputError, warn
from .program import Answer, Program

# HiGHS may not look at its clock, or for an interruption, for half a minute.
_GRACE_SECONDS = 0.5
# The time that a quick solve gets however late it is, and the same for a solve in pieces.
_LEAST_SECONDS = 0.05
_LEAST_SECONDS_IN_PIECES = 0.01
# How often a thread that waits looks at the clock.
_POLL_SECONDS = 0.05
# A solve in pieces pauses after this much work.
_PIECE_WORK = 0.05 * SECOND
# The work of starting on a program.
_LP_WORK = 1e6
_MIP_WORK = 1e7
# The work of a simplex step, and what each entry of the matrix adds to it.
_PIVOT_WORK = 50_000
_ENTRY_WORK = 4
# Callbacks do not show simplex steps. This is the work between two, for each entry of the matrix.
_ROOT_CHECK_WORK = 8_000
_TREE_CHECK_WORK = 800
# Of `primal_solution_status`; 1 is a point that breaks some row.
_FEASIBLE = 2
# A MILP that ends in one of these ways still has a valid bound.
_STOPPED = ("kTimeLimit", "kSolutionLimit", "kInterrupt")
_OPTIONS = {
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "mip_abs_gap": 0.0,
}
# For a caller that has plans of its own.
NO_HEURISTICS = {"mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


def _as_highs_model(program: Program) -> Any:
    """The program as a `HighsLp`, which minimises the negated objective."""
    import highspy

    by_column = program.rows.tocsc()
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = by_column.shape
    model.col_cost_ = -program.objective
    model.col_lower_ = program.lower
    model.col_upper_ = program.upper
    model.row_lower_ = program.row_lower
    model.row_upper_ = program.row_upper
    model.a_matrix_.start_ = by_column.indptr
    model.a_matrix_.index_ = by_column.indices
    model.a_matrix_.value_ = by_column.data
    if program.whole.any():
        integer = highspy.HighsVarType.kInteger
        continuous = highspy.HighsVarType.kContinuous
        model.integrality_ = [integer if whole else continuous for whole in program.whole.tolist()]
    return model


def _loaded(program: Program, options: dict[str, Any]) -> Any:
    """A new solver that holds the program, or None if HiGHS refuses it."""
    import highspy

    model = _as_highs_model(program)
    solver: Any = highspy.Highs()
    solver.silent()
    # `threads` is never set: changing it after any solve in the process makes later ones fail.
    for name, value in (_OPTIONS | options).items():
        solver.setOptionValue(name, value)
    if solver.passModel(model) == highspy.HighsStatus.kError:
        warn("HiGHS refused a program, whose numbers are too far apart in size; it was not used.")
        return None
    return solver


def check_options(options: dict[str, Any]) -> None:
    import highspy

    solver: Any = highspy.Highs()
    solver.silent()
    for name, value in options.items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS has no option {name!r} that can be set to {value!r}.")


class Optimum(NamedTuple):
    """Of a linear program. A dual is how the optimum rises with a row's or a column's limit."""

    columns: Floats
    row_duals: Floats
    column_duals: Floats


def optimum(program: Program, **options: Any) -> Optimum | None:
    solver = _loaded(program, options)
    if solver is None:
        return None
    solver.run()
    if solver.getModelStatus().name != "kOptimal":
        return None
    solution = solver.getSolution()
    columns = np.array(solution.col_value)
    return Optimum(columns, -np.array(solution.row_dual), -np.array(solution.col_dual))


def _count_rest_of_work(solver: Any, whole: bool, counted_work: float) -> None:
    """Charge for a solve that has ended, less what was charged while it ran."""
    pivots = max(solver.getInfo().simplex_iteration_count, 0)
    per_pivot = _PIVOT_WORK + _ENTRY_WORK * solver.getNumNz()
    starting_work = _MIP_WORK if whole else _LP_WORK
    count_work(starting_work + max(pivots * per_pivot - counted_work, 0.0))


def _answer(solver: Any, whole: bool, counted_work: float = 0.0) -> Answer:
    """What a solve that has ended found, for the maximisation. This also charges for its work."""
    _count_rest_of_work(solver, whole, counted_work)
    status = solver.getModelStatus().name
    # The second means that nothing beats the caller's cutoff, and the bound is for points that do.
    if status in ("kInfeasible", "kObjectiveBound"):
        return Answer(None, -math.inf, finished=True)
    if status in ("kUnbounded", "kUnboundedOrInfeasible"):
        return Answer(None, math.inf, finished=True)

    info = solver.getInfo()
    columns = None
    if info.primal_solution_status == _FEASIBLE:
        columns = np.array(solver.getSolution().col_value)
    finished = status == "kOptimal"
    bound = None
    if whole and (finished or status in _STOPPED):
        bound = -info.mip_dual_bound
    elif finished:
        bound = -info.objective_function_value
    return Answer(columns, bound, finished, info.mip_node_count)


def solve_now(program: Program, needed: bool = False, **options: Any) -> Answer:
    """Solve a program that seldom takes time to speak of.

    A MILP heeds the clock of the solve that is running, after a short allowance, unless its answer
    is `needed` for there to be any plan. An LP always runs to its end.
    """
    if not program.whole.any():
        solver = _loaded(program, options)
        if solver is None:
            return Answer(None)
        solver.run()
        return _answer(solver, whole=False)

    outer_clock = running.get()
    seconds = None
    if outer_clock is not None and not needed:
        seconds = max(outer_clock.remaining, _LEAST_SECONDS)
    clock = Clock(seconds)
    answer = solve(program, None, clock, **options)
    if clock.interrupted:  # the outer solve has not yet heard of it
        raise KeyboardInterrupt
    return answer


def solve(program: Program, start: Floats | None, clock: Clock, **options: Any) -> Answer:
    """Solve until the clock runs out. `start` has values for the first columns."""
    answers = list(solve_in_pieces(program, start, clock, **options))
    return answers[-1]


def solve_in_pieces(
    program: Program, start: Floats | None, clock: Clock, **options: Any
) -> Generator[Answer, None, None]:
    """What is known after each piece of work. The last is the solver's own answer, or the best
    so far if it does not stop in time."""
    seconds = max(clock.remaining, _LEAST_SECONDS_IN_PIECES)
    solver = _loaded(program, options | {"time_limit": seconds})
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
    """HiGHS on a thread of its own. It has no way to resume, so it waits inside a callback.

    The two threads take turns. The caller's sets `_may_go_on` and waits for `_has_stopped`. After
    a piece of work, the solver's sets `_has_stopped` and waits for `_may_go_on`.
    """

    def __init__(self, solver: Any, clock: Clock) -> None:
        self._solver = solver
        self._clock = clock
        self._size = solver.getNumCol()
        self._entries = solver.getNumNz()
        self._columns: Floats | None = None
        self._bound: float | None = None
        self._work = 0.0
        self.counted_work = 0.0  # the part of the work that has been charged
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
        """Let the solver do one piece of work. False once it has finished, or time is up."""
        try:
            self._has_stopped.clear()
            if self._thread.ident is None:
                self._thread.start()
            else:
                self._may_go_on.set()
            while not self._has_stopped.wait(_POLL_SECONDS):
                if self._is_over():
                    break
        except KeyboardInterrupt:
            self._clock.interrupted = True
        if self._is_over():
            return False
        count_work(self._work - self.counted_work)
        self.counted_work = self._work
        return True

    def abandon(self) -> None:
        """Tell the solver to stop at its next callback."""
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
        """Note the bound and the work, and pause if a piece is done."""
        self._bound = -event.data_out.mip_dual_bound
        is_at_root = not event.data_out.mip_node_count
        self._work += self._entries * (_ROOT_CHECK_WORK if is_at_root else _TREE_CHECK_WORK)
        if self._work - self.counted_work >= _PIECE_WORK:
            self._pause()
        event.data_in.user_interrupt = self._is_unwanted()

    def _pause(self) -> None:
        self._may_go_on.clear()
        self._has_stopped.set()
        while not self._is_unwanted():
            if self._may_go_on.wait(_POLL_SECONDS):
                return

    def _keep_point(self, event: Any) -> None:
        columns = np.array(event.data_out.mip_solution)
        if columns.shape == (self._size,):  # before highspy 1.11 it cannot be read
            self._columns = columns


class Live:
    """One linear program that stays in HiGHS, so that each solve starts from the last basis.
    Between solves its columns' limits and its objective may change, and it may gain rows."""

    def __init__(self) -> None:
        self._solver: Any = None
        self._row_count = 0
        self._column_count = 0

    def solve(self, program: Program, clock: Clock, **options: Any) -> Answer:
        row_count, column_count = program.rows.shape
        can_be_updated = column_count == self._column_count and row_count >= self._row_count
        is_up_to_date = self._solver is not None and can_be_updated and self._update(program)
        if not is_up_to_date:
            self._solver = _loaded(program, {"presolve": "off"} | options)
        solver = self._solver
        if solver is None:
            return Answer(None)
        self._row_count = row_count
        self._column_count = column_count

        # The limit is on the time of all solves together.
        limit = solver.getRunTime() + max(clock.remaining, _LEAST_SECONDS)
        solver.setOptionValue("time_limit", limit)
        solver.run()
        answer = _answer(solver, whole=False)
        if answer.finished or clock.expired():
            return answer
        self._solver = None  # an old basis can go bad
        return solve_now(program, **options)

    def _update(self, program: Program) -> bool:
        """Give the solver the program's limits, its objective and the rows that it has gained.
        Returns whether it took them."""
        size = self._column_count
        all_columns = np.arange(size, dtype=np.int32)
        self._solver.changeColsBounds(size, all_columns, program.lower, program.upper)
        self._solver.changeColsCost(size, all_columns, -program.objective)
        first_new = self._row_count
        new_rows = program.rows[first_new:]
        if not new_rows.shape[0]:
            return True
        status = self._solver.addRows(
            new_rows.shape[0],
            program.row_lower[first_new:],
            program.row_upper[first_new:],
            new_rows.nnz,
            new_rows.indptr[:-1],
            new_rows.indices,
            new_rows.data,
        )
        # One huge coefficient makes HiGHS drop the whole batch of rows.
        return bool(status.name != "kError")

"""A solve on the arrays of a fitted model's draws."""

from __future__ import annotations

from ..base.arrays import Floats
from ..by_draws.prices import price_list
from ..by_draws.solve import DrawSolve
from ..generation.assembly import Run
from ..rules.data import ProblemData
from ..search.backend import Backend
from ..search.log import StepLog
from ..search.slices import Pieces
from .outcome import Outcome


class ArraySolve:
    """See `EngineSolve`."""

    def __init__(
        self, declared: ProblemData, backend: Backend, run: Run, start: Floats | None, log: StepLog
    ) -> None:
        self._declared = declared
        self._name = backend.name
        self._run = run
        self._log = log
        self._solve = DrawSolve(declared, run, () if start is None else (start,), log)

    @property
    def has_plan(self) -> bool:
        return self._solve.search.incumbent.has_plan

    def pieces(self) -> Pieces:
        return self._solve.pieces()

    def outcome(self) -> Outcome:
        search = self._solve.search
        clock = self._run.clock
        if clock.interrupted and not self.has_plan:
            raise KeyboardInterrupt
        stopped = clock.why_stopped()
        plan, bound = self._solve.answer()
        window = search.surface.window
        return Outcome(
            plan=plan,
            valuation=search.scoring.valuation(self._declared, window.values(plan), window.names),
            bound=bound,
            backend=self._name,
            run=self._run,
            stopped=stopped,
            history=search.incumbent.shifted_history(0.0),
            details={"steps": self._log.rows, "prices": price_list(search)},
            sampling_error=0.0,
            budget=search.decisions.budget,
        )

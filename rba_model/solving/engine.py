"""A solve by constraint generation alone, for a problem with no extra rules."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats
from ..generation.assembly import Run, settled, standalone
from ..generation.return_search import ReturnSearch
from ..generation.spending import explain_no_return, method_for
from ..rules.data import ProblemData
from ..search.backend import Backend
from ..search.log import StepLog
from ..search.slices import Pieces
from ..sets.separation.sampling import Sampling
from .outcome import Outcome


class EngineSolve:
    """Its `pieces` are run for as long as they may be, and `outcome` then gives the answer."""

    def __init__(
        self,
        declared: ProblemData,
        backend: Backend,
        run: Run,
        start: Floats | None,
        log: StepLog,
    ) -> None:
        self._declared = declared
        self._backend = backend
        self._run = run
        self._log = log
        self.loop = loop = method_for(declared, backend, run)
        loop.uses_spare_time = run.clock.has_a_limit and backend.uses_spare_time
        loop.log = log
        loop.incumbent.shown = True
        log.shift = loop.separation.shift
        if start is not None and loop.incumbent.feasible_set.holds(start):
            loop.starts.append(start)

    @property
    def has_plan(self) -> bool:
        return self.loop.incumbent.has_plan

    def pieces(self) -> Pieces:
        return self.loop.pieces()

    def _offer_starts(self) -> None:
        """No answer is worse than the start, as `evaluate` values it."""
        loop = self.loop
        for x in loop.starts[1:]:
            separation = loop.separation
            if "adversary" in self._declared.features():  # it searches only as far as the gap needs
                separation = standalone(self._declared, self._run, x)
            valuation = separation.separate(x)
            loop.incumbent.consider(x, valuation.value, valuation=valuation)

    def outcome(self) -> Outcome:
        declared = self._declared
        loop = self.loop
        run = self._run
        self._offer_starts()
        stopped = run.clock.why_stopped()
        is_empty = not np.any(loop.incumbent.plan)
        if isinstance(loop, ReturnSearch) and is_empty:
            explain_no_return(declared, run, loop)
        plan, valuation, bound = settled(loop)
        if "network" in declared.features():
            confidence = run.options.get("confidence", Sampling.confidence)
            valuation = replace(valuation, confidence=confidence)
        error = loop.separation.sampling_error(valuation.value)
        if declared.level is None and valuation.value > 0:  # the bound may be from a finer sample
            error = min(error, bound / valuation.value - 1)
        feasible = loop.incumbent.feasible_set
        return Outcome(
            plan=plan,
            valuation=valuation,
            bound=bound - valuation.shift,
            backend=self._backend.name,
            run=run,
            stopped="interrupted" if run.clock.interrupted else stopped,
            history=loop.incumbent.shifted_history(valuation.shift),
            details=loop.details | {"steps": self._log.rows},
            sampling_error=error,
            budget=feasible.budget * feasible.money,
            sample_limits=loop.separation.sample_limits() if error else (),
            overspent=loop.overspent is not None,
        )

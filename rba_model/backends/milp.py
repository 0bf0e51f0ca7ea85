"""The exact backend for whole units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..base.checks import count
from ..core.programs.program import Answer, Program
from ..errors import InputError
from ..search.backend import FEATURES, Backend, Proposal
from ..search.exact.milp import MilpRounds, too_late
from ..search.primal.repetition import repeated_passes
from ..search.slices import run
from ..search.steps import run_steps
from ..search.task import Task, search_of
from .auto import HEURISTICS, LIGHT


@dataclass(frozen=True)
class Milp(Backend):
    """Exact for whole units: HiGHS or a solver of Pyomo's, with cuts added until the gap closes.

    Parameters
    ----------
    solver : str
        "highs", or any MILP solver that Pyomo finds.
    node_limit : int, optional
        Bounds HiGHS's search without a clock.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Milp(node_limit=100)).value
    0.75
    """

    solver: str = "highs"
    node_limit: int | None = None

    name = "milp"
    supports = frozenset(FEATURES) - {"continuous", "cluster"}
    exact = True
    _logs_steps = True
    most_masters = 500

    def __post_init__(self) -> None:
        if self.node_limit is not None:
            count(self.node_limit, "node_limit")
            if self.solver != "highs":
                raise InputError(f"node_limit is for solver 'highs', not for {self.solver!r}.")

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        if self.solver != "highs":  # a wrong name is an error even if the warm start is optimal
            MilpRounds(self.solver).other()
        run_steps(search, HEURISTICS, LIGHT)
        with search.logged("MILP"):
            self.close_gap(task)
        if too_late(search):
            run(repeated_passes(search, HEURISTICS, give_up=False), uses_spare_time=True)
        return Proposal()

    def _master_solver(self) -> Callable[[Program, float, float], Answer] | None:
        return None if self.solver == "highs" else MilpRounds(self.solver).other().solve

    def _master_nodes(self) -> int | None:
        return self.node_limit

    def close_gap(self, task: Task) -> None:
        """Close the gap that the task has, from its best plan and bound.

        :meta private:
        """
        MilpRounds(self.solver, self.node_limit).close_gap(search_of(task))

"""A solve of someone else's model with robust terms in it, and its answer."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..base.arrays import Floats
from ..base.clock import interruptible
from ..core.programs.program import Program
from ..hosting.cut_loop import concluded, cut_until_agreed
from ..hosting.host import Host
from ..hosting.master import Solve
from ..hosting.state import HostedSearch
from ..reports import text
from ..reports.figures import number
from ..reports.records import Origin
from ..search import slices
from ..search.log import StepLog
from ..solving.settings import Settings
from .outcomes import GUARANTEES, evaluated, status_of
from .result import Evaluation


class Terms(Sequence[Evaluation]):
    """An `Evaluation` for each term: in order, by its name, or by the term itself."""

    def __init__(self, found: dict[str, Evaluation]) -> None:
        self._found = found

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | slice):
            return list(self._found.values())[key]
        name = getattr(key, "name", key)
        return self._found[name() if callable(name) else name]

    def __len__(self) -> int:
        return len(self._found)

    def __getattr__(self, name: str) -> Any:
        if name not in ("keys", "values", "items"):
            raise AttributeError(name)
        return getattr(self._found, name)

    def __repr__(self) -> str:
        return f"<Terms: {', '.join(f'{k} {number(e.value)}' for k, e in self._found.items())}>"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The answer to a model with robust terms. The model's variables hold the point.

    Attributes
    ----------
    objective : float
        Of that point, with every term at its proven value.
    bound : float
        No feasible point does better.
    gap : float
        The share of the larger of those two by which they differ.
    status : {"optimal", "within_gap", "feasible", "time_limit", "interrupted"}
    guarantee : {"proven", "statistical", "estimated"}
        The weakest of the terms'.
    terms : sequence of Evaluation
        In order, by name, or by the term itself.
    seconds : float
    details : dict
        "steps" lists the rounds, as a `Result`'s does.

    Examples
    --------
    >>> import cvxpy as cp, rba_formulations as rf, rba_model as rba
    >>> x = cp.Variable(1, integer=True)
    >>> reach = rf.influence(rba.Bipartite([[0.5]]), x)
    >>> found = rf.solve(cp.Problem(cp.Minimize(x[0]), [x >= 0, reach >= 0.9]))
    >>> found.objective, found.status, found.terms[reach].value
    (4.0, 'optimal', 0.9375)
    """

    objective: float
    bound: float
    gap: float
    status: str
    guarantee: str
    terms: Terms
    seconds: float
    details: dict[str, Any]

    def __repr__(self) -> str:
        return text.solution(self)


class Hosted(NamedTuple):
    solution: Solution
    columns: Floats
    leeway: Floats  # how far a solver's tolerances may have moved each
    master: Callable[[], Program]  # the last relaxation, which is to be maximised


def solve_hosted(host: Host, solver: Solve | None, sense: int, settings: Settings) -> Hosted:
    """`sense` is −1 if the host maximises the negative of the user's objective."""
    began, run = time.perf_counter(), settings.begin(False, {})
    clock, log = run.clock, StepLog(run.clock, "objective", sense)
    with clock.running():
        loop = HostedSearch(host, solver, run, log)
        with interruptible(clock):
            slices.run(cut_until_agreed(loop), uses_spare_time=True)
        stopped = clock.why_stopped()
        best, valuations = concluded(loop)
    terms = {}
    for term, found in zip(loop.terms, valuations):
        x = term.plan(best.z, exact=True)
        declared = replace(term.declared, budget=float(x.sum()))
        terms[term.placement.name] = evaluated(
            Origin(declared, term.placement.options, run.seed), x, found
        )
    guarantee = max((each.guarantee for each in valuations), key=GUARANTEES.index, default="proven")
    figures = (sense * best.objective + 0.0, sense * loop.bound + 0.0, float(loop.gap))
    status, seconds = status_of(loop.gap, run.gap, stopped), time.perf_counter() - began
    solution = Solution(*figures, status, guarantee, Terms(terms), seconds, {"steps": log.rows})
    leeway = loop.master.leeway(best.z)
    return Hosted(solution, best.z, leeway, loop.master.relaxation)

"""A solve of someone else's model with robust terms in it, and its answer."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..base.arrays import Floats
from ..base.clock import interruptible
from ..core.programs import highs
from ..core.programs.program import Program
from ..generation.assembly import Run
from ..hosting.cut_loop import concluded, cut_until_agreed
from ..hosting.duals import DUALS_GAP, TermCuts, sharpen
from ..hosting.host import Host
from ..hosting.master import Solve
from ..hosting.state import HostedSearch
from ..reports import text
from ..reports.figures import number
from ..reports.records import Origin
from ..search import slices
from ..search.log import StepLog
from ..solving.settings import Settings
from .outcomes import evaluated, status_of, weakest_guarantee
from .result import Evaluation


class Terms(Sequence[Evaluation]):
    """An `Evaluation` for each term: in order, by its name, or by the term itself."""

    def __init__(self, by_name: dict[str, Evaluation]) -> None:
        self._found = by_name  # pickles hold this attribute's name

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | slice):
            return list(self._found.values())[key]
        # A term's name is an attribute in Pyomo, and a method in CVXPY.
        name = getattr(key, "name", key)
        return self._found[name() if callable(name) else name]

    def __len__(self) -> int:
        return len(self._found)

    def __getattr__(self, name: str) -> Any:
        if name not in ("keys", "values", "items"):
            raise AttributeError(name)
        return getattr(self._found, name)

    def __repr__(self) -> str:
        values = [f"{name} {number(term.value)}" for name, term in self._found.items()]
        return f"<Terms: {', '.join(values)}>"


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
    term_cuts: TermCuts | None  # if multipliers were asked for, and the host has them


class Wishes(NamedTuple):
    """What a modeller may ask of a solve, besides its `Settings`."""

    solver_options: dict[str, Any]
    start: Floats | None  # the host's first columns, with NaN where they say nothing
    duals: bool


def _search_for(
    host: Host, solver: Solve | None, run: Run, log: StepLog, wishes: Wishes
) -> HostedSearch:
    search = HostedSearch(host, solver, run, log)
    # A worst case that is sampled or roughly searched cannot be brought closer.
    are_precise = all(
        term.separation.accurate and not term.separation.sampled for term in search.terms
    )
    if wishes.duals and search.is_convex and are_precise and run.gap > DUALS_GAP:
        search = HostedSearch(host, solver, run._replace(gap=DUALS_GAP), log)
    for term in search.terms:
        term.slopes_on_fixed_sources = wishes.duals and search.is_convex
    search.start = wishes.start
    if solver is None and host.rest is None:
        highs.check_options(wishes.solver_options)
        search.master.highs_options = wishes.solver_options
    return search


def solve_hosted(
    host: Host, solver: Solve | None, sense: int, settings: Settings, wishes: Wishes
) -> Hosted:
    """`sense` is −1 if the host maximises the negative of the user's objective."""
    began = time.perf_counter()
    run = settings.begin(exact=False, options={})
    clock = run.clock
    log = StepLog(clock, "objective", sense)
    with clock.running():
        loop = _search_for(host, solver, run, log, wishes)
        with interruptible(clock):
            slices.run(cut_until_agreed(loop), uses_spare_time=True)
        stopped = clock.why_stopped()
        best, valuations = concluded(loop)

    evaluations = {}
    for term, valuation in zip(loop.terms, valuations):
        x = term.plan(best.z, exact=True)
        # A term has no budget of its own, so its report takes the units that the plan spends.
        declared = replace(term.declared, budget=float(x.sum()))
        origin = Origin(declared, term.placement.options, run.seed)
        evaluations[term.placement.name] = evaluated(origin, x, valuation)

    solution = Solution(
        objective=sense * best.objective + 0.0,  # adding 0.0 turns −0.0 into 0.0
        bound=sense * loop.bound + 0.0,
        gap=float(loop.gap),
        status=status_of(loop.gap, run.gap, stopped),
        guarantee=weakest_guarantee(valuations),
        terms=Terms(evaluations),
        seconds=time.perf_counter() - began,
        details={"steps": log.rows},
    )
    # A sample's own error may keep the gap open, but a search that was cut short has no optimum.
    has_duals = wishes.duals and loop.is_convex and stopped is None and not loop.caveat
    term_cuts = None
    if has_duals:
        sharpen(loop)
        term_cuts = TermCuts(loop)
    return Hosted(solution, best.z, loop.master.leeway(best.z), loop.master.relaxation, term_cuts)

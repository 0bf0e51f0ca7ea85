"""Closing a gap with a MILP solver: solve, cut at the answer, and repeat."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arrays import Floats
from ...core.curves.by_target import Curves
from ...core.limits.nearest import rounded_plan
from ...core.limits.segments import fill_of, plan_of
from ...core.linear.closed_forms import chords, units_for
from ...core.linear.target_rows import WIDE
from ...core.master.with_functions import MAX_FUNCTION_LEVELS
from ...core.programs import highs
from ...core.programs.program import Answer, Program
from ...errors import InputError, warn
from ..dual.presolve import next_objective, presolved
from ..dual.relaxation import quick_bound
from ..primal.rounding import score_rounded
from ..slices import GO_ON, Pause, Pieces, run
from ..state import Search
from ..steps import as_step
from .branching import tree
from .outer_approximation import SAFETY, OuterModel, SetCoverModel

if TYPE_CHECKING:
    from ...core.programs.in_pyomo import Solver

# The solver's error is a share of the ceiling, so the model is rebuilt when the bound falls far.
_RESCALE = 0.1
_NEIGHBOUR_WORK = 20_000
_LIMITED_ROUNDS = 40
_VISIBLE = 2e-7
# The incumbent is usually optimal already, so HiGHS's own search for plans is wasted.
_NO_HEURISTICS = {"mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
_BUILD_SECONDS_PER_EDGE = 3e-6
_OBJECTIVE_SIZE = 1e3
# What one of `node_limit` allows our own branching, in edges visited.
_NODE_WORK = 50_000

# Branch and bound suffers more from many scenarios than from many edges.
SMALL_EDGES = 1_500
_FEW_SCENARIOS, _FEW_SCENARIOS_EDGES = 3, 6_000
_SMALL_FUNCTION_LEVELS, _SMALL_NODES = 150, 2_000
_LARGEST_EDGES = 400_000
# About the work of a MILP's root.
MILP_WORK_PER_EDGE = 10_000


@dataclass(frozen=True)
class MilpRounds:
    solver: str = "highs"
    node_limit: int | None = None

    def _answers(
        self,
        search: Search,
        program: Program,
        start: Floats | None,
        nodes: int | None,
        **options: Any,
    ) -> Iterator[Answer]:
        """What is known after each piece of one solve."""
        if self.solver != "highs":
            return iter([self.other().solve(program, search.gap / 4, search.clock.remaining)])
        options |= {"mip_rel_gap": search.gap / 4, "mip_max_nodes": nodes or 2**31 - 1}
        return highs.solve_in_pieces(program, start, search.clock, **options)

    def _round(
        self, search: Search, model: OuterModel | SetCoverModel, nodes: int | None
    ) -> Generator[Pause, None, Answer]:
        """One solve, whose plans and bounds reach the search as they are found."""
        options: dict[str, Any] = {}
        start = None if search.best is None else model.columns_of(search.best)
        if step := _whole_step(search):  # only a whole step past the incumbent is of interest
            now, ahead = (
                model.scaled(search.incumbent.objective + share * step) for share in (0, 0.9)
            )
            options |= {"objective_bound": -ahead, "mip_abs_gap": ahead - now} | _NO_HEURISTICS
            start = None
        last = Answer(None)
        for answer in self._answers(search, model.program, start, nodes, **options):
            if answer.columns is not None and answer.columns is not last.columns:
                _score_near(search, model.plan_of(answer.columns))
            if answer.bound is not None and answer.bound < np.inf:
                self._take_bound(search, model.bound(answer.bound))
            last = answer
            if search.done:
                break
            yield GO_ON
        return last

    def _take_bound(self, search: Search, bound: float) -> None:
        best = search.incumbent
        if search.goal.sense * (bound - best.objective) >= 0:
            search.tighten(bound)
        elif next_objective(search) != best.objective:  # the model held only better plans
            search.tighten(best.objective)
        else:
            warn(f"Solver {self.solver!r} gave a bound that a plan beats; it was not used.")

    def other(self) -> Solver:
        """Pyomo takes a second or two to import."""
        from ...core.programs.in_pyomo import Solver

        return Solver(self.solver)

    def close_gap(self, search: Search) -> None:
        """Close the gap that the search has, from its best plan and bound."""
        run(self.pieces(search), uses_spare_time=True)

    def pieces(self, search: Search) -> Pieces:
        if search.level is None and not search.incumbent.bounded:
            quick_bound(search)  # the model is scaled by the bound
        if curves := search.scenarios.curves:
            yield from self._close_on_curves(search, curves)
            return
        while not (search.done or too_late(search)):
            if not (yield from self._close_at_one_scale(search)):
                return

    def _close_on_curves(self, search: Search, curves: Curves) -> Pieces:
        """Straight pieces make an exact linear model. Smooth curves are branched on."""
        feasible = search.feasible_set
        narrow = not search.integer or feasible.upper.max() <= WIDE
        if curves.piecewise and narrow and not (search.done or too_late(search)):
            unit = units_for(search.scenarios, feasible)
            program = chords(search.scenarios, feasible, 0.01, unit)
            scale = program.value.max() / _OBJECTIVE_SIZE
            program.objective = (program.value - search.goal.hurdle * program.cost) / scale
            *_, answer = self._answers(search, program, None, self.node_limit)
            if answer.columns is not None:
                x = answer.columns[: len(unit)] * unit
                score_rounded(
                    search, np.rint(x) if search.integer else x * (x > 1e-8 * feasible.upper)
                )
            if answer.bound is not None:
                bound = (answer.bound + _OBJECTIVE_SIZE * SAFETY) * scale
                search.tighten(bound if bound >= search.incumbent.objective else np.inf)
        elif self.solver != "highs":
            raise InputError(
                f"Solver {self.solver!r} would not be used: these curves have no exact MILP."
            )
        yield from search.kept(tree).pieces(_NODE_WORK * (self.node_limit or np.inf))

    def _close_at_one_scale(self, search: Search) -> Generator[Pause, None, bool]:
        """Solve, cut at the answer and repeat. Returns whether a finer scale would prove more."""
        ceiling = _ceiling(search)
        if ceiling <= 0:
            return False
        best, narrowed = search.incumbent, presolved(search)
        if narrowed is None:
            search.tighten(best.objective)
            return False
        inner = search.apart(feasible=narrowed[0])
        inner.incumbent.cost = min(best.cost, narrowed[0].budget)
        master: OuterModel | SetCoverModel
        if narrowed[1] is None:
            _seed(master := OuterModel(inner, ceiling), search, inner)
        else:
            master = SetCoverModel(inner, narrowed[1])
        nodes = self.node_limit
        rounds = 0
        while not search.done:
            answer = yield from self._round(search, master, nodes)
            x = None if answer.columns is None else master.plan_of(answer.columns)
            rounds += 1
            if nodes is not None and (
                (nodes := nodes - answer.nodes) <= 0 or rounds >= _LIMITED_ROUNDS
            ):
                return False
            if _ceiling(search) < _RESCALE * ceiling:
                return True
            if x is None or not answer.finished or search.done or not master.cut_at(np.rint(x)):
                break
        return False


def _ceiling(search: Search) -> float:
    """A value above which nothing matters."""
    if search.level is not None:
        return search.level
    return search.incumbent.bound + search.goal.hurdle * search.feasible_set.budget


def too_late(search: Search) -> bool:
    """Building the model cannot be interrupted, so it is not begun without the time to finish."""
    needed = _BUILD_SECONDS_PER_EDGE * search.scenarios.edges
    return needed > 0.5 and search.clock.remaining < needed


def _score_near(search: Search, x: Floats) -> None:
    if search.feasible_set.holds(x):
        search.score(x)
    elif search.level is None:
        score_rounded(search, x)
    else:
        plan = rounded_plan(search.feasible_set, np.ceil(x))
        search.score(np.ceil(x) if plan is None else plan)


def _whole_step(search: Search) -> float:
    """From the incumbent's objective to the next that a plan can have, if the solver can see it."""
    now = search.incumbent.objective
    step = 0.0 if search.best is None else next_objective(search) - now
    return step if abs(step) > _VISIBLE * abs(search.incumbent.bound) else 0.0


def _seed(master: OuterModel, search: Search, inner: Search) -> None:
    """Cuts where the optimum is likely to be, which spare rounds of solving."""
    feasible = inner.feasible_set
    master.cut_at(feasible.lower)
    if (incidence := search.scenarios.incidence) and incidence.sure:  # that cut is exact
        return
    if search.relaxed.fill is not None and search.scenarios.smooth:
        x = inner.fitted(plan_of(search.segments, search.relaxed.fill))
        master.cut_at(x, fill_of(inner.segments, x))
    elif search.relaxed.fill is not None:  # presolve leaves tabulated models as they are
        master.cut_at(plan_of(search.segments, search.relaxed.fill), search.relaxed.fill)
    if search.best is None:
        return
    master.cut_at(best := inner.fitted(search.best))
    if search.scenarios.grain or search.scenarios.edges * len(best) > _NEIGHBOUR_WORK:
        return
    for step in np.vstack([np.eye(len(best)), -np.eye(len(best))]):
        if (inner.fitted(best + step) == best + step).all() and not search.clock.expired():
            master.cut_at(best + step)


def _function_levels(search: Search) -> float:
    feasible = search.feasible_set
    return float((feasible.upper - feasible.lower).sum()) if search.scenarios.functions else 0.0


def is_small(search: Search) -> bool:
    scenarios = search.scenarios
    most = _FEW_SCENARIOS_EDGES if scenarios.count <= _FEW_SCENARIOS else SMALL_EDGES
    if not search.separation.complete:  # each later master is larger, and needs a MILP of its own
        most = min(SMALL_EDGES * scenarios.count // (_FEW_SCENARIOS + 1), SMALL_EDGES)
    return scenarios.edges <= most and _function_levels(search) <= _SMALL_FUNCTION_LEVELS


def fits_a_milp(search: Search) -> bool:
    within = search.scenarios.edges <= _LARGEST_EDGES
    return search.integer and within and _function_levels(search) <= MAX_FUNCTION_LEVELS


@as_step(
    "short MILP", when=lambda s: is_small(s) and (s.integer or s.scenarios.s_shaped), once=True
)
def short_milp(search: Search, effort: float) -> Pieces:
    return MilpRounds(node_limit=_SMALL_NODES).pieces(search)


def suits_a_full_milp(search: Search) -> bool:
    """On a large problem with switches, our own tree does better."""
    suits = is_small(search) or not search.feasible_set.indicators or search.level is not None
    return fits_a_milp(search) and suits


def full_milp(search: Search) -> Pieces:
    yield Pause(MILP_WORK_PER_EDGE * search.scenarios.edges)
    yield from MilpRounds().pieces(search)

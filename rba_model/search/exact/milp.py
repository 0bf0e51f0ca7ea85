"""Closing a gap with a MILP solver: solve, cut at the answer, and repeat.

The model is a relaxation at every stage (see `outer_approximation.py`), so the solver's bound is
valid even when a solve is cut short. Presolve and the cutoff remove only plans that cannot beat the
incumbent, so the better of that bound and the incumbent bounds every plan. The solver's plans count
only after the search has scored them itself.
"""

from __future__ import annotations

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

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
from ..dual.presolve import Presolved, next_objective, presolved
from ..dual.relaxation import quick_bound
from ..primal.rounding import score_rounded
from ..slices import GO_ON, Pause, Pieces, run
from ..state import Search
from ..steps import as_step
from .branching import tree
from .outer_approximation import SAFETY, OuterModel, SetCoverModel

if TYPE_CHECKING:
    from ...core.programs.in_pyomo import Solver

_Model = OuterModel | SetCoverModel

# The solver's error is a share of the ceiling or of the best cost, so the model is rebuilt when
# that has fallen to this share.
_RESCALE = 0.1
# The solver is given this share of the wanted gap, since its model is only an approximation.
_GAP_SHARE = 0.25
# Under a node limit, rounds that take no nodes must end too.
_LIMITED_ROUNDS = 40
# This is the largest node limit that HiGHS takes.
_ANY_NODES = 2**31 - 1
# What one of `node_limit` allows our own branching, in edges visited.
_NODE_WORK = 50_000
# The best plan's neighbours get cuts while the edges times the sources are no more than this.
_NEIGHBOUR_WORK = 20_000

# The solver cannot see a whole step under this share of the bound. Its cutoff is the second share
# of a step past the incumbent, so that its tolerances cannot lose a plan that is a full step past.
_VISIBLE = 2e-7
_CUTOFF_SHARE = 0.9

# For curves of straight pieces: the tolerance of the chords, which are exact on them; the size to
# which the objective is scaled; and the share of a source's range that is only the solver's noise.
_CHORD_TOLERANCE = 0.01
_OBJECTIVE_SIZE = 1e3
_NOISE = 1e-8

# A model is always built if that takes no more than the second of these.
_BUILD_SECONDS_PER_EDGE = 3e-6
_SHORT_BUILD_SECONDS = 0.5

# Branch and bound suffers more from many scenarios than from many edges.
SMALL_EDGES = 1_500
_FEW_SCENARIOS = 3
_FEW_SCENARIOS_EDGES = 6_000
_SMALL_FUNCTION_LEVELS = 150
_SMALL_NODES = 2_000
LARGEST_EDGES = 400_000
# About the work of a MILP's root.
MILP_WORK_PER_EDGE = 10_000


@dataclass(frozen=True)
class MilpRounds:
    """`node_limit` is for all the rounds on one model together."""

    solver: str = "highs"
    node_limit: int | None = None

    def other(self) -> Solver:
        """A solver other than HiGHS. Pyomo is imported here, since that takes a second or two."""
        from ...core.programs.in_pyomo import Solver

        return Solver(self.solver)

    def close_gap(self, search: Search) -> None:
        """Close the gap that the search has, from its best plan and bound."""
        run(self.pieces(search), uses_spare_time=True)

    def pieces(self, search: Search) -> Pieces:
        if search.level is None and not search.incumbent.bounded:
            quick_bound(search)  # the model is scaled by the bound
        if search.scenarios.curves:
            yield from self._close_on_curves(search, search.scenarios.curves)
            return
        while not (search.done or too_late(search)):
            needs_a_finer_scale = yield from self._close_at_one_scale(search)
            if not needs_a_finer_scale:
                return

    def _close_at_one_scale(self, search: Search) -> Generator[Pause, None, bool]:
        """Solve, cut at the answer and repeat. Returns whether a finer scale would prove more."""
        ceiling = _ceiling(search)
        if ceiling <= 0:
            return False
        narrowed = presolved(search)
        if narrowed is None:
            search.tighten(search.incumbent.objective)
            return False
        model = _model_within(search, narrowed, ceiling)
        first_cost = search.incumbent.cost
        nodes_left = self.node_limit
        rounds = 0
        while not search.done:
            answer = yield from self._round(search, model, nodes_left)
            rounds += 1
            if nodes_left is not None:
                nodes_left -= answer.nodes
                if nodes_left <= 0 or rounds >= _LIMITED_ROUNDS:
                    return False
            if _ceiling(search) < _RESCALE * ceiling:
                return True
            if search.level is not None and search.incumbent.cost < _RESCALE * first_cost:
                return True
            if answer.columns is None or not answer.finished or search.done:
                return False
            new_cuts = model.cut_at(np.rint(model.plan_of(answer.columns)))
            if new_cuts == 0:
                return False
        return False

    def _round(
        self, search: Search, model: _Model, nodes: int | None
    ) -> Generator[Pause, None, Answer]:
        """One solve, whose plans and bounds reach the search as they are found."""
        options: dict[str, float] = {}
        start = None
        step = _whole_step(search)
        if step:  # only a whole step past the incumbent is of interest
            incumbent = model.scaled(search.incumbent.objective)
            cutoff = model.scaled(search.incumbent.objective + _CUTOFF_SHARE * step)
            options = {"objective_bound": -cutoff, "mip_abs_gap": cutoff - incumbent}
            # The incumbent is usually optimal already, so HiGHS's own search for plans is wasted.
            options |= highs.NO_HEURISTICS
        elif search.best is not None:
            start = model.columns_of(search.best)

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

    def _answers(
        self,
        search: Search,
        program: Program,
        start: Floats | None,
        nodes: int | None,
        **options: float,
    ) -> Iterable[Answer]:
        """What is known after each piece of one solve. Only HiGHS takes a start and options."""
        gap = search.gap * _GAP_SHARE
        if self.solver != "highs":
            return [self.other().solve(program, gap, search.clock.remaining)]
        options |= {"mip_rel_gap": gap, "mip_max_nodes": nodes or _ANY_NODES}
        return highs.solve_in_pieces(program, start, search.clock, **options)

    def _take_bound(self, search: Search, bound: float) -> None:
        best = search.incumbent
        if search.goal.sense * (bound - best.objective) >= 0:
            search.tighten(bound)
        elif next_objective(search) != best.objective:  # the model held only better plans
            search.tighten(best.objective)
        else:
            warn(f"Solver {self.solver!r} gave a bound that a plan beats; it was not used.")

    def _close_on_curves(self, search: Search, curves: Curves) -> Pieces:
        """Straight pieces make an exact linear model. Smooth curves are branched on."""
        is_narrow = not search.integer or search.feasible_set.upper.max() <= WIDE
        if curves.piecewise and is_narrow and not (search.done or too_late(search)):
            self._solve_straight_pieces(search)
        elif self.solver != "highs":
            raise InputError(
                f"Solver {self.solver!r} would not be used: these curves have no exact MILP."
            )
        yield from search.kept(tree).pieces(_NODE_WORK * (self.node_limit or np.inf))

    def _solve_straight_pieces(self, search: Search) -> None:
        """The chords of such curves are the curves themselves, so the solver's bound is valid."""
        feasible = search.feasible_set
        unit = units_for(search.scenarios, feasible)
        program = chords(search.scenarios, feasible, _CHORD_TOLERANCE, unit)
        scale = program.value.max() / _OBJECTIVE_SIZE
        program.objective = (program.value - search.goal.hurdle * program.cost) / scale
        answer = list(self._answers(search, program, None, self.node_limit))[-1]
        if answer.columns is not None:
            x = answer.columns[: len(unit)] * unit
            x = np.rint(x) if search.integer else np.where(x > _NOISE * feasible.upper, x, 0.0)
            score_rounded(search, x)
        if answer.bound is not None:
            bound = (answer.bound + _OBJECTIVE_SIZE * SAFETY) * scale
            # A bound that a plan beats is the solver's error, and proves nothing.
            search.tighten(bound if bound >= search.incumbent.objective else np.inf)


def _model_within(search: Search, narrowed: Presolved, ceiling: float) -> _Model:
    """The model of the plans that presolve has left."""
    inner = search.apart(feasible=narrowed.feasible)
    inner.incumbent.cost = min(search.incumbent.cost, narrowed.feasible.budget)
    if narrowed.targets is not None:
        return SetCoverModel(inner, narrowed.targets)
    model = OuterModel(inner, ceiling)
    _seed(model, search, inner)
    return model


def _ceiling(search: Search) -> float:
    """A value above which nothing matters."""
    if search.level is not None:
        return search.level
    return search.incumbent.bound + search.goal.hurdle * search.feasible_set.budget


def too_late(search: Search) -> bool:
    """Building the model cannot be interrupted, so it is not begun without the time to finish."""
    needed = _BUILD_SECONDS_PER_EDGE * search.scenarios.edges
    return needed > _SHORT_BUILD_SECONDS and search.clock.remaining < needed


def _score_near(search: Search, x: Floats) -> None:
    """Score the solver's plan or, if that is not quite feasible, one near it."""
    if search.feasible_set.holds(x):
        search.score(x)
    elif search.level is None:
        score_rounded(search, x)
    else:
        plan = rounded_plan(search.feasible_set, np.ceil(x))
        search.score(np.ceil(x) if plan is None else plan)


def _whole_step(search: Search) -> float:
    """From the incumbent's objective to the next that a plan can have, if the solver can see it."""
    if search.best is None:
        return 0.0
    step = next_objective(search) - search.incumbent.objective
    return step if abs(step) > _VISIBLE * abs(search.incumbent.bound) else 0.0


def _seed(model: OuterModel, search: Search, inner: Search) -> None:
    """Add cuts where the optimum is likely to be, which spare rounds of solving.

    Those are the least plan, the relaxation's point, the best plan and its neighbours. `inner` is
    the search within the limits that presolve has left.
    """
    scenarios = search.scenarios
    model.cut_at(inner.feasible_set.lower)
    if scenarios.incidence and scenarios.incidence.sure:  # that cut is exact
        return

    fill = search.relaxed.fill
    if fill is not None:
        x = plan_of(search.segments, fill)
        if scenarios.smooth:  # presolve leaves tabulated models as they are
            x = inner.fitted(x)
            fill = fill_of(inner.segments, x)
        model.cut_at(x, fill)

    if search.best is None:
        return
    best = inner.fitted(search.best)
    model.cut_at(best)
    if scenarios.grain or scenarios.edges * len(best) > _NEIGHBOUR_WORK:
        return
    for step in np.vstack([np.eye(len(best)), -np.eye(len(best))]):
        neighbour = best + step
        if (inner.fitted(neighbour) == neighbour).all() and not search.clock.expired():
            model.cut_at(neighbour)


def _function_levels(search: Search) -> float:
    """The binaries that a user's functions need."""
    feasible = search.feasible_set
    return float((feasible.upper - feasible.lower).sum()) if search.scenarios.functions else 0.0


def is_small(search: Search) -> bool:
    scenarios = search.scenarios
    most = _FEW_SCENARIOS_EDGES if scenarios.count <= _FEW_SCENARIOS else SMALL_EDGES
    if not search.separation.complete:  # each later master is larger, and needs a MILP of its own
        most = min(SMALL_EDGES * scenarios.count // (_FEW_SCENARIOS + 1), SMALL_EDGES)
    return scenarios.edges <= most and _function_levels(search) <= _SMALL_FUNCTION_LEVELS


def fits_a_milp(search: Search) -> bool:
    within = search.scenarios.edges <= LARGEST_EDGES
    return search.integer and within and _function_levels(search) <= MAX_FUNCTION_LEVELS


def _suits_a_short_milp(search: Search) -> bool:
    return is_small(search) and (search.integer or search.scenarios.s_shaped)


@as_step("short MILP", when=_suits_a_short_milp, once=True)
def short_milp(search: Search, effort: float) -> Pieces:
    return MilpRounds(node_limit=_SMALL_NODES).pieces(search)


def suits_a_full_milp(search: Search) -> bool:
    """On a large problem with rules on use, our own tree does better."""
    suits = is_small(search) or not search.feasible_set.indicators or search.level is not None
    return fits_a_milp(search) and suits


def full_milp(search: Search) -> Pieces:
    yield Pause(MILP_WORK_PER_EDGE * search.scenarios.edges)
    yield from MilpRounds().pieces(search)

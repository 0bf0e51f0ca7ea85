"""Which problems are solved on arrays, and the order of the steps."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends.auto import Auto
from ..base.arrays import Floats, dot
from ..base.clock import Clock
from ..base.tolerances import EXACT_GAP
from ..core.master.objective import Optimum, Scaling
from ..errors import InfeasibleError, UnboundedError, UndecidedError, UnsupportedError
from ..generation.assembly import Run
from ..mix.about import AboutPlan
from ..mix.draw import size_as_edges, window_of
from ..mix.window import Window
from ..rules.data import ProblemData
from ..search import slices
from ..search.backend import Backend
from ..search.log import StepLog
from ..search.slices import Pieces
from ..sets.separation.context import Valuation
from .climb import nearest
from .decisions import Decisions
from .line_totals import bound_by_line_totals, suits_line_totals
from .mixtures import Columns, OutOfReachError
from .restarts import restarts
from .scoring import Scoring
from .state import DrawSearch
from .surface import Surface
from .tables import suits_tables, tabulated

# Up to this size, the general engine's search on S-shapes can prove more than an envelope.
_FEW_EDGES = 2_000_000
# The envelope's own optimum is not needed more closely, as it is some way from the truth anyway.
_ENVELOPE_GAP = 1e-3
_ENVELOPE_ROUNDS = 30
# With no budget, one is tried that is this many times larger each time, at most so often.
_BUDGET_GROWTH = 4.0
_BUDGET_TRIES = 25
# A start takes this share of an even plan where the slope at 0 is infinite.
_EVEN_SHARE = 0.05
_OPTIMUM_GAP = 1e-5  # of each draw's own optimum, for a ratio or a regret


def plan_about(declared: ProblemData) -> AboutPlan | None:
    about = declared.profile.models[0]._about
    if isinstance(about, AboutPlan) and len(about.baseline) == len(declared.sources):
        return about
    return None


def arrays_of(declared: ProblemData) -> Window | None:
    """The draws, if the problem's scenarios are just those of one window."""
    if declared.profile.probabilities is None:
        return None
    window = window_of(declared.profile.models)
    return window if window and window.sources.equals(declared.sources) else None


def suits_arrays(declared: ProblemData, backend: Backend | None = None) -> bool:
    window = arrays_of(declared)
    if window is None or (backend is not None and type(backend) is not Auto):
        return False
    is_plain = not declared.features() & {"integer", "switches"}
    if not is_plain or declared.has_rules_beyond_a_pattern or np.isinf(window.bends).any():
        return False
    is_for_the_engine = not plan_about(declared) and size_as_edges(window) <= _FEW_EDGES
    return not is_for_the_engine or (window.is_concave and not declared.criterion.needs_optima)


def scoring_of(declared: ProblemData, window: Window, clock: Clock) -> Scoring:
    criterion = declared.criterion
    if not criterion.relative:
        return Scoring.of(declared, [Scaling()] * window.draws)
    of_reference = np.zeros(window.draws)
    if declared.relative_to is not None:
        of_reference = window.values(declared.relative_to)
    scalings = [
        criterion.scaling(
            partial(_own_optimum, declared, window, draw, clock),
            partial(lambda value, plan: value, float(of_reference[draw])),
        )
        for draw in range(window.draws)
    ]
    return Scoring.of(declared, scalings)


def _own_optimum(declared: ProblemData, window: Window, draw: int, clock: Clock) -> Optimum:
    """The best that a plan can do in one draw, against which a ratio or a regret is taken."""
    key = ("by draws", draw)
    if key in declared.optima:
        return declared.optima[key]
    gap = _OPTIMUM_GAP if window.is_concave else _ENVELOPE_GAP
    alone = DrawSolve(
        declared,
        Run(clock, gap, 0, False, {}),
        window=window.among(np.array([draw])),
        scoring=Scoring([Scaling()], np.ones(1)),
    )
    slices.run(alone.pieces(), uses_spare_time=False)
    best = alone.search.incumbent
    assert best.plan is not None
    optimum = Optimum(best.value, max(best.bound, best.value), best.plan)
    if not clock.expired():  # a later solve may have more time
        declared.optima[key] = optimum
    return optimum


def valuation_of(declared: ProblemData, window: Window, x: Floats, clock: Clock) -> Valuation:
    if declared.criterion.needs_optima and not suits_arrays(declared):
        raise UnsupportedError(
            f"{declared.criterion.name.capitalize()} on this plan takes no fees, minimum buys or "
            "rules on use. Use another objective."
        )
    return scoring_of(declared, window, clock).valuation(declared, window.values(x), window.names)


class DrawSolve:
    """`window` and `scoring` stand in for the problem's own, for a solve inside another."""

    def __init__(
        self,
        declared: ProblemData,
        run: Run,
        starts: tuple[Floats, ...] = (),
        log: StepLog | None = None,
        window: Window | None = None,
        scoring: Scoring | None = None,
    ) -> None:
        window = window or arrays_of(declared)
        assert window is not None
        self._declared = declared
        self._run = run
        self._log = log
        about = plan_about(declared)
        self._given = [*starts, *([about.baseline] if about else [])]
        fitted = declared.profile.models[0]._about
        usual = self._given[-1] if self._given else (fitted.most_seen if fitted else None)
        decisions = Decisions.of(declared, usual)
        self._scoring = scoring or scoring_of(declared, window, run.clock)
        self._surface = Surface.of(window, decisions)
        self._envelope = self._surface.envelope()
        self._is_limited = bool(np.isfinite(decisions.upper).all())
        if self._is_limited:
            self._begin(min(decisions.budget, decisions.spend(decisions.upper)))
        else:
            self._begin(self._ample_budget())

    def _begin(self, budget: float) -> None:
        decisions = self._surface.decisions
        if budget < decisions.budget or not self._is_limited:
            decisions = decisions.with_budget(min(budget * (1 + EXACT_GAP), self._declared.budget))
        self._envelope = replace(self._envelope, decisions=decisions)
        surface = replace(self._surface, decisions=decisions)
        run = self._run
        self.search = DrawSearch(
            self._declared, surface, self._scoring, run.gap, run.clock, self._log
        )
        self.search.incumbent.shown = self._log is not None

    def _first_point(self, decisions: Decisions) -> Floats:
        wanted = decisions.size
        if self._given:
            wanted = decisions.amounts_in(self._given[0])
            if math.isfinite(self._declared.budget) and wanted.any():
                wanted = (
                    wanted * max(decisions.row_upper[0], 0.0) / (dot(decisions.cost, wanted) or 1)
                )
        if self._surface.is_steep.any():
            wanted = wanted + _EVEN_SHARE * (decisions.size.mean() - wanted) * (wanted == 0)
        point = nearest(decisions, wanted)
        return self._any_point(decisions) if point is None else point

    def _any_point(self, decisions: Decisions) -> Floats:
        try:
            return decisions.any_point(self._declared.row_titles())
        except InfeasibleError as conflict:
            pattern = self._declared.pattern
            if pattern is not None:
                hint = (
                    f"There is only {pattern.name}, so it may help to decide by geo or by time too."
                )
                conflict.args = (f"{conflict} {hint}", *conflict.args[1:])
            raise

    def _ample_budget(self) -> float:
        """With nothing to limit some amount: a cost that no best plan passes. For a cover, it is
        only a first guess."""
        declared = self._declared
        decisions = self._surface.decisions
        point = self._any_point(decisions)
        budget = _BUDGET_GROWTH * max(decisions.spend(point), decisions.spend(decisions.size))
        if declared.level is not None:
            return budget
        rate = max(declared.hurdle, declared.min_return)
        at_hand = self._scoring.score(self._surface.values(point)) - rate * decisions.spend(point)
        mean = self._envelope.mixed(self._scoring.mixture_near(self._scoring.caps))
        for _ in range(_BUDGET_TRIES):
            # No plan of this cost has more in any amount. Beyond it, the envelope is under its
            # tangent.
            richest = budget / np.where(decisions.cost > 0, decisions.cost, np.inf)
            value, slopes = mean.tangent(np.where(decisions.cost > 0, richest, decisions.capacity))
            if value - rate * budget < min(at_hand, 0.0) and dot(slopes, richest) < rate * budget:
                return budget
            budget *= _BUDGET_GROWTH
        raise UnboundedError(
            "More money always earns more than it must, so no plan is best. Give a budget."
        )

    def pieces(self) -> Pieces:
        for _ in range(_BUDGET_TRIES):
            try:
                yield from self._steps()
                return
            except OutOfReachError:
                if self._is_limited or self._declared.level is None:
                    break
                self._begin(_BUDGET_GROWTH * self.search.decisions.budget)
        raise self._out_of_reach(is_proven=True)

    def _steps(self) -> Pieces:
        search = self.search
        decisions = search.decisions
        for x in self._given:
            search.consider_plan(x)
        first = self._first_point(decisions)
        search.consider(first)
        starts = [first] if search.best is None else [search.best, first]
        if search.surface.is_concave:
            yield from Columns(search, self._envelope, starts).pieces(
                search.gap / 2, "Newton steps"
            )
            return
        gap = max(search.gap / 2, _ENVELOPE_GAP)
        envelope = Columns(search, self._envelope, starts)
        for _ in envelope.pieces(gap, "envelope", _ENVELOPE_ROUNDS):
            yield slices.GO_ON
        if not search.is_done and suits_tables(search):
            yield from tabulated(search)
        if search.is_done:
            return
        rng = np.random.default_rng(self._run.seed)
        better_plans = restarts(search, [envelope.latest, first], rng)
        yield from itertools.takewhile(lambda pause: not pause.rests, better_plans)
        if not search.is_done and suits_line_totals(search):
            points = [envelope.latest] if search.best is None else [envelope.latest, search.best]
            yield from bound_by_line_totals(search, self._envelope, points)
        if not search.is_done:
            yield slices.REST
            yield from better_plans

    def _out_of_reach(self, is_proven: bool) -> Exception:
        declared = self._declared
        search = self.search
        wanted = f"a return of {declared.min_return:g}"
        name = "min_return"
        if declared.level is not None:
            wanted = f"the level of {declared.level:,.10g}"
            name = "level"
        nearest_found = ""
        if search.roomiest is not None:
            score = search.scoring.score(search.surface.values(search.roomiest))
            cost = search.decisions.spend(search.roomiest)
            nearest_found = (
                f" The nearest that was found has {score:,.6g} at a cost of {cost:,.6g}."
            )
        if is_proven:
            return InfeasibleError(
                f"No plan within the limits has {wanted}.{nearest_found} Lower that, or loosen the "
                "limits.",
                [name, *declared.names],
            )
        return UndecidedError(
            f"Found no plan with {wanted}, nor a proof that there is none.{nearest_found}"
        )

    def answer(self) -> tuple[Floats, float]:
        """The best plan, and the bound in the user's units."""
        search = self.search
        best = search.incumbent
        if best.plan is None:
            raise self._out_of_reach(is_proven=False)
        bound = best.bound * best.goal.unit(best.feasible_set)
        criterion = self._declared.criterion
        if criterion.needs_optima:
            bound = min(search.scoring.highest(bound), criterion.ceiling)
        return best.plan, bound

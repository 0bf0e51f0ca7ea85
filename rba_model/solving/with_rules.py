"""A solve under floors, flights, rules on 'ever' or unsure prices.

Its jobs share one incumbent, which takes only plans that keep every rule. The backend solves the
problem without those rules, which gives a bound and perhaps a plan that keeps them anyway. The cut
loop solves it with them. `auto` adds its own searches for plans and bounds.
"""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import replace
from functools import cache

import numpy as np

from ..base.arrays import Floats
from ..base.checks import some_of
from ..base.tolerances import DEFAULT_GAP
from ..base.work import SECOND, Pacer
from ..core.limits.feasible_set import FeasibleSet
from ..errors import InfeasibleError, UndecidedError
from ..generation.assembly import Run, separation_for
from ..generation.budget_search import BudgetSearch
from ..hosting.cut_loop import concluded, cut_until_agreed
from ..hosting.discrete import begin_from
from ..hosting.own_problem import ProblemHost
from ..hosting.state import HostedSearch
from ..rules.data import ProblemData
from ..search.backend import Backend
from ..search.incumbent import FloorOn, Incumbent
from ..search.log import StepLog
from ..search.slices import Job, Pause, Pieces, Turns
from ..search.state import Search, SearchOptions
from ..sets.separation.context import Valuation
from .engine import EngineSolve
from .evaluation import options_for
from .floors_alone import floors_alone, suits_floors_alone
from .outcome import Outcome, open_gap

# A cover is looked for within these multiples of what it costs without the extra rules.
_COVER_BUDGETS = (4, 64, 4096)
# A backend that cannot take turns gets this share of the time for the problem without the rules.
_PLAIN_SHARE = 0.25
# What a searched worst case leaves open of a floor costs the objective many times as much.
_FLOOR_PRECISION = 20
# Valuing the floors of the plans that ignore them gets this small a part of the work.
_OFFER_SPACING = 10
# About the work of the cut loop's first round, for each edge.
_CUTS_WORK = 1_000
# While the rules seem to cost nothing, the solve without them is the one that can close the gap.
_SLACK_WEIGHT = 8.0
# The floors alone are solved only for a first plan. So that job has a high weight, but waits for
# this much work, by when the others mostly have one.
_ALONE_WEIGHT = 12.0
_ALONE_DELAY = 0.3 * SECOND


class RulesConflictError(InfeasibleError):
    """The plain limits can be kept, but not together with the extra rules."""


class SolveWithRules:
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
        self._start = start
        self._log = log
        self._solver = backend._master_solver()
        self._feasible = feasible = declared.feasible_set()

        plain = replace(declared, further=(), cost_deviation=None, cost_gamma=None)
        plain_run = run._replace(gap=max(run.gap, DEFAULT_GAP)) if backend.exact else run
        unheard = StepLog(run.clock, declared.goal.figure, quiet=True)
        self._plain = EngineSolve(plain, backend._without_rules(), plain_run, start, unheard)
        self._plain_is_over = False
        self._offered: Floats | None = None
        self._shift = log.shift = self._plain.loop.separation.shift
        plain_limits = self._plain.loop.incumbent.feasible_set
        self._sensible_budget = plain_limits.budget * plain_limits.money

        goal = declared.goal.in_money(feasible.money)
        self._best = Incumbent(goal, feasible, run.clock, backend.name, shown=True)
        self._best.floors = [self._floor(name, plain_limits) for name in declared.floors]
        self._best.keeps_rules = lambda x: not any(rule.broken(x) for rule in declared.extra_rules)
        self._cut_loop: HostedSearch | None = None

    def _floor(self, name: str, limits: FeasibleSet) -> FloorOn:
        floor = self._declared.of_floor(name)
        positions = self._declared.sources.get_indexer(floor.sources)
        upper = np.minimum(limits.upper[positions], floor.capacity)
        cost = limits.cost[positions]
        plans = FeasibleSet.build(0 * cost, upper, cost, limits.budget, limits.integer)
        options = options_for(floor, self._run.options)
        run = self._run._replace(gap=self._run.gap / _FLOOR_PRECISION, options=options)
        level = self._declared.floors[name].level
        return FloorOn(name, separation_for(floor, plans, run), positions, level)

    # How the solve stands, in the user's own figures.

    @property
    def has_plan(self) -> bool:
        return self._best.has_plan

    @property
    def gap(self) -> float:
        if not self._best.has_plan:
            return 1.0
        figure = self._in_users_terms(self._best.objective)
        bound = self._in_users_terms(self._best.bound)
        return open_gap(self._declared, figure, bound, self._shift, self._sensible_budget)

    def _in_users_terms(self, objective: float) -> float:
        return objective * self._best.goal.unit(self._feasible) - self._shift

    def _offer(
        self, x: Floats, valuation: Valuation, on_floors: dict[str, Valuation] | None = None
    ) -> None:
        self._best.consider(x, valuation.value, valuation=valuation, on_floors=on_floors)

    def _tighten(self, bound: float) -> None:
        """In the user's terms. Solvers' tolerances may leave it just short of the best plan."""
        best = self._best
        sense = best.goal.sense
        bound = (bound + self._shift) / best.goal.unit(self._feasible)
        if best.has_plan:
            bound = sense * max(sense * bound, sense * best.objective)
        if math.isfinite(bound):
            best.tighten(bound)

    # The jobs.

    def pieces(self) -> Pieces:
        if self._start is not None:
            self._offer(self._start, self._plain.loop.separation.separate(self._start))
        self._plain_job = plain = Job("without the extra rules", self._without_rules())
        cut_loop = Job("cut loop", self._with_cuts())
        others = self._backend._jobs_under_rules(cache(self._search))
        if not (others and np.isfinite(self._feasible.upper).all()):
            cut_loop.after = plain
        edges = self._plain.loop.separation.scenarios().edges
        jobs = [plain, cut_loop, *others]
        if others and self._best.binding_floors and suits_floors_alone(self._declared):
            alone = self._floors_alone()
            jobs.insert(0, Job("floors alone", alone, weight=_ALONE_WEIGHT, delay=_ALONE_DELAY))
        return Turns(jobs, self, self._run.gap, self._run.clock, self._record, edges).pieces()

    def _floors_alone(self) -> Pieces:
        loop = self._plain.loop

        def offer(x: Floats) -> None:
            self._offer(x, loop.separation.separate(x))

        limits = loop.incumbent.feasible_set
        return floors_alone(self._declared, self._backend, self._run, limits, self._best, offer)

    def _record(self, step: str, seconds: float) -> None:
        rounds = 0 if self._cut_loop is None else self._cut_loop.rounds
        self._best.record(self._log, step, rounds, seconds)

    def _search(self) -> Search:
        loop = self._plain.loop
        rng = np.random.default_rng(self._run.seed)
        search = Search(
            self._declared.profile,
            loop.separation,
            self._best,
            self._best.goal,
            self._run.gap,
            rng,
            options=SearchOptions(loop.starts),
        )
        if self._best.goal.level is None and loop.incumbent.plan is not None:
            search.hints.append(loop.incumbent.plan)
        return search

    def _without_rules(self) -> Pieces:
        clock = self._run.clock
        if self._backend._takes_turns and not isinstance(self._plain.loop, BudgetSearch):
            offers = Pacer(clock, _OFFER_SPACING)
            for pause in self._plain.pieces():
                if pause.rests or offers.is_due:
                    with offers.run():
                        self._take_from_plain()
                yield pause
            self._end_plain()
            return
        with nullcontext() if self._backend._takes_turns else clock.share(_PLAIN_SHARE):
            for _ in self._plain.pieces():
                pass
        self._end_plain()

    def _take_from_plain(self) -> None:
        plain = self._plain.loop.incumbent
        is_new = plain.plan is not self._offered
        if is_new and plain.plan is not None and plain.valuation is not None:
            self._offered = plain.plan
            self._offer(plain.plan, plain.valuation)
        self._tighten(self._in_users_terms(plain.bound))
        best = self._best
        are_slack = best.has_plan and best.goal.sense * (best.objective - plain.objective) >= 0
        self._plain_job.weight = _SLACK_WEIGHT if are_slack else 1.0

    def _end_plain(self, with_its_plan: bool = True) -> None:
        self._plain_is_over = True
        outcome = self._plain.outcome()
        if with_its_plan:
            self._offer(outcome.plan, outcome.valuation)
        self._tighten(outcome.bound)

    def _with_cuts(self) -> Pieces:
        yield Pause(_CUTS_WORK * self._plain.loop.separation.scenarios().edges)
        for budget in self._budgets():
            state = self._begin_cut_loop(budget)
            for pause in cut_until_agreed(state):
                self._share_with(state)
                yield pause
                self._share_with(state)
            state.settle_bound()
            self._share_with(state)
            if self._best.has_plan or self._run.clock.expired():
                return
        if state.bound == -math.inf:
            self._conclude_without_a_plan(state)

    def _begin_cut_loop(self, budget: float) -> HostedSearch:
        self._within = self._feasible.with_budget(budget)
        self._host = ProblemHost(self._declared, self._within, self._run.options, self._shift)
        self._cut_loop = state = HostedSearch(self._host, self._solver, self._run)
        state.in_turns = self._backend._takes_turns
        state.master.node_limit = self._backend._master_nodes() or state.master.node_limit
        self._told: Floats | None = None
        return state

    def _share_with(self, state: HostedSearch) -> None:
        """The cut loop counts in the user's terms, as gains."""
        best = self._best
        sense = best.goal.sense
        if best.plan is not None and best.plan is not self._told:
            self._told = best.plan
            begin_from(state, self._host.at(best.plan))
        if state.best is not None:
            valuation, *on_floors = state.valuations
            by_name = dict(zip(self._declared.floors, on_floors))
            self._offer(self._host.plan(state.best.z), valuation, by_name)
            self._told = best.plan
        bound = sense * state.proven_bound
        if best.goal.level is not None:  # it looks only at the plans within its budget
            bound = min(bound, self._within.budget * self._within.money)
        self._tighten(bound)
        state.take_bound(sense * self._in_users_terms(best.bound))

    def _budgets(self) -> list[float]:
        """In the feasible set's money. Binaries need a limit on each source, and so some budget."""
        declared = self._declared
        feasible = self._feasible
        if np.isfinite(feasible.upper).all():
            return [feasible.budget]
        if declared.level is not None:
            entry = feasible.spend(np.maximum(declared.minimum_if_used, 1.0)) / len(feasible.cost)
            usual = max(self._plain.loop.incumbent.cost, entry)
            return [factor * usual for factor in _COVER_BUDGETS]
        # A hurdle is no limit, since the rules may force a loss.
        if not (
            declared.min_return and declared.criterion.share is None and declared.profile.bounding
        ):
            return [math.inf]
        most = min(model._ceiling() for model in declared.profile.models)
        return [most / (declared.min_return * feasible.money)]

    # The end.

    def _conclude_without_a_plan(self, state: HostedSearch) -> None:
        """Let the cut loop find one after all, or raise the reason that there is none."""
        try:
            concluded(state)
        except UndecidedError:
            if state.caveat:
                raise
            rules = [*self._declared.floors, *(rule.name for rule in self._declared.extra_rules)]
            remedy = "Allow more time, or loosen" if self._run.clock.is_spent() else "Loosen"
            raise UndecidedError(
                f"Found no plan that keeps these rules, nor a proof that there is none: "
                f"{some_of(rules)}. {remedy} them."
            ) from None
        except InfeasibleError:
            within = self._within
            guessed = self._declared.level is not None and math.isfinite(within.budget)
            asked = zip(state.terms[1:], self._declared.floors.values())
            hopeless = any(term.ceiling < floor.level for term, floor in asked)
            if guessed and not hopeless and (within.upper < self._feasible.capacity).any():
                remedy = "Allow more time, or give" if self._run.clock.is_spent() else "Give"
                raise UndecidedError(
                    f"No plan that costs up to {within.budget * within.money:.6g} keeps every "
                    f"rule, and a dearer one may. {remedy} the sources capacities."
                ) from None
            raise RulesConflictError("No plan keeps every rule.") from None
        self._share_with(state)

    def outcome(self) -> Outcome:
        best = self._best
        stopped = self._run.clock.why_stopped()
        if not self._plain_is_over:
            # A plan taken here is not one that a longer solve is sure to meet.
            self._end_plain(with_its_plan=not best.has_plan)
        if not best.has_plan:
            state = self._cut_loop or self._begin_cut_loop(self._budgets()[0])
            self._conclude_without_a_plan(state)
        assert best.plan is not None and best.valuation is not None
        separation = self._plain.loop.separation
        valuation = best.valuation
        if not separation.sampled:  # a fresh sample might leave the plan under its level
            valuation = separation.conclude(best.plan, valuation)
        sampled = separation if self._cut_loop is None else self._cut_loop.terms[0].separation
        return Outcome(
            plan=best.plan,
            valuation=valuation,
            bound=self._in_users_terms(best.bound),
            backend=self._backend.name,
            run=self._run,
            stopped=stopped,
            history=best.shifted_history(self._shift),
            details=self._plain.loop.details | {"steps": self._log.rows},
            sampling_error=sampled.sampling_error(valuation.value),
            budget=self._sensible_budget,
            floors={
                floor.name: floor.sharpened(best.plan, best.on_floors[floor.name])
                for floor in best.floors
            },
            sample_limits=sampled.sample_limits(),
        )

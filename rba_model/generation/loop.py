"""Constraint generation, the one loop behind every solve:

    master problem (finitely many scenarios) ── backend ──> plan, bound
        ^ add the worst case                                  |
        └──────────────── separation: the plan's worst case <─┘ ──> incumbent

The scenarios are members of the set, so the master's bound holds for the whole set. A plan's value
comes from separation alone, never from the backend.
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Generator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.clock import interruptible
from ..base.tolerances import CONTRADICTION
from ..core.master.goals import Goal, Level
from ..core.master.scenarios import Scenarios
from ..errors import Error
from ..models.model import Model
from ..search.backend import Backend, Proposal
from ..search.dual.relaxation import quick_bound
from ..search.incumbent import Incumbent
from ..search.log import StepLog
from ..search.slices import GO_ON, REST, Job, Pause, Pieces, Turns, run
from ..search.state import Search, SearchOptions
from ..search.task import Task
from ..sets.base import Profile
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation

_log = logging.getLogger(__name__)
# How often a cover aims higher, when its plan falls short of the level on the whole set.
_TOP_UPS = 8
_MOST_TOP_UP = 2.0
_FIRST_MARGIN = 1e-9
# A worst case joins the master only if it lowers the plan's score by this share of the gap.
_NOISE_SHARE = 0.1
# How often a plan on curves that fall is cut back to their peaks.
_RETREATS = 3
# About the least work of a master problem, for each of its edges.
_MASTER_WORK = 300


@dataclass
class ConstraintGeneration:
    profile: Profile
    separation: Separation
    backend: Backend
    incumbent: Incumbent
    starts: list[Floats]  # feasible plans
    rng: np.random.Generator
    uses_spare_time: bool = False  # whether to go on until the gap is met or time is up
    threshold: float | None = None  # if set, only ask whether this value can be reached
    details: dict[str, Any] = field(default_factory=dict)
    overspent: Floats | None = None  # a bi-criteria plan, to return in place of the incumbent

    log: StepLog | None = None
    ladder: Pieces | None = None  # where the goal decides the budget
    is_a_part: bool = False  # whether it takes turns with other jobs of the user's solve
    # Scenarios of a backend's own choice that bound nothing, in place of the separation's.
    _trial: Scenarios | None = None
    _round: int = 0  # how many masters have been solved
    _thorough: bool = False  # see `SearchOptions`

    def run(self, most_work: float = np.inf) -> None:
        """Once there is a bound, it stops after about `most_work`."""
        clock = self.separation.context.clock
        best = self.incumbent
        work_limit = clock.work + most_work

        def is_over() -> bool:
            has_reached = self.threshold is not None and best.value >= self.threshold
            has_done_enough = best.bounded and clock.work >= work_limit
            return has_reached or has_done_enough or clock.is_spent()

        run(self.pieces(), self.uses_spare_time, is_over)

    def pieces(self) -> Pieces:
        """The whole solve as one job, which rests where the usual effort ends."""
        if not self.backend._takes_turns:
            yield from self._masters(self.uses_spare_time)
            return
        search = self._search_for_jobs()
        masters = Job("masters", self._masters_in_turns(), logs_itself=True)
        jobs = self.backend._jobs(search, masters)
        # A short limit may end the solve before any of them has a bound.
        if jobs != [masters] and not jobs[0].bounds_at_once:
            self.bound_quickly()
        yield from self._in_turns(search, jobs)

    def pieces_beside(self, budgets: Job) -> Pieces:
        """The same, where a search on the budget takes the masters' place."""
        search = self._search_for_jobs()
        yield from self._in_turns(search, self.backend._jobs_beside_budgets(search, budgets))

    def _search_for_jobs(self) -> Search:
        search = self.master(self.incumbent.goal, 0, uses_spare_time=False)
        search.options = replace(search.options, log=None, ladder=self.ladder)
        return search

    def _in_turns(self, search: Search, jobs: list[Job]) -> Pieces:
        gap = self.separation.context.gap
        edges = search.scenarios.edges
        turns = Turns(jobs, self.incumbent, gap, search.clock, self._record, edges, self.is_a_part)
        return turns.pieces()

    def bound_quickly(self) -> None:
        self._take_bound(self.master(self.incumbent.goal, 0, uses_spare_time=False))

    def _record(self, step: str, seconds: float) -> None:
        self.incumbent.record(self.log, step, self._round, seconds)

    def _masters_in_turns(self) -> Pieces:
        """The usual masters, and then for as long as there is a turn: more members until the plan's
        worst case is among them, and the backend's spare jobs on that master."""
        master = yield from self._masters(uses_spare_time=False)
        may_go_on = not (master.solved or master.request.stop or self._trial)
        if may_go_on and not (self.separation.complete or self.separation.sampled):
            self._thorough = True
            master = yield from self._masters(uses_spare_time=False)
        yield REST
        while not master.solved:
            if not self.separation.complete:
                master = yield from self._masters(uses_spare_time=False, unlimited=True)
            if self._trial or master.request.stop or not (yield from self._spare_jobs(master)):
                return

    def _spare_jobs(self, master: Search) -> Generator[Pause, None, bool]:
        """Returns whether they found a plan whose worst case has become a new member."""
        jobs = self.backend._spare_jobs(master)
        turns = Turns(jobs, master.incumbent, master.gap, master.clock, master.record)
        separated = master.best
        for pause in itertools.chain(turns.pieces(), [GO_ON]):
            self._share(master)
            if master.best is not separated and not master.options.exact:
                separated = master.best
                worst = self._separate(master)
                if worst is not None and self._add_if_violated(worst, master):
                    return True
            yield Pause(pause.needs)
        return False

    def _masters(
        self, uses_spare_time: bool, unlimited: bool = False
    ) -> Generator[Pause, None, Search]:
        """Solve master problems, and add their plans' worst cases. Returns the last master.

        Their number is the backend's usual one, unless they are `unlimited` or there is spare time.
        """
        separation = self.separation
        goal = self.incumbent.goal
        first_members = self.backend._first_members(self.profile, self.rng)
        if first_members:
            separation.use(first_members)
        master_goal = goal
        if goal.level is not None:  # on a sample, a cover aims a little above its level
            master_goal = Level(level=separation.levels(goal.level)[0])
        masters_left = self.backend.most_masters
        top_ups = 0
        while True:
            is_final = separation.complete or masters_left <= 0
            master = self.master(master_goal, self._round, uses_spare_time and is_final)
            if not separation.complete:
                yield Pause(_MASTER_WORK * master.scenarios.edges)
            yield from self._solve(master)
            worst = self._conclude(master)
            masters_left -= 1
            may_add = masters_left > 0 or uses_spare_time or unlimited

            if master.solved or master.request.stop:
                return master
            if master.request.members:
                self._restart(master.request.members)
                if self.backend._takes_turns and not may_add:
                    return master
                continue
            if self._trial or worst is None:
                return master
            if goal.level is not None and goal.admits(worst.value, 0):
                return master
            if may_add and self._add_if_violated(worst, master):
                continue
            if goal.level is not None and top_ups < _TOP_UPS:
                master_goal = _topped_up(master, worst, goal.level, top_ups)
                top_ups += 1
            elif goal.level is None and uses_spare_time and not master.options.uses_spare_time:
                masters_left = 0  # the scenarios have settled: spend the rest of the time on them
            else:
                return master

    def _conclude(self, master: Search) -> Valuation | None:
        """Take a solved master's bound, and return its plan's worst case."""
        if master.best is not None:  # in case what follows is interrupted
            self.incumbent.near = (np.inf, master.best)
        began = master.clock.elapsed
        self._take_bound(master)
        worst = self._separate(master)
        self._record("separation", master.clock.elapsed - began)
        self._round += 1
        return worst

    def _share(self, master: Search) -> None:
        """Between two pieces: pass on what the master has shown, and tell it of a better plan."""
        best = self.incumbent
        if master.incumbent.bounded and master.goal == best.goal and not self.separation.sampled:
            self._take_bound(master)
        if not master.options.exact:
            return
        sense = best.goal.sense
        master_gain = -np.inf if master.best is None else sense * master.incumbent.objective
        best_gain = sense * best.objective if best.has_plan else -np.inf
        if master_gain > best_gain + CONTRADICTION * abs(master_gain):
            self._separate(master)
        elif best.plan is not None and best_gain > master_gain + CONTRADICTION * abs(best_gain):
            master.score(master.fitted(best.plan))

    def _restart(self, models: list[Model]) -> None:
        """Plan against a backend's own models. They bound the set only if they are members."""
        separation = self.separation
        listed = dict(enumerate(models))
        are_members = (
            model in separation.known or self.profile.contains(model) for model in models
        )
        if separation.bounded_by_members and all(are_members):
            self._trial = None
            separation.use(listed)
        else:
            self._trial = Separation(separation.context.plain(), listed).scenarios()

    def master(self, goal: Goal, number: int, uses_spare_time: bool) -> Search:
        """A fresh search on the scenarios so far, after `number` others."""
        separation = self.separation
        gap = separation.context.gap
        if not self.backend.exact:
            gap = max(gap, separation.resolution)
        if not separation.complete:  # half of the gap is left for the scenarios that are missing
            gap /= 2
        starts = list(self.starts)
        if self.incumbent.plan is not None:
            starts.append(self.incumbent.plan)
        options = SearchOptions(
            starts,
            warm=starts[-1] if len(starts) > 1 else None,
            round=number,
            uses_spare_time=uses_spare_time,
            thorough=self._thorough,
            threshold=self.threshold if separation.complete and not separation.sampled else None,
            log=self.log,
            exact=separation.exact and not self._trial and goal == self.incumbent.goal,
        )
        return Search(
            self.profile,
            separation,
            self.incumbent,
            goal,
            gap,
            self.rng,
            scenarios=self._trial,
            options=options,
        )

    def _solve(self, master: Search) -> Pieces:
        task = Task(master)
        pieces = self.backend._pieces(task)
        if pieces is None:
            self._propose(master, task)
            return
        # The last steps on a whole set prove the most, and are short unless they branch on fees.
        is_worth_finishing = self.separation.complete and not master.feasible_set.indicators
        with interruptible(master.clock):
            for pause in pieces:
                # Once time is up, only the steps that must run are left, and they run at once.
                if not master.clock.expired():
                    self._share(master)
                    yield pause._replace(is_catching_up=is_worth_finishing or pause.is_catching_up)

    def _propose(self, master: Search, task: Task) -> None:
        name = self.backend.name
        # A backend that runs a table of steps logs each of those instead.
        logged = nullcontext() if self.backend._logs_steps else master.logged(name)
        with logged, interruptible(master.clock):
            proposal = self.backend.propose(task)
            if not isinstance(proposal, Proposal):
                kind = type(proposal).__name__
                raise Error(f"Backend {name!r} must return a Proposal, not {kind}.")
            if proposal.allocation is not None:
                if not task.feasible(proposal.allocation):
                    raise Error(
                        f"Backend {name!r} proposed a plan that breaks the problem's limits."
                    )
                task.score(proposal.allocation)
            if proposal.bound is not None:
                task.report_bound(proposal.bound)
            self.details |= proposal.details

    def _take_bound(self, master: Search) -> None:
        """Turn a bound on the master's scenarios into one on the whole set."""
        if self._trial or (master.best is None and self.incumbent.bounded):
            return
        goal, lift = self._provable_goal(master)
        proof = master
        if goal != master.goal:
            proof = master.apart(goal=goal)
            if master.best is not None:
                proof.score(master.best)
        if not proof.incumbent.bounded:
            quick_bound(proof)
        if self.separation.complete and not self.separation.sampled:
            for seconds, objective, bound in master.incumbent.history:
                self.incumbent.history.append((seconds, objective, lift(bound)))
            master.incumbent.history.clear()
        self.incumbent.tighten(lift(proof.incumbent.bound))

    def _provable_goal(self, master: Search) -> tuple[Goal, Callable[[float], float]]:
        """A goal on the scenarios, and the function that lifts its bound to the whole set. Both
        allow for the error of a sample."""
        separation = self.separation
        level = self.incumbent.goal.level
        if level is not None:  # every true cover reaches this level on the scenarios
            return Level(level=separation.levels(level, master.best)[1]), float
        if not master.goal.hurdle:
            return master.goal, partial(separation.lift, near=master.best)
        if not separation.sampled:
            return master.goal, float
        # The true value is at most factor · score + offset.
        factor, offset = separation.lifting_line(max(master.incumbent.value, 0), master.best)
        return Goal(master.goal.hurdle / factor), lambda bound: factor * bound + offset

    def _separate(self, master: Search) -> Valuation | None:
        """Offer the master's plan at its true value, and return its worst case."""
        best = self.incumbent
        self.overspent = master.request.overspent
        plan = master.best
        if plan is None or self.overspent is not None:
            return None
        worst = master.worst_case(plan)
        for _ in range(_RETREATS):
            for smaller in self.separation.retreats(plan):
                master.worst_case(np.ceil(smaller) if master.integer else smaller)
            if best.plan is None or np.array_equal(best.plan, plan):
                break
            plan = best.plan
        _log.debug(
            "master %d: %d scenarios, score %.6g; its worst case %.6g; bound %.6g, gap %.3g",
            master.options.round,
            master.scenarios.count,
            master.incumbent.value,
            worst.value,
            best.bound * best.goal.unit(best.feasible_set),
            best.gap,
        )
        return worst

    def _add_if_violated(self, worst: Valuation, master: Search) -> bool:
        """Whether the master overrates its plan by more than noise, and now has its worst case."""
        noise = max(_NOISE_SHARE * self.separation.context.gap, self.separation.resolution)
        best = master.incumbent
        size = abs(best.objective) if best.goal.hurdle else best.value
        return worst.attained < best.value - noise * size and self.separation.add(worst)


def _topped_up(master: Search, worst: Valuation, level: float, top_ups: int) -> Level:
    """A higher level for the next master, by what this one's plan lacks on the whole set."""
    shortfall = min(level / max(worst.value, 1e-300), _MOST_TOP_UP)
    reached = max(master.goal.needed(0.0), master.incumbent.value)
    # The margin grows tenfold each time, so that rounding cannot bring the same plan back for ever.
    return Level(level=reached * shortfall * (1 + _FIRST_MARGIN * 10**top_ups))

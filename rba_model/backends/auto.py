"""The default backend: jobs that take turns, one of which runs a table of steps on each master."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from ..base.checks import amount
from ..base.work import SECOND
from ..search.aims import higher_aims, suits_higher_aims
from ..search.attacks.sampled import (
    attacks_on_a_sample,
    has_outages_to_sample,
    needs_only_the_sample,
)
from ..search.attacks.tree import attack_tree, has_attacks
from ..search.backend import FEATURES, Backend, Proposal
from ..search.budgets import LADDER_DELAY, smaller_budgets
from ..search.cases.job import brief_annealing, case_annealing, suits_case_annealing
from ..search.dual.adstocks import adstock_calendars
from ..search.dual.concave_cover import concave_cover, is_a_concave_cover
from ..search.dual.lagrangian import prices_on_targets
from ..search.dual.priced_floors import has_floors_to_price, priced_floors
from ..search.dual.relaxation import bundle_method, cost_bound
from ..search.dual.tangent_climb import has_tangents, tangents, tangents_suffice
from ..search.exact.backups import backups, needs_backups
from ..search.exact.branching import branch_and_bound, suits_a_full_tree, tree
from ..search.exact.enumeration import enumeration, has_few_plans, has_linear_hazards
from ..search.exact.milp import full_milp, is_small, short_milp, suits_a_full_milp
from ..search.exact.picks import pick_search
from ..search.exact.sieve import sieve, suits_a_sieve
from ..search.primal.construction import given_starts, greedy
from ..search.primal.exchanges import (
    can_exchange,
    exchanges,
    first_cover,
    has_a_budget,
    suits_exchanges,
)
from ..search.primal.first_plans import (
    greedy_generation,
    has_a_nominal_plan,
    has_a_nominal_plan_under_floors,
    nominal_plan,
    nominal_plan_under_floors,
    suits_greedy_generation,
)
from ..search.primal.interchange import interchange
from ..search.primal.repetition import repeated_passes
from ..search.primal.restarts import dives, restarts
from ..search.primal.row_weighting import row_weighting
from ..search.primal.saturation import greedy_cover
from ..search.primal.supports import ranked_supports
from ..search.primal.swaps import more_swaps, swaps
from ..search.primal.unit_moves import unit_moves
from ..search.slices import Job, Pieces, Turns, run
from ..search.state import Search
from ..search.steps import is_set_cover, table_pass
from ..search.task import Task, search_of

_FIRST_PLANS = [greedy, given_starts, greedy_cover]
_IMPROVEMENTS = [
    bundle_method,
    prices_on_targets,
    swaps.spending(0.25),
    more_swaps,
    interchange,
    unit_moves,
    ranked_supports,
    adstock_calendars,
    dives,
    restarts,
    branch_and_bound,
    row_weighting,
    cost_bound,
    smaller_budgets,
]
# These give the exact backends their first plan and bound.
HEURISTICS = [*_FIRST_PLANS, *_IMPROVEMENTS]
STEPS = [*_FIRST_PLANS, enumeration, *_IMPROVEMENTS, pick_search, short_milp]
# The effort where other work follows: a MILP, more scenarios, or a sample's own error.
LIGHT = 0.25
# The effort on a master whose members are soon to change, where branching would be wasted on it.
_PASSING = 0.03
# The weights of the main job for plans and of the main job for bounds. They gain in rare jumps, so
# their latest slices say too little of them.
_EXCHANGES = 3.0
_ANNEALING = 3.0
_BOUNDS = 3.0
# The ladder's weight, as a share of all the others'.
_LADDER_SHARE = 1 / 3
# Where the MILP of backups applies, it mostly settles the problem alone.
_BACKUPS = 12.0
# The masters' weight where the attacks usually give the better bound.
_BESIDE_ATTACKS = 2.0
# Each member of a sampled set needs a sample of its own.
_MOST_SAMPLED_MASTERS = 16
# Where one sample holds all the failures, the masters only give it a start.
_MASTERS_BESIDE_A_SAMPLE = 2


def _suits_the_table_alone(search: Search) -> bool:
    """On a list of scenarios, its own searches do well but for fees and for general covers."""
    if search.level is not None:
        return is_set_cover(search)
    return search.overall.feasible_set.indicators is None


def _led_by(first: Job, others: list[Job]) -> list[Job]:
    """The others are seldom needed, and wait for it."""
    for job in others:
        job.after = job.after or first
    return [first, *others]


def _led_by_a_sieve(search: Search, others: list[Job]) -> list[Job]:
    opening, rest = sieve(search)
    return _led_by(opening, [rest, *others])


def _with_a_ladder(search: Search, jobs: list[Job]) -> list[Job]:
    """A cover on a graph with no rules needs none, since greedy and the exchanges do well there."""
    is_a_plain_graph = search.feasible_set.plain and has_linear_hazards(search.scenarios)
    if search.options.ladder is None or (search.level is not None and is_a_plain_graph):
        return jobs
    weight = _LADDER_SHARE * sum(job.weight for job in jobs)
    return [*jobs, Job("ladder", search.options.ladder, weight=weight, delay=LADDER_DELAY)]


class Auto(Backend):
    """Relaxations, local search on the true worst case, and exact methods, in turns.

    Its usual effort is bounded and deterministic. Given a limit, it goes on until the gap is met.

    Parameters
    ----------
    work_limit : float, optional
        A limit on counted work, of which 1 takes one to three seconds. Unlike a time limit, it
        gives the same plan on any machine.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Auto()).value
    0.75
    """

    name = "auto"
    supports = frozenset(FEATURES)
    most_masters = 64
    uses_spare_time = True
    _logs_steps = True
    _takes_turns = True
    _beside_rules = False
    _is_brief = False

    def __init__(self, work_limit: float | None = None) -> None:
        if work_limit is not None:
            self._work_limit = SECOND * amount(work_limit, "work_limit", positive=True)

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        run(self._table_pass(task), uses_spare_time=True)
        if task.patient:  # as a part of someone else's backend
            jobs = self._spare_jobs(search)
            turns = Turns(jobs, search.incumbent, search.gap, search.clock, search.record)
            run(turns.pieces(), uses_spare_time=True)
        return Proposal()

    def _pieces(self, task: Task) -> Pieces | None:
        return self._pass_beside_jobs(task) if type(self).propose is Auto.propose else None

    def _pass_beside_jobs(self, task: Task) -> Pieces:
        yield from self._table_pass(task)
        if task.round >= _MASTERS_BESIDE_A_SAMPLE and needs_only_the_sample(search_of(task)):
            task.stop()

    def _table_pass(self, task: Task) -> Pieces:
        search = search_of(task)
        separation = search.separation
        effort = 1.0
        if is_small(search) or separation.sampled or search.options.thorough:
            effort = LIGHT
        elif not separation.complete:
            effort = _PASSING
        yield from table_pass(search, STEPS, effort)
        if separation.sampled and task.round >= _MOST_SAMPLED_MASTERS and task.level is None:
            task.stop()

    def _jobs(self, search: Search, masters: Job) -> list[Job]:
        if self._is_brief and suits_case_annealing(search):
            return [Job("case annealing", brief_annealing(search), bounds_at_once=True)]
        if search.separation.complete and _suits_the_table_alone(search):
            if search.level is not None:
                return [masters]
            # The table's own annealing keeps to the budget, which hampers it where costs differ.
            if np.ptp(search.feasible_set.cost):
                return _with_a_ladder(search, [masters, *self._annealing(search, after=None)])
            return _with_a_ladder(search, [masters])
        if is_a_concave_cover(search):
            return [Job("concave cover", concave_cover(search))]
        if suits_a_sieve(search):
            return _led_by_a_sieve(search, self._jobs_in_turns(search, masters))
        if has_few_plans(search):  # each master is then solved at once
            return _led_by(masters, self._jobs_in_turns(search, None))
        return self._jobs_in_turns(search, masters)

    def _jobs_in_turns(self, search: Search, masters: Job | None) -> list[Job]:
        first = self._first_job(search)
        jobs = [] if first is None else [first]
        if suits_greedy_generation(search):
            first = Job("greedy generation", greedy_generation(search), first)
            jobs.append(first)
        has_exchanges = suits_exchanges(search) and not self._beside_rules
        if has_exchanges and search.level is None and search.overall.feasible_set.indicators:
            # With fees the nominal plan takes long, and exchanges have a start sooner.
            jobs.insert(0, Job("exchanges", exchanges(search), weight=_EXCHANGES))
            first = None
        elif has_exchanges:
            jobs += self._exchanges(search, first)
        jobs += self._annealing(search, first)
        if needs_backups(search):
            jobs.insert(0, Job("backups", backups(search), weight=_BACKUPS))
        if suits_higher_aims(search) and not needs_only_the_sample(search):
            # The second has the members that the masters have found.
            jobs.append(Job("higher aims", higher_aims(search, HEURISTICS), weight=_EXCHANGES))
            jobs.append(Job("higher aims", higher_aims(search, HEURISTICS), after=masters))
        if has_tangents(search) and (search.integer or search.level is None):
            climb = Job("worst-case tangents", tangents(search), after=first)
            jobs.append(climb)
            if tangents_suffice(search):
                return jobs
            if masters is not None:
                masters.after = climb
        if masters is not None:
            masters.weight = _BESIDE_ATTACKS if has_attacks(search) else _BOUNDS
            jobs.append(masters)
        jobs += self._attacks(search, first)
        if has_outages_to_sample(search):
            jobs.append(Job("attacks", attacks_on_a_sample(search), weight=_BOUNDS))
        return _with_a_ladder(search, jobs)

    def _jobs_beside_budgets(self, search: Search, budgets: Job) -> list[Job]:
        jobs = []
        if can_exchange(search) and not self._beside_rules:
            first = self._first_job(search) if search.level is not None else None
            jobs = [] if first is None else [first]
            jobs += self._exchanges(search, first)
            jobs += self._annealing(search, first)
        for job in jobs:
            job.is_due = partial(has_a_budget, search)
        jobs += self._attacks(search, after=None)
        for job in jobs:  # on a small problem, the search on the budget soon ends by itself
            job.delay = LADDER_DELAY
        budgets.weight = _BOUNDS
        jobs = _with_a_ladder(search, [budgets, *jobs])
        return _led_by_a_sieve(search, jobs) if suits_a_sieve(search) else jobs

    def _exchanges(self, search: Search, after: Job | None) -> list[Job]:
        """Continuous units with no fees are left to the annealing and the masters."""
        if not (search.integer or search.overall.feasible_set.indicators):
            return []
        return [Job("exchanges", exchanges(search), after, weight=_EXCHANGES)]

    def _attacks(self, search: Search, after: Job | None) -> list[Job]:
        if self._beside_rules or not has_attacks(search):
            return []
        return [Job("attacks", attack_tree(search), after, never_rests=True, weight=_BOUNDS)]

    def _annealing(self, search: Search, after: Job | None) -> list[Job]:
        if self._beside_rules or not suits_case_annealing(search):
            return []
        return [Job("case annealing", case_annealing(search), after, weight=_ANNEALING)]

    def _first_job(self, search: Search) -> Job | None:
        if search.level is not None:
            return Job("first cover", first_cover(search)) if suits_exchanges(search) else None
        if has_a_nominal_plan(search):
            return Job("nominal plan", nominal_plan(search, HEURISTICS))
        return None

    def _for_a_rung(self) -> Auto:
        twin = copy.copy(self)
        twin._is_brief = True
        return twin

    def _without_rules(self) -> Auto:
        """The exchanges and the attacks are left to the jobs that know the rules."""
        twin = copy.copy(self)
        twin._beside_rules = True
        return twin

    def _jobs_under_rules(self, search: Callable[[], Search]) -> list[Job]:
        def if_it(suits: Callable[[Search], bool], pieces: Callable[[Search], Pieces]) -> Pieces:
            if suits(search()):
                yield from pieces(search())

        def is_a_cover(search: Search) -> bool:
            return search.level is not None and suits_exchanges(search)

        def can_anneal(search: Search) -> bool:
            return suits_exchanges(search) and suits_case_annealing(search)

        first = Job("first cover", if_it(is_a_cover, first_cover))
        return [
            first,
            Job("exchanges", if_it(suits_exchanges, exchanges), first, weight=_EXCHANGES),
            Job(
                "case annealing",
                if_it(can_anneal, case_annealing),
                first,
                weight=_ANNEALING,
            ),
            Job(
                "attacks", if_it(has_attacks, attack_tree), first, never_rests=True, weight=_BOUNDS
            ),
            Job("priced floors", if_it(has_floors_to_price, priced_floors), weight=_BESIDE_ATTACKS),
            Job(
                "nominal plan under floors",
                if_it(has_a_nominal_plan_under_floors, nominal_plan_under_floors),
                weight=_EXCHANGES,
            ),
        ]

    def _spare_jobs(self, master: Search) -> list[Job]:
        jobs = []
        if suits_a_full_milp(master):
            jobs.append(Job("MILP", full_milp(master)))
        if suits_a_full_tree(master):
            jobs.append(Job("full tree", master.kept(tree).pieces()))
        # The tree has a job of its own, and on a small or continuous problem little else can help.
        table = [step for step in STEPS if not step.once and step is not branch_and_bound]
        give_up = is_small(master) or not master.integer
        jobs.append(Job("passes", repeated_passes(master, table, give_up), logs_itself=True))
        return jobs

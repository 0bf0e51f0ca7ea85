"""Our own engine on a part of the host: one term's units move, and all else stays where it is.

Cuts alone close in slowly on a smooth optimum in many dimensions. The engine goes straight there,
and the cuts that it leans on then prove as much to the host.
"""

from __future__ import annotations

import itertools
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.auto import HEURISTICS, LIGHT, Auto
from ..base.arrays import Flags, Floats, Ints, apply
from ..base.clock import Clock
from ..core.bundle.method import Bundle
from ..core.bundle.polytope import Polytope
from ..core.cuts.lifted import Cuts
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.nearest import rounded_plan
from ..core.limits.segments import Segments, plan_of, whole_ranges
from ..generation.assembly import Run, loop_for
from ..search.slices import GO_ON, Job, Pause, Pieces
from ..search.state import Search
from ..search.steps import table_pass
from ..search.task import Task, search_of
from .host import Host
from .master import Limits
from .state import HostedSearch
from .term import Term

# The engine keeps its side constraints dense, so with more than this it is no faster than the host.
_MOST_ROWS = 60
# A sum that is under this share of its parts' sizes is 0 but for rounding.
_CANCELLED = 1e-13
_NEARLY_WHOLE = 1e-6
# The engine needs finite limits. A source with none gets this multiple of (its units + the mean
# units), and this many more in case those are 0.
_FAR_MULTIPLE = 4
_FAR_UNITS = 1e3

_MOST_STEPS = 200
# Far from the optimum, a rough worst case places a cut well enough. The tolerance then follows the
# bundle's gap over the first divisor, down to the wanted gap over the second.
FIRST_TOLERANCE = 0.01
_TOLERANCE_DIVISOR = 20
_FINEST_DIVISOR = 10
# The host gets the cuts of this many last steps, beside those that the bundle holds.
_LAST_CALLS = 8


class Restriction(NamedTuple):
    """Maximise the term's value + prices · x over the feasible set. A plan x stands for the host's
    point z + followers @ (x − start)."""

    feasible: FeasibleSet
    prices: Floats
    start: Floats
    z: Floats
    followers: sp.csr_array

    def point(self, x: Floats) -> Floats:
        moved: Floats = self.z + self.followers @ (x - self.start)
        return moved


class _Moves(NamedTuple):
    """The host allows a move d of the term's units if lower ≤ rows @ d ≤ upper."""

    rows: sp.csr_array
    lower: Floats
    upper: Floats

    @property
    def entries_per_row(self) -> Ints:
        counts: Ints = np.diff(self.rows.indptr)
        return counts


class _SideRows(NamedTuple):
    """The engine's side constraints on a plan x: lower ≤ rows @ x ≤ upper."""

    rows: Floats
    lower: Floats
    upper: Floats

    def without(self, row: int) -> _SideRows:
        return _SideRows(
            np.delete(self.rows, row, axis=0),
            np.delete(self.lower, row),
            np.delete(self.upper, row),
        )


def restriction(
    state: HostedSearch, term: Term, z: Floats, whole: bool, fixed: Flags, jointly: bool = False
) -> Restriction | None:
    """Around the host's point z, in `whole` units or not, without moving the `fixed` columns.

    For a climb on all terms `jointly`, the rows that have a term are left out. None if the units
    cannot move, or if too many rows limit them.
    """
    host = state.host
    followers = host.followers(term.placement)
    start = term.plan(z, exact=False)
    reward = host.program.objective[term.placement.value]
    prices = host.program.objective @ followers

    moves = _allowed_moves(host, followers, z, fixed)
    if jointly:
        with_terms = host.rows_with_terms()
        moves.lower[with_terms] = -np.inf
        moves.upper[with_terms] = np.inf
    elif reward <= 0:  # the term is only constrained: make the most of it, at no loss to the host
        moves = _Moves(
            sp.vstack([moves.rows, prices[None]], format="csr"),
            np.append(moves.lower, 0),
            np.append(moves.upper, np.inf),
        )
    moves.rows.eliminate_zeros()

    limits = _source_limits(term, moves, start, whole)
    if (limits.lower > limits.upper).any() or not (limits.upper > limits.lower).any():
        return None
    shared_rows = _shared_rows(moves, limits)
    if len(shared_rows) > _MOST_ROWS:
        state.note_once(
            f"no search of our own on {term.placement.name}: over {_MOST_ROWS} rows limit its units"
        )
        return None
    feasible = _feasible_set(limits, _side_rows(moves, shared_rows, start), whole)
    prices_in_value = prices / reward if reward > 0 else np.zeros(len(start))
    return Restriction(feasible, prices_in_value, start, z, followers)


def _allowed_moves(host: Host, followers: sp.csr_array, z: Floats, fixed: Flags) -> _Moves:
    """A row for each of the host's rows, and then for the limits of each column that moves."""
    program = host.program
    moving = np.unique(followers.tocoo().row)
    row_moves = program.rows @ followers
    # The equalities that tie columns to the units do not move, but for rounding.
    is_real = abs(row_moves) > _CANCELLED * (abs(program.rows) @ abs(followers))
    rows = sp.vstack([row_moves.multiply(is_real), followers[moving]], format="csr")
    activity = np.append(program.rows @ z, z[moving])
    lower = np.append(program.row_lower, np.where(fixed, z, program.lower)[moving])
    upper = np.append(program.row_upper, np.where(fixed, z, program.upper)[moving])
    return _Moves(rows, lower - activity, upper - activity)


def _source_limits(term: Term, moves: _Moves, start: Floats, whole: bool) -> Limits:
    """The term's own limits, narrowed by the rows that have only one source."""
    far = _FAR_MULTIPLE * (start + start.mean()) + _FAR_UNITS
    lower = term.lower.copy()
    upper = np.where(np.isfinite(term.upper), term.upper, far)
    is_single = moves.entries_per_row == 1
    singles = moves.rows[is_single]
    sources = singles.indices
    # A negative coefficient swaps a row's two ends.
    ends = [moves.lower[is_single] / singles.data, moves.upper[is_single] / singles.data]
    least_move, most_move = np.sort(ends, axis=0)
    np.maximum.at(lower, sources, start[sources] + least_move)
    np.minimum.at(upper, sources, start[sources] + most_move)
    if whole:
        return Limits(np.ceil(lower - _NEARLY_WHOLE), np.floor(upper + _NEARLY_WHOLE))
    # The solver's tolerances may have left the start just outside.
    return Limits(np.minimum(lower, start), np.maximum(upper, start))


def _shared_rows(moves: _Moves, limits: Limits) -> Ints:
    """The rows that have several sources, can move, and have a limit."""
    can_move = abs(moves.rows) @ (limits.upper - limits.lower) > 0
    is_limited = np.isfinite(moves.lower) | np.isfinite(moves.upper)
    return np.flatnonzero((moves.entries_per_row > 1) & can_move & is_limited)


def _side_rows(moves: _Moves, chosen: Ints, start: Floats) -> _SideRows:
    """These rows as limits on the plan. One with no positive entry is negated, to read as a cap."""
    rows = moves.rows[chosen].toarray()
    at_start = rows @ start
    lower = moves.lower[chosen] + at_start
    upper = moves.upper[chosen] + at_start
    negated = (rows <= 0).all(axis=1)
    rows[negated] = -rows[negated]
    return _SideRows(rows, np.where(negated, -upper, lower), np.where(negated, -lower, upper))


def _feasible_set(limits: Limits, sides: _SideRows, whole: bool) -> FeasibleSet:
    """The engine does best with the tightest cap on all sources as its budget."""
    lower, upper = limits
    caps = np.flatnonzero((sides.rows > 0).all(axis=1) & np.isinf(sides.lower))
    if len(caps):
        tightest = caps[np.argmin(sides.upper[caps] / (sides.rows[caps] @ upper))]
        cost = sides.rows[tightest]
        budget = float(min(sides.upper[tightest], cost @ upper))
        sides = sides.without(tightest)
    else:
        cost = np.ones(len(upper))
        budget = float(upper.sum())
    budget = max(budget, float(cost @ lower))
    return FeasibleSet.build(lower, upper, cost, budget, whole, sides)


def climb(
    term: Term, part: Restriction, gap: float, clock: Clock
) -> Generator[Pause, None, tuple[Floats, Cuts]]:
    """For a concave term: the best fractional plan, and the cuts that show it to be so."""
    feasible = part.feasible
    segments = whole_ranges(feasible)
    polytope = Polytope(feasible, segments)
    cuts_by_call: list[Cuts] = []
    tolerance = FIRST_TOLERANCE

    def oracle(fill: Floats) -> Cuts:
        cuts = term.probe(plan_of(segments, fill), tolerance).cuts
        assert cuts is not None
        cuts_by_call.append(cuts)
        priced = Cuts(cuts.constant, cuts.slopes + part.prices)
        return on_fill(priced, feasible, segments, polytope)

    even_plan = feasible.tidied(feasible.upper)
    start = part.start if term.climbed else even_plan
    bundle = Bundle(polytope, oracle, polytope.near_plan(start), term.scenarios.horizon)
    for step in range(_MOST_STEPS):
        tolerance = max(min(tolerance, bundle.gap / _TOLERANCE_DIVISOR), gap / _FINEST_DIVISOR)
        bundle.take_step(step, gap, clock)
        if bundle.gap <= gap or bundle.converged or clock.expired():
            break
        yield GO_ON
    term.climbed = True
    calls = calls_to_keep(bundle, len(cuts_by_call), _LAST_CALLS)
    plan = feasible.tidied(bundle.plan)
    return plan, stacked([cuts_by_call[call] for call in calls])


def on_fill(cuts: Cuts, feasible: FeasibleSet, segments: Segments, polytope: Polytope) -> Cuts:
    """Cuts on the sources' units, as cuts on the filled shares in which a bundle counts."""
    constant = cuts.constant + apply(cuts.slopes, feasible.lower)
    return Cuts(constant, cuts.slopes[:, segments.source] * polytope.width)


def calls_to_keep(bundle: Bundle, calls: int, last: int) -> list[int]:
    """Of the oracle's calls, those whose cuts the bundle still holds, and the `last` few."""
    latest = range(max(calls - last, 0), calls)
    return sorted({*bundle.calls_held(), *latest})


def stacked(batches: Sequence[Cuts]) -> Cuts:
    return Cuts(
        np.concatenate([cuts.constant for cuts in batches]),
        np.concatenate([cuts.slopes for cuts in batches]),
    )


def search(
    term: Term, part: Restriction, gap: float, run: Run
) -> Generator[Pause, None, Floats | None]:
    """For any term: a good plan, by the steps of `auto`."""
    if (part.prices > 0).any():  # the engine has no negative costs
        return None
    feasible = part.feasible
    hurdle = 0.0
    if part.prices.any():  # value + prices · x is the value less a hurdle of 1 on that cost
        feasible = _with_cost(feasible, -part.prices)
        hurdle = 1.0
    start = rounded_plan(feasible, part.start)
    if start is None or not feasible.holds(start):
        return None
    declared = replace(term.declared, hurdle=hurdle, integer=feasible.integer)
    term_run = run._replace(gap=gap, options=term.placement.options)
    loop = loop_for(declared, Quick(), term_run, feasible, start)
    yield from itertools.takewhile(lambda pause: not pause.rests, loop.pieces())
    return loop.incumbent.plan


def _with_cost(feasible: FeasibleSet, cost: Floats) -> FeasibleSet:
    """The same plans under another cost, with the budget as one more side constraint."""
    sides = _SideRows(
        np.vstack([feasible.rows, feasible.cost]),
        np.append(feasible.row_lower, -np.inf),
        np.append(feasible.row_upper, feasible.budget),
    )
    ample_budget = float(cost @ feasible.upper)
    priced = FeasibleSet.build(
        feasible.lower, feasible.upper, cost, ample_budget, feasible.integer, sides
    )
    simpler = priced.without_idle_rows()
    return priced if simpler is None else simpler


class Quick(Auto):
    """The host's own solver does the proving."""

    most_masters = 2

    def _pieces(self, task: Task) -> Pieces:
        return table_pass(search_of(task), HEURISTICS, LIGHT)

    def _jobs(self, search: Search, masters: Job) -> list[Job]:
        return [job for job in super()._jobs(search, masters) if job.name != "attacks"]

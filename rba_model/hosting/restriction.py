"""Our own engine on a part of the host: one term's units move, and all else stays where it is.

Cuts alone close in slowly on a smooth optimum in many dimensions. The engine goes straight there,
and the cuts that it leans on then prove as much to the host.
"""

from __future__ import annotations

import itertools
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.auto import HEURISTICS, LIGHT, Auto
from ..base.arrays import Flags, Floats, apply
from ..base.clock import Clock
from ..core.bundle.method import Bundle
from ..core.bundle.polytope import Polytope
from ..core.cuts.lifted import Cuts
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.nearest import rounded_plan
from ..core.limits.segments import fill_of, plan_of, whole_ranges
from ..generation.assembly import Run, loop_for
from ..search.slices import GO_ON, Job, Pause, Pieces
from ..search.state import Search
from ..search.steps import table_pass
from ..search.task import Task, search_of
from .host import Host
from .term import Term

_MOST_ROWS, _MOST_STEPS = 60, 200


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


def restriction(
    host: Host, term: Term, z: Floats, whole: bool, fixed: Flags, jointly: bool = False
) -> Restriction | None:
    """Around the host's point z, in `whole` units or not, without moving the `fixed` columns. For a
    climb on all terms `jointly`, the rows that have a term are left out."""
    program, placement, followers = host.program, term.placement, host.followers(term.placement)
    x, size = term.plan(z, exact=False), len(placement.units)
    limited = np.unique(followers.tocoo().row)
    moves = program.rows @ followers
    # The equalities that tie columns to the units do not move, but for rounding.
    is_real = abs(moves) > 1e-13 * (abs(program.rows) @ abs(followers))
    rows = sp.vstack([moves.multiply(is_real), followers[limited]], format="csr")
    now = np.append(program.rows @ z, z[limited])
    low = np.append(program.row_lower, np.where(fixed, z, program.lower)[limited]) - now
    high = np.append(program.row_upper, np.where(fixed, z, program.upper)[limited]) - now
    worth, prices = program.objective[placement.value], program.objective @ followers
    if jointly:
        coupled = np.flatnonzero(np.diff(program.rows[:, host.values].indptr))
        low[coupled], high[coupled] = -np.inf, np.inf
    elif worth <= 0:  # the term is only constrained: make the most of it, at no loss to the host
        rows, low, high = (
            sp.vstack([rows, prices[None]], format="csr"),
            np.append(low, 0),
            np.append(high, np.inf),
        )
    rows.eliminate_zeros()
    far = np.where(np.isfinite(term.upper), term.upper, 4 * (x + x.mean()) + 1e3)
    lower, upper, counts = term.lower.copy(), far, np.diff(rows.indptr)
    single = rows[counts == 1]
    ends = np.sort([low[counts == 1] / single.data, high[counts == 1] / single.data], axis=0)
    np.maximum.at(lower, single.indices, x[single.indices] + ends[0])
    np.minimum.at(upper, single.indices, x[single.indices] + ends[1])
    if whole:
        lower, upper = np.ceil(lower - 1e-6), np.floor(upper + 1e-6)
    else:
        lower, upper = np.minimum(lower, x), np.maximum(upper, x)
    open_ = np.flatnonzero(
        (counts > 1) & (abs(rows) @ (upper - lower) > 0) & (np.isfinite(low) | np.isfinite(high))
    )
    if len(open_) > _MOST_ROWS or (lower > upper).any() or not (upper > lower).any():
        return None
    sides = rows[open_].toarray()
    least, most = low[open_] + sides @ x, high[open_] + sides @ x
    turned = (sides <= 0).all(axis=1)
    sides[turned], least[turned], most[turned] = -sides[turned], -most[turned], -least[turned]
    # The engine does best with the tightest cap on all sources as its budget.
    caps = np.flatnonzero((sides > 0).all(axis=1) & np.isinf(least))
    cost, budget = np.ones(size), float(upper.sum())
    if len(caps):
        cap = caps[np.argmin(most[caps] / (sides[caps] @ upper))]
        cost, budget = sides[cap], float(min(most[cap], sides[cap] @ upper))
        sides, least, most = (np.delete(each, cap, axis=0) for each in (sides, least, most))
    feasible = FeasibleSet.build(
        lower, upper, cost, max(budget, float(cost @ lower)), whole, (sides, least, most)
    )
    prices = prices / worth if worth > 0 else np.zeros(size)
    return Restriction(feasible, prices, x, z, followers)


def climb(
    term: Term, part: Restriction, gap: float, clock: Clock
) -> Generator[Pause, None, tuple[Floats, Cuts]]:
    """For a concave term: the best fractional plan, and the cuts that show it to be so."""
    feasible = part.feasible
    polytope = Polytope(feasible, segments := whole_ranges(feasible))
    found: list[Cuts] = []
    tolerance = 0.01

    def oracle(fill: Floats) -> Cuts:
        cuts = term.probe(plan_of(segments, fill), tolerance).cuts
        assert cuts
        found.append(cuts)
        slopes = cuts.slopes + part.prices
        return Cuts(
            cuts.constant + apply(slopes, feasible.lower),
            slopes[:, segments.source] * polytope.width,
        )

    even = feasible.tidied(feasible.upper)
    fill = polytope.nearest(fill_of(segments, part.start if term.climbed else even))
    bundle = Bundle(polytope, oracle, fill, term.scenarios.horizon[segments.source])
    for done in range(_MOST_STEPS):
        tolerance = max(min(tolerance, bundle.gap / 20), gap / 10)
        bundle.climb(1, gap, clock)
        if done % 4 == 3:
            bundle.sharpen()
        if bundle.gap <= gap or bundle.converged or clock.expired():
            break
        yield GO_ON
    term.climbed = True
    held = [found[call] for call in sorted({*bundle.calls_held(), *range(len(found))[-8:]})]
    return feasible.tidied(plan_of(segments, bundle.fill)), Cuts(*map(np.concatenate, zip(*held)))


def search(
    term: Term, part: Restriction, gap: float, run: Run
) -> Generator[Pause, None, Floats | None]:
    """For any term: a good plan, by the steps of `auto`."""
    feasible, hurdle = part.feasible, 0.0
    if (part.prices > 0).any():
        return None
    if part.prices.any():  # the prices become the cost, and the budget one more row
        cost, hurdle = -part.prices, 1.0
        rows = np.vstack([feasible.rows, feasible.cost])
        least = np.append(feasible.row_lower, -np.inf)
        most = np.append(feasible.row_upper, feasible.budget)
        limits = (feasible.lower, feasible.upper, cost, float(cost @ feasible.upper))
        priced = FeasibleSet.build(*limits, feasible.integer, (rows, least, most))
        feasible = priced.without_idle_rows() or priced
    if (start := rounded_plan(feasible, part.start)) is None or not feasible.holds(start):
        return None
    declared = replace(term.declared, hurdle=hurdle, integer=feasible.integer)
    loop = loop_for(
        declared, Quick(), run._replace(gap=gap, options=term.placement.options), feasible, start
    )
    yield from itertools.takewhile(lambda pause: not pause.rests, loop.pieces())
    return loop.incumbent.plan


class Quick(Auto):
    """The host's own solver does the proving."""

    most_masters = 2

    def _pieces(self, task: Task) -> Pieces:
        return table_pass(search_of(task), HEURISTICS, LIGHT)

    def _jobs(self, search: Search, masters: Job) -> list[Job]:
        return [job for job in super()._jobs(search, masters) if job.name != "attacks"]

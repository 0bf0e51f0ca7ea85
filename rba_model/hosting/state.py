"""What is known of a host with robust terms: its master, the best point, and the bound.

The master is a relaxation, so its optimum is a bound. A point counts only once separation has
valued each of its terms, and the host's constraints hold with those values.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

from ..base.arrays import Flags, Floats
from ..base.checks import shown
from ..core.master.goals import relative_gap
from ..core.programs.program import Answer
from ..errors import InputError, UnboundedError, warn
from ..generation.assembly import Run
from ..search.exact.outer_approximation import SAFETY
from ..search.log import StepLog
from ..search.slices import Pause
from ..sets.separation.context import Valuation
from .host import Host, Placement
from .limits import rounded_inwards
from .master import Limits, Master, Solve
from .term import Term

Out = TypeVar("Out")

# How often cuts are placed further out before an objective is taken to have no limit.
_WIDENINGS = 14
# How often the bound may fail to move before the search ends.
PATIENCE = 12
# A solver's tolerances may leave its bound under a feasible point by this share, but no further.
_CONTRADICTION = 1e-6
# An objective counts as 0 if it is this small beside what any one column can add to it.
_NEGLIGIBLE = 1e-6
# The tolerance of a relaxed point's worst case, which only places a cut.
_ROUGH = 1e-5
# Units below 0 by no more than this are rounding.
_NEARLY_ZERO = 1e-9
# What a searched worst case leaves open of a constrained term costs the objective far more, so such
# a term is searched to the gap over this.
_CONSTRAINED_GAP_DIVISOR = 20
# A bound on an objective of 0 may stand this many of its own paddings above it.
_PADDINGS = 5
# The solver may use its tolerance on a term's row. A second try lowers the term by this share.
_ROW_SLACK = 2e-7
# Units that differ by no more than this share have the same value.
_SAME_UNITS = 1e-12
_FIRST_STIFFNESS = 4.0


class Point(NamedTuple):
    """The host's columns z, and its objective there."""

    objective: float
    z: Floats


class Visit(NamedTuple):
    """What came of cutting at one of the master's points."""

    point: Point | None  # the feasible point that it leads to, if any
    excess: Floats  # per term, how far it was below what the master took it for


class HostedSearch:
    """`best` meets every constraint with its terms' `valuations`, and no point passes `bound`.

    That bound is a solver's claim. It is checked against every point that is found, and only
    after `settle_bound` is it fit to report.
    """

    def __init__(
        self,
        host: Host,
        solver: Solve | None,
        run: Run,
        log: StepLog | None = None,
        known_bound: float = math.inf,
    ) -> None:
        self.host = host
        self.run = run
        self.clock = run.clock
        self._log = log
        self.terms = [
            self._term(placement, place) for place, placement in enumerate(host.placements)
        ]
        self.master = Master(host, self.terms, solver, run.clock)
        self.best: Point | None = None
        self.valuations: list[Valuation] = []
        self.bound = known_bound
        self._known_bound = known_bound  # the part of it that rests on no claim of the solver's
        self.start: Floats | None = None  # the user's own point, with NaN where it says nothing
        self.rounds = 0
        self._remarks: set[str] = set()
        self._refutations = 0
        # Why the solver's claims only steer the search, if they prove nothing.
        self.caveat = None if host.rest is None else host.rest.caveat
        self.in_turns = False  # whether other jobs share the effort, so that pieces must be short
        self.stiffness = _FIRST_STIFFNESS  # of the penalties in a joint climb
        self.integers = host.integers
        self.constrained = np.array([host.is_constrained(i) for i in range(len(self.terms))], bool)

    def _term(self, placement: Placement, place: int) -> Term:
        host = self.host
        whole = host.whole_units(placement)
        self._check_not_negative(placement)
        lower = np.maximum(host.lower[placement.units], 0.0)
        lower, upper = rounded_inwards(lower, host.upper[placement.units], whole)
        total = max(host.most_units(placement), float(lower.sum()))
        upper = np.maximum(np.minimum(upper, np.ceil(total)), lower)

        gap = self.run.gap
        if host.is_constrained(place) and not whole.all():
            gap /= _CONSTRAINED_GAP_DIVISOR
        run = self.run._replace(seed=self._seed_of_term(place), gap=gap)
        term = Term(placement, lower, upper, whole, total, run)
        floor = float(host.lower[placement.value])
        if floor > 0 and host.is_only_floored(place):
            term.aim_at(floor)
        return term

    def _check_not_negative(self, placement: Placement) -> None:
        """The implied limits may be loose, so a linear program decides where they leave doubt."""
        doubtful = np.flatnonzero(self.host.lower[placement.units] < -_NEARLY_ZERO)
        for source in doubtful.tolist():
            least = -self.host.most_of(-1.0, placement.units[[source]])
            if least < -_NEARLY_ZERO:
                raise InputError(
                    f"In the term {placement.name}, the units of "
                    f"{shown(placement.influence.sources[source])} may be negative (as low as "
                    f"{least:g}). Bound the variable below by 0, or deactivate a term that is "
                    "not needed."
                )

    def _seed_of_term(self, place: int) -> np.int64 | None:
        """Each term has its own, so that their samples are independent."""
        if self.run.seed is None:
            return None
        seeds = np.random.default_rng(self.run.seed).integers(2**32, size=place + 1)
        return np.int64(seeds[place])

    @property
    def is_convex(self) -> bool:
        """Whether all columns are continuous and all terms concave."""
        are_concave = all(term.smooth and not term.enveloped for term in self.terms)
        return are_concave and not self.integers.any()

    def fixed_columns(self, keep_integers: bool) -> Flags:
        """The columns that a restriction must not move: the integers, or none."""
        return self.integers if keep_integers else np.zeros_like(self.integers)

    @property
    def gap(self) -> float:
        if self.best is None:
            return 1.0
        return self.gap_of(self.best.objective, self.bound)

    def gap_of(self, objective: float, bound: float) -> float:
        """No relative gap can close on an objective of 0, since every bound is padded."""
        is_zero = abs(objective) <= _NEGLIGIBLE * self.master.least_cost
        if is_zero and bound - objective <= _PADDINGS * SAFETY * self.master.worth:
            return 0.0
        return relative_gap(objective, bound)

    @property
    def done(self) -> bool:
        met = self.best is not None and self.gap <= self.run.gap
        return met or self.bound == -math.inf or self.clock.expired()

    def logged(self, name: str, pieces: Generator[Pause, None, Out]) -> Generator[Pause, None, Out]:
        """The same pieces, with one row in the log for all of them."""
        seconds = 0.0
        try:
            while True:
                began = self.clock.elapsed
                try:
                    pause = next(pieces)
                except StopIteration as end:
                    return cast(Out, end.value)
                finally:
                    seconds += self.clock.elapsed - began
                yield pause
        finally:
            self.record(name, seconds)

    def record(self, step: str, seconds: float) -> None:
        if self._log is not None:
            objective = math.nan if self.best is None else self.best.objective
            self._log.record(step, self.rounds, seconds, objective, self.proven_bound)

    def note_once(self, remark: str) -> None:
        """As a step of the log that takes no time."""
        if remark not in self._remarks:
            self._remarks.add(remark)
            self.record(remark, 0.0)

    def take_bound(self, bound: float) -> None:
        """One that was proven in another way."""
        self._known_bound = min(self._known_bound, bound)
        self.bound = min(self.bound, bound)

    @property
    def proven_bound(self) -> float:
        return self._known_bound if self.caveat else self.bound

    def bounding(self, whole: Flags | None = None, gap: float = 0.0) -> Answer:
        """Solve the master itself, with cuts far out for as long as its objective has no limit."""
        for _ in range(_WIDENINGS):
            answer = self._checked_solve(whole, gap)
            self.rounds += 1
            if answer.bound != math.inf or not answer.finished:  # stopped before it had a bound
                break
            for place, term in enumerate(self.terms):
                self.master.add_cuts(place, term.probe(term.widen()).cuts)
        else:
            if self.host.own_rows_conflict():
                answer = Answer(None, -math.inf, True)
            elif self.bound == math.inf:  # else a limit is known, and the solver is wrong
                raise UnboundedError(
                    "The model's objective has no limit, even with the terms' own."
                )
        if answer.bound is not None:
            self.bound = min(self.bound, answer.bound)
            self._check_bound()
        return answer

    def _checked_solve(self, whole: Flags | None, gap: float) -> Answer:
        """A failure, a claim that there is no point, or one that a known point refutes, is put to
        the solver again in another way."""
        start = None if self.best is None else self.best.z
        solve = partial(self.master.solve, whole=whole, gap=gap, start=start)
        if self._refutations:
            return solve(carefully=True)
        answer = solve()
        doubtful = (
            answer.bound is None or math.isinf(answer.bound) or self._is_refuted(answer.bound)
        )
        if not doubtful or self.clock.expired():
            return answer
        second = solve(carefully=True)
        return answer if second.bound is None else second

    def _is_refuted(self, bound: float) -> bool:
        """A value that is only sampled or estimated may pass a true bound, and refutes nothing."""
        if self.best is None or any(value.guarantee != "proven" for value in self.valuations):
            return False
        size = max(abs(self.best.objective), self.master.worth)
        return self.best.objective - bound > _CONTRADICTION * size

    def _check_bound(self) -> None:
        """One false claim discredits those before it, and a second the solver itself."""
        if self.best is None:
            return
        if self._is_refuted(self.bound) and not self.caveat:
            self._refutations += 1
            if self._refutations > 1:
                self.caveat = "The solver gave bounds that a feasible point passes"
            self.bound = self._known_bound
        self.bound = max(self.bound, self.best.objective)
        self.clock.status = f"objective {self.best.objective:.6g}  gap {self.gap:.2%}"

    def settle_bound(self) -> None:
        """Once the search is over, replace a claim that proves nothing by a bound that holds."""
        if not self.caveat:
            return
        bounds = [self._known_bound, self.master.linear_bound()]
        unrefuted = [bound for bound in bounds if not self._is_refuted(bound)]
        self.bound = min(unrefuted, default=math.inf)
        if self.best is not None:
            self.bound = max(self.bound, self.best.objective)
            warn(f"{self.caveat}, so the bound is only that of the model's linear part.")

    def _completed(self, z: Floats, values: Floats, exact: bool) -> Point | None:
        """The best point with these units and the terms at these values."""
        host = self.host
        as_it_is = self.master.completed(z, values)
        candidates = [] if as_it_is is None else [as_it_is]
        if self.constrained.any() and (host.rest or host.has_other_columns):
            candidates += self._with_others_solved(z, values, exact, as_it_is is not None)
        points = [
            Point(host.objective(candidate), candidate)
            for candidate in candidates
            if not exact or host.allows(candidate)
        ]
        return max(points, key=lambda point: point.objective, default=None)

    def _with_others_solved(
        self, z: Floats, values: Floats, exact: bool, feasible: bool
    ) -> list[Floats]:
        """Feasible points with z's units, and the host's other columns at their best. Its other
        integers move only if z is not `feasible` as it is."""
        host = self.host
        held = np.zeros(len(z), bool)
        held[host.units] = True
        whole = None
        if exact and feasible:
            held |= self.integers
        elif exact and self.integers.any():
            whole = self.integers & ~host.tied
            held |= self.integers & host.tied
        limits = Limits.holding(held, z)
        # A negative margin lifts the cuts, which may lie below a value that is only estimated.
        margins = -np.abs(values)
        for slack in (0.0, _ROW_SLACK):
            limits.upper[host.values] = values - slack * np.abs(values)
            answer = self.master.solve(limits, whole, margins, with_terms=False)
            if answer.columns is None:
                break
            solved = host.cleaned(answer.columns, exact)
            points = [np.where(host.tied, z, solved)]
            if np.allclose(solved[host.units], z[host.units], rtol=_SAME_UNITS, atol=0):
                points.append(solved)
            checked = [self.master.completed(point, values) for point in points]
            kept = [point for point in checked if point is not None]
            if kept:
                return kept
        return []

    def visit(self, columns: Floats, exact: bool) -> Visit:
        """Cut at one of the master's points, and keep what it leads to if that is the best so far.

        Unless `exact`, integers are relaxed and the terms are only scored, so nothing is kept.
        """
        z = self.host.cleaned(columns, exact)
        places = range(len(self.terms))
        if exact:
            valuations = [self._cut_and_value(place, z) for place in places]
            values = np.array([valuation.value for valuation in valuations])
            point = self._completed(z, values, exact=True)
            if point is not None and (self.best is None or point.objective > self.best.objective):
                self._take_best(point, valuations, z)
        else:
            values = np.array([self._cut_and_score(place, z) for place in places])
            point = self._completed(z, values, exact=False)
        return Visit(point, excess=np.maximum(columns[self.host.values] - values, 0.0))

    def _cut_and_score(self, place: int, z: Floats) -> float:
        term = self.terms[place]
        probe = term.probe(term.plan(z, exact=False), _ROUGH)
        self.master.add_cuts(place, probe.cuts)
        return probe.score

    def _cut_and_value(self, place: int, z: Floats) -> Valuation:
        term = self.terms[place]
        x = term.plan(z, exact=True)
        self.master.add_cuts(place, term.probe(x).cuts)
        valuation = term.valuation(x)
        # With integers, it is the outer approximation that adds worst cases.
        if term.smooth and not self.integers.any():
            has_changed = term.learn(x)
            if has_changed:
                self.master.add_cuts(place, term.probe(x).cuts)
        return valuation

    def _take_best(self, point: Point, valuations: list[Valuation], z: Floats) -> None:
        """The valuations are of the plans at z. A sampled term gets a line that is tight there."""
        self.best = point
        self.valuations = valuations
        self._check_bound()
        for place, (term, valuation) in enumerate(zip(self.terms, valuations)):
            if term.separation.sampled and valuation.attained > 0:
                factor, offset = term.line_above(valuation.attained, term.plan(z, exact=True))
                self.master.add_line(place, factor, offset)

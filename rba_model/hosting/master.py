"""The host with rows above its terms: a relaxation of the user's model, and its solver."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Flags, Floats
from ..base.clock import Clock
from ..core.cuts.lifted import Cuts
from ..core.linear.target_rows import ROW_SIZE
from ..core.programs import highs
from ..core.programs.program import Answer, Program, variant
from ..search.exact.outer_approximation import SAFETY
from .host import Host
from .scaling import Coordinates, Scaled, Scaling, in_coordinates
from .term import Term

NO_NODE_LIMIT = 2**31 - 1  # the most that HiGHS takes
# A program, the gap and the seconds left.
Solve = Callable[[Program, float, float], Answer]


class Limits(NamedTuple):
    """A lower and an upper limit on each column."""

    lower: Floats
    upper: Floats

    @classmethod
    def none(cls, columns: int) -> Limits:
        return cls(np.full(columns, -np.inf), np.full(columns, np.inf))

    @classmethod
    def holding(cls, held: Flags, z: Floats) -> Limits:
        """The `held` columns stay as they are in z, and the others are free."""
        return cls(np.where(held, z, -np.inf), np.where(held, z, np.inf))


class Master:
    """The program is kept in the host's own units, and is scaled on its way to a solver.

    Beside its value, each term has two columns in its own scale: what the cuts allow it, and a
    margin by which it must stay under that, which is 0 except in the search for a feasible point.
    """

    def __init__(self, host: Host, terms: list[Term], solver: Solve | None, clock: Clock) -> None:
        self.host = host
        self.terms = terms
        self._solver = solver
        self._clock = clock
        self._live = highs.Live()
        self.highs_options: dict[str, Any] = {}  # the user's
        self.cuts: list[list[Cuts]] = [[] for _ in terms]
        self.nodes = 0  # in all solves so far
        self.node_limit = NO_NODE_LIMIT  # for one solve

        self.program = variant(host.program)
        self._size = len(self.program.lower)  # the host's columns come first
        self._limit_terms()
        self._fixed = self._fix_columns()
        self.above = self.program.add_columns(len(terms), -np.inf, np.inf)
        self._margins = self.program.add_columns(len(terms), 0, 0)
        for place, term in enumerate(terms):
            factor, offset = term.line_above(term.scale, None)
            self.add_line(place, factor, offset)

        self.magnitudes = host.magnitudes(self._magnitudes_of_terms())
        costs = np.abs(host.program.objective) * self.magnitudes
        costs[self._fixed] = 0.0
        # The least by which any column moves the objective, over its magnitude.
        self.least_cost = float(costs[costs > 0].min()) if costs.any() else 1.0
        # About how much of the objective matters. A large penalty says nothing of that.
        worth_of_terms = float(costs[host.values].sum())
        self.worth = self.least_cost if worth_of_terms == 0 else worth_of_terms
        self._scaling = self._scaling_by(self.magnitudes)

    def _limit_terms(self) -> None:
        program = self.program
        for term in self.terms:
            units = term.placement.units
            program.lower[units] = term.lower
            program.upper[units] = np.minimum(self.host.upper[units], term.declared.capacity)
            program.upper[term.placement.value] = term.ceiling

    def _fix_columns(self) -> Flags:
        """Fix the columns to which the host's rows leave one value, and return them."""
        host = self.host
        program = self.program
        fixed: Flags = (host.lower == host.upper) & (program.lower <= program.upper)
        fixed[host.values] = False
        program.lower[fixed] = host.lower[fixed]
        program.upper[fixed] = host.lower[fixed]
        return fixed

    def completed(self, z: Floats, values: Floats) -> Floats | None:
        """The point with its terms at these values; None if it then breaks a constraint."""
        return self.host.completed(z, values, self._scaling.steps)

    def leeway(self, z: Floats) -> Floats:
        """How far the solver's tolerances may have moved each column."""
        return self.host.leeway(z, self._scaling.steps)

    def _scaling_by(self, magnitudes: Floats) -> Scaling:
        program = self.host.program
        return Scaling(
            magnitudes, self._fixed, len(program.row_lower), program.objective, self.worth
        )

    def _magnitudes_of_terms(self) -> Floats:
        """For the terms' values and the columns that follow their units; NaN for the others."""
        known = np.full(self._size, np.nan)
        for term in self.terms:
            moves = abs(self.host.followers(term.placement)) @ term.spans()
            known = np.fmax(known, np.where(moves > 0, moves, np.nan))
            known[term.placement.value] = term.scale
        return known

    def add_line(self, place: int, factor: float, offset: float) -> None:
        """value + margin ≤ factor · what the cuts allow + offset."""
        term = self.terms[place]
        columns = np.array([term.placement.value, self._margins[place], self.above[place]])
        row = ROW_SIZE * np.array([[1 / term.scale, 1.0, -factor]])
        self.program.add_rows((row, columns), upper=ROW_SIZE * offset / term.scale)

    def add_cuts(self, place: int, cuts: Cuts | None) -> None:
        if cuts is not None:
            self.cuts[place].append(cuts)
            term = self.terms[place]
            term.add_cuts(
                self.program, self.above[place], cuts, self.magnitudes[term.placement.units]
            )

    def whole_program(self) -> Program:
        program = variant(self.program)
        for term, above in zip(self.terms, self.above):
            term.add_rows_to(program, above)
            if term.has_exact_rows:
                # Without a ceiling, presolve can move the term's one dense row into the objective.
                program.upper[term.placement.value] = np.inf
        return program

    def relaxation(self) -> Program:
        """With all its rows, in the user's own variables and objective."""
        step = np.ones(self._size)
        step[self.host.values] = self.magnitudes[self.host.values]
        coordinates = Coordinates(np.zeros(self._size), step, self.magnitudes)
        program = in_coordinates(self.whole_program(), coordinates)
        one = program.add_columns(1, 1, 1)
        program.objective[one] = self.host.offset
        return program

    def solve(
        self,
        limits: Limits | None = None,
        whole: Flags | None = None,
        margins: Floats | float = 0.0,
        gap: float = 0.0,
        start: Floats | None = None,
        with_terms: bool = True,
        carefully: bool = False,
    ) -> Answer:
        """Within narrower `limits` on the host's columns, with these columns `whole`, or with no
        integers at all. The answer is in the host's own columns and units.

        Solving `carefully` takes another way, so as not to repeat a numerical accident.
        """
        program = self._narrowed(limits, whole, margins, with_terms)
        scaling = self._careful_scaling(start) if carefully else self._scaling
        scaled = scaling.applied(program)
        if self.host.rest is not None:
            remaining = self._clock.remaining
            answer = self.host.rest.solve(scaled.program, scaled.coordinates, gap, remaining)
        elif self._solver is not None:
            answer = self._solver(scaled.program, gap, self._clock.remaining)
        else:
            answer = self._solved_by_highs(scaled, gap, start, carefully)
        return self._unscaled(answer, scaled)

    def linear_bound(self) -> float:
        """A bound from HiGHS alone, without the integers and whatever is not linear."""
        program = self.whole_program()
        program.whole[:] = False
        scaled = self._scaling.applied(program)
        bound = self._unscaled(highs.solve_now(scaled.program, presolve="off"), scaled).bound
        return math.inf if bound is None else bound

    def _narrowed(
        self,
        limits: Limits | None,
        whole: Flags | None,
        margins: Floats | float,
        with_terms: bool,
    ) -> Program:
        if whole is not None and with_terms:
            program = self.whole_program()
        else:
            program = copy.copy(self.program)
            program.lower = program.lower.copy()
            program.upper = program.upper.copy()
            program.whole = np.zeros(len(program.lower), bool)
        of_host = slice(self._size)
        if whole is not None:
            program.whole[of_host] = whole
        if limits is not None:
            lower = program.lower[of_host]
            upper = program.upper[of_host]
            program.lower[of_host] = np.clip(limits.lower, lower, upper)
            program.upper[of_host] = np.clip(limits.upper, program.lower[of_host], upper)
        scaled_margins = np.divide(margins, [term.scale for term in self.terms])
        program.lower[self._margins] = scaled_margins
        program.upper[self._margins] = scaled_margins
        return program

    def _careful_scaling(self, known_point: Floats | None) -> Scaling:
        """By a point that is known to be feasible, or else by the host's own numbers alone."""
        known = np.full(self._size, np.nan)
        if known_point is not None:
            known = np.where(known_point != 0, np.abs(known_point), np.nan)
        known[self.host.values] = self.magnitudes[self.host.values]
        return self._scaling_by(self.host.magnitudes(known))

    def _solved_by_highs(
        self, scaled: Scaled, gap: float, start: Floats | None, carefully: bool
    ) -> Answer:
        program = scaled.program
        options = dict(self.highs_options)
        if carefully:
            options["presolve"] = "off"
        if not program.whole.any():
            # A linear program runs on the caller's thread, whose number of helpers cannot change.
            options.pop("threads", None)
            if carefully or len(program.lower) > len(self.program.lower):
                return highs.solve_now(program, **options)
            return self._live.solve(program, self._clock, **options)
        # The gap is of the objective with its constant, which HiGHS does not see.
        has_constant = self.host.offset + scaled.constant != 0
        options["mip_rel_gap"] = 0.0 if has_constant else gap
        if start is not None:
            options["mip_abs_gap"] = gap * abs(self.host.objective(start)) * scaled.factor
            options["mip_max_nodes"] = self.node_limit
            start = scaled.coordinates.of_solver(start)
        answer = highs.solve(program, start, self._clock, **options)
        self.nodes += answer.nodes
        return answer

    def _unscaled(self, answer: Answer, scaled: Scaled) -> Answer:
        """In the host's units, and with room in the bound for what tolerances may hide."""
        columns = None if answer.columns is None else scaled.coordinates.of_host(answer.columns)
        if answer.bound is None or math.isinf(answer.bound):
            return answer._replace(columns=columns)
        bound = answer.bound / scaled.factor + scaled.constant
        in_play = abs(bound)
        if columns is not None:
            in_play = max(in_play, float(np.abs(self.host.program.objective) @ np.abs(columns)))
        hidden = SAFETY * (in_play + self._scaling.objective_size)
        return Answer(columns, bound + hidden + self.host.offset, answer.finished)

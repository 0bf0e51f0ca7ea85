"""One robust term: its proven value at a plan, and rows that lie above it at every plan.

A term is the worst case of a plan x over a set. Its *score* is the same objective over only the
members that separation has met so far. Those belong to the set, so rows that lie above the score
lie above the term too; a sampled score is first lifted by `line_above`. The rows are of four
kinds:

- cuts in the sources' units, where the score is concave (Kelley 1960);
- a column for each target, where units are whole, which is tighter than one cut on their sum;
- the same with the adversary's dual beside it, under `Demand` (see `demand_rows.py`);
- pieces of line, chosen by binaries, above curves that are not concave.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Flags, Floats, Ints, apply
from ..base.checks import shown
from ..base.tolerances import MARGIN
from ..core.cuts.lifted import Cuts
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.segments import Segments, fill_of, whole_ranges
from ..core.linear.level_columns import Levels
from ..core.linear.target_rows import ROW_SIZE, WIDE, TargetRows
from ..core.linear.upper_pieces import UpperPieces
from ..core.programs.program import Program
from ..errors import InputError
from ..generation.assembly import Run, separation_for
from ..sets.separation.attacks import Attacks
from ..sets.separation.context import Valuation
from . import demand_rows
from .declaration import declare
from .host import Placement

# Up to these sizes, whole units get a column for each target, which is tighter than one cut.
_BY_TARGET_EDGES = 200_000
_BY_TARGET_SCENARIOS = 200
# A probe gives only its lowest cuts, so that the master stays small.
_NEW_CUTS = 8
# More S-shapes than this would take too many binaries.
_MOST_CURVES = 120
# Over a source's magnitude, a cut rises by at least this share of the scale, so that no solver
# drops its slope. One that rises by more than the second is left out, or HiGHS would refuse it.
_FLATTEST = 1e-13
_STEEPEST = 1e11
# As a share of a usual value. Below it, a term's rows would be too steep for a solver.
_LEAST_SCALE = 1e-6
# Stands for no limit where a method needs one, and where any would give valid rows.
_VAST = 1e12
# A source with no limit is given one at this multiple of the largest units seen so far,
_HEADROOM = 2
# and `widen` acts as if it had seen this multiple of that limit.
_WIDENING = 8
# A first plan that reaches less than one part in this many of the ceiling is no guide to the scale.
_FAR_BELOW_CEILING = 20_000
# A worst case that is under the score by less than this share differs only by rounding.
_LEAST_NOISE = 1e-9


class Probe(NamedTuple):
    """A figure to steer by at a plan, and the cuts there. A plan's proven value is `valuation`."""

    score: float
    cuts: Cuts | None


class _Ranges(NamedTuple):
    """Limits on each source, and one segment from each lower limit to the upper."""

    feasible: FeasibleSet
    segments: Segments

    def matches(self, lower: Floats, upper: Floats, integer: bool) -> bool:
        feasible = self.feasible
        if feasible.integer != integer:
            return False
        return bool((feasible.lower == lower).all() and (feasible.capacity == upper).all())


class Term:
    """A term whose sources' units lie between `lower` and `upper`, and sum to at most `total`.

    The master has a column `above` for it, which counts in `scale`s and is held down by
    `add_cuts` and `add_rows_to`.
    """

    def __init__(
        self,
        placement: Placement,
        lower: Floats,
        upper: Floats,
        whole: Flags,
        total: float,
        run: Run,
    ) -> None:
        self.placement = placement
        self.whole = whole
        self.all_whole = bool(whole.all())
        self.declared = declare(placement, whole)
        self._set_limits(lower, upper)
        self._start_records()
        likely_plans = self._likely_plans(total)
        self.separation = separation_for(
            self.declared, likely_plans, run._replace(options=placement.options)
        )
        self._take_scenarios()
        self.scale = self._typical_value(likely_plans)

    def _set_limits(self, lower: Floats, upper: Floats) -> None:
        self.lower = lower
        self._host_upper = np.minimum(upper, self.declared.capacity)
        self.upper = self._host_upper  # `_take_scenarios` may lower it to where curves saturate
        self._stand_in_limit = max(float(lower.max()), 1.0)  # for the sources that have none

    def _start_records(self) -> None:
        """What the search has learned, which outlasts any change of members."""
        # The share of the latest plan's worst case that separation could not prove.
        self.unproven = 0.0
        self.slopes_on_fixed_sources = False  # only multipliers depend on those
        self.climbed = False  # whether the host's points are yet better starts than an even plan
        self._valuations: dict[bytes, Valuation] = {}  # by the bytes of a plan
        self._cut_points: list[Floats] = []  # plans at which the targets' columns are cut
        self._knots: list[Floats] = []  # plans at which the curves' pieces are split
        self._last_ranges: _Ranges | None = None
        self._first_curve_count = 0  # of the first members that had S-shapes

    def _likely_plans(self, total: float) -> FeasibleSet:
        """A stand-in for the host's rows, from which separation and the scale take their sizes."""
        box = self._box(self.all_whole, self._working_upper())
        return box.with_budget(min(total, self._working_upper().sum()))

    def _take_scenarios(self) -> None:
        """All that follows from the separation's present members. A member that is added later
        may be of another shape, or use a source that these do not, so none of it lasts."""
        scenarios = self.separation.scenarios()
        self.scenarios = scenarios
        self._pieces: UpperPieces | None = None
        if scenarios.s_shaped and not self._first_curve_count:
            self._first_curve_count = len(scenarios.form.weight)
        # Too many S-shapes for binaries are bounded by their envelopes, which may leave a gap.
        self.enveloped = self._first_curve_count > _MOST_CURVES
        # Scenarios are smooth if none is a table by units. The term is smooth if cuts can stand for
        # it, for which it must also be concave, or be replaced by its envelopes.
        self.smooth = scenarios.smooth and (self.enveloped or not scenarios.s_shaped)
        self.upper = self._host_upper
        if scenarios.s_shaped or not self.smooth:
            enough = np.maximum(np.ceil(scenarios.saturation), self.lower)
            self.upper = np.minimum(self._host_upper, enough)
            self._check_limited()

    def _check_limited(self) -> None:
        unlimited = np.flatnonzero(np.isinf(self.upper))
        if len(unlimited) and (self.scenarios.functions or self.scenarios.curves):
            source = shown(self.declared.sources[unlimited[0]])
            raise InputError(
                f"The term {self.placement.name} is not concave, so each source needs a limit, "
                f"and the model gives none for {source}. Bound its variable."
            )

    def _typical_value(self, likely_plans: FeasibleSet) -> float:
        """About what a sensible plan is worth. It is above 0, since rows are divided by it."""
        integer = self.all_whole and not self.smooth
        even_plan = replace(likely_plans, integer=integer).tidied(likely_plans.upper)
        value = max(self._score(even_plan), 0.0)
        if value == 0:
            value = max(self._score(self._working_upper()), 0.0)
        # Without limits, the first plans may be so small that they say nothing of the term's size.
        while np.isinf(self.upper).any() and self._stand_in_limit < _VAST:
            is_far_below_ceiling = value < self.ceiling / _FAR_BELOW_CEILING < math.inf
            if not is_far_below_ceiling:
                break
            value = max(self._score(self.widen()), value)
        if value > 0:
            return value
        ceilings = [model._ceiling() for model in self.declared.profile.models]
        return max((ceiling for ceiling in ceilings if 0 < ceiling < math.inf), default=1.0)

    def aim_at(self, required: float) -> None:
        """Count in this value, if the term has only to reach it and that takes little."""
        self.scale = min(self.scale, max(required, _LEAST_SCALE * self.scale))

    def _working_upper(self) -> Floats:
        """Finite limits for the cuts of a concave term, which hold beyond them too."""
        return np.where(np.isfinite(self.upper), self.upper, np.ceil(self._stand_in_limit))

    def _make_room_for(self, units: float) -> None:
        self._stand_in_limit = max(self._stand_in_limit, _HEADROOM * units)

    def widen(self) -> Floats:
        """A plan far beyond all that were seen."""
        self._make_room_for(_WIDENING * self._stand_in_limit)
        return self._working_upper()

    def _box(self, integer: bool, upper: Floats) -> FeasibleSet:
        """The plans up to these limits, with no budget and no rows."""
        return FeasibleSet.build(self.lower, upper, np.ones(len(upper)), math.inf, integer)

    def _score(self, x: Floats) -> float:
        return float(self.scenarios.score(self.scenarios.values(x)))

    @property
    def ceiling(self) -> float:
        """A value that no plan passes."""
        ceilings = np.array([member.ceiling for member in self.separation.members])
        return float(self.separation.join.score(ceilings)) * (1 + MARGIN)

    def spans(self) -> Floats:
        """Per source, about how many units it takes to matter; 0 where that is not known."""
        spans = np.where(np.isfinite(self.scenarios.horizon), self.scenarios.horizon, 0.0)
        cuts = self.probe(self.lower, lifted=False).cuts
        if cuts is not None:
            # The horizon is of a source's strongest edges, but its weak ones may be worth more.
            size = self.ceiling if np.isinf(self.upper).any() else self.scale
            slopes = cuts.slopes.max(axis=0)
            if math.isfinite(size):
                spans = np.maximum(spans, size / np.where(slopes > 0, slopes, np.inf))
        if cuts is None or not spans.any():
            spans = np.where(np.isfinite(self.upper), self.upper, spans)
        # A source that does nothing in these members is taken to be like the others.
        spans = np.where(spans > 0, spans, spans.max())
        return np.clip(spans, self.lower, self._host_upper)

    def plan(self, z: Floats, exact: bool) -> Floats:
        """The term's units at the host's point z. If `exact`, the whole ones are rounded."""
        x = np.maximum(z[self.placement.units], 0.0)
        if exact:
            return np.where(self.whole, np.rint(x), x)
        return x

    def valuation(self, x: Floats) -> Valuation:
        """The plan's worst case in the whole set."""
        key = x.tobytes()
        if key not in self._valuations:
            self._valuations[key] = self.separation.separate(x)
        valuation = self._valuations[key]
        if valuation.attained > 0 and not self.separation.sampled:
            self.unproven = max(1 - valuation.value / valuation.attained, 0.0)
        return valuation

    @property
    def follows_worst_cases(self) -> bool:
        """Whether cuts come from each plan's own worst case, and not from the master's members.

        That takes a set with members not yet listed, which gives tangents at fractional plans.
        """
        separation = self.separation
        return bool(separation.tangent_steps) and not separation.complete and self.smooth

    def _ranges_around(self, x: Floats, integer: bool) -> _Ranges:
        """Limits that hold x; nearly always the same ones as before."""
        self._make_room_for(float(x.max()))
        lower = np.minimum(self.lower, x)
        upper = np.maximum(self._working_upper(), x)
        if self.slopes_on_fixed_sources:  # a source with no range would get none
            upper = np.where(upper > lower, upper, 2 * lower + 1)
        if self._last_ranges is None or not self._last_ranges.matches(lower, upper, integer):
            feasible = replace(self._box(integer, upper), lower=lower)
            self._last_ranges = _Ranges(feasible, whole_ranges(feasible))
        return self._last_ranges

    def probe(self, x: Floats, tolerance: float = 0.0, lifted: bool = True) -> Probe:
        """The score at x and, if the term is concave, its lowest cuts there, the lowest first.

        The cuts are in the sources' units. A worst case is searched for only to the `tolerance`.
        Cuts that are `lifted` may use that units are whole, and then hold only at whole plans.
        The score is read off the lowest cut, so at a fractional x it is then the relaxation's.
        """
        if not self.smooth:
            return Probe(self._score(x), None)
        ranges = self._ranges_around(x, self.all_whole and lifted)
        cuts = _in_units(self._cuts_on_fill(x, ranges, tolerance), ranges)
        heights = cuts.constant + apply(cuts.slopes, x)
        lowest = np.argsort(heights, kind="stable")[:_NEW_CUTS]
        return Probe(float(heights[lowest[0]]), Cuts(cuts.constant[lowest], cuts.slopes[lowest]))

    def _cuts_on_fill(self, x: Floats, ranges: _Ranges, tolerance: float) -> Cuts:
        """Cuts at x, whose variables are the filled shares of the sources' ranges."""
        feasible, segments = ranges
        fill = fill_of(segments, x)
        if not self.follows_worst_cases:
            return self.scenarios.relaxed(feasible, segments)(fill)
        _, worst_case, cuts = self.separation.tangent(feasible, segments, fill, tolerance, x)
        if tolerance == 0:  # a rough search is no valuation
            self._valuations[x.tobytes()] = worst_case
        return cuts

    def add_cuts(self, program: Program, above: int, cuts: Cuts, magnitudes: Floats) -> None:
        """Rows above ≤ (constant + slopes · units) / scale. `magnitudes` are those of the units."""
        if self.slopes_on_fixed_sources:  # such a slope may be too steep for a row
            is_fixed = self.lower == self.upper
            constant = cuts.constant + apply(cuts.slopes, np.where(is_fixed, self.lower, 0.0))
            cuts = Cuts(constant, np.where(is_fixed, 0.0, cuts.slopes))
        # Units are never negative, so a cut stays valid when a slope is raised.
        flattest = np.where(cuts.slopes > 0, _FLATTEST / magnitudes, 0.0)
        slopes = np.maximum(cuts.slopes / self.scale, flattest)
        usable = (slopes * magnitudes).max(axis=1) < _STEEPEST
        program.add_rows(
            (-ROW_SIZE * slopes[usable], self.placement.units),
            (ROW_SIZE, np.full(usable.sum(), above)),
            upper=ROW_SIZE * (cuts.constant[usable] / self.scale + MARGIN),
        )

    def line_above(self, value: float, x: Floats | None) -> tuple[float, float]:
        """The true value is at most factor · the score + offset, which is tightest near `value`."""
        if self.separation.sampled:
            return self.separation.lifting_line(value, x)
        return 1.0, 0.0

    def learn(self, x: Floats) -> bool:
        """Take in a plan's worst case. Returns whether the rows of `add_rows_to` will change."""
        has_new_member = self._add_worst_case(x)
        if self.scenarios.curves and not self.smooth:
            self._knots.append(x)
            has_new_piece = self._upper_pieces().split_at(x)
            return has_new_piece or has_new_member
        if self._by_target and not any(np.array_equal(x, seen) for seen in self._cut_points):
            self._cut_points.append(x)
            return True
        return has_new_member

    def _add_worst_case(self, x: Floats) -> bool:
        """Make it a member, if it is worse for x than those so far. Returns whether it was."""
        if self._falls is not None:  # the rows hold for every member already
            return False
        if self.separation.complete or (self.follows_worst_cases and not self._by_target):
            return False
        worst_case = self.valuation(x)
        noise = max(self.separation.resolution, _LEAST_NOISE)
        if worst_case.attained >= self._score(x) * (1 - noise):
            return False
        if not self.separation.add(worst_case):
            return False
        self._take_scenarios()
        return True

    def expect(self, x: Floats) -> None:
        """Note a fractional plan near which the optimum is likely to be."""
        if self._by_target and self.smooth:
            self._cut_points.append(x)

    @property
    def _by_target(self) -> bool:
        """Whether each target gets a column of its own."""
        scenarios = self.scenarios
        if scenarios.curves or not self.all_whole:
            return False
        if scenarios.remote:  # the targets are on a cluster, and cannot be listed here
            return False
        if not scenarios.smooth:  # there are no cuts to fall back on
            return True
        # Beyond `WIDE` units, HiGHS cannot be trusted with a whole column.
        is_narrow = max((x.max() for x in self._cut_points), default=0) <= WIDE
        is_small = scenarios.edges <= _BY_TARGET_EDGES and scenarios.count <= _BY_TARGET_SCENARIOS
        return is_small and is_narrow

    @property
    def _falls(self) -> Attacks | None:
        """The adversary's moves, if it only lowers targets' weights and they have columns."""
        if not (self.separation.has_attacks and self.separation.lowers_weights and self._by_target):
            return None
        attacks = self.separation.attacks(self.lower)
        assert isinstance(attacks, Attacks)
        return attacks

    @property
    def has_exact_rows(self) -> bool:
        """Whether its first rows equal it at every whole plan, as they do where edges are sure."""
        if self._falls is not None:
            return bool((self._falls.chance == 1).all())
        incidence = self.scenarios.incidence
        return self.separation.exact and self._by_target and bool(incidence and incidence.sure)

    @property
    def needs_binaries(self) -> bool:
        return not self.smooth

    def _levels(self) -> tuple[FeasibleSet, Levels]:
        feasible = self._box(self.all_whole, np.minimum(self.upper, _VAST))
        return feasible, Levels(self.scenarios, self.scenarios.segments(feasible))

    def _upper_pieces(self) -> UpperPieces:
        if self._pieces is None:
            feasible, levels = self._levels()
            self._pieces = UpperPieces(self.scenarios, feasible, levels)
            for x in self._knots[:-1]:  # `learn` splits at the last, to see whether it is new
                self._pieces.split_at(x)
        return self._pieces

    def add_rows_to(self, program: Program, above: int) -> None:
        """The rows that take columns of their own, for a program with integers."""
        if self.smooth and not self._by_target:
            return
        feasible, levels = self._levels()
        # A source's levels are the numbers of units at which its curves change. Each gets a binary.
        binaries = program.add_columns(len(levels.segment), 0, 1, True)
        units_per_column = np.ones(levels.sources)
        levels.tie(program, self.placement.units, binaries, units_per_column)
        level_columns = np.append(self.placement.units, binaries)
        if self.scenarios.curves:
            self._add_piece_rows(program, above, level_columns)
        else:
            self._add_target_rows(program, above, level_columns, feasible, levels)

    def _add_piece_rows(self, program: Program, above: int, level_columns: Ints) -> None:
        matrix, piece_columns, base = self._upper_pieces().add_to(program, level_columns)
        self.scenarios.join.hold_down(
            program, above, (matrix / self.scale, piece_columns), base / self.scale, ROW_SIZE
        )

    def _add_target_rows(
        self,
        program: Program,
        above: int,
        level_columns: Ints,
        feasible: FeasibleSet,
        levels: Levels,
    ) -> None:
        top_score = self._score(feasible.upper)
        if top_score == 0:
            program.upper[above] = 0.0
            return
        steps = np.ones(len(level_columns))
        falls = self._falls
        scenarios = self.scenarios if falls is None else demand_rows.by_target(falls)
        rows = TargetRows(program, level_columns, levels, scenarios, feasible, top_score, steps)
        for point in [feasible.lower, *self._cut_points]:
            x = np.clip(point, feasible.lower, feasible.upper)
            is_fractional = (x % 1).any()
            rows.cut_at(x, fill_of(levels.segments, x) if is_fractional else None)
        # The targets' rows count in shares of the top score, and `above` counts in scales.
        size = top_score / self.scale
        if falls is not None:
            demand_rows.hold_down(program, above, falls, rows, size)
            return
        self.scenarios.join.hold_down(
            program, above, (rows.shares * size, rows.reach), rows.base * size, ROW_SIZE
        )


def _in_units(cuts: Cuts, ranges: _Ranges) -> Cuts:
    """Cuts on the filled shares of these ranges, as cuts on the sources' units."""
    feasible, segments = ranges
    slopes = np.zeros((len(cuts.constant), len(feasible.lower)))
    slopes[:, segments.source] = cuts.slopes / (segments.high - segments.low)
    return Cuts(cuts.constant - apply(slopes, feasible.lower), slopes)

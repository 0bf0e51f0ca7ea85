"""One robust term: its proven value at a plan, and rows that lie above it at every plan."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Flags, Floats, apply
from ..base.checks import shown
from ..base.tolerances import MARGIN
from ..core.cuts.lifted import Cuts
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.segments import Segments, fill_of, whole_ranges
from ..core.linear.level_columns import Levels
from ..core.linear.target_rows import ROW_SIZE, WIDE, TargetRows
from ..core.linear.upper_pieces import UpperPieces
from ..core.programs.program import Program
from ..errors import InputError, UnsupportedError, unknown
from ..generation.assembly import Run, separation_for
from ..models.bipartite import Bipartite
from ..models.edge_model import edges_of
from ..models.model import Model, units_on
from ..rules.data import ProblemData
from ..rules.objectives import objective_of
from ..sets.base import profile_of
from ..sets.separation.context import Valuation
from .host import Placement

# Up to these sizes, whole units get a column for each target, which is tighter than one cut.
_BY_TARGET_EDGES, _BY_TARGET_SCENARIOS = 200_000, 200
_NEW_CUTS, _MOST_CURVES = 8, 120
# Over a source's magnitude, a cut rises by at least this share of the scale, so that no solver
# drops its slope. One that rises by more than the second is left out, or HiGHS would refuse it.
_FLATTEST = 1e-13
_STEEPEST = 1e11
# As a share of a usual value. Below it, a term's rows would be too steep for a solver.
_LEAST_SCALE = 1e-6
# Stands for no limit where a method needs one, and where any would give valid rows.
_VAST = 1e12


class Probe(NamedTuple):
    """What is known of a plan. A relaxed one has a `score` to aim by, but no proven value."""

    score: float
    cuts: Cuts | None


class Term:
    """The column `above` counts in `scale`s, and is held down by the cuts and by `add_rows_to`."""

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
        self.lower = lower
        self.upper = self._host_upper = np.minimum(upper, self.declared.capacity)
        self.climbed = False  # whether the host's points are yet better starts than an even plan
        self._reach = max(float(lower.max()), 1.0)
        self._valued: dict[bytes, Valuation] = {}
        self._points: list[Floats] = []
        self._knots: list[Floats] = []
        self._ranges: tuple[FeasibleSet, Segments] | None = None
        self._first_curves = 0

        likely = self._feasible(self.all_whole).with_budget(min(total, self._working().sum()))
        self.separation = separation_for(
            self.declared, likely, run._replace(options=placement.options)
        )
        self._take_scenarios()
        self.scale = self._typical_value(likely)

    def _take_scenarios(self) -> None:
        """All that follows from the separation's present members. A member that is added later
        may be of another shape, or use a source that these do not, so none of it lasts."""
        self.scenarios = scenarios = self.separation.scenarios()
        self._pieces: UpperPieces | None = None
        if scenarios.s_shaped and not self._first_curves:
            self._first_curves = len(scenarios.form.weight)
        # Too many S-shapes for binaries are bounded by their envelopes, which may leave a gap.
        self.enveloped = self._first_curves > _MOST_CURVES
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

    def _typical_value(self, likely: FeasibleSet) -> float:
        """About what a sensible plan is worth. It is above 0, since rows are divided by it."""
        even = replace(likely, integer=self.all_whole and not self.smooth).tidied(likely.upper)
        value = max(self._score(even), 0.0) or max(self._score(self._working()), 0.0)
        # Without limits, the first plans may be so small that they say nothing of the term's size.
        while np.isinf(self.upper).any() and self._reach < _VAST:
            if not value < self.ceiling / WIDE < math.inf:
                break
            value = max(self._score(self.widen()), value)
        if value > 0:
            return value
        ceilings = [model._ceiling() for model in self.declared.profile.models]
        return max((each for each in ceilings if 0 < each < math.inf), default=1.0)

    def aim_at(self, level: float) -> None:
        """Count in this level, if the term has only to reach it and that takes little."""
        self.scale = min(self.scale, max(level, _LEAST_SCALE * self.scale))

    def _working(self, x: Floats | None = None) -> Floats:
        """Limits for cuts of a concave term, which hold beyond them too."""
        self._reach = max(self._reach, 0.0 if x is None else 2 * float(x.max()))
        return np.where(np.isfinite(self.upper), self.upper, np.ceil(self._reach))

    def widen(self) -> Floats:
        """A plan far beyond all that were seen."""
        return self._working(np.array([8 * self._reach]))

    def _feasible(self, integer: bool, upper: Floats | None = None) -> FeasibleSet:
        upper, size = self._working() if upper is None else upper, len(self.lower)
        no_rows = (np.zeros((0, size)), np.zeros(0), np.zeros(0))
        return FeasibleSet.build(self.lower, upper, np.ones(size), math.inf, integer, no_rows)

    def _score(self, x: Floats) -> float:
        return float(self.scenarios.score(self.scenarios.values(x)))

    @property
    def ceiling(self) -> float:
        """A value that no plan passes."""
        members = np.array([member.ceiling for member in self.separation.members])
        return float(self.separation.join.score(members)) * (1 + MARGIN)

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
        x = np.maximum(z[self.placement.units], 0.0)
        return np.where(self.whole & exact, np.rint(x), x)

    def valuation(self, x: Floats) -> Valuation:
        if (key := x.tobytes()) not in self._valued:
            self._valued[key] = self.separation.separate(x)
        return self._valued[key]

    @property
    def follows_worst_cases(self) -> bool:
        """Whether cuts come from each plan's own worst case, and not from the master's members."""
        separation = self.separation
        return bool(separation.tangent_steps) and not separation.complete and self.smooth

    def _ranges_with(self, x: Floats, whole: bool) -> tuple[FeasibleSet, Segments]:
        """Limits that hold x; nearly always the same ones as before."""
        lower, upper, last = (
            np.minimum(self.lower, x),
            np.maximum(self._working(x), x),
            self._ranges,
        )
        if not (
            last
            and last[0].integer == whole
            and (last[0].lower == lower).all()
            and (last[0].capacity == upper).all()
        ):
            feasible = replace(self._feasible(whole, upper), lower=lower)
            last = self._ranges = feasible, whole_ranges(feasible)
        return last

    def probe(self, x: Floats, tolerance: float = 0.0, lifted: bool = True) -> Probe:
        """With cuts in the sources' units, if the term is concave."""
        if not self.smooth:
            return Probe(self._score(x), None)
        feasible, segments = self._ranges_with(x, self.all_whole and lifted)
        fill = fill_of(segments, x)
        if self.follows_worst_cases:
            _, found, cuts = self.separation.tangent(feasible, segments, fill, tolerance, x)
            self._valued |= {} if tolerance else {x.tobytes(): found}
        else:
            cuts = self.scenarios.relaxed(feasible, segments)(fill)
        slopes = np.zeros((len(cuts.constant), len(x)))
        slopes[:, segments.source] = cuts.slopes / (segments.high - segments.low)
        constant = cuts.constant - apply(slopes, feasible.lower)
        heights = constant + apply(slopes, x)
        lowest = np.argsort(heights, kind="stable")[:_NEW_CUTS]
        return Probe(float(heights[lowest[0]]), Cuts(constant[lowest], slopes[lowest]))

    def add_cuts(self, program: Program, above: int, cuts: Cuts, magnitudes: Floats) -> None:
        """`magnitudes` are those of the sources' units."""
        flattest = np.where(cuts.slopes > 0, _FLATTEST / magnitudes, 0.0)
        slopes = np.maximum(cuts.slopes / self.scale, flattest)
        tame = (slopes * magnitudes).max(axis=1) < _STEEPEST
        limit = ROW_SIZE * (cuts.constant[tame] / self.scale + MARGIN)
        rows = (
            (-ROW_SIZE * slopes[tame], self.placement.units),
            (ROW_SIZE, np.full(tame.sum(), above)),
        )
        program.add_rows(*rows, upper=limit)

    def line_above(self, value: float, x: Floats | None) -> tuple[float, float]:
        """The true value is at most factor · the score + offset, which is tightest near `value`."""
        return self.separation.lifting_line(value, x) if self.separation.sampled else (1.0, 0.0)

    def learn(self, x: Floats) -> bool:
        """Take in a plan's worst case. Returns whether the rows of `add_rows_to` will change."""
        grown = self._add_worst_case(x)
        if self.scenarios.curves and not self.smooth:
            self._knots.append(x)
            return self._upper_pieces().split_at(x) or grown
        if self._by_target and not any(np.array_equal(x, seen) for seen in self._points):
            self._points.append(x)
            return True
        return grown

    def _add_worst_case(self, x: Floats) -> bool:
        """Make it a member, if it is worse for x than those so far. Returns whether it was."""
        if self.separation.complete or (self.follows_worst_cases and not self._by_target):
            return False
        worst = self.valuation(x)
        noise = max(self.separation.resolution, 1e-9)
        if worst.attained >= self._score(x) * (1 - noise) or not self.separation.add(worst):
            return False
        self._take_scenarios()
        return True

    def expect(self, x: Floats) -> None:
        """Note a fractional plan near which the optimum is likely to be."""
        if self._by_target and self.smooth:
            self._points.append(x)

    @property
    def _by_target(self) -> bool:
        scenarios = self.scenarios
        if scenarios.curves or not self.all_whole or scenarios.remote:
            return False
        narrow = max((x.max() for x in self._points), default=0) <= WIDE
        few = scenarios.edges <= _BY_TARGET_EDGES and scenarios.count <= _BY_TARGET_SCENARIOS
        return not scenarios.smooth or (few and narrow)

    @property
    def needs_binaries(self) -> bool:
        return not self.smooth

    def _levels(self) -> tuple[FeasibleSet, Levels]:
        feasible = self._feasible(self.all_whole, np.minimum(self.upper, _VAST))
        return feasible, Levels(self.scenarios, self.scenarios.segments(feasible))

    def _upper_pieces(self) -> UpperPieces:
        if self._pieces is None:
            self._pieces = UpperPieces(self.scenarios, *self._levels())
            for x in self._knots[:-1]:
                self._pieces.split_at(x)
        return self._pieces

    def add_rows_to(self, program: Program, above: int) -> None:
        """The rows that take columns of their own, for a program with integers."""
        scenarios = self.scenarios
        if self.smooth and not self._by_target:
            return
        feasible, levels = self._levels()
        binary = program.add_columns(len(levels.segment), 0, 1, True)
        levels.tie(program, self.placement.units, binary, np.ones(levels.sources))
        columns = np.append(self.placement.units, binary)
        if scenarios.curves:
            matrix, own, base = self._upper_pieces().add_to(program, columns)
            scenarios.join.hold_down(
                program, above, (matrix / self.scale, own), base / self.scale, ROW_SIZE
            )
            return
        if not (most := self._score(feasible.upper)):
            program.upper[above] = 0.0
            return
        rows = TargetRows(
            program, columns, levels, scenarios, feasible, most, np.ones(len(columns))
        )
        for x in [feasible.lower, *self._points]:
            x = np.clip(x, feasible.lower, feasible.upper)
            rows.cut_at(x, fill_of(levels.segments, x) if (x % 1).any() else None)
        size = most / self.scale
        scenarios.join.hold_down(
            program, above, (rows.shares * size, rows.reach), rows.base * size, ROW_SIZE
        )


def declare(placement: Placement, whole: Flags) -> ProblemData:
    """The term as a problem with no limits of its own, which checks that it can be one."""
    profile = profile_of(placement.influence)
    for name in placement.options.keys() - set(profile.options):
        raise InputError(
            f"For the term {placement.name}: {unknown('option', name, profile.options)}"
        )
    if objective_of(placement.objective).relative:
        raise UnsupportedError(
            f"{objective_of(placement.objective).name.capitalize()} needs each scenario's optimum "
            "within a budget, and a term has no budget of its own. Use another objective."
        )
    try:
        for model in () if whole.all() else profile.models:
            fractional = units_on(model.sources, profile.sources, np.where(whole, 0.0, 1.0))
            if not _fractions_are_safe(model, fractional):
                model._check_continuous()
    except InputError as problem:
        source = shown(profile.sources[int(whole.argmin())])
        remedy = str(problem).replace("integer=True", "integer variables")
        raise InputError(
            f"In the term {placement.name}, the units of {source} may be fractions: {remedy}"
        ) from None
    limits: dict[str, Any] = {"capacity": None, "minimum": 0, "cost": 1, "constraints": ()}
    declared = ProblemData.check(
        placement.influence,
        budget=0.0,
        objective=placement.objective,
        relative_to=placement.relative_to,
        **limits,
    )
    return replace(declared, integer=bool(whole.all()))


def _fractions_are_safe(model: Model, fractional: Floats) -> bool:
    """Whether every sure edge belongs to a source whose units are whole."""
    if not isinstance(model, Bipartite) or model._feature:
        return False
    graph, p, _ = edges_of(model)
    return not fractional[graph.tail[p == 1]].any()

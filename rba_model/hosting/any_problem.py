"""Solving any declared problem: by the engine alone, or as a host if its rules need that."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.checks import some_of
from ..base.clock import interruptible
from ..base.tolerances import EXACT_GAP, FINEST_GAP, LEVEL_TOLERANCE
from ..core.limits.feasible_set import FeasibleSet
from ..core.master.goals import relative_gap
from ..errors import InfeasibleError, UndecidedError, UnsupportedError, warn
from ..models.model import units_on
from ..rules.data import ProblemData
from ..rules.floor import Floor
from ..search.log import StepLog
from ..sets.separation.context import Valuation
from ..solving import engine
from ..solving.assembly import evaluation_run
from ..solving.engine import Outcome, Settings
from .cut_loop import concluded, cut_until_agreed
from .discrete import begin_from
from .own_problem import ProblemHost
from .state import HostedSearch

# A cover is looked for within these multiples of what it costs without the extra rules.
_COVER_BUDGETS = (4, 64, 4096)


def open_gap(declared: ProblemData, figure: float, outcome: Outcome) -> float:
    """Near 0, a shifted value is known only to a share of the values that it is a difference of."""
    if 0 <= outcome.bound - figure <= EXACT_GAP / 2 * outcome.valuation.shift:
        return 0.0
    if (
        declared.needs_a_host
        and not figure
        and outcome.bound <= EXACT_GAP * declared.hurdle * outcome.budget
    ):
        return 0.0
    return declared.goal.gap(figure, outcome.bound, outcome.budget)


def figure_of(declared: ProblemData, outcome: Outcome) -> float:
    found = outcome.valuation
    return declared.goal.objective(found.value - found.shift, declared.spend(outcome.plan))


def floor_values(
    declared: ProblemData, x: Floats, seed: Any, options: dict[str, Any], until_missed: bool = False
) -> dict[str, Valuation]:
    found = {}
    for name in declared.floors:
        own = declared.of_floor(name)
        known = {key: each for key, each in options.items() if key in own.profile.options}
        units = units_on(own.sources, declared.sources, x)
        found[name] = engine.evaluate(
            replace(own, budget=float(units.sum())), units, evaluation_run(seed, known)
        )
        if until_missed and floors_missed(declared, found):
            break
    return found


def floors_missed(declared: ProblemData, values: dict[str, Valuation]) -> list[str]:
    return [
        f"it has {values[name].value:.10g} on the floor {name!r}, below {floor.level:.10g}"
        for name, floor in declared.floors.items()
        if name in values and values[name].value < floor.level * (1 - 10 * LEVEL_TOLERANCE)
    ]


def solve(declared: ProblemData, settings: Settings, start: Any = None) -> Outcome:
    if not declared.needs_a_host:
        return _by_the_engine(declared, settings, start)
    try:
        return _as_a_host(declared, settings, start)
    except InfeasibleError as failure:
        if not failure.__cause__:  # the plain limits conflict, and the engine has said how
            raise
        raise _conflict(declared, settings) from None


def _left(settings: Settings, outcome: Outcome) -> float | None:
    return settings.time_limit and max(settings.time_limit - outcome.run.clock.elapsed, 0.0)


def _by_the_engine(declared: ProblemData, settings: Settings, start: Any) -> Outcome:
    """The engine's gap is of raised values, so where they are shifted it may have to be finer."""
    found = engine.solve(declared, settings, start)
    figure, wanted, shift = figure_of(declared, found), found.run.gap, found.valuation.shift
    met = relative_gap(figure + shift, found.bound + shift) <= wanted
    if not shift or found.stopped or not met or open_gap(declared, figure, found) <= wanted:
        return found
    size = max(figure, -found.bound, 0.0) / abs(found.bound + shift)
    finer = replace(
        settings,
        gap=max(wanted * size, EXACT_GAP / 10, FINEST_GAP),
        time_limit=_left(settings, found),
    )
    again = engine.solve(declared, finer, found.plan)
    details = again.details | {"steps": found.details["steps"] + again.details["steps"]}
    return again._replace(bound=min(again.bound, found.bound), run=found.run, details=details)


def _plain(declared: ProblemData) -> ProblemData:
    return replace(declared, further=(), cost_deviation=None, cost_gamma=None)


def _as_a_host(declared: ProblemData, settings: Settings, start: Any) -> Outcome:
    backend, options = engine.chosen(declared, settings)
    if not (backend.exact or backend.name == "auto"):
        raise UnsupportedError(
            f"Backend {backend.name!r} cannot solve this problem: floors, flights, rules on='ever' "
            "and unsure prices need the cut loop, which auto and the exact backends run."
        )
    solver = backend._master_solver()
    run, seed = settings.begin(backend.exact, options), settings.random_state
    given = [] if start is None else [declared.plan(start)]
    for broken in filter(None, map(declared.violations, given)):
        warn(f"The start was not used: {'; '.join(broken)}.")
        given = []
    limit = settings.time_limit and settings.time_limit / 4
    # Without the extra rules, the engine gives a bound, and a plan that may keep them anyway.
    first = Settings("auto", limit, run.gap, seed, False, options)
    relaxed = _by_the_engine(_plain(declared), first, next(iter(given), None))
    floors = floor_values(declared, relaxed.plan, seed, options, until_missed=True)
    kept = not (declared.violations(relaxed.plan) or floors_missed(declared, floors))
    met = open_gap(declared, figure_of(declared, relaxed), relaxed) <= run.gap
    if kept and (met or relaxed.stopped == "interrupted"):
        return relaxed._replace(backend=backend.name, run=run, floors=floors)
    if relaxed.stopped == "interrupted":
        raise KeyboardInterrupt
    sense, feasible, clock = declared.goal.sense, declared.feasible_set(), run.clock
    log = StepLog(clock, declared.goal.figure, sense)
    log.rows, budgets = list(relaxed.details["steps"]), _budgets(declared, feasible, relaxed)
    with clock.running():
        for budget in budgets:
            within = feasible.with_budget(budget)
            host = ProblemHost(declared, within, options, relaxed.valuation.shift)
            state = HostedSearch(host, solver, run, log, sense * relaxed.bound)
            state.patient = backend.exact or bool(limit)
            with interruptible(clock):
                for x in given + [relaxed.plan] * kept:
                    begin_from(state, host.at(x))
                cut_until_agreed(state)
            if state.best is not None or clock.expired():
                break
        stopped, guessed = clock.why_stopped(), declared.level is not None and math.isfinite(budget)
        asked = zip(state.terms[1:], declared.floors.values())
        hopeless = any(term.ceiling < floor.level for term, floor in asked)
        try:
            best, (found, *others) = concluded(state)
        except InfeasibleError as failure:
            if guessed and not hopeless and (within.upper < feasible.capacity).any():
                raise UndecidedError(
                    f"No plan that costs up to {budget * feasible.money:.6g} keeps every rule, and "
                    f"a dearer one may. {'Allow more time, or give' if stopped else 'Give'} the "
                    "sources capacities."
                ) from None
            raise InfeasibleError("No plan keeps every rule.") from failure
    return Outcome(
        host.plan(best.z),
        found,
        sense * state.bound,
        backend.name,
        run,
        stopped,
        [],
        {"steps": log.rows},
        state.terms[0].separation.sampling_error(found.value),
        min(budget * feasible.money, declared.budget),
        dict(zip(declared.floors, others)),
        state.terms[0].separation.sample_limits(),
    )


def _budgets(declared: ProblemData, feasible: FeasibleSet, relaxed: Outcome) -> list[float]:
    """In the feasible set's money. Binaries need a limit on each source, and so some budget."""
    if np.isfinite(feasible.upper).all():
        return [feasible.budget]
    if declared.level is None:
        rate = declared.min_return * feasible.money  # a hurdle is no limit: rules may force a loss
        most = (
            min(model._ceiling() for model in declared.profile.models)
            if declared.aim.share is None and declared.profile.bounding
            else math.inf
        )
        return [most / rate if declared.min_return else math.inf]
    entry = feasible.spend(np.maximum(declared.minimum_if_used, 1.0)) / len(feasible.cost)
    return [factor * max(feasible.spend(relaxed.plan), entry) for factor in _COVER_BUDGETS]


def _conflict(declared: ProblemData, settings: Settings) -> InfeasibleError:
    """The rules that cannot hold together and, if one is a floor, the most that it can have."""
    quick = Settings("auto", settings.time_limit, 0.9, settings.random_state, False)
    floors = [replace(floor, name=name) for name, floor in declared.floors.items()]
    rules = [each for each in declared.further if not isinstance(each, Floor)] + floors
    for rule in rules[::-1]:
        rest = [each for each in rules if each is not rule]
        try:
            _as_a_host(replace(declared, further=tuple(rest)), quick, None)
        except InfeasibleError:
            rules = rest
        except UndecidedError:
            continue
    own = replace(declared, further=tuple(rules))
    names = [*(rule.name for rule in own.extra_rules), *own.floors]
    limits = ["budget"] * math.isfinite(declared.budget) + list(declared.names)
    limits += ["level"] * (declared.level is not None) + ["min_return"] * bool(declared.min_return)
    said = f"No plan meets {some_of(names, 20)} within the problem's limits"
    said += f" ({some_of(limits)})." if limits else "."
    if own.floors:
        said += _most_of(own, rules, replace(quick, gap=settings.gap))
    return InfeasibleError(said, names + limits)


def _most_of(declared: ProblemData, rules: list[Any], settings: Settings) -> str:
    *others, floor = rules
    own = declared.of_floor(floor.name)
    if math.isinf(declared.budget) and np.isinf(declared.capacity).any():
        most = min(model._ceiling() for model in own.profile.models)
        return (
            f" The floor {floor.name!r} asks for {floor.level:g}, and all its targets weigh "
            f"{most:g}."
        )
    if not own.sources.equals(declared.sources):
        return ""
    budget = min(declared.budget, declared.spend(declared.capacity))
    goal = {"level": None, "hurdle": 0.0, "min_return": 0.0, "relative_to": None, "budget": budget}
    turned = declared.changed(
        influence=own.influence,
        profile=own.profile,
        objective=own.objective,
        further=tuple(others),
        **goal,
    )
    try:
        best = (
            _as_a_host(turned, settings, None)
            if turned.needs_a_host
            else engine.solve(turned, settings)
        )
    except (InfeasibleError, UndecidedError):
        return ""
    return (
        f" The floor {floor.name!r} asks for {floor.level:g}; the most that it can have"
        f"{' beside the others' * bool(others)} is {best.valuation.value:.6g}, and no plan has "
        "more "
        f"than {best.bound:.6g}."
    )

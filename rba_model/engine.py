"""Runs a backend on a declared problem. Every plan is checked and valued here, in one place."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats
from .backends import registry
from .backends.protocol import FEATURES, Backend
from .backends.relaxation import by_remainders
from .checks import amount
from .clock import Clock
from .compiled.building import LEVEL_TOLERANCE
from .compiled.region import Region
from .declaration import Declaration
from .errors import Error, InputError, UnsupportedError, unknown, warn
from .games.choice import Influence, game_for, models_of, option_names
from .games.game import Game, Optimum, Setting, Verdict
from .influence.model import Model
from .influence.network import Network
from .solving import feasibility, reachability
from .solving.match import Match
from .uncertainty.finite import Finite

EXACT_GAP, DEFAULT_GAP = 1e-6, 1e-3


@dataclass(frozen=True)
class Run:
    """The settings of one solve that its games and sub-solves share."""

    clock: Clock
    gap: float
    seed: Any = 0
    exact: bool = False
    options: dict[str, Any] = field(default_factory=dict)  # of the game


class Outcome(NamedTuple):
    plan: Floats
    verdict: Verdict
    bound: float  # in the user's units
    backend: str
    gap: float  # as asked for
    stopped: str | None
    history: list[tuple[float, float, float]]
    details: dict[str, Any]
    options: dict[str, Any]  # of the game
    sampling_error: float


def refusal(backend: Backend, declared: Declaration) -> str | None:
    missing = [
        text for name, text in FEATURES.items() if name in declared.features() - backend.supports
    ]
    return (
        f"it does not support {' or '.join(missing)}"
        if missing
        else backend._refusal(declared.influence)
    )


def able_backends(declared: Declaration) -> list[str]:
    kinds = registry.loadable()
    return [name for name, kind in kinds.items() if refusal(kind.__new__(kind), declared) is None]


def _generators(seed: Any) -> list[np.random.Generator]:
    """Separate streams for the game and the backend."""
    try:
        return np.random.default_rng(seed).spawn(2)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state must be a whole number, at least 0, or a Generator, not {seed!r}."
        ) from None


def make_game(declared: Declaration, region: Region, run: Run, rng: np.random.Generator) -> Game:
    def optimum(key: Any, model: Model, risk: float) -> Optimum:
        options = run.options | {"confidence": 1 - risk} if isinstance(model, Network) else {}
        key = (key, run.exact, tuple(sorted(options.items())))
        if key in declared.optima:
            return declared.optima[key]
        alone = Finite([model])
        alone._sources = declared.sources
        backend = registry.load("milp" if run.exact and declared.integer else "auto")()
        with run.clock.share(1 / (2 * max(len(models_of(declared.influence)), 4))):
            own = Run(run.clock, EXACT_GAP / 10, 0, run.exact, options)
            match = _match(declared.changed(influence=alone, objective="worst_case"), own)
            backend._play(match)
            plan, verdict, bound = _settled(match)
            found = Optimum(verdict.value, bound, plan)
            if not run.clock.expired():
                declared.optima[key] = found
        return found

    ratio = declared.objective == "ratio"
    setting = Setting(
        declared.sources,
        region,
        declared.level,
        run.gap,
        rng,
        run.clock,
        optimum if ratio else None,
    )
    return game_for(declared.influence, setting, run.options)


def _match(
    declared: Declaration, run: Run, patient: bool = False, region: Region | None = None
) -> Match:
    for_game, for_backend = _generators(run.seed)
    region = region or declared.region()
    start = feasibility.first_plan(region, declared.sources, declared.row_titles(), declared.budget)
    if declared.level is None:
        game = make_game(declared, region, run, for_game)
        return Match(declared.influence, game, start, for_backend, run.exact, patient)
    # Until a first cover gives a budget, an Oracle is tried only on a few units.
    game = make_game(
        declared,
        replace(region, upper=np.minimum(region.capacity, region.lower + 8)),
        run,
        for_game,
    )
    with run.clock.limited_to(None):  # no time limit can make a level unreachable
        ample, verdict = reachability.ample_plan(game, region, declared.level)
    if not region.holds(ample):
        budget = region.spend(ample) + region.spend(start)
        maximise = partial(_maximised, declared, run, declared.level)
        ample, verdict = reachability.constrained_plan(
            game, region, declared.level, budget, maximise, declared.row_titles()
        )
    game.setting = game.setting._replace(region=region.with_budget(region.spend(ample)))
    match = Match(declared.influence, game, ample, for_backend, run.exact, patient)
    match.offer(ample, verdict)
    return match


def _maximised(
    declared: Declaration, run: Run, level: float, region: Region
) -> tuple[Floats, Verdict, float]:
    """The best plan in a region, solved only as far as it takes to compare it with a level."""
    for name, gap in [("auto", 0.05), ("milp", EXACT_GAP / 10)]:
        match = _match(replace(declared, level=None), replace(run, gap=gap), region=region)
        match.goal = level
        registry.load(name)()._play(match)
        plan, verdict, bound = _settled(match)
        if (
            not verdict.value < level * (1 - LEVEL_TOLERANCE) <= bound
            or verdict.guarantee != "proven"
        ):
            break
    return plan, verdict, bound


def _settled(match: Match) -> tuple[Floats, Verdict, float]:
    """The plan, its verdict and the bound, however early the backend stopped."""
    match.collect()
    if match.plan is None or match.verdict is None:
        rounded = by_remainders(match.region, match.fractional[1]) if match.fractional[0] else None
        match.plan = match.start if rounded is None or not match.region.holds(rounded) else rounded
        match.verdict = match.game.judge(match.plan)
    if match.level is not None:
        return match.plan, match.verdict, min(match.bound, match.figure) * match.region.money
    bound = min(match.bound, match.game.ceiling())
    return (
        match.plan,
        match.verdict,
        max(bound, match.verdict.value) if match.region.holds(match.plan) else bound,
    )


def _split(influence: Influence, options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The game's options, and the rest."""
    names = option_names(influence)
    return {k: v for k, v in options.items() if k in names}, {
        k: v for k, v in options.items() if k not in names
    }


def solve(
    declared: Declaration,
    backend: Any,
    time_limit: float | None,
    gap: float | None,
    seed: Any,
    progress: bool | None,
    start: Any,
    options: dict[str, Any],
) -> Outcome:
    for_game, rest = _split(declared.influence, options)
    chosen = registry.resolve(
        backend, rest, [*option_names(declared.influence), "time_limit", "gap", "random_state"]
    )
    if reason := refusal(chosen, declared):
        raise UnsupportedError(
            f"Backend {chosen.name!r} cannot solve this problem: {reason}. These can: "
            f"{', '.join(able_backends(declared))}."
        )
    if chosen._adversary and "adversary" in option_names(declared.influence):
        for_game.setdefault("adversary", chosen._adversary)
    gap = amount(
        (EXACT_GAP if chosen.exact else DEFAULT_GAP) if gap is None else gap, "gap", below=1
    )
    hint = None if start is None else declared.plan(start)
    if hint is not None and (broken := declared.violations(hint)):
        warn(f"The start was not used: {'; '.join(broken)}.")
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")
    clock = Clock(None if time_limit is None else amount(time_limit, "time_limit"), progress)
    stopped = None
    try:
        run = Run(clock, max(gap, 1e-9), seed, chosen.exact, for_game)
        match = _match(declared, run, patient=time_limit is not None and chosen._persistent)
        if hint is not None and match.region.holds(hint):
            match.hints.append(hint)
        try:
            chosen._play(match)
            if hint is not None and chosen._persistent and not match.game.resolution:
                match.offer(hint)
            stopped = "time_limit" if clock.expired() else None
        except KeyboardInterrupt:
            stopped, clock.limit = "interrupted", 0.0
        plan, verdict, bound = _settled(match)
        verdict = match.game.conclude(plan, verdict)
    finally:
        clock.close()
    broken = [
        text
        for text in declared.violations(plan)
        if not (match.overspent and text.startswith("it costs"))
    ]
    if broken:
        raise Error(f"Backend {chosen.name!r} returned an infeasible plan: {'; '.join(broken)}.")
    if declared.level is None and match.region.holds(plan):
        bound = max(bound, verdict.value)
    money = 1.0 if declared.level is None else match.region.money
    history = [(seconds, figure * money, limit * money) for seconds, figure, limit in match.history]
    return Outcome(
        plan,
        verdict,
        bound,
        chosen.name,
        gap,
        stopped,
        history,
        match.details,
        for_game,
        match.game.sampling_error(verdict.value),
    )


def judge(
    declared: Declaration, x: Floats, seed: Any, options: dict[str, Any], exact: bool = False
) -> Verdict:
    for_game, rest = _split(declared.influence, options)
    for name in rest:
        raise InputError(
            "For evaluate on this problem: "
            f"{unknown('option', name, option_names(declared.influence))}"
        )
    game = standalone_game(declared, seed, for_game, x, exact)
    return game.conclude(x, game.judge(x))


def standalone_game(
    declared: Declaration,
    seed: Any,
    options: dict[str, Any],
    x: Floats | None = None,
    exact: bool = False,
) -> Game:
    """The problem's game, outside any solve. A cover's is limited to the cost of x."""
    region = declared.region()
    if declared.level is not None and x is not None:
        region = region.with_budget(max(region.spend(x), region.spend(region.lower)))
    return make_game(
        declared, region, Run(Clock(), 5e-6, seed, exact, options), _generators(seed)[0]
    )

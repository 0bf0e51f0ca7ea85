"""The command `rba plan`, which is a thin layer over `Mix.plan`."""

from __future__ import annotations

import os
from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..errors import Error, InfeasibleError, InputError, UndecidedError, unknown, warn
from ..language.notation import Notation, is_number
from ..planning.mix import Mix
from ..planning.reading import read_mix
from ..planning.settings_file import (
    COMMON_KEYS,
    PLAN_KEYS,
    SOLVING_KEYS,
    Settings,
    SettingsFile,
    read_settings,
)
from ..problems.handover import for_handing_over, meeting_on
from ..problems.result import Evaluation, Result
from ..reports import files
from ..reports.proposals import files as proposal_files
from .outputs import check_outputs
from .plan_printing import BEST, GIVEN, show_plans

_GOAL_KEYS = ("budget", "min_return", "hurdle")
_ONLY = "This plan"


def _merged(*layers: Settings) -> Settings:
    """Later layers override earlier ones. A level and a budget replace each other."""
    merged: Settings = {}
    for layer in layers:
        if "level" in layer:
            merged = {key: value for key, value in merged.items() if key not in _GOAL_KEYS}
        elif layer.keys() & set(_GOAL_KEYS):
            merged.pop("level", None)
        merged |= layer
    return merged


def _proposals(arguments: Namespace) -> dict[str, Settings]:
    file = read_settings(arguments.settings) if arguments.settings else SettingsFile({}, {})
    stated = {key: getattr(arguments, key) for key in (*PLAN_KEYS, *SOLVING_KEYS, *COMMON_KEYS)}
    flags = {key: value for key, value in stated.items() if value is not None}
    budgets = flags.pop("budget", [])
    proposals = file.proposals or {_ONLY: {}}
    if len(budgets) > 1 and file.proposals:
        raise InputError("Give several budgets or a file with proposals, not both.")
    if len(budgets) > 1:
        proposals = {f"budget {budget}": {"budget": budget} for budget in budgets}
    elif budgets:
        flags["budget"] = budgets[0]
    if arguments.proposal in proposals:
        proposals = {arguments.proposal: proposals[arguments.proposal]}
    elif arguments.proposal is not None and not (arguments.evaluate and _ONLY in proposals):
        raise unknown("proposal", arguments.proposal, proposals.keys() - {_ONLY})
    return {name: _merged(file.common, changes, flags) for name, changes in proposals.items()}


def _by_name(stated: Any, key: str, notation: Notation) -> Any:
    """Typed figures as numbers, a list or a dict. Anything else is a word or a file's name."""
    if not isinstance(stated, str) or os.path.exists(stated):
        return stated
    if "=" in stated:
        pairs = notation.assignments(stated, key, ("money",))
        return {name: quantity.value for name, quantity in pairs.items()}
    if key == "season" and all(map(is_number, stated.replace(";", ",").split(","))):
        factors = notation.numbers(stated, key)
        return factors if len(factors) > 1 else factors[0]
    return notation.number(stated, key, "money") if is_number(stated) else stated


def _problem(mix: Mix, settings: Settings, notation: Notation) -> Any:
    stated = {key: settings[key] for key in PLAN_KEYS if key in settings}
    if "periods" not in stated:
        raise InputError("Say which periods to plan, as in --periods 13 or --periods 2027-Q2.")
    for key in ("prices", "revenue", "frequency", "season"):
        stated[key] = _by_name(stated.get(key), key, notation)
    # Neither TOML nor a flag has a None.
    for key, value in stated.items():
        if str(value).lower() == "none":
            stated[key] = None
    return mix.plan(**stated)


def _solved(problem: Any, settings: Settings, notation: Notation) -> Result:
    options = {
        key: notation.number(str(settings[key]), key, "%")
        for key in SOLVING_KEYS
        if key in settings
    }
    result: Result = problem.solve(**options)
    return result


def _solve_each(
    mix: Mix, proposals: dict[str, Settings], notation: Notation
) -> tuple[dict[str, Evaluation], dict[str, str]]:
    """The results, and why the other proposals have none."""
    results: dict[str, Evaluation] = {}
    unsolved = {}
    for name, settings in proposals.items():
        try:
            result = _solved(_problem(mix, settings, notation), settings, notation)
        except Error as fault:
            if len(proposals) == 1:
                raise
            if not isinstance(fault, InfeasibleError | UndecidedError):
                raise InputError(f"In the proposal {name!r}: {fault}") from None
            unsolved[name] = str(fault)
            continue
        results[name] = result
        if result.status == "interrupted":
            break
    if not results:
        reasons = " ".join(f"{name}: {reason}" for name, reason in unsolved.items())
        raise InputError(f"No proposal has a plan. {reasons}")
    return results, unsolved


def _evaluate(
    mix: Mix, proposals: dict[str, Settings], path: str, notation: Notation
) -> dict[str, Evaluation]:
    """The best plan stands beside the given one, to show what the edits cost."""
    if len(proposals) > 1:
        names = ", ".join(proposals)
        raise InputError(f"Say by which proposal's rules to evaluate, with --proposal: {names}.")
    (settings,) = proposals.values()
    problem = _problem(mix, settings, notation)
    plans = {GIVEN: problem.evaluate(mix._plan_from(path, problem))}
    try:
        plans[BEST] = _solved(problem, settings, notation)
    except (InfeasibleError, UndecidedError) as fault:
        warn(f"There is no best plan to set it against. {fault}")
    return plans


def plan_command(arguments: Namespace) -> None:
    proposals = _proposals(arguments)
    common = next(iter(proposals.values()))
    paths = [path for path in (arguments.output, arguments.report) if path]
    table_path = next((path for path in paths if not proposal_files.is_a_name(path)), None)
    if table_path and len(proposals) > 1:
        raise InputError("A CSV file holds one plan. Write .xlsx, or choose with --proposal.")
    # The settings may name files too.
    stated = [value for settings in proposals.values() for value in settings.values()]
    check_outputs(arguments, stated)

    notation = Notation(common.get("decimal"))
    mix = read_mix(arguments.file)
    mix._reading = mix._reading._replace(
        encoding=common.get("encoding"), decimal=notation.given, proposal=arguments.proposal
    )
    unsolved: dict[str, str] = {}
    if arguments.evaluate:
        plans = _evaluate(mix, proposals, arguments.evaluate, notation)
    else:
        plans, unsolved = _solve_each(mix, proposals, notation)
    words = (common.get("outcome"), common.get("currency"))
    plans = {name: replace(plan, _words=words) for name, plan in plans.items()}

    handed_over = [path for path in paths if path != table_path]
    meeting = None
    if handed_over or arguments.experiments or len(proposals) > 1:
        experiments = arguments.experiments
        if handed_over and not experiments:
            experiments = None  # a page has them if they are quick
        meeting = replace(meeting_on(plans, None, words, experiments), unsolved=unsolved)
    show_plans(arguments, plans, meeting)
    if meeting is not None and handed_over:
        meeting = for_handing_over(meeting)
        for path in handed_over:
            proposal_files.save(meeting, path)
    if table_path:
        first = next(iter(plans.values()))
        files.save(first, first.explain(), table_path)

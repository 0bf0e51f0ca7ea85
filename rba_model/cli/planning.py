"""The command `rba plan`, which is a thin layer over `Mix.plan`."""

from __future__ import annotations

import json
import os
from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

from ..errors import Error, InfeasibleError, InputError, UndecidedError, unknown, warn
from ..explaining.spending import planned_window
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
from ..problems.handover import meeting_on
from ..problems.result import Evaluation, Result
from ..reports import files, text
from ..reports.figures import as_table, number
from ..reports.proposals import files as proposal_files
from ..reports.proposals import page, tables
from ..reports.proposals.record import Meeting
from ..reports.records import plain
from ..reports.words import problem_of, words_of

_GOAL_KEYS = ("budget", "min_return", "hurdle")
_SAME_COST = 1e-6
_ONLY = "This plan"
_GIVEN = "The given plan"
_BEST = "The best plan"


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
    return {name: _merged(file.common, own, flags) for name, own in proposals.items()}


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
    plans = {_GIVEN: problem.evaluate(mix._plan_from(path, problem))}
    try:
        plans[_BEST] = _solved(problem, settings, notation)
    except (InfeasibleError, UndecidedError) as fault:
        warn(f"There is no best plan to set it against. {fault}")
    return plans


def _against_the_best(given: Evaluation, best: Evaluation) -> tuple[dict[str, Any], str]:
    plans = [plan.allocation.to_numpy(float) for plan in (given, best)]
    window, _ = planned_window(problem_of(given), "--evaluate")
    gain = float(window.values(plans[0]).mean() - window.values(plans[1]).mean())
    words = words_of(given)
    extra = given.cost - best.cost
    at_cost = f"and costs {words.money(abs(extra), 4)} {'more' if extra > 0 else 'less'}"
    if abs(extra) <= _SAME_COST * best.cost:
        at_cost = "at the same cost"
    side = "less" if gain < 0 else "more"
    sentence = (
        f"On average it yields {words.value(abs(gain), 4)} {side} than the best plan within "
        f"the rules, {at_cost}."
    )
    return {"mean": gain, "cost": extra}, sentence


def _record(plan: Evaluation) -> dict[str, Any]:
    _, about = planned_window(problem_of(plan), "rba plan")
    lift = plan.explain().lift
    return plan.to_dict() | {
        "lift": lift and vars(lift),
        "spend_by_channel": plan.spend_by().rename(index=str).to_dict("index"),
        "understood": list(about.understood),
    }


def _as_text(table: tables.Table) -> str:
    columns = []
    for column in table:
        cells = [number(column.title), *page.figures_of(column)]
        width = max(map(len, cells))
        pad = str.ljust if column.kind == "text" else str.rjust
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join("  " + "  ".join(row).rstrip() for row in zip(*columns))


def _in_words(plan: Evaluation) -> str:
    _, about = planned_window(problem_of(plan), "rba plan")
    understood = "".join(f"\n  {number(line)}" for line in about.understood)
    return f"{text.result(plan, plan.explain())}\n\nAs understood{understood}"


def _side_by_side(meeting: Meeting) -> str:
    parts = [_as_text(tables.overview(meeting)), _as_text(tables.side_by_side(meeting))]
    parts += [f"  {name} has no plan. {reason}" for name, reason in meeting.unsolved.items()]
    for each in meeting.proposals:
        if unspent := tables.unspent(each):
            parts.append(f"  {number(each.name)}: {unspent}")
    notes = (note for each in meeting.proposals for note in getattr(each.plan, "notes", ()))
    return "\n\n".join([*parts, *(f"  Note: {note}" for note in dict.fromkeys(notes))])


def _show(arguments: Namespace, plans: dict[str, Evaluation], meeting: Meeting | None) -> None:
    first = next(iter(plans.values()))
    if meeting and not arguments.evaluate and len(plans) + len(meeting.unsolved) > 1:
        records = {name: _record(plan) for name, plan in plans.items()}
        record = {"proposals": records, "unsolved": meeting.unsolved}
        words = _side_by_side(meeting)
    else:
        record = _record(first)
        words = _in_words(first)
    if _BEST in plans and arguments.evaluate:
        record["against_the_best"], sentence = _against_the_best(first, plans[_BEST])
        words += f"\n\n{sentence}"
    if arguments.evaluate:
        broken = "".join(f"\n  {number(violation)}" for violation in first.violations)
        words += f"\nIt breaks these rules:{broken}" if broken else "\nIt keeps all the rules."
    if arguments.experiments and meeting and meeting.tested:
        tests: pd.DataFrame = meeting.tested.experiments
        record["experiments"] = tests.to_dict("index")
        words += f"\n\nWhich channel to test first\n{as_table(tests)}\n  {tests.attrs['note']}"
    print(json.dumps(plain(record), indent=2, allow_nan=False) if arguments.json else words)


def plan_command(arguments: Namespace) -> None:
    proposals = _proposals(arguments)
    common = next(iter(proposals.values()))
    paths = [path for path in (arguments.output, arguments.report) if path]
    table_path = next((path for path in paths if not proposal_files.is_a_name(path)), None)
    if table_path and len(proposals) > 1:
        raise InputError("A CSV file holds one plan. Write .xlsx, or choose with --proposal.")
    _check_not_read(paths, proposals)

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
        experiments = True if arguments.experiments else None if handed_over else False
        meeting = replace(meeting_on(plans, None, words, experiments), unsolved=unsolved)
    _show(arguments, plans, meeting)
    for path in handed_over:
        assert meeting is not None
        proposal_files.save(meeting, path)
    if table_path:
        first = next(iter(plans.values()))
        files.save(first, first.explain(), table_path)


def _check_not_read(paths: list[str], proposals: dict[str, Settings]) -> None:
    """The settings may name files too."""
    stated = [value for settings in proposals.values() for value in settings.values()]
    inputs = [value for value in stated if isinstance(value, str) and os.path.isfile(value)]
    for path in filter(os.path.exists, paths):
        if any(os.path.samefile(path, read) for read in inputs):
            raise InputError(f"Writing {path} would overwrite an input. Choose another name.")

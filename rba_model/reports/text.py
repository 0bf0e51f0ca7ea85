"""Results in words. The page uses the same sentences."""

from __future__ import annotations

import math
import textwrap
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import OVER_TIME, as_text, some_of, timeless
from ..models.exported import dips_in_words
from ..models.model import units_on
from ..rules.data import ProblemData
from .comparisons import remarks
from .figures import as_table, number
from .gains import gain
from .promises import on_all_draws, promises, value_in_words
from .records import Certificate, Comparison, Figures, Reasons
from .scope import claim_of, is_partial
from .verdicts import findings, verdict
from .words import about, is_over_time, problem_of, words_of

_MOST_COLUMNS = 9


def _listed(pairs: list[tuple[str, str]]) -> str:
    indent = " " * 14
    return "\n".join(
        textwrap.fill(said, 100, initial_indent=f"  {name:<12}", subsequent_indent=indent)
        for name, said in pairs
    )


def _is_result(plan: Figures) -> TypeGuard[Certificate]:
    return hasattr(plan, "bound")


def facts(plan: Figures) -> list[tuple[str, str]]:
    """What is known of a plan, as (name, sentence) pairs."""
    return _certificate(plan) if _is_result(plan) else _assessment(plan)


def _gap(gap: float) -> list[tuple[str, str]]:
    if math.isnan(gap):
        return []
    if gap <= 1e-6:
        return [("gap", "none: optimal" + " to one part in a million" * (gap > 1e-9))]
    place = 10 ** (math.floor(math.log10(gap)) - 1)  # "at most" must round up
    return [("gap", f"at most {100 * place * math.ceil(gap / place):.3g}% from optimal")]


def _bound_on_value(declared: ProblemData, bound: str) -> str:
    plans = "no plan"
    if declared.min_return:
        plans += " with that return"
    elif math.isfinite(declared.budget):
        plans += " within the budget"
    claim = claim_of(declared)
    return f"{plans} {claim.verb}s more than {bound}{claim.tail}"


def _certificate(result: Certificate) -> list[tuple[str, str]]:
    declared, money = problem_of(result), words_of(result).money
    cost, bound = money(result.cost), (number if declared.level is None else money)(result.bound)
    found = promises(result)
    if declared.criterion.relative:
        found.insert(0, ("objective", f"the {declared.criterion.quantity}"))
    if declared.level is not None:
        found.append(("cost", f"{cost} to reach the level of {number(declared.level)}"))
        found.append(("bound", f"no plan does so for less than {bound}"))
    else:
        found.append(("bound", _bound_on_value(declared, bound)))
        if math.isfinite(declared.budget):
            cost += f" of a budget of {money(declared.budget)}"
        if result.status == "over_budget":
            cost += ": OVER BUDGET, as requested"
        found.append(("cost", cost))
    found += _gap(result.gap)
    if "mixture_value" in result.details:
        found.append(
            (
                "mixture",
                f"{number(result.details['mixture_value'])} for the even mixture of all rounds' "
                "plans",
            )
        )
    if "ratio_bound" in result.details:
        found.append(
            (
                "ratio",
                f"at least {number(result.details['ratio_bound'], 3)} of the best possible, "
                "whatever the chances",
            )
        )
    return found + [("note", note) for note in result.notes]


def headline(result: Figures) -> str:
    if not _is_result(result):
        return "Evaluation"
    return f"Plan by {result.backend}: {result.status.replace('_', ' ')}, in {result.seconds:.2f} s"


def funded(sources: pd.DataFrame) -> pd.DataFrame:
    """The sources that some plan gives units, by falling spend."""
    plans = [name for name in ("units", "baseline") if name in sources]
    return sources[(sources[plans] > 0).any(axis=1)].sort_values(
        "spend", ascending=False, kind="stable"
    )


def spending(plan: Figures) -> pd.DataFrame:
    spends = problem_of(plan).spends(plan.allocation.to_numpy(float, copy=True))
    return funded(pd.DataFrame({"units": plan.allocation, "spend": spends}))


def calendar(plan: Figures) -> pd.DataFrame:
    """Spend, with a row for each source and a column for each period and for their total."""
    declared = problem_of(plan)
    (row, labels), (column, periods) = (
        pd.factorize(
            np.array([as_text((timeless(label), label[-1])[i]) for label in declared.sources])
        )
        for i in (0, 1)
    )
    spend = np.zeros((len(labels), len(periods) + 1))
    spend[row, column] = declared.spends(plan.allocation.to_numpy(float, copy=True))
    spend[:, -1] = spend.sum(axis=1)
    frame = pd.DataFrame(spend, pd.Index(labels, name="source"), [*periods, "all periods"])
    return frame.iloc[np.argsort(-spend[:, -1], kind="stable")]


def _calendar_table(plan: Figures) -> str:
    """Laid whichever way fits a screen, or else the totals alone."""
    spend = calendar(plan)
    if spend.shape[1] > _MOST_COLUMNS >= len(spend):
        return "Spend\n" + as_table(spend.T.rename_axis("period"), spend.shape[1])
    return "Spend\n" + as_table(spend if spend.shape[1] <= _MOST_COLUMNS else spend.iloc[:, -1:])


def result(plan: Figures, explained: Reasons | None = None) -> str:
    parts = [_calendar_table(plan)] if is_over_time(plan) else []
    parts += [explanation(explained, about(plan) is None)] if explained else []
    rest = "\n\n".join(parts) or _funded_table(spending(plan))
    lead = [("gain", said) for said in gain(explained, plan)] if explained else []
    return "\n".join([headline(plan), _listed(facts(plan) + lead), "", rest])


def _funded_table(sources: pd.DataFrame) -> str:
    return as_table(sources) if len(sources) else "  No source gets any units."


def beyond_the_data(plan: Figures) -> pd.DataFrame:
    """Where a plan spends more in a period than a fitted model has ever seen."""
    if not (known := about(plan)) or len(known.most_seen) != len(plan.allocation):
        return pd.DataFrame()
    table = pd.DataFrame({"planned": plan.allocation.to_numpy(float), "seen": known.most_seen})
    table["channel"] = [as_text(timeless(label)) for label in plan.allocation.index]
    groups = table[table["planned"] > table["seen"] * (1 + 1e-6)].groupby("channel", sort=False)
    columns = {
        "periods": ("planned", "size"),
        "most planned": ("planned", "max"),
        "most in the data": ("seen", "max"),
    }
    return groups.agg(**columns)


def worst_case_title(explained: Reasons) -> str:
    return (
        "By scenario"
        if explained.worst_case.index.name
        else "The edges hit hardest in the worst case"
    )


def explanation(explained: Reasons, by_source: bool = True) -> str:
    short = not by_source and len(explained.changes)
    parts = [as_table(explained.changes) if short else _funded_table(funded(explained.sources))]
    parts += [
        as_table(each)
        for each in (explained.constraints, explained.prices.head(4 if short else None))
        if len(each)
    ]
    if len(explained.worst_case) and not short:
        parts.append(f"{worst_case_title(explained)}\n{as_table(explained.worst_case, 6)}")
    return "\n\n".join([*parts, _listed(remarks(explained))]).rstrip()


def evaluation(plan: Figures) -> str:
    return "Evaluation\n" + _listed(_assessment(plan))


def on_the_curves(declared: ProblemData, x: Floats) -> list[str]:
    """Notes on where exported curves end or fall."""
    ended = dict.fromkeys(
        as_text(target)
        for model in declared.profile.models
        for target in model._at_its_end(units_on(model.sources, declared.sources, x))
    )
    notes = [
        f"The plan is at the last point of the curve of {some_of(list(ended))}. The data ends "
        "there, and the curve is taken to be level beyond; export it further to see whether more "
        "would pay."
    ] * bool(ended)
    over_time = declared.sources.name == OVER_TIME
    dips = dict.fromkeys(timeless(each) if over_time else each for each in declared.profile.dips)
    notes += [dips_in_words(list(dips))] * bool(dips)
    if (known := declared.profile.models[0]._about) and len(known.most_seen) == len(x):
        unseen = dict.fromkeys(map(timeless, declared.sources[x > known.most_seen * (1 + 1e-6)]))
        notes += known.notes
        notes += [
            f"In some period the plan spends more on {some_of(list(unseen))} than the data ever "
            "did, where the model has only its curve to go by."
        ] * bool(unseen)
    return notes


def _assessment(plan: Figures) -> list[tuple[str, str]]:
    found = promises(plan)
    if plan.guarantee == "proven" and plan.attained > plan.value + 1e-6 * abs(plan.value):
        found.append(
            (
                "attained",
                f"{number(plan.attained)} under the worst member found; the truth lies between",
            )
        )
    found.append(("cost", words_of(plan).money(plan.cost)))
    found.append(("feasible", "yes" if plan.feasible else "no: " + "; ".join(plan.violations)))
    notes = (
        on_the_curves(problem_of(plan), plan.allocation.to_numpy(float, copy=True))
        if plan._origin
        else []
    )
    return found + [("note", note) for note in notes]


def verification(checked: Comparison) -> str:
    return f"{verdict(checked)}\n{_listed(findings(checked))}"


def solution(solved: Any) -> str:
    """Of a model with robust terms."""
    meanings = {"proven": "proven", "statistical": "sampled", "estimated": "estimated"}
    meaning = meanings[solved.guarantee]
    if any(is_partial(problem_of(term)) for term in solved.terms):
        meaning += " for the draws used only"
    facts = [
        ("objective", f"{number(solved.objective)} ({meaning})"),
        ("bound", f"no point does better than {number(solved.bound)}"),
        *_gap(solved.gap),
    ]
    for name, term in solved.terms.items():
        facts += [("term", f"{name}: {value_in_words(term)}"), *on_all_draws(term)]
    title = f"Solution: {solved.status.replace('_', ' ')}, in {solved.seconds:.2f} s"
    return f"{title}\n{_listed(facts)}"

"""Results in words. The page uses the same sentences."""

from __future__ import annotations

import math
import textwrap
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import OVER_TIME, as_text, some_of, timeless
from ..base.tolerances import EXACT_GAP
from ..models.exported import dips_in_words
from ..models.model import units_on
from ..rules.data import ProblemData
from .comparisons import remarks
from .figures import as_table, number
from .gains import gain
from .promises import Facts, on_all_draws, promises, value_in_words
from .records import Certificate, Comparison, Figures, Reasons
from .scope import claim_of, is_partial
from .verdicts import findings, verdict
from .words import about, is_over_time, problem_of, words_of

_LINE_WIDTH = 100
_NAME_WIDTH = 12
_MOST_COLUMNS = 9  # of figures that fit within a line
_MOST_SCENARIOS = 6
_MOST_PRICES_IN_BRIEF = 4
_NO_GAP = 1e-9  # a smaller gap is only rounding, and is called optimal without a qualifier
_ROUNDING = 1e-6  # one figure passes another only if it does so by more than this share


def _listed(pairs: Facts) -> str:
    """Each name in a column of its own, with its sentence wrapped beside it."""
    indent = " " * (2 + _NAME_WIDTH)
    paragraphs = []
    for name, sentence in pairs:
        heading = f"  {name:<{_NAME_WIDTH}}"
        paragraphs.append(
            textwrap.fill(sentence, _LINE_WIDTH, initial_indent=heading, subsequent_indent=indent)
        )
    return "\n".join(paragraphs)


def _is_result(plan: Figures) -> TypeGuard[Certificate]:
    return hasattr(plan, "bound")


def facts(plan: Figures) -> Facts:
    """What is known of a plan, as (name, sentence) pairs."""
    return _certificate(plan) if _is_result(plan) else _assessment(plan)


def _gap(gap: float) -> Facts:
    if math.isnan(gap):
        return []
    if gap <= _NO_GAP:
        return [("gap", "none: optimal")]
    if gap <= EXACT_GAP:
        return [("gap", "none: optimal to one part in a million")]
    # "At most" must round up, which is done at the second significant digit.
    place = 10 ** (math.floor(math.log10(gap)) - 1)
    return [("gap", f"at most {100 * place * math.ceil(gap / place):.3g}% from optimal")]


def _bound_on_value(declared: ProblemData, bound: str) -> str:
    plans = "no plan"
    if declared.min_return:
        plans += " with that return"
    elif math.isfinite(declared.budget):
        plans += " within the budget"
    claim = claim_of(declared)
    return f"{plans} {claim.verb}s more than {bound}{claim.tail}"


def _cost_and_bound(result: Certificate) -> Facts:
    declared = problem_of(result)
    money = words_of(result).money
    cost = money(result.cost)
    if declared.level is not None:
        return [
            ("cost", f"{cost} to reach the level of {number(declared.level)}"),
            ("bound", f"no plan does so for less than {money(result.bound)}"),
        ]
    if math.isfinite(declared.budget):
        cost += f" of a budget of {money(declared.budget)}"
    if result.status == "over_budget":
        cost += ": OVER BUDGET, as requested"
    return [("bound", _bound_on_value(declared, number(result.bound))), ("cost", cost)]


def _certificate(result: Certificate) -> Facts:
    criterion = problem_of(result).criterion
    pairs = []
    if criterion.relative:
        pairs.append(("objective", f"the {criterion.quantity}"))
    pairs += promises(result)
    pairs += _cost_and_bound(result)
    pairs += _gap(result.gap)
    if "mixture_value" in result.details:
        value = number(result.details["mixture_value"])
        pairs.append(("mixture", f"{value} for the even mixture of all rounds' plans"))
    if "ratio_bound" in result.details:
        ratio = number(result.details["ratio_bound"], 3)
        pairs.append(("ratio", f"at least {ratio} of the best possible, whatever the chances"))
    return pairs + [("note", note) for note in result.notes]


def headline(result: Figures) -> str:
    if not _is_result(result):
        return "Evaluation"
    return f"Plan by {result.backend}: {result.status.replace('_', ' ')}, in {result.seconds:.2f} s"


def funded(sources: pd.DataFrame) -> pd.DataFrame:
    """The sources that some plan gives units, by falling spend."""
    plans = [name for name in ("units", "baseline") if name in sources]
    has_units = (sources[plans] > 0).any(axis=1)
    return sources[has_units].sort_values("spend", ascending=False, kind="stable")


def spending(plan: Figures) -> pd.DataFrame:
    spends = problem_of(plan).spends(plan.allocation.to_numpy(float, copy=True))
    return funded(pd.DataFrame({"units": plan.allocation, "spend": spends}))


def calendar(plan: Figures) -> pd.DataFrame:
    """Spend, with a row for each source and a column for each period and for their total."""
    declared = problem_of(plan)
    sources = declared.sources
    row, labels = pd.factorize(np.array([as_text(timeless(label)) for label in sources]))
    column, periods = pd.factorize(np.array([as_text(label[-1]) for label in sources]))
    spend = np.zeros((len(labels), len(periods) + 1))
    spend[row, column] = declared.spends(plan.allocation.to_numpy(float, copy=True))
    spend[:, -1] = spend.sum(axis=1)
    frame = pd.DataFrame(spend, pd.Index(labels, name="source"), [*periods, "all periods"])
    return frame.iloc[np.argsort(-spend[:, -1], kind="stable")]


def _calendar_table(plan: Figures) -> str:
    """Laid whichever way fits a screen, or else the totals alone."""
    spend = calendar(plan)
    sources, columns = spend.shape
    if columns <= _MOST_COLUMNS:
        table = as_table(spend)
    elif sources <= _MOST_COLUMNS:
        table = as_table(spend.T.rename_axis("period"), most=columns)
    else:
        table = as_table(spend.iloc[:, -1:])
    return f"Spend\n{table}"


def result(plan: Figures, explained: Reasons | None = None) -> str:
    pairs = facts(plan)
    tables = []
    if is_over_time(plan):
        tables.append(_calendar_table(plan))
    if explained is not None:
        tables.append(explanation(explained, by_source=about(plan) is None))
        pairs += [("gain", sentence) for sentence in gain(explained, plan)]
    if not tables:
        tables.append(_funded_table(spending(plan)))
    return "\n".join([headline(plan), _listed(pairs), "", "\n\n".join(tables)])


def _funded_table(sources: pd.DataFrame) -> str:
    return as_table(sources) if len(sources) else "  No source gets any units."


def beyond_the_data(plan: Figures) -> pd.DataFrame:
    """Where a plan spends more in a period than a fitted model has ever seen."""
    fitted = about(plan)
    if not fitted or len(fitted.most_seen) != len(plan.allocation):
        return pd.DataFrame()
    table = pd.DataFrame({"planned": plan.allocation.to_numpy(float), "seen": fitted.most_seen})
    table["channel"] = [as_text(timeless(label)) for label in plan.allocation.index]
    is_beyond = table["planned"] > table["seen"] * (1 + _ROUNDING)
    groups = table[is_beyond].groupby("channel", sort=False)
    columns = {
        "periods": ("planned", "size"),
        "most planned": ("planned", "max"),
        "most in the data": ("seen", "max"),
    }
    return groups.agg(**columns)


def worst_case_title(explained: Reasons) -> str:
    if explained.worst_case.index.name:
        return "By scenario"
    return "The edges hit hardest in the worst case"


def explanation(explained: Reasons, by_source: bool = True) -> str:
    """Unless it is `by_source`, a comparison with a baseline is brief, and by channel."""
    is_brief = not by_source and len(explained.changes) > 0
    if is_brief:
        parts = [as_table(explained.changes)]
        prices = explained.prices.head(_MOST_PRICES_IN_BRIEF)
    else:
        parts = [_funded_table(funded(explained.sources))]
        prices = explained.prices
    parts += [as_table(table) for table in (explained.constraints, prices) if len(table)]
    if len(explained.worst_case) and not is_brief:
        table = as_table(explained.worst_case, _MOST_SCENARIOS)
        parts.append(f"{worst_case_title(explained)}\n{table}")
    parts.append(_listed(remarks(explained)))
    return "\n\n".join(parts).rstrip()


def evaluation(plan: Figures) -> str:
    return "Evaluation\n" + _listed(_assessment(plan))


def on_the_curves(declared: ProblemData, x: Floats) -> list[str]:
    """Notes on where exported curves end or fall, and on spend that a fit has never seen."""
    notes = []
    ended = dict.fromkeys(
        as_text(target)
        for model in declared.profile.models
        for target in model._at_its_end(units_on(model.sources, declared.sources, x))
    )
    if ended:
        notes.append(
            f"The plan is at the last point of the curve of {some_of(list(ended))}. The data ends "
            "there, and the curve is taken to be level beyond; export it further to see whether "
            "more would pay."
        )

    over_time = declared.sources.name == OVER_TIME
    dips = dict.fromkeys(timeless(label) if over_time else label for label in declared.profile.dips)
    if dips:
        notes.append(dips_in_words(list(dips)))

    fitted = declared.profile.models[0]._about
    if fitted and len(fitted.most_seen) == len(x):
        notes += fitted.notes
        is_beyond = x > fitted.most_seen * (1 + _ROUNDING)
        unseen = dict.fromkeys(map(timeless, declared.sources[is_beyond]))
        if unseen:
            notes.append(
                f"In some period the plan spends more on {some_of(list(unseen))} than the data "
                "ever did, where the model has only its curve to go by."
            )
    return notes


def _assessment(plan: Figures) -> Facts:
    pairs = promises(plan)
    if plan.guarantee == "proven" and plan.attained > plan.value + _ROUNDING * abs(plan.value):
        sentence = f"{number(plan.attained)} under the worst member found; the truth lies between"
        pairs.append(("attained", sentence))
    pairs.append(("cost", words_of(plan).money(plan.cost)))
    pairs.append(("feasible", "yes" if plan.feasible else "no: " + "; ".join(plan.violations)))
    if plan._origin:
        x = plan.allocation.to_numpy(float, copy=True)
        pairs += [("note", note) for note in on_the_curves(problem_of(plan), x)]
    return pairs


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

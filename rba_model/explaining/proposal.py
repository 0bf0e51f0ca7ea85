"""All that a page or a workbook says of one proposal."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import OVER_TIME, as_text, timeless
from ..base.clock import Clock
from ..by_draws.solve import arrays_of, plan_about, scoring_of, suits_arrays
from ..mix.about import AboutPlan, cell_keys
from ..mix.window import Window
from ..reports.proposals.record import FreeCalendar, MoneyCurve, Proposed
from ..reports.records import Figures, Gain, Reasons
from ..reports.words import problem_of
from ..rules.data import ProblemData
from ..solving import door
from ..solving.settings import Settings
from . import experiments
from .lift import gains_of
from .on_arrays import by_channel

_CURVE_POINTS = 15
_CURVE_REACH = 1.75  # times the larger of the present and the planned spend
_BAND = (0.05, 0.95)
_FREE_CALENDAR_GAP = 1e-3
_FREE_CALENDAR_SECONDS = 20.0
# Unless they are asked for, tests are left out beyond so many heights for each step of all plans.
_AFFORDABLE_HEIGHTS = 1e9


def proposed(name: str, plan: Figures, explained: Reasons) -> Proposed:
    declared = problem_of(plan)
    x = plan.allocation.to_numpy(float, copy=True)
    window = arrays_of(declared)
    about = plan_about(declared)
    present = None
    if "baseline" in explained.sources:
        present = explained.sources["baseline"].to_numpy(float)

    if window is None or about is None:
        cells = _plain_keys(declared.sources)
    else:
        cells = cell_keys(window.lines, about.dims, window.times[: window.planned])
    keys = tuple(cells.columns)
    spend = pd.DataFrame({"planned": declared.spends(x)})
    if present is not None:
        spend.insert(0, "baseline", declared.spends(present))
    proposal = Proposed(name, plan, explained, cells, spend, keys[:1])
    if window is None or about is None or present is None:
        return proposal
    return replace(
        proposal,
        line_keys=("channel", *about.dims),
        understood=about.understood,
        gain_in_outcome=_gain_in_outcome(declared, window, [x, present]),
    )


def in_full(proposal: Proposed) -> Proposed:
    """With what only a page or a workbook shows: the curves, and what a free calendar adds."""
    declared = problem_of(proposal.plan)
    window = arrays_of(declared)
    about = plan_about(declared)
    if not proposal.is_a_media_plan or window is None or about is None:
        return proposal
    x = proposal.plan.allocation.to_numpy(float, copy=True)
    present = proposal.explained.sources["baseline"].to_numpy(float)
    is_solved = hasattr(proposal.plan, "bound")
    return replace(
        proposal,
        curves=_money_curves(window, about, x, present),
        free_calendar=_free_calendar(declared, window, x) if is_solved else None,
    )


def with_experiments(proposal: Proposed, is_asked: bool) -> Proposed:
    """Unless they are asked for, only where they take a few seconds."""
    declared = problem_of(proposal.plan)
    window = arrays_of(declared)
    if not is_asked:
        if not proposal.is_a_media_plan or window is None or experiments.why_not(declared):
            return proposal
        if experiments.plan_count(window) * window.terms > _AFFORDABLE_HEIGHTS:
            return replace(proposal, is_too_large_for_tests=True)
    x = proposal.plan.allocation.to_numpy(float, copy=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the table's note says the same
        table = experiments.experiments(declared, x, experiments.USUAL_ERROR)
    return replace(proposal, experiments=table)


def _gain_in_outcome(declared: ProblemData, window: Window, plans: list[Floats]) -> Gain:
    """Proposals with different goals must be compared in one unit."""
    plain = replace(declared, objective="expected", relative_to=None, hurdle=0.0, optima={})
    return gains_of(plain, plans, np.array([window.values(plan) for plan in plans]))[0]


def _plain_keys(sources: pd.Index) -> pd.DataFrame:
    if sources.name != OVER_TIME:
        return pd.DataFrame({"source": list(map(as_text, sources))})
    rows = [(as_text(timeless(label)), as_text(label[-1])) for label in sources]
    return pd.DataFrame(rows, columns=["source", "period"])


def _money_curves(window: Window, about: AboutPlan, x: Floats, present: Floats) -> list[MoneyCurve]:
    """What each channel adds as its planned calendar is scaled. Actual spend stays as it is."""
    channel_of_line = pd.factorize(np.array([as_text(line[0]) for line in window.lines]))[0]
    channel = np.repeat(channel_of_line, window.planned)

    def totals(cells: Floats) -> Floats:
        return np.bincount(channel, cells).astype(np.float64)

    def added(cells: Floats) -> Floats:
        return by_channel(window, window.by_line(cells))[1]

    fixed = np.where(about.is_spent, x, 0.0)
    calendar = x - fixed
    for other in (present * ~about.is_spent, 1.0 * ~about.is_spent):
        calendar = np.where(totals(calendar)[channel] > 0, calendar, other)
    calendar /= totals(calendar)[channel]
    largest = np.maximum(totals(x), totals(present))
    largest = np.where(largest > 0, largest, largest.mean() or 1.0)
    room = _CURVE_REACH * largest - totals(fixed)
    # Curves bend most near 0, so the points are closer there.
    shares = np.linspace(0, 1, _CURVE_POINTS) ** 1.5
    values = np.array([added(fixed + calendar * share * room[channel]) for share in shares])
    low, high = np.quantile(values, (0, 1) if about.rivals else _BAND, axis=-1)

    names, of_plan = by_channel(window, window.by_line(x))
    of_present = added(present)
    return [
        MoneyCurve(
            channel=name,
            spend=totals(fixed)[i] + shares * room[i],
            mean=values[:, i].mean(axis=-1),
            low=low[:, i],
            high=high[:, i],
            present=(totals(present)[i], of_present[i].mean()),
            planned=(totals(x)[i], of_plan[i].mean()),
        )
        for i, name in enumerate(names)
    ]


def _free_calendar(declared: ProblemData, window: Window, x: Floats) -> FreeCalendar | None:
    """The same problem, solved with an amount for each period too."""
    pattern = declared.pattern
    if pattern is None or "period" in pattern.keys or window.planned == 1:
        return None
    if declared.criterion.needs_optima or not suits_arrays(declared):
        return None
    rules: list[Any] = [rule for rule in declared.further if rule is not pattern]
    freed = declared.changed(further=(*rules, pattern.by_period(window.planned)))
    settings = Settings(gap=_FREE_CALENDAR_GAP, time_limit=_FREE_CALENDAR_SECONDS, progress=False)
    free_plan = door.solve(freed, settings, x).plan
    scoring = scoring_of(declared, window, Clock())
    before, after = (
        declared.goal.objective(scoring.score(window.values(plan)), declared.spend(plan))
        for plan in (x, free_plan)
    )
    return FreeCalendar(declared.goal.sense * (after - before), declared.level is not None)

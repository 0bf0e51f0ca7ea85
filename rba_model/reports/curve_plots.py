"""A plan over time as a calendar, and on its response curves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import as_text, timeless
from ..errors import UnsupportedError
from ..models.model import units_on
from ..models.response import Response
from . import text
from .figures import number, short
from .records import Figures
from .words import is_over_time, problem_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_ROWS = 30  # of a calendar
# Labels of one or two characters fit along a calendar more often than dates do.
_MOST_SHORT_TICKS = 12
_MOST_LONG_TICKS = 3
_MOST_CURVES = 12  # on a page, where each has a chart of its own
_MOST_CURVES_TOGETHER = 8
_MOST_DRAWS = 200  # enough for a band's 5% and 95% points
_POINTS = 80
# A curve is drawn this far past the plan's exposure, and past the size at which it bends.
_PAST_THE_PLAN = 1.3
_PAST_THE_BEND = 2


class Band(NamedTuple):
    """The 5%, 50% and 95% points of one target's response over the draws, at each exposure."""

    exposure: Floats
    low: Floats
    median: Floats
    high: Floats
    planned: list[float]  # the plan's exposure in each period


class Bands(NamedTuple):
    by_name: dict[str, Band]
    total: int  # the number of curves, drawn or not
    left_out: str  # what is not drawn, in words


def _top(shown: int, count: int) -> str:
    return f": the top {shown} of {count:,}" if shown < count else ""


def calendar(ax: Axes, plan: Figures) -> None:
    if not is_over_time(plan):
        raise UnsupportedError("A calendar needs a model over time; see over_time.")
    spend = text.calendar(plan)
    table = spend.head(_MOST_ROWS).iloc[:, :-1]  # without the totals
    labels = table.index
    periods = table.columns
    mesh = ax.pcolormesh(table.to_numpy(), cmap="Blues", vmin=0, edgecolors="white", linewidth=0.4)
    ax.set_yticks(np.arange(len(labels)) + 0.5, map(short, labels), parse_math=False)
    most_ticks = _MOST_SHORT_TICKS if max(map(len, periods)) <= 2 else _MOST_LONG_TICKS
    ticks = np.arange(0, len(periods), math.ceil(len(periods) / most_ticks))
    ax.set_xticks(ticks + 0.5, map(short, periods[ticks]), parse_math=False)
    ax.invert_yaxis()
    ax.set_xlabel("period")
    ax.set_title("Spend by period" + _top(len(table), len(spend)), loc="left")
    ax.figure.colorbar(mesh, format=lambda value, _: number(value, 4))


def _names(model: Response, over_time: bool) -> list[str]:
    """Of the targets; or, where each numbered target has a source of its own, of those."""
    sources = [timeless(label) if over_time else label for label in model.sources]
    targets = [timeless(label) if over_time else label for label in model.targets]
    if len(sources) == len(targets) and all(isinstance(label, int) for label in targets):
        periods = len(targets) // len(set(targets))
        graph = model._graph
        if (graph.tail // periods == graph.head // periods).all():
            return list(map(as_text, sources))
    return list(map(as_text, targets))


def bands(plan: Figures) -> Bands:
    """The bands of the targets that give the plan most; none if its models have no curves."""
    declared = problem_of(plan)
    all_models = declared.profile.models
    models = [model for model in all_models[:_MOST_DRAWS] if isinstance(model, Response)]
    if not models:
        return Bands({}, 0, "")
    first = models[0]
    units = units_on(first.sources, declared.sources, plan.allocation.to_numpy(float, copy=True))
    by_target = pd.DataFrame(
        {"exposure": first.exposures(units).to_numpy(), "gain": first._influences(units)}
    )
    by_target["curve"] = first._curves.of
    # Over time, a name stands for one target in each period.
    groups = by_target.groupby(np.array(_names(first, is_over_time(plan))), sort=False)
    draws = [(model.curves, model.weights) for model in models]

    by_name = {}
    for name in groups["gain"].sum().nlargest(_MOST_CURVES).index:
        rows = groups.get_group(name)
        target = first.targets[rows.index[-1 if first._about else 0]]  # the least moved by history
        bend = first._curves.listed[first._curves.of[rows.index[0]]].size
        end = max(_PAST_THE_PLAN * rows["exposure"].max(), _PAST_THE_BEND * bend)
        exposure = np.linspace(0, end, _POINTS)
        responses = [
            weights.at[target] * curves[target](exposure)
            for curves, weights in draws
            if target in curves
        ]
        low, median, high = np.quantile(responses, [0.05, 0.5, 0.95], axis=0)
        by_name[name] = Band(exposure, low, median, high, rows["exposure"].tolist())

    left_out = []
    if len(by_name) < groups.ngroups:
        left_out.append(
            f"These are the {len(by_name)} of {groups.ngroups:,} curves that give the plan most."
        )
    if len(models) < len(all_models):
        left_out.append(f"The bands come from {len(models)} of the {len(all_models):,} draws.")
    if groups["curve"].nunique().max() > 1 and not first._about:
        left_out.append("The curves differ by period; each is drawn as it is in the first.")
    return Bands(by_name, groups.ngroups, " ".join(left_out))


def curve(ax: Axes, name: str, band: Band, colour: str = "#1f5fa8") -> None:
    label = short(name).replace("$", r"\$")  # a legend would read a dollar sign as mathematics
    ax.fill_between(band.exposure, band.low, band.high, color=colour, alpha=0.18, linewidth=0)
    ax.plot(band.exposure, band.median, color=colour, label=label)
    planned_response = np.interp(band.planned, band.exposure, band.median)
    ax.plot(band.planned, planned_response, "o", color=colour, markersize=6)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(lambda value, _: number(value, 4))
    ax.locator_params(nbins=4)
    ax.set(xlabel="exposure", ylabel="response")


def curves(ax: Axes, plan: Figures) -> None:
    all_bands = bands(plan)
    shown = list(all_bands.by_name.items())[:_MOST_CURVES_TOGETHER]
    if not shown:
        raise UnsupportedError("Curves need a Response, or a Finite of them.")
    for i, (name, band) in enumerate(shown):
        curve(ax, name, band, f"C{i}")
    ax.set_title("The plan on its curves" + _top(len(shown), all_bands.total), loc="left")
    ax.legend(frameon=False)

"""Matplotlib plots. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..base.checks import as_text, timeless
from ..errors import UnsupportedError, unknown
from . import curve_plots, maps
from .figures import number, short
from .records import Figures, Reasons
from .scope import measure
from .words import is_over_time, problem_of, words_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


NARROW_INCHES = 5  # a narrower chart is laid out for a phone
_MOST_BARS = 20
_GROUP_HEIGHT = 0.8  # the share of a row that its bars fill
_LONGEST_LABEL = 44
_NARROW_LABEL_WIDTH = 20
# A histogram has a bin for so many draws, within these limits.
_DRAWS_PER_BIN = 20
_FEWEST_BINS = 12
_MOST_BINS = 50
_ROUNDING = 1e-9
# Early figures may be far off, so a search is shown only within these multiples of its last ones.
_VIEW_BELOW = 0.7
_VIEW_ABOVE = 1.3
_VIEW_MARGIN = 0.01
_BLUE = "#1f5fa8"
_RED = "#b3372f"
_COLOURS = {
    "this plan": _BLUE,
    "non-robust": "#e08a2e",
    "baseline": "#8a8f98",
    "nominal": "#b9c4d2",
    "worst case": _RED,
}


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 4.5), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _is_narrow(ax: Axes) -> bool:
    return bool(ax.figure.bbox.width < NARROW_INCHES * ax.figure.dpi)


def _bars(ax: Axes, labels: Iterable[Any], series: dict[str, Any], title: str, unit: str) -> None:
    """A row for each label, with a bar for each of the series."""
    names = [short(label, _LONGEST_LABEL) for label in labels]
    if _is_narrow(ax):
        names = [
            textwrap.fill(name, _NARROW_LABEL_WIDTH, max_lines=2, placeholder="…") for name in names
        ]
    height = _GROUP_HEIGHT / len(series)
    for i, (name, values) in enumerate(series.items()):
        centres = np.arange(len(names)) + (i + 0.5) * height - _GROUP_HEIGHT / 2
        ax.barh(centres, values, height, label=name, color=_COLOURS[name])
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.xaxis.set_major_formatter(lambda value, _: number(value, 4))
    ax.locator_params(axis="x", nbins=3 if _is_narrow(ax) else 5)
    ax.set_xlabel(unit)
    ax.set_title(title.replace(": ", ":\n") if _is_narrow(ax) else title, loc="left")
    if len(series) > 1:
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=3.6,
            ncols=1 if _is_narrow(ax) else len(series),
            frameon=False,
        )


def allocation(ax: Axes, result: Figures, explained: Reasons | None = None) -> None:
    plans = {"this plan": result.allocation}
    if explained is not None:
        for name in ("non-robust", "baseline"):
            if name in explained.sources:
                plans[name] = explained.sources[name]
    spends = problem_of(result).spends
    spend = pd.DataFrame(
        {name: spends(units.to_numpy(float)) for name, units in plans.items()},
        result.allocation.index,
    )
    if is_over_time(result):
        spend = spend.groupby(np.array([as_text(timeless(label)) for label in spend.index])).sum()
    spend = spend[spend.max(axis=1) > 0]
    rank = spend.max(axis=1).rank(method="first", ascending=False)
    shown = spend.loc[rank <= _MOST_BARS].sort_values("this plan", ascending=False, kind="stable")
    title = "Spend by source"
    if len(shown) < len(spend):
        share = shown["this plan"].sum() / (spend["this plan"].sum() or 1)
        title += f": the top {len(shown)} of {len(spend):,} ({share:.0%} of this plan)"
    _bars(ax, shown.index, dict(shown.items()), title, "spend")


def scenarios(ax: Axes, result: Figures, explained: Reasons) -> None:
    table = explained.worst_case
    if table.empty:
        raise UnsupportedError(
            "There is no worst case to draw: this problem has one model, or nothing lowers this "
            "plan."
        )
    shown = table.head(_MOST_BARS)
    if table.index.name:
        title = "Value by scenario"
        if len(shown) < len(table):
            title += f": the worst {len(shown)} of {len(table):,}"
        _bars(ax, shown.index, dict(shown.items()), title, problem_of(result).criterion.quantity)
    else:
        edges = [
            f"{as_text(source)} → {as_text(target)}"
            for source, target in zip(shown["source"], shown["target"])
        ]
        chances = {"nominal": shown["nominal p"], "worst case": shown["worst p"]}
        _bars(ax, edges, chances, "The edges hit hardest", "chance per unit")


def outcomes(ax: Axes, result: Figures, explained: Reasons) -> None:
    table = explained.outcomes
    if table.empty:
        raise UnsupportedError("Outcomes need scenarios, or a set that came from a Posterior.")
    bins = int(np.clip(len(table) // _DRAWS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    ax.hist(table["value"], bins, weights=table["probability"], color=_COLOURS["nominal"])
    promised = result.details.get("gross", result.value)
    kept = table["probability"][table["value"] >= promised * (1 - _ROUNDING)].sum()
    word = "promised" if "median" in result.details else measure(problem_of(result))
    label = f"{word}: {number(promised, 4)}, reached in {min(kept, 1):.1%}"
    ax.axvline(promised, ymax=0.85, color=_COLOURS["worst case"], label=label)
    ax.xaxis.set_major_formatter(lambda value, _: number(value, 4))
    ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    ax.locator_params(nbins=3 if _is_narrow(ax) else 5)
    ax.margins(y=0.2)
    ax.set_xlabel(number(words_of(result).outcome) or "influence", parse_math=False)
    ax.set_ylabel("probability")
    ax.set_title("What the plan may deliver", loc="left")
    ax.legend(frameon=False, loc="upper right")


def convergence(ax: Axes, result: Any) -> None:
    if not hasattr(result, "history"):
        raise UnsupportedError("An evaluation has no search to draw; a result of solve has.")
    history = result.history
    figure = history.columns[1]
    for column, colour in [("bound", _RED), (figure, _BLUE)]:
        ax.step(
            history["seconds"],
            history[column],
            where="post",
            label=column,
            color=colour,
            marker=".",
        )
    low, high = sorted([history[figure].iloc[-1], result.bound])
    seen = history[[figure, "bound"]].to_numpy()
    lowest = np.nanmin(seen)
    highest = np.nanmax(seen)
    if high and (lowest < _VIEW_BELOW * low or highest > _VIEW_ABOVE * high):
        margin = _VIEW_MARGIN * high
        bottom = max(lowest, _VIEW_BELOW * low) - margin
        top = min(highest, _VIEW_ABOVE * high) + margin
        ax.set_ylim(bottom, top)
    ax.yaxis.set_major_formatter(lambda value, _: number(value))
    ax.set_xlabel("seconds")
    ax.set_title("Convergence", loc="left")
    ax.legend(frameon=False)


# The plots that are drawn from an explanation.
EXPLAINED = {"scenarios": scenarios, "outcomes": outcomes}


def draw(result: Figures, kind: str, ax: Axes | None, explained: Reasons | None = None) -> Axes:
    kinds = ("allocation", "scenarios", "outcomes", "convergence", "calendar", "curves", "map")
    if kind not in kinds:
        raise unknown("plot", kind, kinds)
    ax = _axes(ax)
    if kind == "allocation":
        allocation(ax, result, explained)
    elif kind in EXPLAINED:
        assert explained
        EXPLAINED[kind](ax, result, explained)
    elif kind == "calendar":
        curve_plots.calendar(ax, result)
    elif kind == "curves":
        curve_plots.curves(ax, result)
    elif kind == "map":
        maps.site_map(ax, result)
    else:
        convergence(ax, result)
    return ax


def plot_frontier(frontier: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw a frontier: the optimum lies between its two lines.

    Parameters
    ----------
    frontier : DataFrame
        From `Problem.frontier` or `Cover.frontier`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from rba_model import Bipartite, Problem
    >>> plot_frontier(Problem(Bipartite([[0.5]]), 1).frontier(budget=[1, 2, 3])).get_xlabel()
    'budget'
    """
    ax = _axes(ax)
    name = frontier.columns[0]
    table = frontier.dropna(subset="bound").sort_values(name)
    figure = frontier.attrs.get("objective", "value")
    ax.fill_between(table[name], table[figure], table["bound"], color=_RED, alpha=0.12)
    ax.plot(table[name], table["bound"], "--", color=_RED, label="bound")
    ax.plot(table[name], table[figure], "o-", color=_BLUE, label=figure)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(lambda value, _: number(value))
    quantity = frontier.attrs.get("measure", "value") if figure == "value" else "cost"
    ax.set(xlabel=name, ylabel=quantity)
    ax.set_title(f"The frontier over {name}", loc="left")
    ax.legend(frameon=False)
    return ax

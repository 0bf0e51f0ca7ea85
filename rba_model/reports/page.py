"""A result as HTML: a notebook's repr, and one self-contained page."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jinja2
import pandas as pd

from . import curve_plots, maps, plots, text
from .comparisons import remarks
from .figures import cells
from .gains import gain
from .records import Figures, Reasons
from .scope import measure
from .words import about, is_over_time, problem_of, words_of

_FIRST_ROWS = 25
_MOST_ROWS = 5_000
_MOST_COLUMNS = 8  # of a calendar that fits across the page
# The sizes of pictures, in inches.
_DESKTOP_WIDTH = 8.5
_PHONE_WIDTH = 4.0
_HEIGHTS = {"convergence": 3.1, "outcomes": 3.1, "map": 6.5}  # other charts grow with their rows
_CURVE_WIDTH = 3.2
_CURVE_HEIGHT = 2.2
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "."),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(cells=cells, first_rows=_FIRST_ROWS, most_rows=_MOST_ROWS)


def _height_for(rows: int, width: float) -> float:
    """In inches. In a narrow chart, the title, the legend and the labels take more lines."""
    is_narrow = width < plots.NARROW_INCHES
    margins = 2.1 if is_narrow else 1.5
    row_height = 0.36 if is_narrow else 0.27
    return margins + row_height * max(rows, 3)


def _picture(draw: Callable[[Any], Any], width: float, height: float | None = None) -> str:
    """Without a `height`, it has room for each row's label."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure((width, height or 4), layout="constrained")
    ax = figure.subplots()
    draw(ax)
    ax.spines[["top", "right"]].set_visible(False)
    if height is None:
        figure.set_size_inches(width, _height_for(len(ax.get_yticks()), width))
    drawn = io.BytesIO()
    # Text stays text, so the browser's fonts draw the scripts that Matplotlib's lack.
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(drawn, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(drawn.getvalue()).decode()


def _pictures(plan: Figures, explained: Reasons, kind: str) -> list[str]:
    """For a desktop and for a phone."""
    height = _HEIGHTS.get(kind)
    draw = partial(plots.draw, plan, kind, explained=explained)
    return [_picture(draw, width, height) for width in (_DESKTOP_WIDTH, _PHONE_WIDTH)]


def _rendered(result: Figures, **more: Any) -> str:
    return _TEMPLATES.get_template("page.html").render(
        headline=text.headline(result), facts=text.facts(result), **more
    )


def options(result: Figures) -> str:
    return _rendered(result, spending=text.spending(result))


def _sources(result: Figures, explained: Reasons) -> pd.DataFrame:
    """With the other plans as spend, as the chart above it has them."""
    table = explained.sources.copy()
    spends = problem_of(result).spends
    if "baseline" in table:
        present = spends(table.pop("baseline").to_numpy(float))
        table.insert(table.columns.tolist().index("spend") + 1, "baseline spend", present)
    if "non-robust" in table:
        table["non-robust spend"] = spends(table.pop("non-robust").to_numpy(float))
    table = table.sort_values(["spend", "marginal"], ascending=False, kind="stable")
    return table.rename(columns={"per_cost": "marginal per cost"})


def _upright(calendar: pd.DataFrame) -> pd.DataFrame:
    """With the longer side down the page."""
    sources, columns = calendar.shape
    if columns > max(sources, _MOST_COLUMNS):
        return calendar.T.rename_axis("period")
    return calendar


def _decimals(explained: Reasons) -> int:
    """For three digits of the largest return."""
    most = explained.changes["return"].abs().max() if len(explained.changes) else 0
    return 2 - math.floor(math.log10(most)) if most > 0 else 2


def _kinds_of_plot(result: Figures, explained: Reasons) -> list[str]:
    """The plots that have something to show."""
    kinds = ["allocation"]
    if len(explained.worst_case):
        kinds.append("scenarios")
    if len(getattr(result, "history", ())) > 2:
        kinds.append("convergence")
    if maps.mapped_model(result):
        kinds.append("map")
    if is_over_time(result):
        kinds.append("calendar")
    fitted = about(result)
    has_rival_models = fitted and fitted.rivals  # which are no sample, and make no histogram
    if len(explained.outcomes) and not has_rival_models:
        kinds.append("outcomes")
    return kinds


def _curve_picture(name: str, band: curve_plots.Band) -> str:
    return _picture(partial(curve_plots.curve, name=name, band=band), _CURVE_WIDTH, _CURVE_HEIGHT)


def full(result: Figures, explained: Reasons) -> str:
    fitted = about(result)
    bands = curve_plots.bands(result)
    kinds = _kinds_of_plot(result, explained)
    targets = explained.targets.sort_values("weight", ascending=False, kind="stable")
    # The tables' own column is "worst case" under every objective.
    value_name = measure(problem_of(result))
    return _rendered(
        result,
        explained=explained,
        remarks=remarks(explained),
        sources=_sources(result, explained),
        targets=targets.rename(columns={"worst_case": value_name}),
        plans=explained.plans.rename(columns={"worst case": value_name}),
        calendar=_upright(text.calendar(result)) if is_over_time(result) else None,
        marked="the promise" if "median" in result.details else "its value",
        digits=_decimals(explained),
        gain=gain(explained, result),
        words=words_of(result),
        beyond=text.beyond_the_data(result) if fitted else None,
        fitted=fitted,
        worst_case_title=text.worst_case_title(explained),
        pictures={kind: _pictures(result, explained, kind) for kind in kinds},
        curves={name: _curve_picture(name, band) for name, band in bands.by_name.items()},
        curves_left_out=bands.left_out,
    )

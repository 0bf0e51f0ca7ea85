"""A planner's plan beside its baseline, summed by any keys."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..base.arrays import Floats
from ..by_draws.solve import arrays_of, plan_about
from ..errors import UnsupportedError
from ..mix.about import AboutPlan, cell_keys, key_names
from ..mix.window import Window
from ..rules.data import ProblemData


def planned_window(declared: ProblemData, what: str) -> tuple[Window, AboutPlan]:
    window = arrays_of(declared)
    about = plan_about(declared)
    if window is None or about is None:
        raise UnsupportedError(f"{what} is for the results of a problem from Mix.plan.")
    return window, about


def spend_by(
    declared: ProblemData, x: Floats, keys: tuple[Any, ...], baseline: Floats | None = None
) -> pd.DataFrame:
    window, about = planned_window(declared, "spend_by")
    stated = keys[0] if len(keys) == 1 else keys
    names = key_names(stated or "channel", about.dims, "spend_by")
    cells = cell_keys(window.lines, about.dims, window.times[: window.planned])
    present = declared.spends(about.baseline if baseline is None else baseline)
    spend = pd.DataFrame({"baseline": present, "planned": declared.spends(x)})
    table = spend.groupby([cells[name] for name in names], sort=False).sum()
    return table.assign(change=table["planned"] - table["baseline"])

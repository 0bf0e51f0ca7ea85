"""What a page or a workbook is made from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from ...base.arrays import Floats
from ..records import Figures, Gain, Reasons

# A change under this share of the whole spend is only rounding.
_NO_CHANGE = 1e-9


class MoneyCurve(NamedTuple):
    """What a channel adds, at each of some totals of its spend."""

    channel: str
    spend: Floats
    mean: Floats
    low: Floats
    high: Floats
    present: tuple[float, float]  # the spend, and the mean that it adds
    planned: tuple[float, float]


class FreeCalendar(NamedTuple):
    """What a plan with an amount for each period gains."""

    gain: float
    is_a_saving: bool  # of cost, at the same level


@dataclass(frozen=True, eq=False)
class Proposed:
    name: str
    plan: Figures
    explained: Reasons
    keys: pd.DataFrame  # per source: its channel, geo, month and so on
    spend: pd.DataFrame  # per source: `planned`, and any `baseline`
    line_keys: tuple[str, ...]  # the keys that are not times
    understood: tuple[str, ...] = ()
    gain_in_outcome: Gain | None = None  # whatever the objective and the hurdle
    curves: list[MoneyCurve] = field(default_factory=list)
    free_calendar: FreeCalendar | None = None
    experiments: pd.DataFrame | None = None
    is_too_large_for_tests: bool = False

    @property
    def is_a_media_plan(self) -> bool:
        return bool(self.understood)

    @property
    def gain(self) -> Gain | None:
        return self.gain_in_outcome or self.explained.lift_on_all_draws or self.explained.lift

    @property
    def groupings(self) -> list[str]:
        """The keys by which a reader wants totals."""
        times = [key for key in ("month", "period") if key in self.keys]
        return [*self.line_keys, *times[:1]]

    def spend_by(self, *keys: str) -> pd.DataFrame:
        table = self.spend.groupby([self.keys[key] for key in keys], sort=False).sum()
        if "baseline" in table:
            change = table["planned"] - table["baseline"]
            table["change"] = change.where(change.abs() > _NO_CHANGE * self.plan.cost, 0.0)
            table["share"] = table["change"] / table["baseline"].where(table["baseline"] > 0)
        return table


@dataclass(frozen=True, eq=False)
class Meeting:
    """The proposals that are set side by side."""

    proposals: list[Proposed]
    unsolved: dict[str, str] = field(default_factory=dict)  # why each has no plan
    axis: tuple[str, list[float]] | None = None  # of a frontier: its name, and each point

    @property
    def tested(self) -> Proposed | None:
        return next(
            (proposal for proposal in self.proposals if proposal.experiments is not None), None
        )

"""Rules that take columns of their own, and so are solved as a host with the cut loop."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..base.arrays import Flags, Floats, Ints
from ..base.checks import OVER_TIME, by_label, timeless
from ..base.tolerances import LEVEL_TOLERANCE
from ..core.programs.program import Program
from ..errors import InputError
from .linear import Linear

# The price risk's own columns count in this share of the budget, and its budget row is multiplied
# by the inverse, so that a solver's absolute tolerances are a tiny share of the budget.
_RISE_UNIT = 1e-3
_BUDGET_ROW_SCALE = 1e3
_TINY = 1e-300  # keeps a division defined when fees take the whole budget


class ExtraRule:
    """One such rule, on a problem's sources."""

    name: str

    def sees(self, sources: int) -> Flags:
        """The sources whose use it looks at."""
        return np.zeros(sources, bool)

    def add_to(self, program: Program, units: Ints, used: Ints) -> None:
        """`used` has a binary for each source that it `sees`."""
        raise NotImplementedError

    def broken(self, x: Floats) -> list[str]:
        """How plan x breaks it, in words."""
        raise NotImplementedError

    def overrun(self, x: Floats) -> float:
        """What to divide a nearly feasible continuous plan by."""
        return 1.0


def calendars(sources: pd.Index, what: str) -> dict[Any, Ints]:
    """For each plain label, its sources in the order of the periods."""
    if sources.name != OVER_TIME:
        raise InputError(f"{what} is for a model over time; see over_time.")
    periods_by_label: dict[Any, list[int]] = {}
    for s, label in enumerate(sources):
        periods_by_label.setdefault(timeless(label), []).append(s)
    return {label: np.array(periods) for label, periods in periods_by_label.items()}


@dataclass(frozen=True)
class EverUsed(ExtraRule):
    """lower ≤ Σ coefficient · (1 if any of its periods is used) ≤ upper."""

    name: str
    periods: list[Ints]  # for each label with a coefficient, its sources
    coefficients: Floats  # for each of those labels
    lower: float
    upper: float

    @classmethod
    def of(cls, name: str, constraint: Linear, sources: pd.Index) -> EverUsed:
        calendar = calendars(sources, "on='ever'")
        stated = constraint._coefficients
        is_one_per_label = np.shape(stated) == (len(calendar),) and not hasattr(stated, "keys")
        if is_one_per_label:
            stated = dict(zip(calendar, stated))
        row = by_label(stated, sources, f"constraint {name!r}", 0.0)
        if not np.isfinite(row).all() or any(np.ptp(row[periods]) for periods in calendar.values()):
            raise InputError(
                f"Constraint {name!r} needs one finite coefficient for each source, whatever the "
                "period."
            )
        counted = [periods for periods in calendar.values() if row[periods[0]]]
        coefficients = np.array([row[periods[0]] for periods in counted])
        return cls(name, counted, coefficients, constraint.lower, constraint.upper)

    def sees(self, sources: int) -> Flags:
        seen = np.zeros(sources, bool)
        for periods in self.periods:
            seen[periods] = True
        return seen

    def add_to(self, program: Program, units: Ints, used: Ints) -> None:
        """Each label gets a binary `ever`, with used_t ≤ ever ≤ Σ_t used_t over its periods t."""
        ever = program.add_columns(len(self.periods), 0, 1, True)
        for column, periods in zip(ever, self.periods):
            program.add_rows((1, used[periods]), (-1, np.full(len(periods), column)), upper=0)
            program.add_rows((np.ones((1, len(periods))), used[periods]), (-1, [column]), lower=0)
        program.add_rows(
            (sp.csr_array(self.coefficients[None]), ever), lower=self.lower, upper=self.upper
        )

    def broken(self, x: Floats) -> list[str]:
        ever = np.array([x[periods].any() for periods in self.periods], float)
        total = float(self.coefficients @ ever)
        slack = LEVEL_TOLERANCE * np.abs(self.coefficients).sum()
        if self.lower - slack <= total <= self.upper + slack:
            return []
        return [f"{self.name!r} is at {total:g}"]


@dataclass(frozen=True)
class PriceRisk(ExtraRule):
    """The budget holds though any `gamma` prices rise by their deviation (Bertsimas and Sim
    2004)."""

    cost: Floats
    fee: Floats
    budget: float
    deviation: Floats
    gamma: float
    name = "the budget at higher prices"

    def dearest(self, x: Floats) -> float:
        """What plan x costs if the `gamma` largest rises happen, the last of them only in part."""
        largest_first = np.sort(self.deviation * x)[::-1]
        shares = np.clip(self.gamma - np.arange(len(x)), 0, 1)
        rises = largest_first * shares
        return float(self.cost @ x + self.fee @ np.sign(x) + rises.sum())

    def add_to(self, program: Program, units: Ints, used: Ints) -> None:
        """By LP duality, the budget holds just if some threshold ≥ 0 and excess ≥ 0 have

        deviation_s · x_s ≤ threshold + excess_s for each source s, and
        cost · x + fee · used + gamma · threshold + Σ_s excess_s ≤ budget.
        """
        unsure = np.flatnonzero(self.deviation)
        charged = np.flatnonzero(self.fee)
        money = self.budget or 1.0
        threshold = program.add_columns(1, 0, math.inf)
        excess = program.add_columns(len(unsure), 0, math.inf)
        program.add_rows(
            (self.deviation[unsure] / money, units[unsure]),
            (-_RISE_UNIT, excess),
            (-_RISE_UNIT, np.repeat(threshold, len(unsure))),
            upper=0,
        )
        budget_row = np.concatenate(
            [
                self.cost / money,
                self.fee[charged] / money,
                [_RISE_UNIT * self.gamma],
                np.full(len(excess), _RISE_UNIT),
            ]
        )
        columns = np.concatenate([units, used[charged], threshold, excess])
        program.add_rows(
            (_BUDGET_ROW_SCALE * budget_row[None], columns),
            upper=_BUDGET_ROW_SCALE * self.budget / money,
        )

    def broken(self, x: Floats) -> list[str]:
        cost = self.dearest(x)
        if cost > self.budget * (1 + LEVEL_TOLERANCE):
            return [
                f"at higher prices it costs {cost:,.10g}, above the budget of {self.budget:,.10g}"
            ]
        return []

    def overrun(self, x: Floats) -> float:
        # Fees do not shrink with the plan, so they come off both sides.
        fees = float(self.fee @ np.sign(x))
        return (self.dearest(x) - fees) / max(self.budget - fees, _TINY)

"""A model over time: its periods, their season, and what carries from one to the next."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd

from ...base.checks import as_text, by_label, timeless
from ...errors import InputError
from ...io.tables import as_text_column
from ...language.notation import SHARES, Quantity
from ...language.parts import Parts
from ...models.response import with_own_periods
from ...reports.figures import number
from ...sets.base import Influence
from ...sets.finite import Finite
from .edges import possible_columns
from .periods import period_column, periods_of
from .settings import Settings


class Timing:
    """`periods` has the labels of the periods to plan, if any.

    `column` is that of FILE which gives each period curves of its own, or None. What was
    converted is added to `understood`, in words.
    """

    def __init__(self, arguments: Namespace, settings: Settings, understood: list[str]) -> None:
        self._arguments = arguments
        self._settings = settings
        self._understood = understood
        self.periods: list[Any] = []
        self.column: Any = None

    def read_periods(self, edges: pd.DataFrame) -> None:
        """Read --periods for a table. A fitted model names its periods itself."""
        arguments = self._arguments
        if arguments.periods is None:
            return
        if arguments.points and arguments.periods:
            taken = possible_columns([arguments.source, arguments.scenario or ""])
            self.column = period_column(edges, taken)
        in_table = []
        if self.column:
            in_table = list(dict.fromkeys(as_text_column(edges[self.column])))
        self.periods = periods_of(arguments.periods, in_table)

    def season(self) -> list[float] | dict[Any, float] | None:
        """The periods' factors, in order or by label."""
        text = self._arguments.season
        notation = self._settings.notation
        if text is None:
            return None
        if "=" not in text:
            return notation.numbers(text, "--season")
        labels = set(map(as_text, self.periods))
        default, exceptions = notation.with_default(text, "--season", labels, SHARES)
        factors = {period: factor.value for period, factor in exceptions.items()}
        if default is None:
            return factors
        if not self.periods:
            raise InputError("Here --season takes no number for all periods. Name each period.")
        # A later entry overrides an earlier one for the same period.
        return dict.fromkeys(self.periods, default.value) | factors

    def over_time(self, influence: Influence) -> Influence:
        """The model or the scenarios over --periods."""
        arguments = self._arguments
        after = arguments.after or 0
        season = self.season()
        if arguments.periods is None:
            if self._settings.is_stated("carry") or arguments.period_budget or after or season:
                raise InputError(
                    "A carry, a season, --after or a budget per period needs --periods."
                )
            return influence
        if not hasattr(influence, "over_time"):
            raise InputError(
                "--periods needs curves, chances or scenarios of them, not a "
                f"{type(influence).__name__}. Drop --uncertainty, or use over_time in Python."
            )
        periods = self.periods
        if ".." in arguments.periods:
            self._understood.append(f"periods: {len(periods):,}, {periods[0]} to {periods[-1]}")
        if not self.column:
            carries = self._carries(influence.sources)
            timed: Influence = influence.over_time(periods, carries, after=after, season=season)
            return timed

        labels = dict.fromkeys(timeless(label) for label in influence.sources)
        carries = self._carries(pd.Index(list(labels), tupleize_cols=False))
        if after or season:
            raise InputError("Curves that differ by period take neither --season nor --after.")
        return _with_own_periods(influence, periods, carries)

    def _carries(self, sources: pd.Index) -> dict[Any, float]:
        default, exceptions = self._settings.single("carry", sources)
        if default is None:
            default = Quantity(0)
        if any(share.unit not in ("", "%") for share in [default, *exceptions.values()]):
            raise InputError("A carry is a share, such as 0.5 or 50%, with no sign or currency.")
        shares = {label: share.value for label, share in exceptions.items()}
        shares = Parts(sources).spread(shares, "carry")
        if shares:
            words = [f"{as_text(label)} {number(share)}" for label, share in shares.items()]
            if default.value:
                words.append(f"any other {number(default.value)}")
            self._understood.append(f"carry: {', '.join(words)}")
        return dict(zip(sources, by_label(shares, sources, "carry", default.value).tolist()))


def _with_own_periods(curves: Any, periods: list[Any], carries: dict[Any, float]) -> Influence:
    """`curves` is a `Response`, or scenarios of them, with a source for each label and period."""
    if not isinstance(curves, Finite):
        return with_own_periods(curves, periods, carries)
    models = {
        name: with_own_periods(model, periods, carries) for name, model in curves.models.items()
    }
    return Finite(models, curves.probabilities.to_numpy())

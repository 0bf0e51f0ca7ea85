"""Which channel to test first: the expected value of sample information (Raiffa and Schlaifer
1961).

A test measures what a channel's baseline spend adds, with a normal error. Its possible results are
put in bins, and each draw has a chance of each bin. For each bin, one half of the draws is weighted
by those chances and planned for. The other half values that plan, since on the same draws even a
test that tells nothing would show a gain. The plan that it is set against is that of the same half
with no test, so the noise of halving the draws cancels.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..base.arrays import Floats, Ints
from ..base.checks import amount, some_of
from ..base.clock import Clock
from ..by_draws.climb import climb, nearest
from ..by_draws.decisions import Decisions
from ..by_draws.solve import suits_arrays
from ..by_draws.surface import Surface
from ..errors import InputError, UnsupportedError, warn
from ..mix.window import Window
from ..rules.data import ProblemData
from .on_arrays import by_channel
from .spending import planned_window

USUAL_ERROR = 0.2
_BINS = 20
_FEWEST_DRAWS = 8
# A result that leaves the weight on fewer draws than this gives a rough estimate.
_FEW_EFFECTIVE_DRAWS = 10
_TOLERANCE = 1e-5  # of each plan, as a share of the value
_NEGLIGIBLE = 1e-4  # a draw's weight, as a share of the greatest
# With a hurdle and no budget, a better informed plan may cost this many times as much.
_MOST_GROWTH = 4.0
_NOTE = (
    "An estimate from the posterior's draws, with no guarantee. It is the gain in the mean outcome "
    "from planning again, once a test has measured what the channel's baseline spend adds with an "
    "error of {error:.0%}. The cost of the test is not counted."
)


def plan_count(window: Window) -> int:
    """How many plans `experiments` makes."""
    return 2 * _BINS * len({line[0] for line in window.lines})


def _bin_chances(added: Floats, error: float) -> Floats:
    """Bins × draws. The bins are about equally likely."""
    noise = error * abs(added.mean())
    if not noise or not added.std():
        return np.ones((1, len(added)))
    spread = math.hypot(added.std(), noise)
    edges = added.mean() + spread * ndtri(np.linspace(0, 1, _BINS + 1))
    chances: Floats = np.diff(ndtr((edges[:, None] - added) / noise), axis=0)
    return chances


class _Half:
    """Plans from some of the draws, valued on the others."""

    def __init__(
        self, declared: ProblemData, window: Window, x: Floats, planning: Ints, valuing: Ints
    ) -> None:
        self._hurdle = declared.hurdle
        self._planning = planning
        self._valuing = valuing
        self._judge = window.among(valuing)
        self._decisions = _decisions_for(declared, x)
        self._surface = Surface.of(window.among(planning), self._decisions)
        self._tolerance = _TOLERANCE * float(np.abs(window.values(x)).mean())
        start = nearest(self._decisions, self._decisions.amounts_in(x))
        assert start is not None  # x keeps the limits
        self._untested = self._planned(np.ones(len(planning)), start)
        self._of_untested = self._net_values(self._untested)

    def _planned(self, weights: Floats, start: Floats) -> Floats:
        weights = np.where(weights > _NEGLIGIBLE * weights.max(), weights, 0.0)
        surface = self._surface.mixed(weights / weights.sum())
        # A climb that proves nothing needs no linear programs.
        surface = replace(surface, needs_a_bound=False)
        return climb(surface, start, self._hurdle, self._tolerance, Clock()).amounts

    def _net_values(self, y: Floats) -> Floats:
        return self._judge.values(self._decisions.plan(y)) - self._hurdle * self._decisions.spend(y)

    def gains(self, chances: Floats) -> Floats:
        """For each valuing draw, what planning again gains if that draw is the truth."""
        gains = np.zeros(len(self._valuing))
        y = self._untested
        for of_bin in chances:
            weights = of_bin[self._planning]
            if np.ptp(weights) > 0:
                y = self._planned(weights, y)
                gains += of_bin[self._valuing] * (self._net_values(y) - self._of_untested)
        return gains


def _decisions_for(declared: ProblemData, x: Floats) -> Decisions:
    """Where a level or a return sets the cost, that cost stands for the budget."""
    decisions = Decisions.of(declared, x)
    if declared.level is not None or declared.min_return:
        return decisions.with_budget(declared.spend(x))
    if math.isinf(declared.budget):
        return decisions.with_budget(_MOST_GROWTH * declared.spend(x))
    return decisions


def _effective_draws(chances: Floats) -> float:
    """Of one half, after a typical result (Kish 1965)."""
    of_bins = chances.sum(axis=1) ** 2 / np.maximum((chances**2).sum(axis=1), 1e-300)
    return float(chances.mean(axis=1) @ of_bins) / 2


def why_not(declared: ProblemData) -> str | None:
    window, about = planned_window(declared, "experiments")
    if about.rivals:
        return "Rival models have no probabilities, so a test has no expected gain."
    if window.draws < _FEWEST_DRAWS:
        return f"A test's gain needs at least {_FEWEST_DRAWS} draws; there are {window.draws}."
    if not suits_arrays(declared):
        return "A test's gain is not estimated with fees, flights, floors or rules on use."
    return None


def experiments(declared: ProblemData, x: Floats, error: float) -> pd.DataFrame:
    if not amount(error, "error"):
        raise InputError("error must be above 0, since no test is exact.")
    if reason := why_not(declared):
        raise UnsupportedError(reason)
    window, about = planned_window(declared, "experiments")
    # Neighbouring draws of a chain are alike, so the halves do not interleave.
    first, second = np.array_split(np.arange(window.draws), 2)
    halves = [_Half(declared, window, x, second, first), _Half(declared, window, x, first, second)]
    channels, added = by_channel(window, window.by_line(about.baseline))
    rows = []
    for of_channel in added:
        chances = _bin_chances(of_channel, error)
        of_first, of_second = (half.gains(chances) for half in halves)
        gains = np.concatenate([of_first, of_second])
        # The draws show the error of valuing, and the two halves that of planning too.
        of_valuing = gains.std(ddof=1) / math.sqrt(len(gains))
        standard_error = max(of_valuing, abs(of_first.mean() - of_second.mean()) / 2)
        rows.append((gains.mean(), standard_error, _effective_draws(chances), "estimated"))
    columns = ["gain", "standard_error", "effective_draws", "guarantee"]
    table = pd.DataFrame(rows, pd.Index(channels, name="channel"), columns)
    table.attrs["note"] = _NOTE.format(error=error)
    rough = table.index[table["effective_draws"] < _FEW_EFFECTIVE_DRAWS]
    if len(rough):
        names = some_of(list(rough))
        caution = f"After a test of {names}, few draws carry the weight, so its gain is rough."
        table.attrs["note"] += f" {caution}"
        warn(caution)
    table = table.sort_values("gain", ascending=False, kind="stable")
    table["gain"] = table["gain"].clip(lower=0.0)  # a result can always be ignored
    return table

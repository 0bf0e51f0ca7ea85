"""A fitted marketing-mix model, and what can be planned with it."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd

from ..base.arrays import Ints
from ..base.checks import OVER_TIME, count, some_of
from ..errors import InputError
from ..language.notation import Reading
from ..mix.about import AboutSome
from ..mix.draw import scenarios_of
from ..mix.fit import Fit
from ..mix.horizon import Horizon
from ..models.model import About
from ..problems.problem import Problem
from ..sets.finite import Finite
from .from_draws import fit_from_draws
from .given_plans import given_plan
from .history import History
from .limits import USUAL_CHANGE
from .outlook import Outlook, Stated, periods_after
from .periods import Periods
from .statement import USUAL_BUDGET, Arguments, problem_of


class Mix:
    """A fitted marketing-mix model, from `read_mix` or `Mix.from_draws`.

    Attributes
    ----------
    channels : list
        The paid channels.
    dims : dict
        The labels of any other dimensions, such as geos.
    draws : int
        Of the posterior; for Robyn, the number of models.
    spend : DataFrame
        The history, with a row for each period and a column for each channel, or channel and geo.
    outcome : str
        What the model predicts.

    Examples
    --------
    >>> import rba_model as rba
    >>> quarter = rba.read_mix("examples/fitted.nc").plan(13)  # doctest: +SKIP
    """

    def __init__(self, fit: Fit) -> None:
        if not (np.isfinite(fit.weight).all() and (fit.media >= 0).all()):
            raise InputError(
                f"This {fit.tool} model has effects that are not numbers, or media below 0."
            )
        self._fit = fit
        self._history = History(fit)
        self._horizon = Horizon(fit.dates)
        self._periods = Periods(fit.dates)
        # How the user's files are read: a line is named by its channel and by any geo.
        self._reading = Reading(",".join(["channel", *fit.dims]), over_time=True)
        self.channels = list(self._history.channels)
        self.dims = fit.dims
        self.draws = len(fit.weight)
        self.outcome = fit.outcome
        columns = pd.Index(self._history.labels.tolist())
        self.spend = pd.DataFrame(fit.spend, fit.dates.rename("period"), columns, copy=True)
        if self.spend.notna().any(axis=None):
            self.spend = self.spend.dropna(how="all")

    @classmethod
    def from_draws(
        cls,
        spend: Any,
        effect: Any,
        lags: Any,
        curve: Any,
        scale: Any = 1,
        outcome: str = "outcome",
        **parameters: Any,
    ) -> Mix:
        """A model from any other tool. A *line* is a channel, or a channel in a geo. In each draw
        and period, a line adds::

            effect · curve(Σ_k lags_k · spend_(t−k) / scale)

        Parameters
        ----------
        spend : DataFrame
            A row for each date, and a column for each line: a channel, or (channel, geo).
        effect : array
            Draws × lines. This and the other arrays broadcast.
        lags : array
            Draws × lines × lags, from the period of the spend on.
        curve : class
            `Hill`, `Tanh`, `Power`, `Logarithm`, `Sigmoid` or `Frequency`, from `rba.curves`.
        scale : a number, or one for each line
        outcome : str
            What the model predicts.
        **parameters : arrays
            Draws × lines, under the names that the curve's class has for them.

        Returns
        -------
        Mix

        Examples
        --------
        >>> import pandas as pd, rba_model as rba
        >>> weeks = pd.date_range("2026-01-05", periods=52, freq="7D")
        >>> spend = pd.DataFrame({"tv": 100, "web": 100}, weeks)
        >>> mix = Mix.from_draws(spend, [[900, 400], [1100, 400]], [1], rba.curves.Hill, half=100)
        >>> mix.plan(4).solve().spend_by("channel")["planned"].round().to_dict()
        {'tv': 520.0, 'web': 280.0}
        """
        return cls(fit_from_draws(spend, effect, lags, curve, scale, outcome, parameters))

    def plan(
        self,
        periods: Any,
        budget: Any = USUAL_BUDGET,
        *,
        baseline: Any = "last year",
        spent: Any = None,
        then: str = "baseline",
        decide: Any = "channel",
        change: Any = USUAL_CHANGE,
        rules: Any = (),
        objective: Any = None,
        min_return: Any = None,
        hurdle: Any = None,
        level: Any = None,
        prices: Any = None,
        revenue: Any = None,
        frequency: Any = None,
        season: Any = None,
    ) -> Problem:
        """The problem of planning a window of periods, against a baseline.

        The sources are (channel, period) or (channel, geo, period), in money. A plan's value is the
        outcome with it, less the outcome with nothing spent in the window, over all the draws.

        Parameters
        ----------
        periods : int or str
            A count of the next periods, dates such as "2027-04-01..2027-06-30", or "2027-Q2". A
            period belongs to the window, month or quarter in which it starts.
        budget : float, str or None
            Money, a share of the baseline's cost ("100%"), or a change from it ("+10%").
        baseline : "last year", "average", table or file
            "last year" is the same periods of the latest year that the data has, which for a past
            window is what was spent.
        spent : table or file, optional
            The actual spend since the data ended. In the window it is fixed, and counts against
            the budget.
        then : {"baseline", "nothing"}
            What is spent outside the window, where neither the data nor `spent` says.
        decide : str or list of str
            What gets an amount of its own: any of "channel", "geo", "period", "month" and
            "quarter". Within each, money is spread as the baseline spreads it.
        change : str, pair, dict by channel, or None
            How far each channel's total may be from the baseline's, such as ("-20%", "+50%"). A
            channel that a dict leaves out has 30%.
        rules : list
            Rule objects, or texts that name a channel, a geo, a month or a quarter:
            "tv+radio<=40%", "north>=200000", "2027-05<=1e6".
        objective : optional
            Any that `Problem` takes, or "lift" for the least gain over the baseline. By default it
            is the mean for a posterior, and the lift for rival models.
        min_return, hurdle : float, optional
            As for `Problem`. With either, the budget may be None.
        level : float or str, optional
            In place of a budget: the value to reach at the least cost, or a share of the
            baseline's. The result is then a `Cover`.
        prices, revenue, frequency, season : optional
            As for `over`, or a table or file by period. `frequency="best"` takes the best on
            average within the range of the data.

        Returns
        -------
        Problem
            Its results know their baseline.
        """
        arguments = Arguments(
            periods=periods,
            budget=budget,
            baseline=baseline,
            spent=spent,
            then=then,
            decide=decide,
            change=change,
            rules=rules,
            objective=objective,
            min_return=min_return,
            hurdle=hurdle,
            level=level,
            future=Stated(prices, revenue, frequency, season),
            reading=self._reading,
        )
        return cast(Problem, problem_of(self._history, self._periods, arguments))

    def _plan_from(self, table: Any, problem: Problem) -> pd.Series:
        """A plan for a problem of `plan`, from a table as planners export it."""
        return given_plan(table, problem._declared, self._history, self._periods, self._reading)

    def baseline(self, periods: Any, prices: Any = None) -> pd.Series:
        """The average spend of the data's last year, in each of these periods.

        Parameters
        ----------
        periods, prices
            As for `over`.

        Returns
        -------
        Series
            A plan.
        """
        times = self._horizon.planned(periods)
        history = self._history
        mean = history.spend(history.prices(prices))[history.recent].mean(axis=0)
        labels = [(*line, time) for line in self._fit.lines for time in times]
        sources = pd.Index(labels, tupleize_cols=False, name=OVER_TIME)
        return pd.Series(np.repeat(mean, len(times)), sources, name="units")

    def over(
        self,
        periods: Any,
        draws: int | None = None,
        history: bool = True,
        after: int | None = None,
        random_state: Any = 0,
        *,
        prices: Any = None,
        revenue: Any = None,
        frequency: Any = None,
        season: Any = None,
    ) -> Finite:
        """A scenario for each draw, over the periods after the data's last.

        The sources are (channel, period), or (channel, geo, period), and their units are money. A
        plan's value is the outcome that it adds, as the tool would predict it.

        Parameters
        ----------
        periods : int, list or str
            Their number, their labels, or a range of dates.
        draws : int, optional
            How many to take, at random; by default all.
        history : bool
            Whether past spend carries into the first periods.
        after : int, optional
            How many periods after the last count too; by default, as long as the lags last.
        random_state : int
        prices, revenue, frequency : a number, or a dict by channel or geo, optional
            The price of a unit of media, the revenue of a unit of the outcome, and how often each
            person is reached. By default, their averages over the data's last year.
        season : per period, or per (channel, period), optional
            A factor on the media's effect, in place of any that the model fitted.

        Returns
        -------
        Finite
        """
        fit = self._fit
        chosen = self._chosen(draws, random_state)
        if not (np.isscalar(history) and history in (True, False)):
            raise InputError(f"history must be True or False, not {history!r}.")
        planned = self._horizon.planned(periods)
        more = periods_after(self._history) if after is None else count(after, "after", 0)
        self._horizon.check(len(planned) + more, "The lags" if after is None else "after")
        span = range(len(fit.dates), len(fit.dates) + len(planned))
        stated = Stated(prices, revenue, frequency, season)
        outlook = Outlook(self._history, self._periods, span, more, stated)
        all_draws = outlook.window(self._horizon.with_after(planned, more), None, bool(history))
        window = all_draws.among(chosen)
        about = About(
            "revenue" if revenue is not None else fit.outcome,
            fit.currency,
            tuple(outlook.notes(window)),
            bool(fit.names),
            np.repeat(outlook.past_spend.max(axis=0), len(planned)),
        )
        if len(chosen) < self.draws:
            about = AboutSome(**vars(about), all_draws=all_draws, used=len(chosen))
        return scenarios_of(window, about)

    def _chosen(self, draws: int | None, random_state: Any) -> Ints:
        if draws is None or count(draws, "draws") >= self.draws:
            return np.arange(self.draws)
        try:
            rng = np.random.default_rng(random_state)
        except (TypeError, ValueError):
            raise InputError(
                "random_state must be a whole number, at least 0, or a Generator, not "
                f"{random_state!r}."
            ) from None
        return np.sort(rng.choice(np.arange(self.draws), draws, replace=False))

    def __repr__(self) -> str:
        dims = "".join(f", {len(labels):,} of {dim}" for dim, labels in self.dims.items())
        kind = "models" if self._fit.names else "draws"
        return (
            f"<Mix from {self._fit.tool}: {self.outcome} by {some_of(self.channels)}{dims}; "
            f"{self.draws:,} {kind}, data to {self._horizon.past[-1]}>"
        )

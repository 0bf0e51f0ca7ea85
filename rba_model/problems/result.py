"""What solving, evaluating and verifying return."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..base.tolerances import EXACT_GAP
from ..by_draws.solve import plan_about
from ..errors import UnsupportedError
from ..explaining.break_even import break_even
from ..explaining.experiments import USUAL_ERROR, experiments
from ..explaining.explanation import Explanation, explain
from ..explaining.proposal import proposed, with_experiments
from ..explaining.spending import spend_by
from ..reports import text
from ..reports.proposals.record import Meeting
from ..reports.records import Certificate, Comparison, Figures
from ..reports.words import problem_of
from ..solving.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Figures):
    """A plan's worst case: value ≤ the truth ≤ attained.

    Attributes
    ----------
    allocation : Series
        Units by source.
    value : float
        What the plan is sure of.
    attained, worst_case, scenario : float, model, label or None
        Its value under the worst member found, that member, and its name.
    guarantee : {"proven", "statistical", "estimated"}
        "estimated" says that only part of the set was searched.
    estimate, confidence : float or None
        If statistical: the unbiased estimate, and the chance that the figures hold.
    floor : float or None
        If estimated: a value that holds for the whole set.
    cost : float
        Fees included.
    feasible, violations : bool, tuple of str
        Whether it keeps to the limits, and those that it breaks.
    details : dict
        What the model, the set or the backend adds. Where the scenarios are only some of a fitted
        model's draws, "all_draws" has the number `used`, the number of `draws` and the plan's
        `value` on all of them, and "floors_on_all_draws" has the floors there.
    floors : dict
        What the plan is sure of on each `Floor`, by name.

    Examples
    --------
    >>> import rba_model as rba
    >>> problem = rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=2)
    >>> found = problem.evaluate({"tv": 3})
    >>> found.value, found.feasible
    (0.875, False)
    """

    @cached_property
    def _explanation(self) -> Explanation:
        return self._explained(None)

    def _explained(self, baseline: Any) -> Explanation:
        if not self._origin:
            raise UnsupportedError(
                "This evaluation was stored without its problem; evaluate again."
            )
        return explain(self, baseline, getattr(self, "gap", 0.0))

    def explain(self, baseline: Any = None) -> Explanation:
        """Why the plan gets what it does.

        Parameters
        ----------
        baseline : per source, optional
            A plan to score beside it.

        Returns
        -------
        Explanation

        Examples
        --------
        >>> import rba_model as rba
        >>> result = rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=2).solve()
        >>> result.explain(baseline={"tv": 1}).plans["worst case"].to_dict()
        {'this plan': 0.75, 'baseline': 0.5}
        """
        return self._explanation if baseline is None else self._explained(baseline)

    def spend_by(self, *keys: str) -> pd.DataFrame:
        """The plan beside its baseline, for a problem from `Mix.plan`.

        Parameters
        ----------
        *keys : str
            Any of "channel", "geo", "period", "month" and "quarter"; by default the first.

        Returns
        -------
        DataFrame
            The `baseline`, the `planned` spend and the `change`, with a row for each of those.
        """
        return spend_by(problem_of(self), self.allocation.to_numpy(float), keys)

    def plot(self, kind: str = "allocation", ax: Axes | None = None) -> Axes:
        """Draw the plan with Matplotlib.

        Parameters
        ----------
        kind : {"allocation", "scenarios", "outcomes", "calendar", "curves", "convergence", "map"}
            "scenarios" shows the edges hit hardest where there is no list of them. "map" is for a
            model that was built from coordinates.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import rba_model as rba
        >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve().plot().get_xlabel()
        'spend'
        """
        from ..reports import plots

        explanation = self.explain() if kind in plots.EXPLAINED else None
        return plots.draw(self, kind, ax, explanation)

    def save(
        self,
        path: str | PathLike[str],
        baseline: Any = None,
        outcome: str | None = None,
        currency: str | None = None,
    ) -> None:
        """Write the plan or a report.

        Parameters
        ----------
        path : str or Path
            Ending in .csv or .xlsx for tables, or .html for a self-contained page. A plan from
            `Mix.plan` gets the page and the workbook of `save_comparison`.
        baseline : per source, optional
            A plan to score beside it.
        outcome, currency : str, optional
            What value and cost are counted in, such as "sales" and "€".
        """
        from ..reports import files
        from ..reports.proposals import files as proposal_files

        explained = self.explain(baseline)
        plan = replace(self, _words=(outcome, currency))
        if plan_about(problem_of(self)) is None or not proposal_files.is_a_name(path):
            files.save(plan, explained, path)
            return
        proposal = proposed("This plan", plan, explained)
        if isinstance(self, Result):
            proposal = with_experiments(proposal, is_asked=False)
        proposal_files.save(Meeting([proposal]), path)

    def __repr__(self) -> str:
        return text.evaluation(self)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Evaluation, Certificate):
    """A plan with its certificate: value ≤ its true worst case ≤ the optimum ≤ bound.

    It has all that an `Evaluation` has.

    Attributes
    ----------
    bound : float
        No plan is sure of more; for a `Cover`, none costs less.
    gap : float
        (bound − value) / bound; for a `Cover`, (cost − bound) / cost.
    status : {"optimal", "within_gap", "feasible", "time_limit", "interrupted", "over_budget"}
    backend, seconds : str, float
        What solved it, and in how long.
    notes : tuple of str
        What a reader should know.
    history : DataFrame
        The objective and the bound over time.

    Examples
    --------
    >>> import rba_model as rba
    >>> problem = rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=2)
    >>> result = problem.solve()
    >>> result.value, result.status
    (0.75, 'optimal')
    """

    def break_even(self, sources: Any = None, **options: Any) -> pd.DataFrame:
        """What would have to change for each source to leave the plan or to enter it.

        This takes about twenty solves for each source.

        Parameters
        ----------
        sources : list of labels, optional
            By default all.
        **options
            As for `Problem.solve`, for each solve; the gap is 1e-6 by default.

        Returns
        -------
        DataFrame
            From `loss_low` to `loss_high` is what the optimum loses if a `used` source is dropped,
            or if another must take one unit or its minimum buy. A source improves the plan at any
            cost of a unit up to `break_even_low`, and not from `break_even_high` on.

        Examples
        --------
        >>> import rba_model as rba
        >>> model = rba.Bipartite([[0.5], [0.2]], ["tv", "web"])
        >>> table = rba.Problem(model, budget=1).solve().break_even(["web"])
        >>> table.loc["web", ["loss_low", "break_even_high"]].astype(float).round(2).tolist()
        [0.3, 0.25]
        """
        declared, set_options, seed = self._origin
        defaults = set_options | {"gap": EXACT_GAP, "random_state": seed, "progress": False}
        settings, _ = Settings.of(**defaults | options)
        x = self.allocation.to_numpy(float)
        objective = getattr(self, declared.goal.figure)
        return break_even(declared, x, objective, self.bound, sources, settings)

    def experiments(self, error: float = USUAL_ERROR) -> pd.DataFrame:
        """Which channel to test first, for a problem from `Mix.plan`. This is an estimate.

        Parameters
        ----------
        error : float
            A test measures what a channel's baseline spend adds, with a normal error of this share
            of its mean.

        Returns
        -------
        DataFrame
            By channel, best first: the expected `gain` in the mean outcome from planning again
            once the result is known, its `standard_error`, and the `effective_draws` on which each
            new plan rests.
        """
        return experiments(problem_of(self), self.allocation.to_numpy(float, copy=True), error)

    def __repr__(self) -> str:
        return text.result(self)

    def _repr_html_(self) -> str:
        from ..reports import page

        return page.options(self)


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Comparison):
    """A plan against an exact solve. For a `Cover` the three figures are costs.

    Attributes
    ----------
    value, optimum, bound : float
        The plan's, the best found, and what no plan beats.
    ratio : float
        value / bound: the share of the optimum that is proven; at least 1 for a `Cover`.
    proven, feasible : bool
        Whether `optimum` meets `bound`, and whether the plan keeps to the limits.
    guarantee, allocation, backend, seconds, status
        Of the exact solve.
    all_draws : dict or None
        As in the `details` of the plan's `Evaluation`.
    notes : tuple of str
        What the figures do not cover.

    Examples
    --------
    >>> import rba_model as rba
    >>> problem = rba.Problem(rba.Bipartite([[0.5]], ["tv"]), budget=2)
    >>> round(problem.verify({"tv": 1}).ratio, 4)
    0.6667
    """

    def __repr__(self) -> str:
        return text.verification(self)

"""Several proposals in one file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from ..base.checks import as_text
from ..errors import InputError
from ..explaining.proposal import in_full, proposed, with_experiments
from ..reports.figures import number
from ..reports.proposals import files
from ..reports.proposals.record import Meeting
from .frontier import SolvedPlan
from .result import Evaluation, Result


def save_comparison(
    proposals: Mapping[Any, Evaluation] | pd.DataFrame,
    path: str | PathLike[str],
    baseline: Any = None,
    outcome: str | None = None,
    currency: str | None = None,
    experiments: bool | None = None,
) -> None:
    """Write one page or workbook that sets several proposals side by side.

    Parameters
    ----------
    proposals : dict or DataFrame
        Results or evaluations by name, or the table that `frontier` returned.
    path : str or Path
        Ending in .html or .xlsx.
    baseline : per source, optional
        A plan to score beside each. The results of `Mix.plan` know their own.
    outcome, currency : str, optional
        What value and cost are counted in, such as "sales" and "€".
    experiments : bool, optional
        Whether to estimate which channel to test first, for the first result of `Mix.plan`. By
        default that is done unless the model is very large.

    Examples
    --------
    >>> import rba_model as rba
    >>> problem = rba.Problem(rba.Bipartite([[0.5], [0.2]]), 2)
    >>> save_comparison(problem.frontier(budget=[1, 2, 3]), "budgets.html")  # doctest: +SKIP
    """
    files.check_name(path)
    meeting = meeting_on(proposals, baseline, (outcome, currency), experiments)
    files.save(for_handing_over(meeting), path)


def for_handing_over(meeting: Meeting) -> Meeting:
    return replace(meeting, proposals=list(map(in_full, meeting.proposals)))


def meeting_on(
    proposals: Any, baseline: Any, words: tuple[str | None, str | None], experiments: bool | None
) -> Meeting:
    unsolved: dict[str, str] = {}
    axis = None
    if isinstance(proposals, pd.DataFrame):
        axis = _axis_of(proposals)
        proposals, unsolved = _points_of(proposals)
    _check(proposals)
    gathered = [
        proposed(as_text(name), replace(plan, _words=words), plan.explain(baseline))
        for name, plan in proposals.items()
    ]
    solved = [i for i, plan in enumerate(proposals.values()) if isinstance(plan, Result)]
    if solved and experiments is not False:
        gathered[solved[0]] = with_experiments(gathered[solved[0]], bool(experiments))
    return Meeting(gathered, unsolved, axis)


def _check(proposals: Any) -> None:
    if not isinstance(proposals, Mapping) or not proposals:
        raise InputError("Give the proposals as a dict from names to results, or as a frontier.")
    for name, plan in proposals.items():
        if not isinstance(plan, Evaluation):
            raise InputError(
                f"The proposal {as_text(name)!r} is a {type(plan).__name__}, not a result. Solve "
                "it first."
            )


def _axis_of(frontier: pd.DataFrame) -> tuple[str, list[float]]:
    """The quantity that varies, and its value at each point that has a plan."""
    if "allocation" not in frontier:
        raise InputError("This table is no frontier: it has no column of allocations.")
    has_plan = frontier["value"].notna()
    return str(frontier.columns[0]).replace("_", " "), frontier.iloc[:, 0][has_plan].tolist()


def _points_of(frontier: pd.DataFrame) -> tuple[dict[str, Any], dict[str, str]]:
    """The results by name, and why the other points have none."""
    axis = _axis_of(frontier)[0]
    results = {}
    unsolved = {}
    for point, row in zip(frontier.iloc[:, 0], frontier.to_dict("records")):
        name = f"{axis} {number(point)}"
        while name in results:
            name += " again"
        if isinstance(row["allocation"], SolvedPlan):
            results[name] = row["allocation"].result
        elif pd.isna(row["value"]):
            unsolved[name] = row.get("note", row["status"])
        else:
            raise InputError(
                "A frontier that was stored has lost its problem. Trace it again, and save that."
            )
    if not results:
        raise InputError("No point of this frontier has a plan.")
    return results, unsolved

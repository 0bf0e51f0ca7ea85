"""The cases that stand for a set."""

from __future__ import annotations

import pandas as pd

from ...base.arrays import Floats
from ...models.bipartite import Bipartite
from ...sets.combined.cases import Case
from ...sets.combined.separation import CombinedSeparation
from ...sets.separation.listed import Separation
from ..worst_members import MOST_MEMBERS, WorstMembers
from .arrays import entries_of

# With more edges and targets than this in all cases, the arrays would outweigh the problem's own.
_MOST_ENTRIES = 2_000_000


class CaseList:
    """Cases whose least value is a set's worst case, or the nearest to that which is known."""

    def __init__(self, cases: list[Case]) -> None:
        self.cases = cases

    def learn(self, plan: Floats) -> bool:
        """Whether the plan's worst case has changed the list."""
        return False


class _GrowingList(CaseList):
    """The members that have been worst so far, as in constraint generation."""

    def __init__(self, separation: Separation, sources: pd.Index, first: Case) -> None:
        super().__init__([first])
        self._members = WorstMembers(separation, None)
        self._sources = sources

    def learn(self, plan: Floats) -> bool:
        if not self._members.learn(plan):
            return False
        cases = [Case(None, held.model) for held in self._members.held]
        # A user's set may answer with a model of any kind.
        self.cases = [case for case in cases if _fits(case, self._sources)] or self.cases
        return True


def _fits(case: Case, sources: pd.Index) -> bool:
    if not case.model.sources.equals(sources):
        return False
    if isinstance(case.model, Bipartite):
        return type(case.model) is Bipartite
    return case.can_be_tabulated


def case_list(separation: Separation, sources: pd.Index) -> CaseList | None:
    """None if no list of a fair size can stand for the set."""
    if separation.context.objective.relative:
        return None
    if isinstance(separation, CombinedSeparation):
        cases = separation.cases
        is_whole_set = True
    elif separation.scenarios().edges > _MOST_ENTRIES:  # before each is compiled once more
        return None
    else:
        cases = [Case(None, member.model) for member in separation.members]
        is_whole_set = separation.exact and not separation.tail
    if not all(_fits(case, sources) for case in cases):
        return None
    if is_whole_set and sum(map(entries_of, cases)) <= _MOST_ENTRIES:
        return CaseList(cases)
    # An adversary with a budget follows the plan, and no few members can show that.
    if separation.has_attacks or MOST_MEMBERS * entries_of(cases[0]) > _MOST_ENTRIES:
        return None
    return _GrowingList(separation, sources, cases[0])

"""The plan that ignores the doubt: a first plan, and one that no robust plan may be worse than."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..slices import Pieces
from ..state import Brief, Search
from ..steps import Step, table_pass

# It is only a start, and the nominal model's last digits say nothing of the worst case.
_GAP = 0.01
_EFFORT = 0.02


def has_a_nominal_plan(search: Search) -> bool:
    separation = search.separation
    lumpy = search.integer or search.overall.feasible_set.switches is not None
    cheap = not (separation.sampled or separation.context.objective.shifts)
    return lumpy and cheap and not separation.complete and not search.scenarios.remote


def nominal_plan(search: Search, table: Sequence[Step]) -> Pieces:
    """By these steps. The starts that were given are valued too."""
    for start in search.brief.starts[1:]:
        search.worst_case(start)
    alone = search.separation.for_model(search.profile.nominal())
    brief = Brief(search.brief.starts[:1])
    nominal = search.apart(separation=alone, gap=_GAP, brief=brief)
    yield from table_pass(nominal, table, _EFFORT)
    if nominal.best is not None:
        search.overall.near = (math.inf, nominal.best)  # in case what follows is interrupted
        search.worst_case(nominal.best)
        search.hints.append(nominal.best)

"""First plans against a whole set, from which the other jobs start."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from ...base.tolerances import ROUGH
from ...base.work import Pacer
from ...core.master.goals import Level
from ..incumbent import Incumbent
from ..slices import GO_ON, REST, Pause, Pieces
from ..state import Search, SearchOptions
from ..steps import Step, table_pass
from .exchanges import exchanges, suits_exchanges
from .saturation import cover

# It is only a start, and the nominal model's last digits say nothing of the worst case.
_GAP = 0.01
_EFFORT = 0.02
# After each true worst case of a nominal plan, this multiple of its work goes to other things.
_OFFER_SPACING = 3
# The usual effort waits for a better nominal plan until the work has grown by this factor.
_PATIENCE = 4
# After so many rounds, greedy generation aims above the level by what the last plan lacked.
_PLAIN_ROUNDS = 8
_MOST_ROUNDS = 16
_MOST_RAISE = 2.0
_DECAY = 0.01  # of greedy's thresholds


def has_a_nominal_plan(search: Search) -> bool:
    separation = search.separation
    lumpy = search.integer or search.overall.feasible_set.indicators is not None
    cheap = not (separation.sampled or separation.context.objective.shifts)
    return lumpy and cheap and not separation.complete and not search.scenarios.remote


def nominal_plan(search: Search, table: Sequence[Step]) -> Pieces:
    """The plan that ignores the doubt, by these steps. No robust plan may be worse than it. The
    starts that were given are valued too."""
    for start in search.options.starts[1:]:
        search.worst_case(start)
    alone = search.separation.for_model(search.profile.nominal())
    options = SearchOptions(search.options.starts[:1])
    nominal = search.apart(separation=alone, gap=_GAP, options=options)
    yield from table_pass(nominal, table, _EFFORT)
    if nominal.best is not None:
        search.overall.near = (math.inf, nominal.best)  # in case what follows is interrupted
        search.worst_case(nominal.best)
        search.hints.append(nominal.best)


def has_a_nominal_plan_under_floors(search: Search) -> bool:
    has_floors = search.level is None and bool(search.overall.floors)
    return has_floors and has_a_nominal_plan(search) and suits_exchanges(search)


def nominal_plan_under_floors(search: Search) -> Pieces:
    """The plan that keeps every floor, but ignores the doubt in its objective.

    Exchanges on one model are quick, and meet none of the ridges on which two members are equally
    bad. So they find a good split between the objective and the floors much sooner.
    """
    overall = search.overall
    best = Incumbent(overall.goal, overall.feasible_set, search.clock, overall.backend)
    best.floors = overall.floors
    best.keeps_rules = overall.keeps_rules
    alone = search.separation.for_model(search.profile.nominal())
    options = SearchOptions(search.options.starts[:1])
    nominal = search.apart(separation=alone, overall=best, options=options)
    offered = None
    offers = Pacer(search.clock, _OFFER_SPACING)
    for pause in itertools.chain(exchanges(nominal), [REST]):
        is_due = pause.rests or offers.is_due
        if is_due and best.plan is not None and best.plan is not offered:
            offered = best.plan
            with offers.run():
                search.worst_case(offered, on_floors=best.on_floors)
        if pause.rests:
            return
        # Its gains show in the worst case only once they add up.
        yield Pause(is_catching_up=search.clock.work < _PATIENCE * offers.last_run)


def suits_greedy_generation(search: Search) -> bool:
    separation = search.separation
    is_a_plain_cover = search.level is not None and search.integer and search.feasible_set.plain
    is_exact = not (separation.sampled or separation.tail or search.scenarios.remote)
    return is_a_plain_cover and is_exact and not separation.complete


def greedy_generation(search: Search) -> Pieces:
    """A cover by constraint generation, whose master problems are solved by greedy alone.

    Exchanges move a few units at a time, and are slow to spread a large plan out. Greedy against a
    handful of worst cases does that at once.
    """
    level = aim = search.overall.goal.needed(0.0)
    members = [member.model for member in search.separation.members]
    tolerance = 0.0 if search.separation.accurate else ROUGH
    for number in range(_MOST_ROUNDS):
        master = search.against(members, goal=Level(level=aim))
        cover(master, _DECAY)
        plan = master.best
        if plan is None or master.incumbent.cost >= search.overall.cost:
            return
        worst = search.worst_case(plan, tolerance)
        if tolerance and worst.value < level <= worst.attained:
            worst = search.worst_case(plan)
        if worst.value >= level:
            return
        members.append(worst.model)
        if number >= _PLAIN_ROUNDS:
            reached = worst.attained if worst.attained < level else worst.value
            aim = max(aim, master.incumbent.value) * level / max(reached, level / _MOST_RAISE)
        yield GO_ON

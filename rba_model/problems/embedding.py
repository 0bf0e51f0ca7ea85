"""A whole problem as one program, for other solvers."""

from __future__ import annotations

import numpy as np

from ..base.checks import amount
from ..core.linear import closed_forms
from ..core.programs.program import Program
from ..errors import UnsupportedError
from ..generation.assembly import evaluation_run, standalone
from ..generation.spending import with_finite_budget
from ..rules.data import ProblemData
from ..sets.separation.listed import Separation

_OBSTACLES = {
    "adversary": "its worst case is a non-convex problem of its own, with no finite formulation",
    "cluster": "its edges are on a cluster, and a model needs them in one place",
    "oracle": "an Oracle is a black box, known only through a loop of cuts",
    "posterior": "a Posterior's expected value is neither linear nor conic in the units",
    "network": "a Network is only sampled, so the embedded value would not be a guarantee",
}
_COARSEST_TOLERANCE = 0.1


def program_of(declared: ProblemData, tolerance: float, cones: bool) -> Program:
    """Write out every scenario's value in closed form, by exponential cones or by chords."""
    separation = _complete_separation(declared)
    scenarios = separation.scenarios()
    feasible = separation.context.feasible_set
    # Indicators and curves need a finite limit on each source's units, even in a cover.
    if declared.level is None or declared.features() & {"switches", "curves", "s_shapes"}:
        feasible = with_finite_budget(declared, evaluation_run(0, {}))
    tolerance = amount(tolerance, "tolerance", below=_COARSEST_TOLERANCE, positive=True)

    unit = closed_forms.units_for(scenarios, feasible)
    if cones and not (feasible.integer or feasible.indicators or scenarios.curves):
        program = closed_forms.cones(scenarios, feasible, 1.0, unit)
    else:
        program = closed_forms.chords(scenarios, feasible, tolerance, unit)
    program = closed_forms.with_own_units(program, unit, feasible.integer)
    program.cost = program.cost * feasible.money
    _set_goal(program, declared)
    return program


def _complete_separation(declared: ProblemData) -> Separation:
    """The set's separation, if it can list all its scenarios. Otherwise, say what prevents it."""
    reasons = [why for feature, why in _OBSTACLES.items() if feature in declared.features()]
    if declared.has_extra_rules or declared.criterion.shifts:
        raise UnsupportedError(
            "Floors, flights, rules on='ever', unsure prices, the lift and the regret cannot be "
            "written out as one block. State them in your own model, with rf.influence."
        )
    if declared.profile.dips:
        reasons.append("some of its curves fall")
    separation = standalone(declared, evaluation_run(0, {}, exact=True))
    if not reasons and not separation.complete:
        reasons.append("its worst case is searched for among very many models")
    if reasons:
        raise UnsupportedError(
            f"This {type(declared.influence).__name__} cannot be embedded: {reasons[0]}. Embed a "
            "Finite set of Bipartite models instead, such as posterior.sample(n) or the "
            "worst_case of some results."
        )
    return separation


def _set_goal(program: Program, declared: ProblemData) -> None:
    """Give the program its objective, and the row or bound for a minimum return or a level."""
    value_column = np.flatnonzero(program.value)  # the one that holds the worst case
    if declared.min_return:
        surplus = (program.value - declared.min_return * program.cost) / program.value[value_column]
        program.add_rows((surplus[None], np.arange(len(surplus))), lower=0)
    program.value = program.value - declared.hurdle * program.cost
    if declared.level is None:
        program.objective = program.value
    else:
        program.lower[value_column] = declared.level / program.value[value_column]
        program.objective = -program.cost

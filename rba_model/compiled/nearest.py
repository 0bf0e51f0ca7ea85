"""The feasible plan nearest to a point, under side constraints, by HiGHS."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats
from ..errors import Error
from .region import Region


def nearest_plan(region: Region, point: Floats, *, must_decide: bool = True) -> Floats | None:
    """A feasible plan close to `point` in total units, or None if there is none.

    Without `must_decide` the search is short, and None may also mean that it gave up.
    """
    import highspy

    if (region.row_lower > region.row_upper).any():  # no whole number lies between the limits
        return None
    sources = len(point)
    if region.integer:  # many plans are equally near, and rounding noise must not pick among them
        point = np.round(point, 3)
    rows, row_lower, row_upper = region.rows, region.row_lower, region.row_upper
    if np.isfinite(region.budget):
        top = region.cost.max() or 1.0
        rows = np.vstack([rows, region.cost / top])
        row_lower, row_upper = (
            np.append(row_lower, -np.inf),
            np.append(row_upper, region.budget / top),
        )
    limits = np.abs(np.concatenate([row_lower, row_upper, region.lower]))
    # HiGHS's tolerances are absolute, so continuous plans are measured against their limits.
    size = 1.0 if region.integer else float(limits[np.isfinite(limits)].max(initial=0)) or 1.0
    # Columns: x and |x − point|.
    eye = sp.identity(sources)
    matrix = sp.bmat([[sp.csr_array(rows), None], [eye, eye], [-eye, eye]], format="csc")
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_ = np.repeat([0.0, 1.0], sources)
    program.col_lower_ = np.append(region.lower / size, np.zeros(sources))
    program.col_upper_ = np.append(region.capacity / size, np.full(sources, np.inf))
    program.row_lower_ = np.concatenate([row_lower, point, -point]) / size
    program.row_upper_ = np.append(row_upper / size, np.full(2 * sources, np.inf))
    program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
    program.a_matrix_.value_ = matrix.data
    if region.integer:
        kinds = highspy.HighsVarType
        program.integrality_ = [kinds.kInteger] * sources + [kinds.kContinuous] * sources
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0.2)
    solver.setOptionValue("small_matrix_value", 1e-12)
    solver.setOptionValue("mip_feasibility_tolerance", 1e-9)
    solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
    solver.setOptionValue("mip_max_nodes", 200_000 if must_decide else 200)
    solver.passModel(program)
    solver.run()
    if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    found = np.array(solver.getSolution().col_value[:sources]) * size
    plan = region.tidied(np.rint(found) if region.integer else found)
    if region.holds(plan):
        return plan
    if must_decide:
        raise Error(
            "Could not tell whether any plan meets the side constraints: they are met, if at all, "
            "only within rounding error. Give them a little slack."
        )
    return None

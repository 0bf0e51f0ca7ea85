"""rba-model in Pyomo and CVXPY: a robust term in your own model, or a whole problem as a part of
it.

CVXPY and most of Pyomo take a second or two to import, so each loads only when it is first used.
"""

from rba_model.problems.hosted import Solution

from . import pyomo_solver  # noqa: F401 (importing it registers the solver with Pyomo)
from .embedding import to_cvxpy, to_pyomo
from .files import export
from .plug_in import influence, solve

__all__ = ["Solution", "export", "influence", "solve", "to_cvxpy", "to_pyomo"]

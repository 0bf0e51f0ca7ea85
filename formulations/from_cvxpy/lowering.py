"""Writing out the parts of a CVXPY problem that are no plain function of their arguments.

Logic needs boolean variables as its arguments, and the others hold variables or constraints of
their own. So none of them survives a change of variables. CVXPY's own rules turn each into a new
variable and some constraints, which is exact in a problem that keeps its rules for convexity.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities.solver_context import SolverInfo

from rba_model import UnsupportedError

# Classes are named, since CVXPY's versions rename some.
_WRITTEN_OUT = {
    *("Not", "And", "Or", "Xor"),
    *("perspective", "PerspectiveAtom", "indicator", "SuppFuncAtom"),
}
_PLAIN_CONES = frozenset({cp.Zero, cp.NonNeg, cp.SOC, cp.ExpCone, cp.PowCone3D, cp.PSD})


def with_sign_of(original: Any, substitute: Any) -> Any:
    """Signs take part in CVXPY's rules, as in square(max(y)), so a substitute must keep them."""
    if original.is_nonneg():
        return nonneg_wrap(substitute)
    if original.is_nonpos():
        return nonpos_wrap(substitute)
    return substitute


def _written_out(node: Any, arguments: list[Any]) -> tuple[Any, list[Any]]:
    """A substitute for the atom, and the constraints that define it."""
    rule = CANON_METHODS[type(node)]
    options = {}
    if type(node).__name__ == "SuppFuncAtom":
        options["solver_context"] = SolverInfo(supported_constraints=_PLAIN_CONES)
    substitute, constraints = rule(node, arguments, **options)
    # This cone is packed for one solver, and CVXPY cannot check a point against it.
    if any(type(constraint).__name__ == "SvecPSD" for constraint in constraints):
        raise UnsupportedError(
            f"rf.solve cannot read {node}, which holds a semidefinite cone. Give it a variable of "
            "its own, and state that cone with >>."
        )
    if not isinstance(substitute, cp.Expression):
        substitute = cp.Constant(substitute)
    return substitute, constraints


class _Lowering:
    def __init__(self) -> None:
        self.added: list[Any] = []

    def plain(self, node: Any) -> Any:
        """The node itself if it is plain already."""
        if isinstance(node, PartialProblem):
            inner = node.args[0]
            for constraint in inner.constraints:
                self._add(constraint)
            return self.plain(inner.objective.expr)
        arguments = [self.plain(argument) for argument in node.args]
        if type(node).__name__ in _WRITTEN_OUT:
            substitute, constraints = _written_out(node, arguments)
            for constraint in constraints:
                self._add(constraint)
            return with_sign_of(node, self.plain(substitute))
        is_unchanged = all(new is old for new, old in zip(arguments, node.args))
        return node if is_unchanged else node.copy(arguments)

    def _add(self, constraint: Any) -> None:
        plain = self.plain(constraint)  # which may add others first
        self.added.append(plain)


def lowered(problem: Any) -> Any:
    """A problem of plain atoms. Its first constraints are the user's, in order."""
    lowering = _Lowering()
    objective = lowering.plain(problem.objective)
    constraints = [lowering.plain(constraint) for constraint in problem.constraints]
    return cp.Problem(objective, constraints + lowering.added)

"""CVXPY hosts with every kind of atom, attribute and constraint, against CVXPY's own solve.

Each host gets a term whose weight is 0, and one whose worst case is a sum of exponentials.
"""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import rba_formulations as rf
from cvxpy.transforms import indicator, suppfunc
from cvxpy.transforms.partial_optimize import partial_optimize
from rba_formulations.from_cvxpy.rest import violations_of

import rba_model as rba

P = np.array([[0.5, 0.1, 0.0], [0.2, 0.4, 0.1], [0.0, 0.2, 0.3]])
DOUBT = rba.Box(rba.Bipartite(P), 0.8 * P, P)
A = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, 0.2], [0.1, 0.2, 1.5]])
C = np.array([1.0, 1.7, 0.6])


def symmetric(x):
    return A + cp.diag(x)


# Convex functions of the units x, which are costs.
COSTS = {
    "abs": lambda x: cp.sum(cp.abs(x - C)),
    "pos and neg": lambda x: cp.sum(cp.pos(x - C) + 0.1 * cp.neg(x - C)),
    "scalene": lambda x: cp.sum(cp.scalene(x - C, 2, 0.1)),
    "maximum": lambda x: cp.sum(cp.maximum(x, 2 * x - C)),
    "minimum": lambda x: -cp.sum(cp.minimum(x, C)),
    "square of max": lambda x: cp.square(cp.max(x)),
    "square of norm1": lambda x: cp.square(cp.norm1(x)) / 5,
    "min": lambda x: -cp.min(x),
    "cummax": lambda x: cp.sum(cp.cummax(x)),
    "cumsum and diff": lambda x: cp.norm1(cp.diff(x)) + cp.max(cp.cumsum(x)),
    "sum_largest": lambda x: cp.sum_largest(x, 2),
    "sum_smallest": lambda x: -cp.sum_smallest(x, 2),
    "dotsort": lambda x: cp.dotsort(x, C),
    "cvar": lambda x: cp.cvar(x, 0.5),
    "ptp": lambda x: cp.ptp(cp.multiply(C, x)),
    "tv": lambda x: cp.tv(x),
    "norm2": lambda x: cp.norm(x - C),
    "norm_inf": lambda x: cp.norm_inf(x - C),
    "pnorm": lambda x: cp.pnorm(x + 1, 3),
    "concave pnorm": lambda x: -0.1 * cp.pnorm(x + 1, 0.5),
    "mixed_norm": lambda x: cp.mixed_norm(cp.vstack([x, x - C]), 2, 1),
    "sum_squares": lambda x: cp.sum_squares(A @ x - C),
    "quad_form": lambda x: cp.quad_form(x, A),
    "quad_over_lin": lambda x: cp.quad_over_lin(x[:2], x[2] + 1),
    "std and var": lambda x: cp.std(x - C) + cp.var(x),
    "huber": lambda x: cp.sum(cp.huber(x - C, 0.5)),
    "power": lambda x: cp.sum(cp.power(x, 1.5)),
    "sqrt": lambda x: -cp.sum(cp.sqrt(x + 0.1)),
    "inv_pos": lambda x: cp.sum(cp.inv_pos(x + 0.2)),
    "inv_prod": lambda x: cp.inv_prod(x + 0.5),
    "geo_mean": lambda x: -cp.geo_mean(x + 0.1),
    "harmonic_mean": lambda x: -cp.harmonic_mean(x + 0.1),
    "exp": lambda x: cp.sum(cp.exp(x / 2)),
    "xexp": lambda x: cp.sum(cp.xexp(x / 3)),
    "log": lambda x: -cp.sum(cp.log(x + 0.1)),
    "log1p": lambda x: -cp.sum(cp.log1p(x)),
    "entr": lambda x: -cp.sum(cp.entr(x + 0.1)),
    "kl_div": lambda x: cp.sum(cp.kl_div(x + 0.1, C)),
    "rel_entr": lambda x: cp.sum(cp.rel_entr(x + 0.1, C)),
    "logistic": lambda x: cp.sum(cp.logistic(x - C)),
    "log_sum_exp": lambda x: cp.log_sum_exp(x),
    "loggamma": lambda x: cp.sum(cp.loggamma(x + 1)),
    "log_normcdf": lambda x: -cp.sum(cp.log_normcdf(x - C)),
    "lambda_max": lambda x: cp.lambda_max(symmetric(x)),
    "lambda_min": lambda x: -cp.lambda_min(symmetric(x)),
    "lambda_sum_largest": lambda x: cp.lambda_sum_largest(symmetric(x), 2),
    "log_det": lambda x: -cp.log_det(symmetric(x)),
    "tr_inv": lambda x: cp.tr_inv(symmetric(x)),
    "matrix_frac": lambda x: cp.matrix_frac(C, symmetric(x)),
    "sigma_max": lambda x: cp.sigma_max(A @ cp.diag(x + 1)),
    "normNuc": lambda x: cp.normNuc(A @ cp.diag(x + 1)) / 3,
    "affine atoms": lambda x: cp.trace(cp.kron(A, cp.diag(x))) / 9 + cp.sum(cp.convolve(C, x)) / 9,
    "indicator": lambda x: indicator([x[0] + x[1] <= 1.5]),
    "suppfunc": lambda x: support_of_a_ball()(x - C),
    "suppfunc of matrices": lambda x: support_of_unit_traces()(symmetric(x)),
    "partial_optimize": lambda x: distance_to_a_plane(x),
    "perspective": lambda x: perspective_of_a_square(x),
}


def support_of_a_ball():
    y = cp.Variable(3)
    return suppfunc(y, [cp.norm(y) <= 1])


def support_of_unit_traces():
    y = cp.Variable((3, 3))
    return suppfunc(y, [y == y.T, y >> 0, cp.trace(y) == 1])


def distance_to_a_plane(x):
    y = cp.Variable(3)
    inner = cp.Problem(cp.Minimize(cp.norm(x - y)), [cp.sum(y) == 2])
    return partial_optimize(inner, opt_vars=[y], solver="CLARABEL")


def perspective_of_a_square(x):
    s = cp.Variable(nonneg=True)
    return cp.perspective(cp.sum_squares(x) + 0.01, s) + cp.inv_pos(s) / 10 + s


def with_cost(cost):
    return lambda x: (0.3 * cost(x), [])


def attribute(shape, **setting):
    def host(x):
        y = cp.Variable(shape, **setting)
        first = y[0] if y.ndim == 1 else y[0, 1]
        return 0.1 * cp.sum_squares(y - 0.7), [x[0] <= 1 + first]

    return host


def cone(build):
    def host(x):
        return 0, [build(x)]

    return host


def logic(x):
    a, b = cp.Variable(2, boolean=True), cp.Variable(2, boolean=True)
    either = cp.logic.Or(cp.logic.And(a, cp.logic.Not(b)), cp.logic.Xor(a, b))
    return 0.3 * cp.sum(a + b), [x[:2] <= 3 * either, cp.logic.implies(a, b) == 1]


HOSTS = {name: with_cost(cost) for name, cost in COSTS.items()}
HOSTS |= {
    "nonpos": attribute(2, nonpos=True),
    "bounds": attribute(2, bounds=[-1, 0.2]),
    "symmetric": attribute((2, 2), symmetric=True),
    "PSD": attribute((2, 2), PSD=True),
    "NSD": attribute((2, 2), NSD=True),
    "integer": attribute(2, integer=True),
    "equality": cone(lambda x: x[0] == x[1] + 0.5),
    "vector": cone(lambda x: A @ x <= 3 * C),
    "NonNeg": cone(lambda x: cp.NonNeg(np.array([2.5, 2.9]) - x[:2] - x[1:])),
    "fixed sources": cone(lambda x: x[:2] == [0.001, 1.5]),
    "Zero": cone(lambda x: cp.Zero(x[0] - 0.4)),
    "convex inequality": cone(lambda x: cp.sum_squares(x) <= 4),
    "SOC": cone(lambda x: cp.SOC(2 + 0.1 * x[0], x)),
    "ExpCone": cone(lambda x: cp.ExpCone(x[0], cp.Constant(1), 2 - x[1])),
    "PowCone3D": cone(lambda x: cp.PowCone3D(2 - x[0], 3 - x[1], x[2], 0.4)),
    "PSD cone": cone(lambda x: A - cp.diag(x) >> 0),
    "FiniteSet": cone(lambda x: cp.FiniteSet(x[0], [0, 0.5, 3])),
    "logic": logic,
}
if hasattr(cp, "RSOC"):
    HOSTS["RSOC"] = cone(lambda x: cp.RSOC(2 - x[0], 3 - x[1], x))
    HOSTS["huber with a scale"] = with_cost(lambda x: cp.huber(x[0] - 1, 0.5, t=x[1] + 0.2))


def built(name, weight, closed_form):
    x = cp.Variable(3, nonneg=True)
    cost, constraints = HOSTS[name](x)
    term = cp.sum(1 - cp.exp(x @ np.log1p(-0.8 * P))) if closed_form else rf.influence(DOUBT, x)
    gain = 0.2 * C @ x - cost
    if weight or not closed_form:
        gain = gain + weight * term
    return cp.Problem(cp.Maximize(gain), [np.array([1, 1.2, 0.9]) @ x <= 4.5, *constraints])


def mixed_integer_optimum(name, weight):
    """No solver at hand takes integers with exponential cones, so each choice is tried."""
    relaxed = built(name, 0, closed_form=True)
    if not weight:
        return relaxed.solve(solver="SCIP")
    x = cp.Variable(3, nonneg=True)
    gain = 0.2 * C @ x + weight * cp.sum(1 - cp.exp(x @ np.log1p(-0.8 * P)))
    choices = {
        "integer": [(0.1 * ((y - 0.7) ** 2 + 0.09), [x[0] <= 1 + y]) for y in range(4)],
        "FiniteSet": [(0, [x[0] == amount]) for amount in (0, 0.5, 3)],
        "logic": [(0.3 * sum(b), [x[:2] <= 3 * np.array(b)]) for b in np.ndindex(2, 2)],
    }
    budget = np.array([1, 1.2, 0.9]) @ x <= 4.5
    return max(
        cp.Problem(cp.Maximize(gain - cost), [budget, *rules]).solve(solver="CLARABEL")
        for cost, rules in choices[name]
    )


@pytest.mark.parametrize("weight", [0, 2])
@pytest.mark.parametrize("name", HOSTS)
def test_value_status_and_duals_are_cvxpys_own(name, weight):
    ours = built(name, weight, closed_form=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        value = ours.solve(method="rba", gap=1e-5)
    assert ours.status == cp.OPTIMAL
    if name in ("integer", "FiniteSet", "logic"):
        assert value == pytest.approx(mixed_integer_optimum(name, weight), rel=1e-4)
        assert ours.constraints[0].dual_value is None
        return
    theirs = built(name, weight, closed_form=True)
    theirs.solve(solver="CLARABEL")
    assert value == pytest.approx(theirs.solution.opt_val, rel=1e-4, abs=1e-6)
    for mine, plain in zip(ours.constraints, theirs.constraints):
        for dual, expected in zip(mine.dual_variables, plain.dual_variables):
            assert np.shape(dual.value) == np.shape(expected.value)
            slack = 0.01 * np.abs(expected.value).max() + 2e-4
            assert np.abs(dual.value - expected.value).max() <= slack


@pytest.mark.parametrize("seed", range(8))
def test_duals_at_any_scale_under_a_doubt(seed):
    """Against a finite difference of `Problem`, which shares no code with a host's duals."""
    rng = np.random.default_rng(seed)
    money, people = 10.0 ** rng.integers(-3, 8, 2)
    p = rng.uniform(0.02, 0.4, (6, 10))
    model = rba.Bipartite(p, weights=people * rng.uniform(1, 3, 10))
    doubt = rba.Ellipsoid(model, p / 5, 9) if seed % 2 else rba.DNorm(model, p / 2, 5.5)
    cost = money * rng.uniform(1, 2, 6)
    spend = cp.Variable(6, nonneg=True)
    budget = cp.sum(spend) <= 6 * money
    cp.Problem(cp.Maximize(rf.influence(doubt, spend / cost)), [budget]).solve(method="rba")
    less, more = (
        rba.Problem(doubt, amount * money, cost=cost, integer=False).solve(gap=1e-7).value
        for amount in (5.95, 6.05)
    )
    assert budget.dual_value == pytest.approx((more - less) / (0.1 * money), rel=0.01)


@pytest.mark.parametrize(
    "constrain",
    [
        lambda y: y <= 1,
        lambda y: y >= 3,
        lambda y: y == 1,
        lambda y: y == 3,
        lambda y: cp.Zero(y - 1),
        lambda y: cp.Zero(y - 3),
        lambda y: cp.NonNeg(1 - y),
        lambda y: cp.square(y) <= 1,
        lambda y: cp.SOC(cp.Constant(1), y),
        lambda y: cp.diag(1 - y) >> 0,
        lambda y: cp.FiniteSet(y, [0, 5]),
    ],
)
def test_a_broken_constraint_of_any_kind_has_a_positive_violation(constrain):
    """Every point is accepted on this, whatever sign CVXPY gives its residuals."""
    y = cp.Variable(2, value=[2.0, 2.0])
    (violations,) = violations_of([constrain(y)])
    assert (violations > 0.5).all()


def test_a_perspective_of_a_semidefinite_atom_is_solved_or_refused_by_name():
    x = cp.Variable(3, nonneg=True)
    s = cp.Variable(nonneg=True)
    cost = cp.perspective(cp.lambda_max(symmetric(x)), s)
    problem = cp.Problem(cp.Minimize(cost), [s == 1, rf.influence(DOUBT, x) >= 1])
    plain = cp.Problem(cp.Minimize(cp.lambda_max(symmetric(x))), problem.constraints[1:])
    try:
        objective = rf.solve(problem).objective
    except rba.UnsupportedError as refusal:
        assert "semidefinite cone" in str(refusal)
    else:
        assert objective == pytest.approx(rf.solve(plain).objective, rel=2e-3)


def test_no_point_is_recorded_as_cvxpy_records_it():
    x = cp.Variable(3, nonneg=True, name="x")
    level = cp.Parameter(name="level")
    floor = rf.influence(DOUBT, x) >= level
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [floor, x <= 4])
    with pytest.raises(rba.InputError, match="parameter level has no value"):
        problem.solve(method="rba")
    level.value = 2
    problem.solve(method="rba", verbose=False, warm_start=True)
    assert floor.dual_value > 0
    level.value = 2.999
    with pytest.raises(rba.InfeasibleError, match=r"influence\(Box, x\)"):
        problem.solve(method="rba")
    assert (problem.status, problem.value) == (cp.INFEASIBLE, np.inf)
    assert x.value is None and floor.dual_value is None
    endless = cp.Problem(cp.Maximize(rf.influence(DOUBT, x) + x[0]))
    with pytest.raises(rba.InputError, match="no limit"):
        endless.solve(method="rba")
    assert (endless.status, endless.value) == (cp.UNBOUNDED, np.inf)


def test_a_warm_start_and_the_solvers_options_are_used():
    x = cp.Variable(3, nonneg=True, value=np.ones(3))
    problem = cp.Problem(cp.Maximize(rf.influence(DOUBT, x)), [cp.norm(x) <= 3])
    first = rf.solve(problem, warm_start=True).details["steps"][0]
    assert first["step"] == "warm start"
    assert first["objective"] == pytest.approx(rba.Problem(DOUBT, 0).evaluate(1).value)
    with pytest.raises(rba.Error, match="Found no point"):
        rf.solve(problem, solver_options={"max_iter": 1})


@pytest.mark.parametrize("setting", ["complex", "hermitian", "diag"])
def test_an_attribute_that_cannot_be_read_is_named(setting):
    x = cp.Variable(3, nonneg=True)
    y = cp.Variable((2, 2), name="y", **{setting: True})
    problem = cp.Problem(cp.Maximize(rf.influence(DOUBT, x)), [x <= 1, cp.norm(y, "fro") <= 1])
    with pytest.raises(rba.UnsupportedError, match=f"y has the attribute {setting}.* Use "):
        rf.solve(problem)

"""Hosts in real money: random models at random scales, against a grid of plans at scale 1."""

import itertools
import os
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import rba_formulations as rf
from rba_formulations.from_cvxpy.scaling import Moderation
from rba_formulations.from_pyomo.scaling import Sized, moderated

import rba_model as rba

TOP = 6
SEEDS = range(int(os.environ.get("RBA_TEST_HOSTS", "16")))

NUMPY = SimpleNamespace(
    square=np.square, norm=lambda parts: np.hypot(*parts), log=np.log, sqrt=np.sqrt, exp=np.exp
)
CVXPY = SimpleNamespace(
    square=cp.square,
    norm=lambda parts: cp.norm(cp.hstack(parts)),
    log=cp.log,
    sqrt=cp.sqrt,
    exp=cp.exp,
)
PYOMO = SimpleNamespace(
    square=lambda x: x**2,
    norm=lambda parts: pyo.sqrt(sum(part**2 for part in parts)),
    log=pyo.log,
    sqrt=pyo.sqrt,
    exp=pyo.exp,
)

# Convex costs, in money, of a plan x whose usual units are u.
PENALTIES = {
    "none": lambda f, x, u, money: 0 * x[0],
    "square": lambda f, x, u, money: money / u**2 * (f.square(x[0] - u) + f.square(x[1] - u)),
    "difference": lambda f, x, u, money: money / u**2 * f.square(x[0] - x[1]),
    "norm": lambda f, x, u, money: f.norm([money / u * (x[0] + u), money / u * x[1]]),
    "root": lambda f, x, u, money: -money / u**0.5 * f.sqrt(8 * u - x[0]),
    "log": lambda f, x, u, money: -money * (f.log(7 * u - x[1]) - float(np.log(u))),
    "exp": lambda f, x, u, money: money * f.exp(x[0] / (3 * u)),
}


class Shop:
    """Two channels, with a fee, a convex penalty and perhaps a floor on the reach."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.library = ["cvxpy", "pyomo"][seed % 2]
        self.money, self.people = (10.0 ** rng.integers(-4, 10, 2)).tolist()
        self.kind = rng.choice(["whole", "continuous", "wide"])
        least, most = {"whole": (0, 0), "continuous": (-3, 9), "wide": (6, 9)}[self.kind]
        self.unit = 10.0 ** int(rng.integers(least, most + 1))
        self.rates = rng.uniform(0.05, 0.8, (rng.integers(1, 3), 2, 3))
        self.weights = rng.uniform(1, 5, 3)
        self.prices = rng.uniform(0.2, 1, 2).tolist()
        self.fee = float(rng.choice([0, 1.5]))
        self.penalty = str(rng.choice(list(PENALTIES)))
        if (self.fee or self.kind != "continuous") and self.library == "cvxpy":
            # CVXPY gives SCIP no exponential cones.
            self.penalty = {"log": "root", "exp": "square"}.get(self.penalty, self.penalty)
        self.strength = float(rng.choice([0.05, 0.5]))
        self.named_penalty = rng.random() < 0.3  # as a variable with no limits of its own
        self.budget = float(rng.choice([4, 100]))
        self.radius = float(rng.choice([0, 0, 3.3]))
        self.reward = float(rng.choice([0, 1, 3]))
        floored = not self.reward or rng.random() < 0.3
        self.floor = float(rng.uniform(0.3, 0.7) * self.weights.sum()) if floored else 0.0
        self.fine = float(rng.choice([0, 0, 1e4, 1e8])) if floored else 0.0  # for a shortfall

    def futures(self):
        curve = rba.curves.Hill(1, 1)
        weights = self.weights * self.people
        return rba.Finite(
            [rba.Response(rates / self.unit, curve, weights=weights) for rates in self.rates]
        )

    def reach(self, x):
        exposures = np.einsum("sp,kst->kpt", x, self.rates)
        return (exposures / (1 + exposures) @ self.weights).min(axis=0)

    def written(self, f, x, used, reach, short, named, scales):
        """The goal and the constraints, in any library and at any scales."""
        unit, money, people = scales
        cost = sum(price * money / unit * x[s] for s, price in enumerate(self.prices))
        rules = []
        if self.fee:
            cost = cost + self.fee * money * used
            rules.append((x[0], TOP * unit * used))
        rules.append((cost, self.budget * money))
        penalty = PENALTIES[self.penalty](f, x, unit, self.strength * money)
        if named is not None:
            rules.append((penalty, named))
            penalty = named
        if self.radius:
            distance = f.square(x[0] - unit) + f.square(x[1])
            rules.append((distance, (self.radius * unit) ** 2))
        goal = self.reward * money / people * reach - cost - penalty
        if self.fine:
            goal = goal - self.fine * money / people * short
            rules.append((self.floor * people, reach + short))
        elif self.floor:
            rules.append((self.floor * people, reach))
        return goal, rules

    def true_goal(self, x, slack):
        """For plans at scale 1, in columns; −inf for those that break a rule."""
        reach = self.reach(x)
        short = np.maximum(self.floor - reach * (1 + slack / 1e4), 0)
        goal, rules = self.written(NUMPY, x, x[0] > 0, reach, short, None, (1, 1, 1))
        for smaller, larger in rules:
            goal = np.where(smaller <= larger * (1 + slack) + 1e-12, goal, -np.inf)
        return goal

    def in_cvxpy(self):
        x = cp.Variable(2, integer=self.kind != "continuous")
        used, short = cp.Variable(boolean=True), cp.Variable(nonneg=True)
        named = cp.Variable() if self.named_penalty else None
        scales = self.unit, self.money, self.people
        reach = rf.influence(self.futures(), x)
        goal, rules = self.written(CVXPY, x, used, reach, short, named, scales)
        constraints = [x >= 0, x <= TOP * self.unit, *(a <= b for a, b in rules)]
        return rf.solve(cp.Problem(cp.Maximize(goal), constraints), time_limit=60), x.value

    def in_pyomo(self):
        m = pyo.ConcreteModel()
        domain = pyo.Reals if self.kind == "continuous" else pyo.Integers
        m.x = pyo.Var(range(2), within=domain, bounds=(0, TOP * self.unit))
        m.used = pyo.Var(within=pyo.Binary)
        m.short = pyo.Var(bounds=(0, None))
        m.named = pyo.Var()
        m.reach = rf.influence(self.futures(), m.x)
        named = m.named if self.named_penalty else None
        scales = self.unit, self.money, self.people
        goal, rules = self.written(PYOMO, m.x, m.used, m.reach.value, m.short, named, scales)
        m.rules = pyo.ConstraintList()
        for smaller, larger in rules:
            m.rules.add(smaller <= larger)
        m.goal = pyo.Objective(expr=goal, sense=pyo.maximize)
        return rf.solve(m, time_limit=60), np.array([each.value for each in m.x.values()])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_host_at_any_scale_matches_a_grid(seed):
    shop = Shop(seed)
    steps = np.linspace(0, TOP, TOP + 1 if shop.kind == "whole" else 20 * TOP + 1)
    best = shop.true_goal(np.array(list(itertools.product(steps, steps))).T, 0).max()
    try:
        solution, x = shop.in_cvxpy() if shop.library == "cvxpy" else shop.in_pyomo()
    except rba.InfeasibleError:
        assert best == -np.inf
        return
    objective = solution.objective / shop.money
    (truth,) = shop.true_goal(x[:, None] / shop.unit, 1e-5)
    noise = 1e-6 * (1 + abs(objective))
    assert objective <= truth + noise
    assert solution.bound / shop.money >= best
    assert objective >= best - 2e-3 * abs(best) - noise
    assert solution.status in ("optimal", "within_gap")
    assert shop.kind == "continuous" or (x == np.rint(x)).all()


CHANCES = np.array([[0.4, 0.2], [0.1, 0.15]])


def in_money(unit, weight):
    """It takes `unit` of money to buy what was one unit."""
    return rba.Bipartite(-np.expm1(np.log1p(-CHANCES) / unit), ["tv", "web"], weights=weight)


@pytest.mark.parametrize("seed", [57, 141, 3, 8])
def test_a_norm_with_integers_in_money(seed):
    rng = np.random.default_rng(seed)
    people = 10.0 ** rng.integers(-2, 9)
    money = 10.0 ** rng.integers(0, 10)
    p = rng.uniform(0, 0.6, (4, 5)) * (rng.random((4, 5)) < 0.7)
    weights = people * rng.integers(1, 10, 5)
    price = money * rng.uniform(1, 3, 4)
    fee = money * rng.uniform(0, 3, 4)
    worth = rng.uniform(0.5, 3) * money / people

    plans = np.array(list(itertools.product(range(5), repeat=4)))
    survivors = [plans * (np.arange(4) != failed) for failed in range(4)]
    values = np.min([(1 - np.prod((1 - p) ** x[..., None], 1)) @ weights for x in survivors], 0)
    costs = plans @ price + (plans > 0) @ fee + np.linalg.norm(0.3 * price * plans, axis=1)

    x = cp.Variable(4, integer=True)
    used = cp.Variable(4, boolean=True)
    term = rf.influence(rba.Outages(rba.Bipartite(p, weights=weights), 1), x)
    cost = price @ x + fee @ used + cp.norm(cp.multiply(0.3 * price, x))
    rules = [x >= 0, x <= 4 * used]
    level = 0.6 * values.max()
    covering = rf.solve(cp.Problem(cp.Minimize(cost), [*rules, term >= level]))
    assert covering.objective == pytest.approx(costs[values >= level].min(), rel=2e-3)
    trading = rf.solve(cp.Problem(cp.Minimize(cost - worth * term), rules))
    assert trading.objective == pytest.approx((costs - worth * values).min(), rel=2e-3)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("unit", [1e6, 1e9])
def test_a_block_in_money(unit, whole):
    limits = {"cost": [1, 0.5], "fixed_cost": unit / 2, "capacity": 4 * unit, "integer": whole}
    problem = rba.Problem(in_money(unit, 100), 5 * unit, **limits)
    model = pyo.ConcreteModel()
    model.plan = rf.to_pyomo(problem)
    model.goal = pyo.Objective(expr=model.plan.value, sense=pyo.maximize)
    pyo.SolverFactory("appsi_highs").solve(model)
    tv, web = np.meshgrid(np.linspace(0, 4, 81), np.linspace(0, 4, 81))
    reach = sum(100 * (1 - (1 - a) ** tv * (1 - b) ** web) for a, b in CHANCES.T)
    best = reach[tv + web / 2 + (tv > 0) / 2 + (web > 0) / 2 <= 5].max()
    x = np.array([each.value for each in model.plan.x.values()])
    assert 0.999 * best <= pyo.value(model.goal) <= in_money(unit, 100).value(x) * (1 + 1e-7)
    assert pyo.value(model.plan.cost) <= 5 * unit * (1 + 1e-7)
    assert not whole or np.allclose(x, np.rint(x), rtol=0, atol=1e-4)


ATOMS = {
    "sum_squares": lambda z: cp.sum_squares(z - 3e6),
    "quad_over_lin": lambda z: cp.quad_over_lin(z[0], z[1]),
    "quad_form": lambda z: cp.quad_form(z, np.array([[2.0, 1.0], [1.0, 3.0]])),
    "power": lambda z: cp.sum(cp.power(z, 3) + cp.inv_pos(z) * 1e24),
    "geo_mean": cp.geo_mean,
    "huber": lambda z: cp.sum(cp.huber(z - 1e6, 2e5)),
    "entr": lambda z: cp.sum(cp.entr(z)),
    "kl_div": lambda z: cp.kl_div(z[0], z[1]),
    "log1p": lambda z: cp.sum(cp.log1p(z)),
    "log_det": lambda z: cp.log_det(cp.diag(z)),
    "nested": lambda z: cp.square(cp.norm(z) + cp.max(z)),
}


def curved_arguments(node):
    for argument in node.args:
        if not node.is_atom_affine() and not argument.is_constant():
            yield argument
        yield from curved_arguments(argument)


@pytest.mark.parametrize("name", ATOMS)
def test_rewriting_an_atom_changes_neither_its_value_nor_its_curvature(name):
    z = cp.Variable(2)
    given = ATOMS[name](z)
    rewritten = Moderation(z, np.array([1e6, 4e6])).expression(given)
    z.value = np.array([2.5e6, 7e5])
    assert rewritten.value == pytest.approx(given.value, rel=1e-12)
    assert rewritten.curvature == given.curvature
    # Atoms are known by their classes' names, so this fails if CVXPY renames one.
    for argument in curved_arguments(rewritten):
        assert np.abs(argument.value).max() < 100


def test_rewriting_a_pyomo_expression_keeps_its_value():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize={0: 2.5e6, 1: 7e5})
    m.small = pyo.Var(range(2), initialize={0: 2.5, 1: 0.7})
    m.rate = pyo.Param(initialize=3e-7, mutable=True)
    m.named = pyo.Expression(expr=(m.x[0] - 1e6) ** 2 / m.x[1])
    sized = {id(m.x[i]): Sized(1e6, m.small[i]) for i in range(2)}
    for given in (
        m.named - 3 * abs(m.x[1] - m.x[0]),
        pyo.log(m.x[0]) + pyo.log10(m.x[1]) * pyo.sqrt(m.x[0]),
        pyo.exp(-m.rate * m.x[0]) + 0.999999 ** m.x[1],
    ):
        size, moderate = moderated(given, sized)
        assert size * pyo.value(moderate) == pytest.approx(pyo.value(given), rel=1e-12)
        assert 0.01 < abs(pyo.value(moderate)) < 100

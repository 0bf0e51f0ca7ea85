"""Linear side constraints."""

import numpy as np
import pytest
from hypothesis import given
from reference import CLOSE, chances, check_certificate, plans, reach, seeds

import rba_model as rba


def instance(seed):
    rng = np.random.default_rng(seed)
    ps, cost = [chances(rng, (4, 4)) for _ in range(rng.integers(1, 3))], rng.integers(1, 4, 4)
    rows = rng.integers(-2, 3, (rng.integers(1, 4), 4))
    lower = np.where(rng.random(len(rows)) < 0.6, rng.integers(-2, 4, len(rows)), -np.inf)
    upper = np.where(
        np.isinf(lower), 2, np.maximum(lower, -2) + rng.choice([0, 2, np.inf], len(rows))
    )
    scale = rng.choice([1, 0.1, 1e-9, 1e12])
    constraints = [
        rba.Linear(row * scale, low * scale, high * scale, f"rule {i}")
        for i, (row, low, high) in enumerate(zip(rows, lower, upper))
    ]

    def meets(x, kept=slice(None)):
        return ((lower <= rows @ x + 1e-7) & (rows @ x - 1e-7 <= upper))[kept].all()

    return ps, cost, constraints, meets


def finite(ps):
    return rba.Finite([rba.Bipartite(p) for p in ps]), lambda x: min(
        reach(p, np.ones(4), x) for p in ps
    )


@given(seed=seeds)
def test_whole_units(seed):
    ps, cost, constraints, meets = instance(seed)
    models, worth = finite(ps)
    problem = rba.Problem(models, 8, cost=cost, capacity=3, constraints=constraints)
    feasible = [x for x in plans([3] * 4, cost, 8) if meets(x)]
    if not feasible:
        with pytest.raises(rba.InfeasibleError) as caught:
            problem.solve()
        named = [int(name.split()[1]) for name in caught.value.conflict if name.startswith("rule")]
        assert not any(meets(x, named) for x in plans([3] * 4, cost, 8))
        return
    for backend in ["relaxation", "local_search", "ascent", "auto", "milp"]:
        result = problem.solve(backend)
        optimum = check_certificate(result, worth, feasible)
        assert backend not in ("auto", "milp") or result.value >= optimum * (1 - 1e-3)


@given(seed=seeds)
def test_covers(seed):
    ps, cost, constraints, meets = instance(seed)
    models, worth = finite(ps)
    level = 0.6 * worth([3] * 4)
    cover = rba.Cover(models, level, cost=cost, capacity=3, constraints=constraints)
    costs = [cost @ x for x in plans([3] * 4) if meets(x) and worth(x) >= level]
    for backend in ["auto", "milp"]:
        if costs:
            result = cover.solve(backend)
            assert result.bound <= min(costs) == result.cost
        else:
            with pytest.raises(rba.InfeasibleError, match="rule"):
                cover.solve(backend)


@given(seed=seeds)
def test_continuous_units(seed):
    ps, cost, constraints, meets = instance(seed)
    ps = [0.9 * p for p in ps]
    models, worth = finite(ps)
    whole = [worth(x) for x in plans([3] * 4, cost, 8) if meets(x)]
    if whole:
        problem = rba.Problem(
            models, 8, cost=cost, capacity=3, constraints=constraints, integer=False
        )
        fast, exact = problem.solve(), problem.solve("conic")
        assert meets(fast.allocation.to_numpy()) and meets(exact.allocation.to_numpy())
        assert min(fast.bound, exact.bound) >= max(*whole, fast.value, exact.value) * (1 - CLOSE)
        assert fast.gap <= 1e-3 and exact.gap <= 1e-5


@pytest.mark.parametrize("integer", [True, False])
def test_constraints_with_an_adversary(integer):
    uncertainty = rba.Ellipsoid(rba.Bipartite(np.diag([0.5, 0.3, 0.2])), 0.1, 2)
    tied = rba.Linear([1, 0, -1], 0, 0)
    result = rba.Problem(
        uncertainty, 9, constraints=[tied, rba.Linear([0, 1, 0], upper=1)], integer=integer
    ).solve()
    np.testing.assert_allclose(result.allocation, [4, 1, 4], atol=1e-2)
    assert result.gap <= 1e-3


def test_the_conflict_is_irreducible():
    model = rba.Bipartite(np.eye(4) / 2, list("abcd"))
    rules = [
        rba.Linear({"c": 1}, upper=5, name="harmless"),
        rba.Linear({"a": 1, "b": 1}, lower=6, name="floor"),
        rba.Linear({"b": 1, "d": 1}, upper=3, name="cap"),
    ]
    with pytest.raises(rba.InfeasibleError, match=r"'floor' \(at least 6\)") as caught:
        rba.Problem(model, 20, capacity={"a": 2, "c": 9}, constraints=rules).solve()
    assert set(caught.value.conflict) == {"floor", "cap", "capacity of a"}


def test_other_backends_refuse_by_name():
    problem = rba.Problem(rba.Bipartite([[0.5]]), 3, constraints=[rba.Linear([1], upper=2)])
    with pytest.raises(
        rba.UnsupportedError, match=r"'greedy'.*Linear side constraints.*auto.*milp"
    ):
        problem.solve("greedy")


@pytest.mark.parametrize(
    ("p", "weights", "level", "most", "witness"),
    [
        ([[8e-8, 9e-7], [8e-7, 4e-8]], [100, 1], 30.3, 10**5, [0, 450_892]),
        ([[4e-10, 7e-9], [5e-10, 7e-9]], [1, 1], 0.4, 10**7, [0, 65_502_395]),
    ],
)
def test_milp_bounds_hold_with_very_many_units(p, weights, level, most, witness):
    assert reach(p, weights, witness) >= level
    cover = rba.Cover(
        rba.Bipartite(p, weights=weights), level, constraints=[rba.Linear([1, 0], upper=most)]
    )
    result = cover.solve("milp")
    assert result.bound <= sum(witness)
    assert result.gap <= 1e-5


@given(seed=seeds)
def test_very_many_units_against_a_line_search(seed):
    rng = np.random.default_rng(seed)
    units = int(10 ** rng.uniform(3, 11))
    ps = 10 ** rng.uniform(-2, 0.5, (2, 2, 2)) / units
    models, most = rba.Finite([rba.Bipartite(p) for p in ps]), int(units * rng.uniform(0.05, 1))
    rule = [rba.Linear([1, 0], upper=most)]
    first = np.unique(np.linspace(0, most, 20_001).astype(int))
    logs = np.einsum("sn,kst->knt", [first, units - first], np.log1p(-ps))
    best = -np.expm1(logs).sum(axis=2).max(axis=0).min()
    result = rba.Problem(models, units, constraints=rule).solve("milp")
    assert best * (1 - 1e-5) <= result.value and result.bound >= best * (1 - 1e-11)
    assert rba.Cover(models, best * (1 - 1e-11), constraints=rule).solve("milp").bound <= units


def test_a_constrained_cover_may_cost_far_more():
    barred = [rba.Linear([1, 0], upper=0)]
    assert rba.Cover(
        rba.Bipartite([[0.5], [1e-4]]), 0.5, constraints=barred
    ).solve().cost == pytest.approx(6932, rel=1e-3)
    assert rba.Cover(rba.Coverage([[1], [5000]]), 1, constraints=barred).solve().cost == 5000
    dear = rba.Cover(rba.Bipartite([[0.5], [0.2]]), 0.6, cost=[1e-7, 1e7], constraints=barred)
    assert dear.solve().allocation.tolist() == [0, 5]


def test_a_constrained_cover_keeps_to_its_time_limit():
    rng = np.random.default_rng(0)
    models = rba.Finite([rba.Bipartite(rng.random((60, 150)) < 0.05) for _ in range(30)])
    with pytest.raises(rba.Error, match="Allow more time"):
        rba.Cover(models, 75, constraints=[rba.Linear(1, upper=12)]).solve(time_limit=0)


def test_rows_with_coefficients_far_apart():
    model = rba.Bipartite(np.diag([0.5, 0.1]))
    capped = rba.Problem(
        model, 10, minimum=[1, 0], constraints=[rba.Linear([1e10, 1], upper=1e10 + 2)]
    )
    assert capped.solve().allocation.tolist() == [1, 2]
    rules = [rba.Linear([1e10, 1], lower=3), rba.Linear([1, 0], upper=0)]
    assert rba.Problem(model, 10, constraints=rules).solve().allocation.tolist() == [0, 10]
    assert (
        not rba.Problem(model, 1e10, constraints=[rba.Linear([1, -1], 0, 0)])
        .evaluate([5e9 + 4, 5e9 - 4])
        .feasible
    )


def test_a_minimum_buy_may_be_just_what_a_rule_asks_for():
    """The solver's binaries are whole only within a tolerance, which must not spoil the plan."""
    model = rba.Bipartite(np.diag([0.1, 0.2, 0.3, 0.4]))
    limits = {"cost": [0.25, 0.25, 0.375, 0.25], "fixed_cost": [0.3, 1.3, 1.3, 0.3]}
    limits |= {"minimum_if_used": [2, 0, 0, 2], "capacity": 12, "integer": False}
    rule = rba.Linear([1, 1, 0, 0], lower=2)
    result = rba.Problem(model, 7.739092120881887, constraints=[rule], **limits).solve()
    assert result.feasible and result.allocation.iloc[:2].sum() >= 2 - 1e-9

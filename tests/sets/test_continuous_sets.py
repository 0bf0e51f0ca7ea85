"""Ellipsoids, D-norm sets, separable sets and posteriors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from reference import CLOSE, plans, reach, seeds, worst_by_dynamic_programming
from scipy.special import betaln

import rba_model as rba


def instance(seed, kind, sources=3):
    """A set, and its worst case by dynamic programming."""
    rng = np.random.default_rng(seed)
    shape = sources, rng.integers(1, 4)
    p, weights = rng.uniform(0.05, 0.95, shape), rng.uniform(0.5, 2, shape[1])
    model = rba.Bipartite(p, weights=weights)
    lower, sigma = p * rng.random(shape) * (rng.random(shape) < 0.6), rng.uniform(0.02, 0.3, shape)
    gamma = rng.uniform(0.1, 0.5 * p.size)
    if kind == "dnorm":
        uncertainty, penalty = (
            rba.DNorm(model, lower, gamma),
            lambda s, t, q: (p[s, t] - q) / (p - lower)[s, t],
        )
    elif kind == "ellipsoid":
        uncertainty, penalty = (
            rba.Ellipsoid(model, sigma, 3 * gamma),
            lambda s, t, q: ((p[s, t] - q) / sigma[s, t]) ** 2,
        )
        lower = 0 * p
    else:
        uncertainty = rba.Separable(model, lower, lambda q: np.sqrt(p.ravel() - q), gamma / 2)
        penalty = lambda s, t, q: np.sqrt(p[s, t] - q)  # noqa: E731
    return uncertainty, lambda x, steps=600: worst_by_dynamic_programming(
        p, lower, penalty, weights, x, uncertainty.gamma, steps
    )


def check_attained(uncertainty, evaluation):
    worst = evaluation.worst_case
    assert uncertainty.contains(worst)
    assert evaluation.attained == pytest.approx(
        reach(worst.matrix.toarray(), worst.weights, evaluation.allocation), rel=CLOSE
    )


@pytest.mark.parametrize("kind", ["dnorm", "ellipsoid"])
@given(seed=seeds)
def test_decomposition_brackets_the_worst_case(kind, seed):
    uncertainty, reference = instance(seed, kind)
    x = np.random.default_rng(seed).choice([0, 0.1, 0.6, 1, 2.5, 6], 3)
    found = rba.Problem(uncertainty, 20, integer=False).evaluate(x)
    check_attained(uncertainty, found)
    assert found.attained - found.value <= 1e-4 * found.attained + 1e-12
    assert found.value <= reference(x) + 1e-12
    assert found.attained >= reference(x) - 0.03


@pytest.mark.parametrize("kind", ["dnorm", "ellipsoid", "separable"])
@settings(max_examples=8)
@given(seed=seeds)
def test_sfm_never_overstates(kind, seed):
    uncertainty, reference = instance(seed, kind)
    x = np.random.default_rng(seed).choice([0, 0.3, 1, 2.5], 3)
    problem, truth = rba.Problem(uncertainty, 20, integer=False), reference(x)
    for options in [{"delta": 0.2, "branches": 0}, {"delta": 0.005, "branches": 0}, {}]:
        found = problem.evaluate(x, adversary="sfm", **options)
        check_attained(uncertainty, found)
        assert found.value <= truth + 1e-12
    assert found.value >= 0.95 * truth - 0.02


def test_frank_wolfe_says_that_it_proves_nothing():
    uncertainty, reference = instance(3, "ellipsoid")
    found = rba.Problem(uncertainty, 3).evaluate([1, 1, 1], adversary="frank_wolfe")
    check_attained(uncertainty, found)
    assert found.guarantee == "estimated"
    assert found.attained == pytest.approx(reference([1, 1, 1]), rel=0.02)


@pytest.mark.parametrize("backend", ["auto", "conic", "ascent"])
def test_max_min_is_below_min_max(backend):
    problem = rba.Problem(rba.DNorm(rba.Bipartite(np.eye(2) / 2), 0, 1), 4, integer=False)
    assert problem.evaluate([2, 2]).value == pytest.approx(0.75, rel=1e-5)
    result = problem.solve(backend, start=[3, 1])
    assert result.value <= 0.75 <= result.bound
    assert result.gap <= (5e-3 if backend == "ascent" else 1e-3)


def test_the_lagrangian_path_jumps_over_gamma():
    problem = rba.Problem(rba.DNorm(rba.Bipartite([[0.9]]), 0, 0.5), 3)
    found = problem.evaluate([3])
    assert (found.value, found.attained) == pytest.approx((0.833625, 0.833625), rel=1e-5)
    assert 0.83 < problem.evaluate([3], adversary="sfm").value <= 0.833625


def test_sfm_allows_for_the_grids_error():
    problem = rba.Problem(rba.Ellipsoid(rba.Bipartite([[0.002]]), 0.0005, 1), 1)
    assert problem.evaluate([1], adversary="sfm", delta=0.001).value <= 0.0015
    assert problem.evaluate([1]).value == pytest.approx(0.0015, rel=1e-5)


def test_a_grid_too_large_is_refused_with_a_delta_that_fits():
    problem = rba.Problem(rba.DNorm(rba.Bipartite(np.full((10, 100), 0.5)), 0, 5), 10)
    with pytest.raises(rba.InputError, match=r"500,000,000 steps.*delta=0.00013 would fit"):
        problem.evaluate(1, adversary="sfm", delta=1e-6)


@pytest.mark.parametrize("iterations", [1, 3, 200])
@pytest.mark.parametrize("rising", [False, True])
def test_minimize_submodular_bounds_hold_when_stopped_early(iterations, rising):
    def function(x):
        u = 1 - x if rising else x
        return 3 - u[..., 0] * u[..., 1] - np.sqrt(u[..., 2]) - u[..., 1] ** 2 * u[..., 2]

    def penalty(x):
        return (1 - x if rising else x) ** np.array([1, 2, 0.7])

    found = rba.minimize_submodular(
        function,
        np.zeros(3),
        np.ones(3),
        penalty,
        1.3,
        delta=0.1,
        iterations=iterations,
        branches=0,
    )

    def least(points):
        grid = np.stack(np.meshgrid(*[np.linspace(0, 1, points)] * 3), axis=-1)
        return function(grid)[penalty(grid).sum(axis=-1) <= 1.3].min()

    assert penalty(found.x).sum() <= 1.3
    assert found.value == function(found.x)
    assert found.bound <= least(101)
    assert found.path_bound <= found.lagrangian_bound + 1e-9 <= least(11) + 1e-9
    assert iterations < 200 or found.lagrangian_bound >= least(11) - 0.15


@pytest.mark.parametrize("kind", ["dnorm", "ellipsoid"])
@settings(max_examples=10)
@given(seed=seeds)
def test_whole_units_against_brute_force(kind, seed):
    uncertainty, reference = instance(seed, kind)
    cost = np.random.default_rng(seed).integers(1, 3, 3)
    problem = rba.Problem(uncertainty, 4, cost=cost, capacity=3)
    worth = {tuple(x): problem.evaluate(x, tolerance=1e-8) for x in plans([3, 3, 3], cost, 4)}
    optimum = max(each.value for each in worth.values())
    for backend in ["greedy", "saturate", "degree", "auto", "milp"]:
        result = problem.solve(backend)
        assert (
            result.value
            <= min(worth[tuple(result.allocation)].attained, reference(result.allocation, 100))
            + 1e-12
        )
        assert result.bound >= optimum * (1 - CLOSE)
        assert backend not in ("auto", "milp") or result.value >= optimum * (1 - 1e-3)
    assert problem.verify(result).proven
    cover = rba.Cover(uncertainty, 0.9 * optimum, cost=cost, capacity=3)
    least = min(each.cost for each in worth.values() if each.value >= 0.9 * optimum)
    for backend in ["drpc", "auto", "milp"]:
        result = cover.solve(backend)
        assert result.bound <= least <= result.cost
        assert result.value >= 0.9 * optimum
    assert result.cost == least


def counts(seed, sources=6, targets=2):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(np.argwhere(np.ones((sources, targets))), columns=["source", "target"])
    table["trials"] = rng.integers(0, 30, len(table))
    table["successes"] = rng.binomial(table["trials"], rng.uniform(0, 0.6, len(table)))
    return table


@pytest.mark.parametrize("budget", [0.4, 4])
@pytest.mark.parametrize("kind", ["dnorm", "ellipsoid"])
def test_the_papers_method_agrees_with_auto_at_its_size(kind, budget):
    problem = rba.Problem(
        getattr(rba.Posterior.from_counts(counts(1)), kind)(2), budget, integer=False
    )
    paper, fast = problem.solve("ascent", delta=0.001, iterations=30), problem.solve()
    assert max(paper.value, fast.value) <= min(paper.bound, fast.bound)
    assert fast.gap <= 1e-3
    assert paper.gap <= 0.05
    assert paper.details["adversary"] == "sfm"
    assert paper.history["bound"].is_monotonic_decreasing


def test_a_separable_set_solves():
    uncertainty, reference = instance(4, "separable")
    result = rba.Problem(uncertainty, 3, integer=False).solve()
    assert result.value <= reference(result.allocation) <= result.bound + 0.02
    assert result.gap < 0.05


@pytest.mark.parametrize("integer", [True, False])
def test_degenerate_sets_are_ordinary(integer):
    model = rba.Bipartite([[0.5, 0.2], [0.1, 0.4]])
    nominal = rba.Problem(model, 3, integer=integer).solve().value
    for uncertainty in [
        rba.Ellipsoid(model, 0.1, 0),
        rba.Ellipsoid(model, 0, 9),
        rba.DNorm(model, model.matrix, 2),
    ]:
        assert rba.Problem(uncertainty, 3, integer=integer).solve().value == pytest.approx(
            nominal, rel=1e-3
        )
        assert rba.Problem(uncertainty, 0, integer=integer).solve().gap == 0
    hopeless = rba.Problem(rba.Ellipsoid(model, 0.1, 1e4), 3, integer=integer).solve()
    assert (hopeless.value, hopeless.bound, hopeless.gap) == (0, 0, 0)
    assert "Nothing can be guaranteed" in str(hopeless)


def test_sure_edges_with_whole_units():
    problem = rba.Problem(rba.DNorm(rba.Bipartite([[1.0, 1.0]]), 0.5, 1), 2)
    assert problem.solve().value == pytest.approx(1.75, rel=1e-3)
    assert 1.7 < problem.evaluate([2], adversary="sfm").value <= 1.75


def test_the_posteriors_moments():
    table = counts(2, 3, 2)
    seen = rba.Posterior.from_counts(pd.concat([table, table]), prior=(2, 3), weights=[1, 4])
    alpha, beta = (
        2 + 2 * table["successes"].to_numpy(),
        3 + 2 * (table["trials"] - table["successes"]).to_numpy(),
    )
    x = np.array([0.5, 2, 7])
    miss = (
        np.exp(betaln(alpha, beta + x.repeat(2)) - betaln(alpha, beta)).reshape(3, 2).prod(axis=0)
    )
    assert seen.value(x) == pytest.approx((1 - miss) @ [1, 4], rel=1e-11)
    slopes = [(seen.value(x + step) - seen.value(x - step)) / 2e-5 for step in np.eye(3) * 1e-5]
    np.testing.assert_allclose(seen.gradient(x), slopes, rtol=1e-6)
    p = np.random.default_rng(0).beta(alpha, beta, (200_000, 6)).reshape(-1, 3, 2)
    assert seen.variance(x) == pytest.approx(
        ((1 - ((1 - p) ** x[:, None]).prod(axis=1)) @ [1, 4]).var(), rel=0.03
    )
    assert np.mean(
        [model.value(x) for model in seen.sample(400, 1).models.values()]
    ) == pytest.approx(seen.value(x), rel=0.01)
    problem = rba.Problem(seen, 5)
    optimum = max(map(seen.value, plans([5, 5, 5], budget=5)))
    for backend in ["greedy", "saturate", "auto", "milp"]:
        result = problem.solve(backend)
        assert result.bound >= optimum >= result.value >= 0.97 * optimum
    assert result.value == optimum
    assert rba.Problem(seen, 5, integer=False).verify(result).optimum >= optimum


def test_a_billion_trials_lose_no_digits():
    seen = rba.Posterior.from_counts(
        {"source": ["a"], "target": ["t"], "successes": [99], "trials": [10**9 - 2]}
    )
    assert seen.value([1]) == pytest.approx(1e-7, rel=1e-12)


@pytest.mark.parametrize(("targets", "gamma"), [(3, 1.5), (12, 4.5), (40, 7.25)])
def test_identical_targets(targets, gamma):
    found = rba.Problem(rba.DNorm(rba.Bipartite(np.full((1, targets), 0.9)), 0, gamma), 3).evaluate(
        [3]
    )
    # Harm is convex in the cost, so whole targets fall to 0 and one takes what is left.
    truth = (targets - int(gamma) - 1) * 0.999 + 1 - (0.1 + 0.9 * (gamma % 1)) ** 3
    assert truth * (1 - 1e-5) <= found.value <= truth * (1 + 1e-12)


@pytest.mark.parametrize("digits", range(8, 20))
def test_a_lower_end_far_under_its_chance_is_not_rounded_up(digits):
    p = np.random.default_rng(digits).uniform(0.1, 0.9, (4, 3))
    lower = p * 10.0**-digits
    problem = rba.Problem(rba.DNorm(rba.Bipartite(p), lower, 7), 1)
    truths = lower.sum(axis=1)
    assert problem.evaluate([1, 0, 0, 0]).value <= truths[0] * (1 + 1e-12)
    result = problem.solve()
    assert result.value <= truths.max() * (1 + 1e-12) <= result.bound * (1 + 1e-11)

"""Sets through the public door, and backends through the public task."""

import heapq
import itertools
import logging
import pickle

import numpy as np
import pytest
from hypothesis import given
from reference import CLOSE, chances, check_certificate, limits, plans, reach, seeds

import rba_model as rba
from rba_model.testing import check_backend, check_set

P = np.random.default_rng(0).random((3, 4, 5)) * 0.6


class Listed(rba.UncertaintySet):
    """Its nominal model is no member, and its attributes have names that we use too."""

    def __init__(self, tables=P, claim=1.0):
        self.sources, self._models, self._profile = "abcd", list(map(rba.Bipartite, tables)), claim

    def nominal(self):
        return rba.Bipartite(P[0] / 100)

    def worst_case(self, allocation):
        worst = min(self._models, key=lambda model: model.value(allocation))
        claim = self._profile
        return rba.WorstCase(worst, claim and claim * worst.value(allocation))


def worth(x):
    return min(reach(p, np.ones(5), x) for p in P)


@pytest.mark.parametrize("backend", rba.list_backends().index.drop(["lu_greedy", "conic"]))
def test_every_backend_solves_a_set_of_ones_own(backend):
    result = rba.Problem(Listed(), 4).solve(backend)
    optimum = check_certificate(result, worth, plans([4] * 4, 1, 4))
    assert result.value == pytest.approx(worth(result.allocation)) and result.guarantee == "proven"
    assert backend not in ("auto", "milp") or result.value == pytest.approx(optimum)


def test_a_set_of_ones_own_works_everywhere(tmp_path):
    own, same = Listed(), rba.Finite(map(rba.Bipartite, P))
    check_set(own)
    rule = [rba.Linear([1, -1, 0, 0], 1)]
    for backend in ["auto", "conic", "relaxation", "ascent"]:
        ours, known = (
            rba.Problem(each, 3, constraints=rule, integer=False) for each in (own, same)
        )
        result, best = ours.solve(backend), known.solve("conic")
        assert best.value * 0.995 <= result.value <= best.bound and result.bound >= best.value
    assert (
        rba.Cover(own, 4, constraints=rule).solve().cost
        == rba.Cover(same, 4, constraints=rule).solve().cost
    )
    problem = rba.Problem(own, 4)
    result = pickle.loads(pickle.dumps(problem.solve()))
    assert problem.verify(result).proven and len(problem.frontier(budget=[1, 2])) == 2
    assert "non-robust" in result.explain().plans.index
    result.save(tmp_path / "plan.html")
    assert rba.Problem(Listed(claim=None), 4).solve().guarantee == "estimated"


class Forgetful(Listed):
    def worst_case(self, allocation):
        model = self._models[int(allocation.iloc[0]) % 3]
        return rba.WorstCase(model, model.value(allocation))


@pytest.mark.parametrize(
    ("faulty", "words"),
    [(Listed(claim=1.01), "its model"), (Forgetful(P * [[[1]], [[0.1]], [[1]]]), "another of its")],
)
def test_a_set_that_contradicts_itself_is_an_error(faulty, words):
    with pytest.raises(rba.InputError, match=words):
        rba.Problem(faulty, 4).solve(start=[1, 1, 1, 1])
    with pytest.raises(AssertionError, match=words):
        check_set(faulty)


def test_no_certificate_by_accident():
    class Unfinished(rba.UncertaintySet):
        def nominal(self):
            return rba.Bipartite(P[0])

    class Halved(rba.Bipartite):
        def value(self, allocation):
            return super().value(allocation) / 2

    class Darker(rba.Ellipsoid):
        def worst_case(self, allocation):
            return rba.WorstCase(rba.Bipartite([[0.1]]), 1 - 0.9 ** allocation[0])

    class Modest(rba.Backend):
        def propose(self, task):
            return rba.Proposal(task.lower, 1e-3)

    with pytest.raises(rba.InputError, match="worst_case"):
        rba.Problem(Unfinished(), 1)
    for wrap in [
        lambda model: model,
        lambda model: rba.Finite([model]),
        lambda model: rba.Box(model, 0, 1),
        lambda model: rba.Outages(model, 1),
    ]:
        with pytest.raises(rba.UnsupportedError, match="Halved overrides value"):
            rba.Problem(wrap(Halved(P[0])), 1)
    assert rba.Problem(Darker(rba.Bipartite([[0.5]]), 0, 1), 1).solve().bound == pytest.approx(0.1)
    with pytest.raises(rba.Error, match=r"'custom' gave the bound 0\.001"):
        rba.Problem(rba.Bipartite(P[0]), 1).solve(Modest(), start=[1, 0, 0, 0])


@given(seed=seeds)
def test_outages_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    p, weights, given_limits = chances(rng, (5, 4)), rng.uniform(1, 3, 4), limits(rng, 5)
    count, remaining = rng.integers(4), rng.choice([0, 0.4])
    failures = [np.isin(range(5), each) for each in itertools.combinations(range(5), count)]

    def worst(x):
        return min(
            reach(p * np.where(down, remaining, 1)[:, None], weights, x) for down in failures
        )

    feasible, outages = (
        plans(**given_limits),
        rba.Outages(rba.Bipartite(p, weights=weights), count, remaining),
    )
    for backend in ["auto", "milp"]:
        result = rba.Problem(outages, **given_limits).solve(backend)
        optimum = check_certificate(result, worst, feasible)
        assert result.value >= optimum * (1 - 2e-3) - 1e-10 and outages.contains(result.worst_case)


ONE = rba.Bipartite(P[0])
SETS = [
    rba.Finite(map(rba.Bipartite, P)),
    rba.Box(ONE, P[0] / 2, 1),
    rba.DNorm(ONE, 0, 1.5),
    rba.Ellipsoid(ONE, 0.1, 4),
    rba.Hyperparametric(ONE, P[1:].reshape(2, -1).T - 0.3),
    rba.Outages(ONE, 2, 0.5),
]


@pytest.mark.parametrize("a_set", [*SETS, rba.Finite([*SETS[1:4], ONE])], ids=repr)
def test_our_sets_pass_the_same_check(a_set):
    check_set(pickle.loads(pickle.dumps(a_set)), plans=6)


@pytest.mark.parametrize("integer", [True, False])
def test_three_futures_each_with_its_own_ellipsoid(integer):
    labels = [list("abcd"), list("dcba"), list("abc")]
    futures = [
        rba.Ellipsoid(rba.Bipartite(p[: len(own)], own), 0.1, 3) for p, own in zip(P, labels)
    ]

    def worst(x):
        units = dict(zip("abcd", x))
        own = ([units[label] for label in each.sources] for each in futures)
        return min(rba.Problem(each, 9).evaluate(y).attained for each, y in zip(futures, own))

    result = rba.Problem(rba.Finite(futures), 3, integer=integer).solve()
    optimum = max(map(worst, plans([3] * 4, 1, 3)))
    assert optimum * (1 - 1e-3) <= result.value <= worst(result.allocation) * (1 + CLOSE)
    assert result.bound >= optimum * (1 - 1e-5) and result.gap <= 1e-3
    assert len(result.explain().worst_case) == 3


class LazyGreedy(rba.Backend):
    def propose(self, task):
        gains, left = task.gains(task.lower), task.budget - task.cost @ task.lower
        queue = [(-np.inf, source) for source in range(len(task.cost))]
        while queue:
            source = heapq.heappop(queue)[1]
            if gains.x[source] < task.upper[source] and task.cost[source] <= left:
                key = (-gains.of(source).sum() / max(task.cost[source], 1e-300), source)
                if not queue or key <= queue[0]:
                    gains.add(source)
                    left -= task.cost[source]
                heapq.heappush(queue, key)
        constants, slopes = task.cuts(gains.x)
        task.report_bound((constants + slopes @ task.upper).min() * (1 + 1e-9))
        return rba.Proposal(gains.x)


def test_an_outside_greedy_is_as_good_as_ours():
    check_backend(LazyGreedy())
    problem = rba.Problem(ONE, 9)
    assert problem.solve(LazyGreedy()).allocation.equals(problem.solve("greedy").allocation)


def test_the_tasks_arrays_give_its_values():
    class Reader(rba.Backend):
        def propose(self, task):
            (hazards, weights, base), x = task.arrays(), np.array([1, 0, 2, 1])
            expected = [reach(p, np.ones(5), x) for p in P]
            assert base + weights @ -np.expm1(-(x @ hazards)) == pytest.approx(expected)
            return rba.Proposal(x)

    assert rba.Problem(SETS[0], 4).solve(Reader()).cost == 4


def test_the_solve_is_logged(caplog):
    with caplog.at_level(logging.DEBUG, "rba_model"):
        rba.Problem(Listed(), 4).solve()
    assert "solving" in caplog.messages[0] and "master 0: 1 scenarios" in caplog.text


@pytest.mark.parametrize("rule", [{"hurdle": 2}, {"min_return": 2}])
@pytest.mark.parametrize("integer", [True, False])
def test_a_nominal_model_below_every_member_bounds_nothing(rule, integer):
    member = rba.Bipartite([[0.1]], weights=[100])

    class One(rba.UncertaintySet):
        def nominal(self):
            return rba.Bipartite([[0.1]], weights=[10])

        def worst_case(self, allocation):
            return rba.WorstCase(member, member.value(allocation))

    best = 100 * (1 - 0.9**16) - 32 if "hurdle" in rule else 100 * (1 - 0.9**49)
    for influence in (One(), rba.Finite([One(), One()])):
        result = rba.Problem(influence, None, integer=integer, **rule).solve()
        assert result.bound >= best * (1 - 1e-9) and result.value >= 0.999 * best

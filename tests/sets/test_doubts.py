"""Unsure audiences and correlated errors, against enumeration and dense sampling."""

import itertools
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from random_problems import SOURCES, Case
from reference import reach
from scipy.special import logit
from threadpoolctl import threadpool_info, threadpool_limits

import rba_model as rba
from rba_model.base.threads import one_blas_thread
from rba_model.sets.adversaries.trust_region import _parabolas_under_reach
from rba_model.testing import check_set

SEEDS = range(int(os.environ.get("RBA_SEEDS", 10)))


@pytest.mark.parametrize("seed", SEEDS)
def test_demand_under_any_rules(seed):
    class Unsure(Case):
        def model(self, kind):
            ps, weights = self.rng.uniform(0, 0.7, (2, SOURCES, 4)), self.rng.uniform(1, 3, 4)
            falls = weights * self.rng.random(4)
            each = [weights - falls * own for own in set(itertools.permutations([1, 0.5, 0, 0]))]
            futures = rba.Finite(rba.Bipartite(p, weights=weights) for p in ps)
            doubt = pickle.loads(pickle.dumps(rba.Demand(futures, weights - falls, 1.5)))
            return doubt, lambda x: min(reach(p, w, x) for p in ps for w in each)

    Unsure(seed, integer=seed % 3 > 0).check("auto", 0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_correlated_errors_are_bracketed(seed):
    rng = np.random.default_rng(seed)
    root, gamma = rng.normal(0, rng.choice([0.1, 0.4]), (3, 3)), rng.uniform(0.5, 6)
    exposure, x = rng.uniform(0, 0.8, (3, 4)) * (rng.random((3, 4)) < 0.6), rng.uniform(0, 4, 3)
    curve = [
        None,
        rba.curves.Hill(1),
        rba.curves.Hill(1, 3),
        rba.curves.Points([1, 2, 3], [2, 2.1, 4]),
    ][seed % 4]
    model = rba.Response(exposure, curve) if curve else rba.Bipartite(-np.expm1(-exposure))
    u = rng.normal(size=(60_000, 3))
    errors = np.sqrt(gamma) * u / np.linalg.norm(u, axis=1, keepdims=True) @ root.T
    z = (x * np.maximum(1 + errors, 0)) @ exposure
    least = (curve(z) if curve else -np.expm1(-z)).sum(axis=1).min()
    found = rba.Problem(rba.Correlated(model, root @ root.T, gamma), 9, integer=False).evaluate(x)
    assert found.guarantee == "proven" and found.value <= least + 1e-12
    assert found.attained >= least - 0.03 * model.value(x)
    assert found.attained - found.value <= (0.02 if seed % 4 < 2 else 0.3) * model.value(x)


def test_the_parabolas_under_a_reach_touch_it_and_never_pass_it():
    rng = np.random.default_rng(0)
    at = 10.0 ** rng.uniform(-9, 2, 2000) * (rng.random(2000) < 0.9)
    low = at - 10.0 ** rng.uniform(-9, 2, 2000)
    height, slope, bend = _parabolas_under_reach(at, low)
    assert height == pytest.approx(-np.expm1(-at))
    for z in [*np.linspace(low, at, 50), *np.linspace(at, 2 * at + 5, 50)]:
        parabola = height + slope * (z - at) + bend * (z - at) ** 2
        assert (parabola <= -np.expm1(-np.maximum(z, 0)) + 1e-14 * height).all()


def test_correlated_errors_call_for_sources_that_err_apart():
    model = rba.Bipartite(np.full((3, 1), 0.1), ["tv", "video", "search"])
    alike = pd.DataFrame([[1, 0, 0], [0, 1, 1], [0, 1, 1]], *[["search", "tv", "video"]] * 2) / 25
    found = rba.Problem(rba.Correlated(model, alike, 2), 10, integer=False).solve()
    assert found.value == pytest.approx(1 - 0.9**8, rel=1e-3) and found.gap < 2e-3
    assert found.allocation["search"] == pytest.approx(5, rel=0.1)
    with pytest.raises(rba.InputError, match="semidefinite"):
        rba.Correlated(model, -alike, 1)
    network = rba.Correlated(rba.Network(np.eye(3, k=1) / 2, activation=0.3), np.eye(3) / 25, 1)
    assert rba.Problem(network, 2).solve().guarantee == "estimated"


def test_both_pass_the_checks_of_a_set():
    model = rba.Bipartite(np.random.default_rng(0).uniform(0, 0.5, (3, 4)))
    check_set(rba.Demand(model, 0.5, 1.5))
    check_set(rba.Correlated(model, np.eye(3) / 16, 2))


def test_a_cover_remembers_the_coefficients_that_were_worst_before():
    """A search that forgets them plans against too few, and stalls at a gap of 16%."""
    rng = np.random.default_rng(3)
    model = rba.Bipartite(rng.uniform(0.05, 0.3, (12, 30)) * (rng.random((12, 30)) < 0.3))
    tastes = rng.normal(size=(12, 3))[model.sources.get_indexer(model.edges["source"])]
    features = np.column_stack([logit(model.edges["p"]), tastes])
    doubt = rba.Hyperparametric(model, features, theta=([1, -0.6, -0.6, -0.6], [1, 0.6, 0.6, 0.6]))
    assert rba.Cover(doubt, 12, integer=False, capacity=5).solve(work_limit=1).gap < 0.01


@pytest.mark.parametrize("rules", [[], [rba.Linear([1, 1, 0, 0], upper=5.8)]])
def test_a_continuous_cover_that_free_sources_reach_costs_nothing(rules):
    doubt = rba.Outages(rba.Bipartite(np.random.default_rng(0).uniform(0.1, 0.5, (4, 5))), 1)
    level = 0.9 * rba.Problem(doubt, 0).evaluate([3, 3, 0, 0]).value
    cover = rba.Cover(doubt, level, cost=[0, 0, 1, 2], capacity=3, integer=False, constraints=rules)
    result = cover.solve(work_limit=0.5)
    assert (result.cost, result.status) == (0, "optimal")


def test_a_continuous_cover_that_free_sources_do_not_reach_buys_the_rest():
    """One target, so the exposure that is needed has a closed form."""
    doubt = rba.Outages(rba.Bipartite([[0.5], [0.5], [0.5]]), 1)
    cover = rba.Cover(doubt, 1 - 0.5**2.5, cost=[0, 0, 1], capacity=2, integer=False)
    result = cover.solve(work_limit=0.5)
    assert result.bound <= 0.5 <= result.cost * (1 + 1e-9) <= 0.505


def test_blas_gets_its_threads_back_after_searches_that_overlap():
    def threads():
        return [library["num_threads"] for library in threadpool_info()]

    with threadpool_limits(2, "blas"):
        before = threads()
        with one_blas_thread:
            with one_blas_thread:
                inside = threads()
            assert threads() == inside
        assert threads() == before
    assert sum(inside) < sum(before)

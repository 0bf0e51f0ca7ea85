"""Small problems of each kind that some step of `auto` is for."""

import networkx as nx
import numpy as np

import rba_model as rba


def graph(rng, sources=30, targets=80, density=0.2):
    return rng.uniform(0.1, 0.6, (sources, targets)) * (rng.random((sources, targets)) < density)


def futures(rng, count=8, **size):
    p = graph(rng, **size)
    return rba.Finite(rba.Bipartite(p * rng.random((len(p), 1))) for _ in range(count))


def city(rng, points=300, radius=0.1):
    places = rng.random((points, 2))
    return np.linalg.norm(places[:, None] - places, axis=2) < radius


def s_shapes(rng, channels=6, draws=4):
    def draw():
        halves, slopes = rng.uniform(5, 30, channels), rng.uniform(2, 5, channels)
        curves = [rba.curves.Hill(half, slope) for half, slope in zip(halves, slopes)]
        return rba.Response(np.eye(channels), curves, weights=rng.uniform(1, 9, channels))

    return rba.Finite(draw() for _ in range(draws))


def scenarios(rng):
    return rba.Problem(futures(rng, 12, sources=60, targets=100), 25, cost=rng.uniform(1, 2, 60))


def few_units(rng):
    return rba.Problem(futures(rng, 25), 5)


def continuous(rng):
    return rba.Problem(futures(rng), 20, integer=False)


def hurdle_at_equal_costs(rng):
    return rba.Problem(futures(rng), hurdle=rng.uniform(0.45, 1.2), objective=rba.CVaR(0.3))


def facilities_with_demand(rng):
    model = rba.FacilityLocation(graph(rng, 60, 100, 0.1))
    return rba.Problem(rba.Demand(model, 0.1, upper=3, total=100), 8, fixed_cost=0.5)


def oracle_with_a_hurdle(rng):
    p = graph(rng, 12, 20)
    oracle = rba.Oracle(lambda x: np.sqrt(x @ p).sum(), 12)
    return rba.Problem(oracle, capacity=20, cost=rng.uniform(1, 2, 12), hurdle=0.2)


def oracle_with_fees(rng):
    p = graph(rng, 20, 20)
    oracle = rba.Oracle(lambda x: np.sqrt(x @ p).sum(), 20)
    return rba.Problem(oracle, 30, fixed_cost=3, capacity=10)


def few_fees(rng):
    return rba.Problem(futures(rng, 4, sources=6, targets=40), 10, fixed_cost=2, integer=False)


def demand_with_fees(rng):
    doubt = rba.Demand(rba.Bipartite(graph(rng)), 0, 15)
    return rba.Problem(doubt, 20, fixed_cost=2, minimum_if_used=2)


def curves(rng):
    return rba.Problem(s_shapes(rng), 60, integer=False)


def curves_over_time(rng):
    return rba.Problem(s_shapes(rng, 3, 2).over_time(8, 0.5), 120, integer=False)


def outages(rng):
    return rba.Problem(rba.Outages(rba.Bipartite(graph(rng)), 2), 8, cost=rng.uniform(1, 2, 30))


def moving_demand_with_fees(rng):
    weights = rng.integers(1, 50, 300)
    model = rba.Bipartite(0.6 * city(rng, 300, 0.14), weights=weights)
    doubt = rba.Demand(model, weights / 8, upper=8 * weights, total=weights.sum())
    cost = rng.uniform(1, 2, 300)
    return rba.Problem(doubt, 110, cost=cost, fixed_cost=1.5 * cost, capacity=3)


def moving_demand_on_a_road(rng):
    places = rng.random(300)
    distances = np.abs(places[:60, None] - places) / 0.06
    model = rba.Bipartite(np.where(distances < 1, 0.7 / (1 + np.exp(10 * distances - 7)), 0))
    doubt = rba.Demand(model, 1 / 20, upper=20, total=300)
    cost = rng.uniform(1, 2, 60)
    return rba.Problem(doubt, 60, cost=cost, fixed_cost=1.5 * cost, capacity=3)


def own_set(rng):
    class Strikes(rba.Outages):
        def worst_case(self, allocation):
            return super().worst_case(allocation)

    return rba.Problem(Strikes(rba.Bipartite(city(rng, 80, 0.25) * 0.5), 2), 8)


def dnorm(rng):
    return rba.Problem(rba.DNorm(rba.Bipartite(graph(rng)), 0, 40), 8)


def continuous_dnorm(rng):
    return dnorm(rng).replace(integer=False)


def dnorm_cover(rng):
    return rba.Cover(dnorm(rng).influence, 25, capacity=3)


def cover_with_outages(rng):
    doubt = rba.Outages(rba.Bipartite(0.5 * city(rng, 120, 0.15)), 3)
    return rba.Cover(doubt, 60, cost=rng.uniform(1, 2, 120))


def full_cover_with_outages(rng):
    near = city(rng, radius=0.18)
    return rba.Cover(rba.Outages(rba.Bipartite(1.0 * near), 2), len(near), capacity=1)


def cover_on_unsure_arcs(rng):
    club = rba.Network(nx.karate_club_graph(), p=0.15)
    return rba.Cover(rba.DNorm(club, 0, 10), 12)


def cover_with_fees(rng):
    doubt = rba.Demand(rba.Bipartite(graph(rng, 200, 400, 0.03)), 0, 20)
    return rba.Cover(doubt, 200, capacity=3, fixed_cost=1)


def oracle_cover(rng):
    p = graph(rng, 60, 20)
    oracle = rba.Oracle(lambda x: np.sqrt(x @ p).sum(), 60)
    return rba.Cover(oracle, 25, capacity=4, cost=rng.uniform(1, 2, 60))


def continuous_cover(rng):
    return dnorm_cover(rng).replace(integer=False)


def floors(rng):
    model = rba.Bipartite(graph(rng, 60, 200, 0.1))
    groups = [model.only(range(first, 200, 20)) for first in range(3)]
    rules = [rba.Floor(group, 1.3 * group.value(np.full(60, 0.25))) for group in groups]
    return rba.Problem(model, 15, integer=False, constraints=rules)


def with_a_slack_floor(rng):
    problem = few_units(rng)
    return problem.replace(constraints=[rba.Floor(problem.influence.only(range(20)), 0.2)])


def town(rng):
    return rba.Bipartite(0.6 * city(rng, 200, 0.15), weights=rng.integers(1, 50, 200))


def with_a_tight_floor(doubt, rng):
    group = doubt.only(range(20))
    for_the_group = rba.Problem(group, 16, cost=rng.uniform(1, 2, 200))
    floor = rba.Floor(group, 0.9 * for_the_group.solve(work_limit=0.1).value)
    return rba.Problem(doubt, 16, cost=for_the_group.cost, constraints=[floor])


def dnorm_with_a_floor(rng):
    return with_a_tight_floor(rba.DNorm(town(rng), 0, 10), rng)


def correlated_with_a_floor(rng):
    return with_a_tight_floor(rba.Correlated(town(rng), 0.01 * np.eye(200), 9), rng)


def large_set_cover(rng):
    edges = rng.random((1500, 150)) < 0.03
    return rba.Cover(rba.Bipartite(edges), 150, cost=rng.integers(1, 30, 1500))


def large_covering(rng):
    model = rba.Bipartite(city(rng, 900, 0.07), weights=rng.integers(1, 50, 900))
    return rba.Problem(model, 45, capacity=1)


def demand_on_a_map(rng):
    model = rba.Bipartite(city(rng), weights=rng.integers(1, 50, 300))
    return rba.Problem(rba.Demand(model, 0, 30), 10, capacity=1)


def many_curves(rng):
    return rba.Problem(s_shapes(rng, 25, 3), 200, integer=False)


def tiny(rng):
    return rba.Problem(futures(rng, 2, sources=8, targets=15), 9, cost=rng.uniform(1, 2, 8))


def small_town(rng):
    return rba.Problem(rba.Outages(rba.Bipartite(0.5 * city(rng, 22, 0.3)), 2), 5, capacity=1)


def cover_of_thresholds(rng):
    """Three units of the best source are a cover, and greedy spreads its units instead."""
    links = 1.0 * (rng.random((30, 300)) < 0.1)
    model = rba.Response(links, rba.curves.AtLeast(3))
    return rba.Cover(model, links.sum(axis=1).max(), minimum_if_used=rng.integers(1, 4, 30))


def facilities(rng):
    """Each is poor in some scenario, so none pays by itself."""
    links = rng.random((100, 200)) < np.minimum(0.6, 0.02 * rng.pareto(1.2, 100) + 0.01)[:, None]
    values = links * rng.uniform(0.05, 0.6, links.shape)

    def scenario():
        return values * rng.lognormal(0, 0.4, (100, 1)) * (rng.random(links.shape) < 0.8)

    return rba.Finite(rba.FacilityLocation(scenario()) for _ in range(12)), links.sum(axis=1) + 1.0


def facilities_with_a_hurdle(rng):
    doubt, cost = facilities(rng)
    plan = rba.Problem(doubt, 30, cost=cost).solve(work_limit=0.1)
    return rba.Problem(doubt, cost=cost, hurdle=0.9 * plan.value / plan.cost)


def facilities_with_a_tight_floor(rng):
    doubt, cost = facilities(rng)
    group = doubt.only(range(50))
    level = 0.99 * rba.Problem(group, 30, cost=cost).solve(work_limit=0.15).value
    return rba.Problem(doubt, 30, cost=cost, constraints=[rba.Floor(group, level)])


def few_sources_of_unequal_cost(rng):
    doubt = rba.Outages(rba.Bipartite(graph(rng, 80, 60, 0.15)), 1)
    at_most_five = rba.Linear(1, upper=5, on="used")
    cost = 10 ** rng.uniform(0, 3, 80)
    return rba.Problem(doubt, 400, cost=cost, capacity=1, constraints=[at_most_five])

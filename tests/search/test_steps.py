"""Each step and job of `auto` is missed on some problem: in the plan, the bound or the work."""

import numpy as np
import pytest
import step_problems as problems

import rba_model as rba
from rba_model.backends import auto
from rba_model.base.work import SECOND

# The step, the problem and its seed, the options of the solve, what is lost, and at least how much.
WITNESSES = [
    ("greedy", problems.oracle_with_fees, 0, {}, "plan", 0.5),
    ("starts", problems.oracle_with_a_hurdle, 2, {}, "work", 5),
    ("greedy cover", problems.large_set_cover, 0, {"work_limit": 0.002}, "plan", 0.5),
    ("relaxation", problems.continuous, 0, {}, "plan", 0.5),
    ("prices", problems.large_set_cover, 1, {}, "bound", 0.03),
    ("annealing", problems.scenarios, 0, {"work_limit": 0.1}, "plan", 0.005),
    ("interchange", problems.large_covering, 0, {}, "plan", 0.001),
    ("unit moves", problems.hurdle_at_equal_costs, 0, {}, "plan", 0.05),
    ("ranked supports", problems.oracle_with_fees, 1, {}, "plan", 0.5),
    ("stocks", problems.curves_over_time, 1, {"gap": 0.02, "work_limit": 0.2}, "bound", 0.02),
    ("dives", problems.curves, 2, {}, "work", 2),
    ("restarts", problems.many_curves, 0, {"gap": 0.04}, "plan", 0.005),
    ("branch and bound", problems.few_fees, 0, {}, "bound", 0.02),
    ("row weighting", problems.large_set_cover, 1, {}, "plan", 0.01),
    ("cost bound", problems.oracle_cover, 0, {}, "bound", 0.01),
    ("smaller budgets", problems.oracle_cover, 0, {}, "plan", 0.005),
    ("pick search", problems.few_units, 0, {}, "bound", 0.05),
    ("short MILP", problems.tiny, 0, {}, "bound", 0.01),
    ("masters", problems.tiny, 0, {}, "plan", 0.5),
    ("MILP", problems.large_set_cover, 0, {"work_limit": 1.5}, "bound", 0.01),
    ("nominal plan", problems.demand_on_a_map, 0, {"work_limit": 0.04}, "plan", 0.01),
    (
        "nominal plan under floors",
        problems.dnorm_with_a_floor,
        1,
        {"work_limit": 0.8},
        "plan",
        0.05,
    ),
    ("priced floors", problems.correlated_with_a_floor, 0, {"work_limit": 0.8}, "bound", 0.04),
    ("first cover", problems.cover_with_fees, 1, {"work_limit": 0.3}, "plan", 0.5),
    ("greedy generation", problems.cover_with_outages, 0, {"work_limit": 0.15}, "plan", 0.02),
    ("backups", problems.full_cover_with_outages, 0, {"work_limit": 0.6}, "bound", 0.3),
    (
        "higher aims",
        problems.cover_on_unsure_arcs,
        0,
        {"work_limit": 1, "epsilon": 0.1},
        "plan",
        0.5,
    ),
    ("ladder", problems.facilities_with_a_hurdle, 0, {"work_limit": 1}, "plan", 0.5),
    ("concave cover", problems.continuous_cover, 0, {}, "plan", 0.5),
    ("worst-case tangents", problems.continuous_dnorm, 0, {}, "plan", 0.5),
    ("exchanges", problems.dnorm_cover, 0, {"work_limit": 0.2}, "plan", 0.1),
    ("exchanges", problems.own_set, 1, {"work_limit": 1}, "plan", 0.005),
    ("case annealing", problems.moving_demand_with_fees, 0, {"work_limit": 1.5}, "plan", 0.03),
    ("attacks", problems.outages, 0, {"work_limit": 0.2}, "bound", 0.05),
    ("attacks", problems.dnorm, 0, {"work_limit": 0.2}, "bound", 0.05),
    ("attacks", problems.dnorm_cover, 0, {"work_limit": 0.4}, "bound", 0.1),
    ("attacks", problems.demand_with_fees, 2, {"work_limit": 0.6}, "bound", 0.02),
    ("attacks", problems.moving_demand_on_a_road, 0, {"work_limit": 1.5}, "bound", 0.04),
    ("attacks", problems.facilities_with_demand, 0, {"work_limit": 0.6}, "bound", 0.1),
    ("without the extra rules", problems.with_a_slack_floor, 0, {"work_limit": 1.5}, "bound", 0.1),
    ("cut loop", problems.floors, 0, {}, "plan", 0.5),
    ("joint climb", problems.floors, 0, {"work_limit": 0.3}, "work", 3),
]
# These spend spare time. To keep the tests short, the usual effort before them is cut down.
SPARE_TIME = [
    ("full tree", problems.few_fees, "rba_model.search.exact.branching.WORK", 1.5),
    ("passes", problems.few_units, "rba_model.search.exact.picks.WORK", 2.5),
]


@pytest.fixture
def loss_without(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "benchmarks")
    import steps

    monkeypatch.setattr(steps, "TIME_LIMIT", np.inf)

    def loss(step, problem, **options):
        whole = steps.solved(problem, **options)
        with steps.without(step):
            return steps.loss_of(steps.solved(problem, **options), whole)

    return loss


@pytest.mark.parametrize(
    ("step", "build", "seed", "options", "lost", "least"),
    WITNESSES,
    ids=[f"{step}, {build.__name__}" for step, build, *_ in WITNESSES],
)
def test_a_step_is_missed(step, build, seed, options, lost, least, loss_without):
    loss = loss_without(step, build(np.random.default_rng(seed)), **options)
    assert getattr(loss, lost) >= least


@pytest.mark.parametrize(("job", "build", "effort", "work"), SPARE_TIME)
def test_spare_time_is_well_spent(job, build, effort, work, loss_without, monkeypatch):
    monkeypatch.setattr(effort, 1e6)
    assert loss_without(job, build(np.random.default_rng(0)), work_limit=work).bound > 0.01


@pytest.mark.usefixtures("enumerating")
def test_enumeration_is_missed(loss_without):
    assert loss_without("all plans", problems.tiny(np.random.default_rng(0))).work >= 2


@pytest.mark.usefixtures("enumerating")
def test_the_sieve_is_missed(loss_without):
    assert loss_without("sieve", problems.small_town(np.random.default_rng(0))).work >= 5


def test_every_step_in_the_table_has_a_witness():
    witnessed = {witness[0] for witness in WITNESSES} | {"all plans"}
    assert {step.name for step in auto.STEPS} <= witnessed


@pytest.mark.usefixtures("enumerating")
def test_the_sieve_proves_only_the_plans_that_a_rough_search_leaves(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "benchmarks")
    import steps

    p = np.random.default_rng(0).uniform(0.1, 0.5, (5, 4))
    roots = rba.Separable(rba.Bipartite(p), 0, lambda q: np.abs(1 - q / p.ravel()) ** 0.5, 4)
    solved = steps.solved(rba.Problem(roots, 8))
    assert solved.bound < 1.001 * solved.plan
    assert solved.work < SECOND


def test_a_tight_floor_is_met_by_solving_for_it_alone(root, monkeypatch):
    """Without that job, a first plan takes more than ten times this work."""
    monkeypatch.syspath_prepend(root / "benchmarks")
    import steps

    problem = problems.facilities_with_a_tight_floor(np.random.default_rng(0))
    assert steps.solved(problem, work_limit=0.7).work < SECOND


def test_the_usual_effort_finishes_the_pass_on_a_list_of_scenarios(root, monkeypatch):
    """Its last step proves the plan, long after the other jobs have found it."""
    monkeypatch.syspath_prepend(root / "benchmarks")
    from instances import bidding_graph, scaled_scenarios, with_chances

    p = with_chances(bidding_graph(0, 200, 2000, 10_000))
    futures = rba.Finite(map(rba.Bipartite, scaled_scenarios(p, 10)))
    cost = np.random.default_rng(0).uniform(1, 5, 200)
    assert rba.Cover(futures, 300, cost=cost).solve().gap <= 0.001

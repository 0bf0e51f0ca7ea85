"""Every option takes effect or is refused, no answer is below its start, and causes are true."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import rba_model as rba

TRAP = rba.Bipartite([[1, 1, 1, 1, 0, 0], [1, 1, 0, 0, 1, 0], [0, 0, 1, 1, 0, 1]])
DOUBT = rba.Problem(rba.DNorm(rba.Bipartite([[0.5, 0.1], [0.2, 0.4]]), 0.05, 1), 3)


def test_options_reach_those_who_take_them():
    plan = DOUBT.solve()
    assert DOUBT.verify(plan, adversary="sfm", branches=3, gap=0.01, node_limit=50).ratio > 0.95
    assert not DOUBT.verify(plan, adversary="frank_wolfe", random_state=2).proven
    table = rba.Problem(TRAP, 2).compare(["greedy", "enumeration"], depth=1)
    assert table["value"].tolist() == [5, 6]
    assert len(DOUBT.frontier(budget=[1, 2], progress=False, start=[2, 0])) == 2


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: DOUBT.compare(["greedy"], depth=1), "depth"),
        (lambda: DOUBT.solve(branches=3), "branches"),
        (lambda: DOUBT.verify([1, 1], depth=1), "depth"),
        (lambda: DOUBT.solve("milp", solver="cbc", node_limit=5), "node_limit"),
        (lambda: rba.Problem(TRAP, 2).solve("hiro", samples=3), "samples"),
        (lambda: rba.Problem(TRAP, 2).solve("hiro", failure=0.2), "failure"),
        (lambda: rba.Cover(TRAP, 2).solve("drpc", precision=0.1), "precision"),
    ],
)
def test_an_option_without_effect_is_refused_by_name(call, name):
    with pytest.raises(rba.InputError, match=name):
        call()


@pytest.mark.parametrize("name", ["greedy", "saturate", "degree", "random", "hiro", "relaxation"])
def test_no_backend_returns_less_than_its_start(name):
    assert rba.Problem(TRAP, 2).solve(name, start=[0, 1, 1], time_limit=0).value == 6


@pytest.mark.parametrize("doubt", [lambda model: model, lambda model: rba.DNorm(model, 0.05, 0.01)])
def test_a_continuous_plan_funds_no_dominated_source(doubt):
    model = rba.Bipartite([[0.06, 0.17], [0.06, 0.16], [0.06, 0.13]], weights=1e5)
    problem = rba.Problem(doubt(model), 20, integer=False)
    result = problem.solve()
    assert result.allocation[2] == 0
    assert result.value >= problem.evaluate([20, 0, 0]).value * (1 - 1e-6)


def test_facilities_keep_their_labels_and_may_be_sparse():
    service = pd.DataFrame([[1, 0], [0, 5], [2, 2]], index=[1, 2, 3])
    assert rba.Problem(rba.FacilityLocation(service), 1).solve().allocation.idxmax() == 2
    assert rba.FacilityLocation(sp.csr_array(service)).value([0, 1, 1]) == 7


@pytest.mark.parametrize("kind", [np.array, sp.coo_matrix, sp.csc_array, pd.DataFrame])
def test_every_model_takes_every_kind_of_matrix(kind):
    links, p = kind([[1, 0], [1, 1]]), kind([[0.5, 0.5], [0.25, 0.5]])
    assert rba.Trials(links, p).value([0, 2]) == pytest.approx(1.25)
    assert rba.Coverage(links).value([1, 0]) == rba.FacilityLocation(links).value([1, 0]) == 1
    assert rba.Network(links).value([0, 1]) == 2


def test_parallel_arcs_each_get_a_try():
    graph = nx.MultiDiGraph([(0, 1, {"p": 0.5}), (0, 1, {"p": 0.5})])
    assert rba.Network(graph).value([1, 0], epsilon=0.005) == pytest.approx(1.75, rel=0.01)


def test_messages_name_the_true_cause():
    model = rba.Bipartite([[1, 0]], ["tv"], ["young", "old"])
    with pytest.raises(rba.InfeasibleError, match="reach the target 'old'"):
        rba.Cover(model, 2).solve()
    with pytest.raises(rba.InfeasibleError, match=r"No whole number.*1\.05.*1\.95"):
        rba.Problem(model, 2, minimum=1.05, capacity=1.95)
    assert "scenario" not in str(rba.Problem(model, 0.5).solve())


@pytest.mark.parametrize("integer", [True, False])
def test_constraints_that_force_nothing_leave_no_gap(integer):
    rules = [rba.Linear([1, -1, 0], upper=0), rba.Linear([-1, 2, 0], upper=0)]
    model = rba.Bipartite([[0.5], [0.3], [0]])
    result = rba.Problem(model, 9, constraints=rules, integer=integer).solve("relaxation")
    assert (result.value, result.gap) == (0, 0) and "side constraints" in result.notes[0]

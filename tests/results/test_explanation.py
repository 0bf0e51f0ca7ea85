"""Explanations, frontiers, plots and files."""

import json
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rba_model as rba

NAMES = ["<script>alert(1)</script>", "=1+1", "$\\frac$ 東京", "idle"]
SUNNY = rba.Bipartite(np.diag([0.9, 0.2, 0.5, 0.0]), NAMES)
RAINY = rba.Bipartite([[0.0], [0.5], [0.1], [0.0]], NAMES)
PROBLEM = rba.Problem(rba.Finite({"sunny": SUNNY, "<b>rainy": RAINY}), 3)


def test_each_sources_figures():
    result = PROBLEM.solve()
    explained, x = result.explain(baseline={NAMES[0]: 4}), result.allocation.to_numpy()

    def worst(plan):
        return min(SUNNY.value(plan), RAINY.value(plan))

    np.testing.assert_allclose(
        explained.sources["contribution"],
        [worst(x) - worst(x * (1 - unit)) for unit in np.eye(4)],
        atol=1e-12,
    )
    np.testing.assert_allclose(
        explained.sources["marginal"],
        [worst(x + unit) - worst(x) for unit in np.eye(4)],
        atol=1e-12,
    )
    assert explained.worst_case.index[0] == result.scenario
    average = rba.Problem(
        rba.Bipartite(
            np.hstack([SUNNY.matrix.toarray(), RAINY.matrix.toarray()]), NAMES, weights=0.5
        ),
        3,
    )
    assert explained.price_of_robustness == pytest.approx(
        average.solve("milp").value - average.evaluate(x).value
    )
    assert explained.plans.loc["baseline", "worst case"] == 0
    assert "above the budget" in explained.plans.loc["baseline", "breaks"]


def test_which_limit_binds_and_why_budget_is_left():
    model = rba.Bipartite(np.diag([0.5, 0.5, 0.5, 0.0, 0.01, 0.5]), list("abcdef"))
    cap = rba.Linear({"c": 1}, upper=1, name="cap")
    problem = rba.Problem(
        model,
        30,
        cost={"e": 9, "f": 50},
        minimum={"a": 2, "e": 2},
        capacity={"a": 2, "b": 3},
        constraints=[cap],
    )
    explained = problem.solve().explain()
    assert explained.sources["limit"].tolist() == [
        "fixed",
        "capacity",
        "cap",
        "nothing to gain",
        "minimum",
        "budget",
    ]
    assert explained.unspent == 6
    for words in [
        "2 sources at capacity",
        "held back by 'cap'",
        "nothing more to gain",
        "cost more than is left",
    ]:
        assert words in explained.unspent_reason
    assert explained.constraints.loc["cap", "binds"]


def test_the_edges_hit_hardest():
    model = rba.Bipartite([[0.5, 0.5]], ["tv"], ["few", "many"], weights=[1, 10])
    table = rba.Problem(rba.DNorm(model, 0.1, 1), 1).solve().explain().worst_case
    assert table.iloc[0].tolist() == ["tv", "many", 0.5, pytest.approx(0.1), pytest.approx(4)]


def test_frontiers():
    problem = rba.Problem(rba.DNorm(rba.Bipartite(np.eye(2) / 2), 0, 1), 4)
    table = problem.frontier(budget=[4, 0, 2, 6])
    np.testing.assert_allclose(table["value"], [0.75, 0, 0.5, 0.875], rtol=1e-3)
    assert table["allocation"][0] == {0: 2, 1: 2}
    np.testing.assert_allclose(
        problem.frontier(gamma=[0, 1, 2])["value"], [1.5, 0.75, 0], rtol=1e-3
    )
    with ThreadPoolExecutor(2) as pool:
        assert problem.frontier(budget=[4, 0, 2, 6], executor=pool)["allocation"].equals(
            table["allocation"]
        )
    assert len(rba.plot_frontier(table).lines) == 2


@pytest.mark.usefixtures("enumerating")  # as the workers do
def test_a_frontier_on_a_dask_cluster():
    from distributed import Client

    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        table = PROBLEM.frontier(budget=[1, 2, 3, 4], executor=client.get_executor())
    pd.testing.assert_frame_equal(
        table.drop(columns="seconds"), PROBLEM.frontier(budget=[1, 2, 3, 4]).drop(columns="seconds")
    )


def parsed(html):
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed(html)
    return tags, words


def test_labels_stay_text_in_a_self_contained_page(tmp_path):
    result = rba.Problem(PROBLEM.influence, 9, minimum=1).solve()
    result.save(tmp_path / "plan.html", baseline=[1, 1, 1, 0])
    for html in [result._repr_html_(), (tmp_path / "plan.html").read_text(encoding="utf-8")]:
        tags, words = parsed(html)
        assert set(NAMES) <= set(words)
        assert not {"script", "link"} & {tag for tag, _ in tags}
    assert [attributes["src"][:5] for tag, attributes in tags if tag == "img"] == ["data:"] * 4


def test_labels_stay_text_in_spreadsheets(tmp_path):
    result = PROBLEM.solve()
    result.save(tmp_path / "plan.xlsx")
    result.save(tmp_path / "plan.csv")
    cell = openpyxl.load_workbook(tmp_path / "plan.xlsx")["plan"]["A3"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert pd.read_csv(tmp_path / "plan.csv")["source"][1] == "'=1+1"
    assert (
        json.loads(json.dumps(result.to_dict(), allow_nan=False))["allocation"]
        == result.allocation[lambda units: units > 0].to_dict()
    )


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(self, path, **options):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "plan.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    with pytest.raises(rba.InputError, match="No space"):
        PROBLEM.solve().save(tmp_path / "plan.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("kind", "title"),
    [("allocation", "Spend"), ("scenarios", "Value by scenario"), ("convergence", "Convergence")],
)
def test_plots(kind, title):
    ax = PROBLEM.solve().plot(kind)
    assert ax.get_title("left").startswith(title)
    assert ax.patches or ax.lines


def test_a_covers_frontier():
    table = rba.Cover(rba.Bipartite([[0.5]]), 0.1).frontier(level=[0.5, 0.9, 0.7])
    assert table["cost"].tolist() == [1, 4, 2]
    assert rba.plot_frontier(table).get_ylabel() == "cost"


def test_a_plan_that_misses_a_floor_is_said_to():
    model = rba.Bipartite(np.diag([0.5, 0.1]), ["a", "b"])
    problem = rba.Problem(model, 4, constraints=[rba.Floor(model.only([1]), 0.25, name="few")])
    breaks = problem.evaluate({"a": 4}).explain(baseline={"b": 3}).plans["breaks"]
    assert "on the floor 'few'" in breaks["this plan"]
    assert breaks["baseline"] == ""

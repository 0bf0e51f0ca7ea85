"""Networks as they are published: their direction, their headers and their lines of sizes."""

import warnings
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
import scipy.io

import rba_model as rba

PATH = {("1", "2"), ("2", "3")}
BOTH_WAYS = PATH | {("2", "1"), ("3", "2")}


def network_in(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rba.Network.from_edges(rba.read_edge_list(path), p=0.5)


def arcs_of(network):
    return {(str(tail), str(head)) for tail, head in network.edges[["source", "target"]].values}


@pytest.mark.parametrize(
    ("content", "arcs"),
    [
        ("%%MatrixMarket matrix coordinate pattern symmetric\n% c\n3 3 2\n2 1\n3 2\n", BOTH_WAYS),
        ("%MatrixMarket matrix coordinate integer general\n3 3 2\n1 2 1\n2 3 1\n", PATH),
        ("3 3 2\n1 2 0.5\n2 3 0.5\n", PATH),
        ("3 3 2\n1 2\n2 3\n", PATH),
        ("My network\n\n1\t2\n2\t3\n", PATH),
        ("```csv\n\x1b[32m1\x1b[0m,2\n2,3\n```\n", PATH),
        ("1 -> 2\n2 -- 3\n", PATH | {("3", "2")}),
        ("3\n1 2\n2 3\n", PATH),
        ("# Undirected graph: a.txt\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n", BOTH_WAYS),
        ("# Undirected graph\nsource,target\n1,2\n2,1\n2,3\n", BOTH_WAYS),
        ("# directed: false\n1 2\n2 3\n", BOTH_WAYS),
        ("# Directed graph (each unordered pair of nodes is saved once)\n1 2\n2 3\n", PATH),
        ("# undirected: false\n1 2\n2 3\n", PATH),
        ("# not symmetric\n1 2\n2 3\n", PATH),
        ("% sym unweighted\n% 2 3 3\n1 2\n2 3\n", BOTH_WAYS),
        ("% asym unweighted\n1 2 1 1200\n2 3 1 1300\n", PATH),
        ("*Vertices 3\n*Edges\n1 2\n2 3\n", BOTH_WAYS),
        ("*Vertices 3\n*Arcs\n1 2 1\n*Edges\n2 3 1 c Blue\n", PATH | {("3", "2")}),
        ('*Network n\n*Vertices 3\n1 "3"\n2 "2"\n3 "1"\n*Arcslist\n3 2\n2 1\n', PATH),
        ("c a path\np edge 3 2\ne 1 2\ne 2 3\n", BOTH_WAYS),
        ("p sp 3 2\na 1 2 7\na 2 3 9\n", PATH),
        ("Id,Source,Target,Type\n0,1,2,Undirected\n1,2,3,Directed\n", PATH | {("2", "1")}),
        ("source,target,directed\n1,2,False\n2,3,False\n", BOTH_WAYS),
        ("source,target,is_mutual\n1,2,0\n2,3,1\n", PATH | {("3", "2")}),
        ("source,target,Type\n1,2,friend\n2,3,colleague\n", PATH),
    ],
)
def test_the_arcs_that_a_file_means(content, arcs, tmp_path):
    (tmp_path / "graph.txt").write_text(content)
    assert arcs_of(network_in(tmp_path / "graph.txt")) == arcs


@pytest.mark.parametrize("directed", [False, True])
def test_what_other_libraries_write(directed, tmp_path):
    graph = nx.relabel_nodes(nx.gnm_random_graph(9, 7, 3, directed), lambda node: str(node + 1))
    graph.add_node("10")  # one without edges
    nx.write_pajek(graph, tmp_path / "graph.net")
    symmetry = "general" if directed else "symmetric"
    scipy.io.mmwrite(tmp_path / "graph.mtx", nx.to_scipy_sparse_array(graph), symmetry=symmetry)
    nx.to_pandas_adjacency(graph).to_csv(tmp_path / "graph.csv")
    for name in ("graph.net", "graph.mtx", "graph.csv"):
        network = network_in(tmp_path / name)
        assert arcs_of(network) == set(graph.to_directed().edges)
        assert set(map(str, network.sources)) == set(graph)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("%%MatrixMarket matrix array real general\n2 2\n0\n1\n0\n0\n", "coordinate"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 3\n", "as many"),
        ("%%MatrixMarket matrix coordinate pattern general\n999999999 999999999 1\n1 3\n", "limit"),
        ("% bip unweighted\n1 1\n1 2\n", "bipartite"),
        ("graph [\n  node [\n    id 0\n  ]\n]\n", "GML"),
        ("graph G {\n a -- b\n}\n", "DOT"),
        ("1 2 3 4\n2 3 4\n3 4\n", "neighbours"),
        ("0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n", "square matrix"),
        ("source,target,Type\na,b,Undirected\nb,c,Undirectd\n", "'Undirectd'"),
        ("Target,weight\na,2\n", "Unknown column 'source'"),
        ("source,target,direction\na,b,reverse\n", "'reverse'"),
        ("Verkäufer,Kunde\nInes,Joss\nJoss,Kai\n", "--source 'Verkäufer'"),
    ],
)
def test_what_is_no_list_of_edges_is_refused(run, content, cause):
    Path("graph.txt").write_text(content, encoding="utf-8")
    assert cause in run("solve graph.txt --network --p 1 --budget 1", 2)


@pytest.mark.parametrize(
    "header",
    ["mentor,mentee", "user_id,friend_id", "node1,node2", "From,To", "Protein A,Protein B"],
)
def test_a_header_of_other_words(run, header):
    Path("graph.csv").write_text(f"{header}\nines,joss\nines,kai\nkai,lou\n")
    assert run("solve graph.csv --network --p 1 --budget 2")["value"] == pytest.approx(4, rel=0.05)
    assert repr(header.split(",")[0]) in run.said


@pytest.mark.parametrize(
    "content",
    ["a,b\nc,d\nd,e\n", "user1,user2\nuser3,user4\nuser4,user5\n", "al,bo\nbo,cy\nda,ed\n"],
)
def test_a_first_line_that_is_an_edge(run, content):
    Path("graph.csv").write_text(content)
    assert run("solve graph.csv --network --p 1 --budget 2")["value"] == pytest.approx(5, rel=0.05)


def test_hashtags_are_not_lost_in_silence(run):
    edges = "al,bo\nbo,#go\n#go,cy\ncy,da\n"
    Path("tags.csv").write_text(edges)
    run("solve tags.csv --network --p 1 --budget 1")
    assert "'#go,cy'" in run.said
    Path("tags.csv").write_text(f"source,target\n{edges}")
    assert run("solve tags.csv --network --p 1 --budget 1")["allocation"] == {"al": 1}


def test_an_id_is_no_node(run):
    Path("loans.csv").write_text("id,lender,borrower\n1,al,bo\n2,bo,cy\n")
    assert run("solve loans.csv --network --p 1 --budget 1")["allocation"] == {"al": 1}


def test_a_doubtful_first_line_is_named_in_python(tmp_path):
    (tmp_path / "graph.csv").write_text("al,bo\ncy,da\nda,ed\n")
    with pytest.warns(UserWarning, match="header or an edge"):
        assert len(rba.read_edge_list(tmp_path / "graph.csv")) == 3


def test_columns_that_were_not_used_are_named(run):
    run("solve ties.csv --network --p 1 --budget 1")
    assert "were not used: 'weight'." in run.said
    run("solve two.csv --budget 1")
    assert "were not used: 'people'." in run.said
    run("solve two.csv --budget 1 --weights people")
    assert not run.said


@pytest.mark.parametrize("twins", [("kai", "Kai"), ("kai", "kai."), ("2", "2.0")])
def test_a_node_that_is_spelt_two_ways_is_named(twins):
    with pytest.warns(UserWarning, match="spell them alike"):
        rba.Network.from_edges({"source": ["a", twins[0]], "target": [twins[1], "b"]}, p=0.5)


def test_repeated_edges_are_named():
    rows = pd.DataFrame({"source": "a", "target": ["b", "b", "c"]})
    readers = [
        lambda: rba.Network.from_edges(rows, p=0.5),
        lambda: rba.Bipartite.from_edges(rows, p=0.5),
        lambda: rba.Response.from_edges(rows, rba.curves.Hill(1), exposure=1),
        lambda: rba.Trials.from_edges(rows, {"source": ["a"], "trial": [1], "p": [0.5]}),
    ]
    for read in readers:
        with pytest.warns(UserWarning, match="repeat an edge.*data row 2"):
            read()


def test_an_undirected_edge_that_is_listed_both_ways_is_no_repeat(recwarn):
    rows = {"source": ["a", "b"], "target": ["b", "a"]}
    assert len(rba.Network.from_edges(rows, p=0.5, directed=False).edges) == 2
    assert not recwarn

"""Models from distances and coordinates, against distances worked out in full."""

import itertools
import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import rba_model as rba
from rba_model.cli import main

RNG = np.random.default_rng(0)
POINTS = RNG.random((30, 2)) * 1000
SITES = POINTS[:8]
DISTANCES = np.linalg.norm(SITES[:, None] - POINTS, axis=2)
PEOPLE = RNG.integers(1, 100, 30)


def fading(distance):
    return 0.9 - distance / 1000


def long_table():
    source, target = np.indices(DISTANCES.shape).reshape(2, -1)
    columns = {"source": source, "target": target, "distance": DISTANCES.ravel()}
    return pd.DataFrame(columns | {"people": PEOPLE[target]})


def as_sparse():
    source, target = np.nonzero(DISTANCES < 400)  # with the zeros, where a site is on a target
    return sp.coo_array((DISTANCES[source, target], (source, target)), DISTANCES.shape)


FORMS = {
    "array": lambda: DISTANCES,
    "frame": lambda: pd.DataFrame(DISTANCES),
    "sparse": as_sparse,
    "pairs": lambda: dict(np.ndenumerate(DISTANCES)),
    "long": long_table,
}


@pytest.mark.parametrize("form", FORMS)
def test_distances_in_any_form(form):
    model = rba.Bipartite.from_distances(FORMS[form](), 200, fading, PEOPLE)
    assert model.matrix.toarray() == pytest.approx(np.where(DISTANCES <= 200, fading(DISTANCES), 0))
    assert model.weights.tolist() == PEOPLE.tolist()


def test_coordinates_and_a_chance_for_one_distance_at_a_time():
    targets = pd.DataFrame({"people": PEOPLE, "y": POINTS[:, 1], "x": POINTS[:, 0]})
    model = rba.Bipartite.from_coordinates(
        SITES, targets, 200, lambda distance: 0.9 if distance < 100 else 0.4, "people"
    )
    chances = np.select([DISTANCES < 100, DISTANCES <= 200], [0.9, 0.4])
    assert model.matrix.toarray() == pytest.approx(chances)


def test_distances_over_the_globe():
    cities = pd.DataFrame(
        {
            "lon": [-0.1278, 179.9, -179.9],
            "name": ["London", "east", "west"],
            "lat": [51.5074, 0, 0],
        }
    )
    sites = {"Paris": (48.8566, 2.3522), "line": (0, 180)}
    model = rba.Bipartite.from_coordinates(sites, cities, 1e6, lambda d: d / 1e6, geographic=True)
    metres = model.edges.set_index(["source", "target"])["p"] * 1e6
    expected = {
        ("Paris", "London"): 343_556,
        ("line", "east"): 11_119.5,
        ("line", "west"): 11_119.5,
    }
    assert metres.to_dict() == pytest.approx(expected, rel=1e-4)


def from_points(points, **options):
    return rba.Bipartite.from_coordinates(points, points, 100, **options)


REFUSED = {
    "wrong way round": lambda: from_points([[139.7, 35.7]], geographic=True),
    "not geographic": lambda: from_points(POINTS, geographic=True),
    "Say that they are geographic": lambda: from_points(pd.DataFrame({"lat": [1], "lon": [2]})),
    "lacks a coordinate": lambda: from_points([[1, np.nan]]),
    "which of the sites' columns": lambda: from_points(pd.DataFrame({"a": [1], "b": 2, "c": 3})),
    "No target is within": lambda: rba.Bipartite.from_distances([[5]], 1),
    "at least 0": lambda: rba.Bipartite.from_distances([[-5]], 1),
    "two distances": lambda: rba.Bipartite.from_distances(
        {"source": ["a", "a"], "target": ["b", "b"], "distance": [1, 2]}, 5
    ),
    "needs source, target": lambda: rba.Bipartite.from_distances(
        pd.DataFrame({"from": ["a"], "to": ["b"], "km": [1]}), 5
    ),
    "matrix has the sources as its index": lambda: rba.Bipartite.from_distances(
        pd.DataFrame({"source": [1, 1, 2], "target": [7, 8, 8], "minutes": [3, 9, 2]}), 5
    ),
    "and only distances": lambda: rba.Bipartite.from_distances(
        pd.DataFrame({"StationID": [11, 12], "Elm": [7, 8], "Oak": [3, 9], "Ash": [1, 2]}), 5
    ),
    "Cannot tell": lambda: from_points(
        pd.DataFrame({"a": [1], "b": 2, "sales_x": 3, "sales_y": 4})
    ),
    "chance is 1.5": lambda: rba.Bipartite.from_distances([[1]], 5, lambda d: d + 0.5),
}


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_names_its_cause(words):
    with pytest.raises(rba.InputError, match=words):
        REFUSED[words]()


@pytest.mark.parametrize(
    "headings",
    [
        ("Longitude (deg)", "Latitude (deg)"),
        ("stop_lon", "stop_lat"),
        ("decimalLongitude", "decimalLatitude"),
        ("POINT_X", "POINT_Y"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_headings_say_which_is_the_latitude(headings, order, tmp_path, capsys):
    # The first two are 843 m apart, and would be 1,112 m apart the other way round.
    points = pd.DataFrame([[-73.9, 40.7], [-73.91, 40.7], [-74, 41]], columns=headings)
    points = points.iloc[:, ::order]
    model = rba.Bipartite.from_coordinates(points, points, 900, geographic=True)
    assert model.value([1, 0, 0]) == 2
    points.to_csv(tmp_path / "points.csv", index=False)
    flags = ["--coordinates", ",".join(points), "--geographic", "--radius", "900", "--budget", "1"]
    assert main(["solve", str(tmp_path / "points.csv"), *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == 2


def test_headings_that_say_nothing_are_taken_in_order_with_a_warning():
    points = pd.DataFrame({"Breite": [40.7, 40.7, 41], "Länge": [-73.9, -73.91, -74]})
    with pytest.warns(UserWarning, match="'Breite' was taken as the latitude"):
        model = rba.Bipartite.from_coordinates(points, points, 900, geographic=True)
    assert model.value([1, 0, 0]) == 2


@pytest.mark.parametrize(("east", "north"), [("easting", "northing"), ("Rechtswert", "Hochwert")])
def test_sites_and_targets_may_have_their_columns_in_different_orders(east, north):
    sites = pd.DataFrame({north: [4.0], east: [3.0]})
    targets = pd.DataFrame({east: [3.0, 4.0], north: [4.0, 3.0]})
    model = rba.Bipartite.from_coordinates(sites, targets, 0.1)
    assert model.matrix.toarray().tolist() == [[1, 0]]


def test_sites_may_be_called_after_the_compass():
    sites = {"north": (0, 9), "east": (9, 0), "Long Beach": (0, 0), "Lat Phrao": (5, 5)}
    model = rba.Bipartite.from_coordinates(sites, [(0, 9), (1, 9)], 2)
    assert model.sources.tolist() == list(sites)
    assert model.value({"north": 1}) == 2


def test_a_table_that_may_be_long_or_wide_says_how_it_was_read():
    unclear = pd.DataFrame({"van": [1, 1, 2], "shop": [7, 8, 8], "minutes": [3, 9, 2]})
    with pytest.warns(UserWarning, match="read as a matrix"):
        rba.Bipartite.from_distances(unclear, 5)
    wide = pd.DataFrame({"target 1": [1.5, 9], "target 2": [7, 2], "target 3": [3, 9]})
    assert rba.Bipartite.from_distances(wide, 5).value([1, 0]) == 2


def test_travel_times_may_differ_by_scenario(tmp_path, capsys):
    rows = "source,target,minutes,scenario\n"
    rows += "P,a,1,day\nP,b,1,day\nQ,b,1,day\nP,a,9,rush\nP,b,9,rush\nQ,b,2,rush\n"
    (tmp_path / "times.csv").write_text(rows)
    flags = ["--distance", "minutes", "--radius", "5", "--budget", "1", "--json"]
    assert main(["solve", str(tmp_path / "times.csv"), *flags]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["value"], answer["allocation"]["Q"]) == (1, 1)


def test_the_map_speaks_of_cover_only_where_reach_is_sure():
    model = rba.Bipartite.from_coordinates(SITES, POINTS, 250, weights=PEOPLE)
    result = rba.Problem(rba.Outages(model, 1, remaining=0.4), 3).solve()
    labels = [text.get_text().split(":")[0] for text in result.plot("map").get_legend().get_texts()]
    assert labels[:2] == ["likely reached in the worst case", "likely missed in the worst case"]


def test_a_level_out_of_reach_blames_the_outage_and_not_the_map():
    with pytest.raises(rba.InfeasibleError, match="In that scenario, no source can reach"):
        rba.Cover(rba.Outages(rba.Bipartite(np.eye(2)), 1), 2).solve()


def test_five_thousand_points_need_nothing_dense():
    points = np.random.default_rng(0).random((5000, 2))
    tracemalloc.start()
    rba.Bipartite.from_coordinates(points, points, 0.02)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000**2  # less than a byte for each pair


def test_the_map_sorts_the_targets(tmp_path):
    model = rba.Bipartite.from_coordinates(SITES, POINTS, 250, weights=PEOPLE)
    doubt = rba.Demand(rba.Outages(model, 1), PEOPLE / 2, 3)
    result = pickle.loads(pickle.dumps(rba.Problem(doubt, 3).solve()))
    is_open = result.allocation.to_numpy() > 0
    is_working = is_open & ~np.isin(range(8), result.details["failed"])
    covered, kept = ((DISTANCES[chosen] <= 250).any(axis=0) for chosen in (is_open, is_working))
    counts = [len(dots.get_offsets()) for dots in result.plot("map").collections]
    assert counts == [kept.sum(), (covered & ~kept).sum(), (~covered).sum(), 2, 1]
    result.save(tmp_path / "page.html")
    assert "A map of the sites" in (tmp_path / "page.html").read_text("utf-8")


def test_the_command_agrees_with_python(tmp_path, capsys):
    def run(command, name, *flags):
        assert main([command, str(tmp_path / name), "--radius", "250", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    points = pd.DataFrame({"east": POINTS[:, 0], "north": POINTS[:, 1], "people": PEOPLE})
    points.to_csv(tmp_path / "points.csv", index=False)
    points.head(8).drop(columns="people").to_csv(tmp_path / "sites.csv", index=False)
    long_table().to_csv(tmp_path / "distances.csv", index=False)
    model = rba.Bipartite.from_coordinates(SITES, POINTS, 250, weights=PEOPLE)
    problem = rba.Problem(rba.Demand(rba.Outages(model, 1), 0.6 * PEOPLE, 4), 3)
    doubts = [
        "--weights",
        "people",
        "--demand-lower",
        "60%",
        "--demand-gamma",
        "4",
        "--budget",
        "3",
    ]
    located = ["--coordinates", "east,north", "--sites", str(tmp_path / "sites.csv")]
    for name, flags in [("points.csv", located), ("distances.csv", ["--distance", "distance"])]:
        solved = run("solve", name, *flags, *doubts, "--outages", "1")
        assert solved["value"] == pytest.approx(problem.solve().value)
        traced = run("frontier", name, *flags, *doubts, "--outages", "0,2")
        expected = problem.frontier(count=[0, 2])["value"].tolist()
        assert [row["value"] for row in traced] == pytest.approx(expected)
    degrees = ["--coordinates", "east,north", "--geographic", "--radius", "9", "--budget", "1"]
    assert main(["solve", str(tmp_path / "points.csv"), *degrees]) == 2
    assert "cannot be degrees" in capsys.readouterr().err


def test_a_few_posts_with_an_outage_are_proven_best():
    """The relaxation is far above the optimum here, so the proof needs the pick search."""
    rng = np.random.default_rng(1)
    homes = rng.uniform(2, 10, (5, 2))[rng.integers(5, size=150)] + rng.normal(0, 1.1, (150, 2))
    calls = rng.integers(5, 40, 150)
    town = rba.Bipartite.from_coordinates(homes[:22], homes, radius=2.5, weights=calls)
    reaches = town.matrix.toarray() > 0
    plans = np.array(list(itertools.combinations(range(22), 5)))
    times_covered = reaches[plans].sum(axis=1)
    best = np.min([(times_covered > reaches[down]) @ calls for down in plans.T], axis=0).max()
    result = rba.Problem(rba.Outages(town, 1), budget=5, capacity=1).solve()
    assert result.value == pytest.approx(best) and best <= result.bound <= 1.001 * best

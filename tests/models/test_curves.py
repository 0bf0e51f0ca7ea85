"""Response curves, S-shapes and periods, against formulas, brute force and fine grids."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import rba_formulations as rf
from hypothesis import given
from random_problems import SOURCES, Case, fewer
from reference import CLOSE, seeds
from scipy.optimize import minimize
from scipy.stats import poisson

import rba_model as rba
from rba_model.cli import main
from rba_model.curves import AtLeast, Curve, Frequency, Hill, Points, Tanh


class Root(Curve):
    concave = True

    def __call__(self, z):
        return np.sqrt(z)


class Gompertz(Curve):
    def __call__(self, z):
        return np.exp(-4 * np.exp(-z))


def random_curve(rng, kinds):
    """A curve, and its formula written out again."""
    a, b, k = rng.uniform(0.5, 4), rng.choice([0.6, 1, 2, 3.5]), int(rng.integers(1, 4))
    x, y = np.cumsum(rng.uniform(0.3, 2, (2, 4)), axis=1)
    x[0] *= rng.random() < 0.7
    return [
        (Hill(a, b), lambda z: z**b / (z**b + a**b)),
        (Tanh(1 / a), lambda z: np.tanh(z / a)),
        (Frequency(k), lambda z: poisson.sf(k - 1, z)),
        (Root(), np.sqrt),
        (Gompertz(), lambda z: np.exp(-4 * np.exp(-z))),
        (Points(x, y), lambda z: np.interp(z, *((x, y) if x[0] == 0 else ([0, *x], [0, *y])))),
        (AtLeast(k), lambda z: 1.0 * (z >= k - 1e-11)),
    ][rng.choice(kinds)]


def random_models(rng, sources):
    """A Finite, and its scenarios' values for an array of plans."""
    kinds = [range(7), [5, 6], [0], [1, 3], [0, 2, 4]][rng.integers(5)]
    drawn = []
    for _ in range(rng.integers(1, 4)):
        exposure = rng.choice([0, 0, 0.5, 1, 1.7], (sources, 3))
        drawn.append(
            (exposure, *zip(*(random_curve(rng, kinds) for _ in range(3))), rng.uniform(1, 3, 3))
        )
    models = [rba.Response(exposure, curves, weights=w) for exposure, curves, _, w in drawn]

    def values(x):
        return np.array(
            [
                sum(w[t] * f(x @ a[:, t]) for t, f in enumerate(formulas))
                for a, _, formulas, w in drawn
            ]
        )

    return rba.Finite(models), values


class CurveCase(Case):
    def model(self, kind):
        futures, values = random_models(self.rng, SOURCES)
        if kind == "cvar":
            self.options["objective"] = "expected"
        return futures, lambda x: float(
            (np.mean if kind == "cvar" else np.min)(values(np.asarray(x, float)))
        )


@fewer
@given(seed=seeds)
def test_whole_units_with_any_rules(seed):
    case = CurveCase(seed)
    awkward = case.hurdle >= case.rate > 0
    for backend in ("auto", "milp"):
        if result := case.check(backend, 1 if awkward else 1e-3):
            assert awkward or result.gap <= 1e-3, result
    if result:
        assert str(result.explain()) and str(pickle.loads(pickle.dumps(result))) == str(result)


@fewer
@given(seed=seeds)
def test_continuous_units_against_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    (futures, values), cost = random_models(rng, 3), rng.choice([1, 2], 3)
    fee, hurdle = rng.choice([0, 0, 0.8], 3) * (rng.random() < 0.4), rng.choice([0, 0, 0.3])
    share = rng.choice([1e-9, 0.6])
    grid = np.array(list(itertools.product(np.linspace(0, 4, 33), repeat=3)))

    def net(x):
        ordered = np.sort(values(x), axis=0)
        weights = np.diff(np.minimum(np.arange(len(ordered) + 1) / len(ordered) / share, 1))
        return weights @ ordered - hurdle * (x @ cost + (x > 0) @ fee)

    best = net(grid[grid @ cost + (grid > 0) @ fee <= 5]).max()
    limits = {"cost": cost, "fixed_cost": fee, "capacity": 4, "hurdle": hurdle, "integer": False}
    result = rba.Problem(futures, 5, objective=rba.CVaR(share), **limits).solve()
    assert (
        result.value == pytest.approx(net(result.allocation.to_numpy()), abs=1e-8)
        and result.cost <= 5 + CLOSE
    )
    assert result.bound >= best - CLOSE and result.value >= best * (1 - 2e-3) - 1e-4, (result, best)


@fewer
@given(seed=seeds)
def test_embeddings(seed):
    case = CurveCase(seed)
    if (best := case.best()) is None or case.level is not None or case.rate:
        return
    model = pyo.ConcreteModel()
    model.plan = plan = rf.to_pyomo(case.problem(), 2e-3)
    model.goal = pyo.Objective(expr=-plan.value)
    pyo.SolverFactory("appsi_highs").solve(model)
    x = np.rint([plan.x[s].value for s in range(SOURCES)])
    assert case.allows(x) and best - 0.03 <= pyo.value(plan.value) <= case.score(x) + 1e-5


def test_s_shapes_where_a_gradient_method_stops_short():
    model = rba.Response(np.eye(3), Hill(10, 4), weights=[100, 99, 98])
    local = minimize(
        lambda x: -model.value(np.abs(x)),
        [10.0] * 3,
        bounds=[(0, 30)] * 3,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 30},
    )
    problem = rba.Problem(model, 30, integer=False)
    result = problem.solve()
    assert -local.fun < 150 < 166.1 < result.value and result.gap <= 1e-3
    assert problem.verify(result).proven
    for backend in ("greedy", "saturate", "enumeration", "hiro", "all_greedy"):
        with pytest.raises(rba.UnsupportedError, match="not submodular"):
            rba.Problem(model, 30).solve(backend)


def test_the_usual_curve_gives_bipartite():
    p = np.random.default_rng(0).uniform(0, 0.5, (5, 7))
    both = rba.Bipartite(p), rba.Response(-np.log1p(-p), Frequency(1))
    for backend in ("greedy", "milp"):
        first, second = (rba.Problem(model, 6).solve(backend).value for model in both)
        assert first == pytest.approx(second, rel=1e-6)
    assert rba.Problem(rba.Finite(both), 6).solve().value == pytest.approx(first, rel=1e-3)
    first, second = (model.over_time(3, 0.4).value(np.arange(15) / 9) for model in both)
    assert first == pytest.approx(second)


@pytest.mark.parametrize(
    ("formula", "concave", "message"),
    [
        (lambda z: z * np.exp(-z), False, r"falls between the points \(1, 0.367"),
        (lambda z: z**2 / (1 + z**2), True, "declared concave, but the middle one"),
        (lambda z: z - 1, False, "at least 0"),
        (lambda z: max(z, 1), False, "array"),
    ],
)
def test_a_faulty_curve_is_refused(formula, concave, message):
    faulty = type("Faulty", (Curve,), {"concave": concave, "__call__": lambda _, z: formula(z)})
    with pytest.raises(rba.InputError, match=message):
        rba.Response([[1]], faulty())


def test_other_refusals_name_the_cause():
    with pytest.raises(rba.InputError, match=r"falls between the points \(1, 5\), \(2, 4\)"):
        Points([1, 2], [5, 4])
    with pytest.raises(rba.InputError, match="Finite of Responses"):
        rba.Ellipsoid(rba.Response([[1]], Hill(1)), 0.1, 1)


POINTS = pd.DataFrame(
    [
        (draw, channel, spend, scale * response)
        for draw, scale in enumerate([1, 0.5])
        for channel, responses in {"tv": [1, 30, 34], "web": [10, 14, 15]}.items()
        for spend, response in zip([10, 20, 30], responses)
    ],
    columns=["draw", "channel", "spend", "response"],
)


def test_periods_carry_over_and_take_plain_labels():
    model = rba.Response(np.eye(2), Root(), ["tv", "web"]).over_time(["may", "june"], {"tv": 0.25})
    assert model.value({("tv", "may"): 16, "web": 9}) == 4 + 2 + 3 + 3
    rules = [
        rba.Linear(1, upper={"may": 10, "june": 6}, on="spend", per="period"),
        rba.Linear(1, upper={"web": 4}, per="source"),
    ]
    limits = {"cost": {"tv": 2}, "capacity": {"tv": 3, ("tv", "june"): 1}}
    result = rba.Problem(model, 99, constraints=rules, **limits).solve()
    assert result.allocation.tolist() == [3, 1, 2, 2]
    assert pickle.loads(pickle.dumps(result)).plot("calendar").get_xlabel() == "period"


def test_exports_on_the_command_line(tmp_path, capsys):
    POINTS.to_csv(long := tmp_path / "long.csv", index=False)
    POINTS.pivot(index=["draw", "spend"], columns="channel", values="response").to_csv(
        wide := tmp_path / "wide.csv"
    )

    def run(path, flags):
        assert main(["solve", str(path), "--points", "--json", *flags.split()]) == 0
        return json.loads(capsys.readouterr().out)

    for path, flags in [(long, "--source channel"), (wide, "--wide")]:
        record = run(path, f"{flags} --budget 30")
        assert (record["allocation"], record["value"], record["notes"]) == (
            {"tv": 20, "web": 10},
            20,
            [],
        )
    ample = run(wide, "--wide --budget 100 --continuous")
    assert ample["cost"] == pytest.approx(60) and "data ends" in ample["notes"][0]
    page = tmp_path / "plan.html"
    weekly = run(
        wide,
        f"--wide --periods 2 --carry tv=0.5 --period-budget 20 --limit web<=10 --report {page}",
    )
    assert weekly["allocation"] == {"tv, 0": 20, "tv, 1": 10, "web, 1": 10}
    assert "by source and period" in page.read_text() and "curve of web" in page.read_text()


def test_plans_and_rules_by_week(tmp_path, capsys):
    POINTS.to_csv(points := tmp_path / "points.csv", index=False)
    (plan := tmp_path / "plan.csv").write_text("channel,week,spend\ntv,w1,20\nweb,w1,10\nweb,w2,10")
    flags = f"{points} --points --source channel --periods w1,w2 --json".split()
    assert main(["evaluate", *flags, "--allocation", str(plan)]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == (30 + 10 + 10) / 2
    assert (
        main(["solve", *flags, "--budget", "40", "--limit-used", "1", "--output", str(plan)]) == 0
    )
    assert json.loads(capsys.readouterr().out)["allocation"] == {"tv, w1": 20, "tv, w2": 20}
    assert main(["evaluate", *flags, "--allocation", str(plan)]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == 30


def test_dates_as_periods():
    days = pd.date_range("2026-01-05", periods=2, freq="7D")
    model = rba.Response(np.eye(2), Root(), ["tv", "web"]).over_time(days)
    long = pd.DataFrame({"channel": "tv", "week": days, "units": [4, 9]})
    wide = long.pivot(index="channel", columns="week", values="units")
    by_text = {("tv", "2026-01-05"): 4, ("tv", "2026-01-12"): 9}
    assert [model.value(plan) for plan in (long, wide, by_text)] == [5, 5, 5]
    found = rba.Problem(model, 99, minimum_if_used=10).evaluate(long)
    assert found.violations == (
        "'tv' in 2026-01-05 (and 1 more periods) has 4 units, below its minimum buy of 10",
    )
    assert found.plot("curves").get_legend_handles_labels()[1] == ["tv", "web"]
    with pytest.warns(UserWarning, match="once for each period"):
        rba.Problem(model, 9, constraints=[rba.Linear(1, upper=1, on="used")])


def test_many_s_shapes_match_the_best_of_many_gradient_climbs():
    rng = np.random.default_rng(0)
    half, top = rng.uniform(5, 15, (2, 3))
    model = rba.Response(np.eye(3), [Hill(h, 3) for h in half], weights=top).over_time(6, 0.5)
    lag = np.triu(0.5 ** (np.arange(6) - np.arange(6)[:, None]))

    def loss(x):
        z = np.abs(x).reshape(3, 6) @ lag
        return -(top[:, None] * z**3 / (z**3 + half[:, None] ** 3)).sum()

    spent = {"type": "eq", "fun": lambda x: x.sum() - 60}
    climbs = [
        minimize(loss, 60 * rng.dirichlet(np.ones(18)), bounds=[(0, 60)] * 18, constraints=spent)
        for _ in range(10)
    ]
    result = rba.Problem(model, 60, integer=False).solve(gap=0.02)
    best = max(-each.fun for each in climbs if each.success)
    assert result.bound >= best and result.value == pytest.approx(
        -loss(result.allocation.to_numpy())
    )
    assert result.value >= 0.99 * best


@pytest.mark.parametrize(
    "curve", [rba.curves.Frequency(2), rba.curves.AtLeast(2), rba.curves.Hill(1)]
)
def test_a_missing_exposure_has_no_height(curve):
    assert np.isnan(curve(np.nan)) and np.isnan(curve([np.nan, 3])).tolist() == [True, False]

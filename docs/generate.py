"""Rewrites what the manual takes from the code: shown output, pictures and a table."""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import rba_formulations as rf

import rba_model as rba

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(python|output)\n(.*?)```", re.DOTALL)


def with_output(page, names):
    """The page's text, with each output block holding what the code before it printed."""
    printed = []

    def visit(block):
        if block[1] == "output":
            lines = [line.rstrip() for line in printed[-1].getvalue().splitlines()]
            return "```output\n" + "\n".join(lines) + "\n```"
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(block[2], names)
        printed.append(stream)
        return block[0]

    return BLOCK.sub(visit, page.read_text(encoding="utf-8"))


def influences():
    p = np.array([[0.5, 0.1], [0.2, 0.4]])
    model, trials = rba.Bipartite(p), rba.Trials(p > 0, p)
    seen = rba.Posterior.from_counts(model.edges.assign(successes=3, trials=10))
    models = {
        "`Bipartite`": model,
        "`Posterior`": seen,
        "`Response`": rba.Response(p, rba.curves.Hill(1, 2)),
        "`Trials`": trials,
        "`Competitor`": rba.Competitor(trials, 1, p, p / 2),
        "`Coverage`": rba.Coverage([[1, 2], [2, 1]]),
        "`FacilityLocation`": rba.FacilityLocation(p),
        "`Network`": rba.Network(p, activation=0.5),
        "`Oracle`": rba.Oracle(lambda x: np.sqrt(x).sum(), 2),
    }

    class Own(rba.UncertaintySet):
        def __init__(self, member):
            self.member = member

        def nominal(self):
            return self.member

        def worst_case(self, allocation):
            return rba.WorstCase(self.member, self.member.value(allocation))

    sets = {
        "`Finite`": lambda on: rba.Finite([on, on]),
        "`Finite` of sets": lambda on: rba.Finite([Own(on), on]),
        "`credible`": lambda on: on.credible(0.5),
        "`Box`": lambda on: rba.Box(on, 0.05, 0.6),
        "`Ellipsoid`": lambda on: rba.Ellipsoid(on, 0.1, 1),
        "`DNorm`": lambda on: rba.DNorm(on, 0, 1),
        "`Separable`": lambda on: rba.Separable(on, 0, lambda q: 0.5 - q, 1),
        "`Outages`": lambda on: rba.Outages(on, 1),
        "`Hyperparametric`": lambda on: rba.Hyperparametric(on, np.arange(len(on.edges)) - 0.5),
        "`Demand`": lambda on: rba.Demand(on, 0.5, 1),
        "`Correlated`": lambda on: rba.Correlated(on, np.eye(2) / 25, 1),
        "your own set": Own,
    }
    yield from ((name, "", each) for name, each in models.items())
    for name, build in sets.items():
        built = {}
        for kind, each in models.items():
            with contextlib.suppress(rba.Error, AttributeError):
                built[kind] = build(each)
        yield (
            name,
            "any" if len(built) == len(models) else ", ".join(built),
            next(iter(built.values())),
        )


def compatibility():
    """Each cell comes from solving a small problem of its kind."""

    def solving(budget=2, **rules):
        return lambda on: rba.Problem(on, budget, capacity=1, **rules).solve(gap=0.9)

    def as_a_term(on):
        x = cp.Variable(2, boolean=True)
        return rf.solve(cp.Problem(cp.Maximize(rf.influence(on, x)), [cp.sum(x) <= 1]), gap=0.9)

    trials = {
        "continuous": solving(integer=False),
        "`Cover`": lambda on: rba.Cover(on, 0.01, capacity=1).solve(gap=0.9),
        "`Linear`, fees, buys": solving(
            fixed_cost=0.5, minimum_if_used=1, constraints=[rba.Linear(1, upper=1, on="used")]
        ),
        "returns": solving(hurdle=0.01, min_return=0.02),
        "mean, `CVaR`": solving(objective=rba.CVaR(0.5)),
        "ratio": solving(objective="ratio"),
        "regret": solving(objective="regret"),
        "as a term": as_a_term,
        "as a block": lambda on: rba.Problem(on, 2, capacity=1).to_program(),
    }

    def works(trial, on):
        try:
            trial(on)
        except (rba.InputError, rba.UnsupportedError):
            return ""
        return "yes"

    rows = [["model or set", "takes", *trials], ["---"] * (len(trials) + 2)]
    rows += [
        [name, takes, *(works(trial, each) for trial in trials.values())]
        for name, takes, each in influences()
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def draw_map(result):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 5.2), layout="constrained")
    result.plot("map", figure.subplots())
    figure.savefig(ROOT / "docs" / "siting.png", dpi=100)


def draw(result):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.4, 2.9), layout="constrained")
    for kind, ax in zip(["allocation", "outcomes"], figure.subplots(1, 2)):
        result.plot(kind, ax).locator_params(axis="x", nbins=3)
    figure.savefig(ROOT / "docs" / "plan.png", dpi=130)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        for page in (page for page in PAGES if page.stem in sys.argv or len(sys.argv) == 1):
            text = with_output(page, names := {})
            if page.name == "compatibility.md":
                text = text.partition("| model or set")[0] + compatibility()
            page.write_text(text, encoding="utf-8")
            if page.name == "README.md":
                draw(names["result"])
            if page.name == "siting.md":
                draw_map(names["result"])

"""What each subcommand does."""

from __future__ import annotations

import gc
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..arrays import Floats, dot
from ..backends.protocol import FEATURES
from ..backends.registry import list_backends
from ..checks import as_text
from ..errors import Error, InputError
from ..io.writing import replacing, write_csv, write_xlsx
from ..problem import Cover, Problem
from ..report import files, plots, text
from ..result import plain
from . import influence, parser, values
from .limits import Limits

_OUTPUTS = {
    "output": (".csv", ".xlsx"),
    "report": (".html", ".htm"),
    "plot": (".png", ".svg", ".pdf"),
}
_INPUTS = ("file", "sources", "chances", "baseline")


def _check_outputs(arguments: Namespace) -> None:
    """Before solving, so that a long solve is not lost to a bad name."""
    inputs = [
        path
        for name in _INPUTS
        if (path := getattr(arguments, name, None)) and os.path.exists(path)
    ]
    for flag, suffixes in _OUTPUTS.items():
        if getattr(arguments, flag, None) is None:
            continue
        path = Path(getattr(arguments, flag))
        if path.exists() and any(path.samefile(read) for read in inputs):
            raise InputError(f"--{flag} {path} would overwrite an input. Choose another name.")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"--{flag} {path} must end in {' or '.join(suffixes)}.")
        if path.is_dir() or not os.access(path.resolve().parent, os.W_OK):
            raise InputError(
                f"Cannot write {path}: it is a folder, or its folder is missing or read-only."
            )


def _declare(arguments: Namespace) -> tuple[Problem | Cover, Floats | None]:
    """The problem, and the plan that --allocation or --baseline gives."""
    _check_outputs(arguments)
    budget, level, is_frontier = arguments.budget, arguments.level, arguments.command == "frontier"
    if (budget is None) == (level is None) and (
        budget is not None or arguments.command != "evaluate"
    ):
        raise InputError(
            "Give either --budget, or --level for the cheapest plan that is sure of that much."
        )
    if level is not None and (
        arguments.continuous or arguments.objective == "ratio" or is_frontier
    ):
        raise InputError(
            "--level goes with whole units and the worst case, and has no frontier. Use --budget."
        )
    if arguments.gamma and "," in arguments.gamma and not is_frontier:
        raise InputError(
            f"--gamma takes one number, with a decimal point, not {arguments.gamma!r}. For "
            "several, use `rba frontier`."
        )
    edges = influence.read_edges(arguments)
    limits = Limits(arguments, edges)
    model = influence.build(arguments, edges, limits.rival())
    given: dict[str, Any] = {
        name: limits.per_source(name, model.sources) for name in ("cost", "capacity", "minimum")
    }
    given["constraints"] = limits.constraints(model.sources, given["cost"])
    named = getattr(arguments, "allocation", None) or getattr(arguments, "baseline", None)
    plan = (
        None if named is None else values.allocation(named, arguments, model.sources, given["cost"])
    )
    if level is not None:
        return Cover(model, values.number(level, "--level"), **given), plan
    if budget is None and plan is not None:
        amount = max(dot(given["cost"], plan), dot(given["cost"], given["minimum"]))
    else:
        amount = (
            max(values.numbers(budget, "--budget"))
            if is_frontier
            else values.number(budget, "--budget")
        )
    return Problem(
        model, amount, integer=not arguments.continuous, objective=arguments.objective, **given
    ), plan


def _setting(text: str) -> Any:
    try:
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    except ValueError:
        return text


def _model_options(arguments: Namespace) -> dict[str, Any]:
    names = ["adversary", "delta", "epsilon"] + ["confidence"] * arguments.network
    return {
        name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None
    }


def _options(arguments: Namespace) -> dict[str, Any]:
    options = _model_options(arguments) | {"random_state": arguments.random_state}
    for pair in arguments.option or ():
        if "=" not in pair:
            raise InputError(f"--option needs NAME=VALUE, not {pair!r}.")
        name, value = pair.split("=", 1)
        options[name.replace("-", "_")] = _setting(value)
    if getattr(arguments, "overspend", None) is not None:
        options["overspend"] = _setting(arguments.overspend)
    return options | {
        name: getattr(arguments, name)
        for name in ("gap", "time_limit")
        if getattr(arguments, name, None) is not None
    }


def _show(arguments: Namespace, record: Any, words: str) -> None:
    print(json.dumps(plain(record), indent=2, allow_nan=False) if arguments.json else words)


def _solve(arguments: Namespace) -> None:
    problem, baseline = _declare(arguments)
    result = problem.solve(arguments.backend, **_options(arguments))
    paths = [path for path in (arguments.output, arguments.report) if path]
    hurried = arguments.json or result.status == "interrupted"
    explained = result.explain(baseline) if paths or baseline is not None or not hurried else None
    record = result.to_dict()
    if baseline is not None and explained is not None:
        figures = explained.plans.loc["baseline"]
        record["baseline"] = {
            "value": figures["worst case"],
            "cost": figures["cost"],
            "feasible": not figures["breaks"],
        }
    _show(arguments, record, text.result(result, explained))
    for path in paths:
        files.save(result, explained or result.explain(), path)


def _evaluate(arguments: Namespace) -> None:
    problem, plan = _declare(arguments)
    evaluation = problem.evaluate(plan, **_options(arguments))
    _show(arguments, evaluation.to_dict(), str(evaluation))


def _verify(arguments: Namespace) -> None:
    problem, plan = _declare(arguments)
    subject = problem.solve(arguments.backend, **_options(arguments)) if plan is None else plan
    verification = problem.verify(subject, arguments.time_limit, **_model_options(arguments))
    _show(arguments, verification.to_dict(), str(verification))


def _compare(arguments: Namespace) -> None:
    names = arguments.backend and [name.strip() for name in arguments.backend.split(",")]
    table = _declare(arguments)[0].compare(names, **_options(arguments))
    _show(arguments, table.reset_index().to_dict("records"), text.table(table, len(table)))


def _frontier(arguments: Namespace) -> None:
    problem = _declare(arguments)[0]
    assert isinstance(problem, Problem)
    budgets = values.numbers(arguments.budget, "--budget")
    gammas = values.numbers(arguments.gamma, "--gamma") if arguments.gamma else []
    if len(budgets) > 1 and len(gammas) > 1:
        raise InputError("Give several budgets or several gammas, not both.")
    points = (None, gammas) if len(gammas) > 1 else (budgets, None)
    table = problem.frontier(*points, backend=arguments.backend, **_options(arguments))
    figures = table.drop(columns="allocation")
    _show(arguments, table.to_dict("records"), text.table(figures, len(table)))
    if arguments.output:
        plans = [[plan.get(label, 0) for label in problem.sources] for plan in table["allocation"]]
        wide = pd.concat(
            [
                figures,
                pd.DataFrame(
                    plans, columns=[f"units: {as_text(label)}" for label in problem.sources]
                ),
            ],
            axis=1,
        )
        if arguments.output.lower().endswith(".csv"):
            write_csv(wide, arguments.output)
        else:
            write_xlsx({"frontier": wide}, arguments.output)
    if arguments.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4.5), layout="constrained")
        plots.plot_frontier(table, figure.subplots())
        with replacing(arguments.plot) as scratch:
            figure.savefig(scratch, dpi=150)


def _backends(arguments: Namespace) -> None:
    table = list_backends()
    lines = []
    for name, row in table.iterrows():
        lines += [
            f"{name:<14} {row['summary']}",
            f"{'':<14} supports: {', '.join(each for each in FEATURES if row[each])}",
        ]
        lines += [f"{'':<14} options: {', '.join(row['options'])}"] * bool(row["options"])
    _show(arguments, table.reset_index().to_dict("records"), "\n".join(lines))


_COMMANDS = {
    "solve": _solve,
    "evaluate": _evaluate,
    "verify": _verify,
    "compare": _compare,
    "frontier": _frontier,
    "backends": _backends,
}


def program() -> int:
    """`main` as a whole process, which never needs the collector to go through its libraries."""
    gc.freeze()
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `rba` command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("default", UserWarning)
        try:
            arguments = parser.build().parse_args(argv)
            _COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
        except Error as problem:
            noted = "".join(f" (Note: {note.message})" for note in notes)
            print(f"rba: {problem}{noted}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("rba: interrupted.", file=sys.stderr)
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    for note in dict.fromkeys(str(note.message) for note in notes):
        print(f"rba: note: {note}", file=sys.stderr)
    return 0

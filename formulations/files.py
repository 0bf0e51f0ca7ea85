"""A problem, or the last relaxation of a solved model, as an LP or MPS file."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rba_model import Cover, InputError, Problem, Program
from rba_model.io.writing import replacing

from .plug_in import last_master

_RELAXATION = (
    "This is a relaxation of the model: each robust term is replaced by the cuts found so far.",
    "Its optimum is a bound, and its solutions may overstate the terms.",
)
# The formats limit the length of a name.
_LONGEST_LABEL = 60


def export(problem: Any, path: str | os.PathLike[str], tolerance: float = 1e-4) -> None:
    """Write the model of `to_pyomo`, with the problem's own objective, as a file. For a model that
    `solve` has solved, write its last master problem, which is a relaxation and says so.

    In a problem's file, the units of the i-th source, from 0, are the variable `x_i`. Solvers do
    not agree on how an MPS file says "maximise", so there the objective is to minimise its
    negative.

    Parameters
    ----------
    problem : Problem, Cover, Solution, or a solved Pyomo model or CVXPY problem
    path : str or Path
        Ending in .lp or .mps.
    tolerance : float
        As for `to_pyomo`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import rba_model as rba
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(rba.Problem(rba.Bipartite([[0.5]]), 2), pathlib.Path(folder, "plan.lp"))
    ...     "x_0" in pathlib.Path(folder, "plan.lp").read_text()
    True
    """
    if Path(path).suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"Cannot tell what to write to {path}: end its name in .lp or .mps.")
    if isinstance(problem, Problem | Cover):
        _export_problem(problem, tolerance, Path(path))
    else:
        _export_last_master(problem, Path(path))


def _export_problem(problem: Problem | Cover, tolerance: float, path: Path) -> None:
    program = problem.to_program(tolerance)
    units = np.arange(len(problem.sources))
    # A file lists only the variables that some row uses, so this idle row has them all.
    program.add_rows((np.ones((1, len(units))), units), lower=0)
    names = [f"x_{i}" for i in units]
    _write(program, isinstance(problem, Problem), names, (), path)


def _export_last_master(solved: Any, path: Path) -> None:
    library = type(solved).__module__.split(".")[0]
    if hasattr(solved, "terms"):  # a solution, which Pyomo's results may wrap
        solved = getattr(solved, "_solution", solved)
    elif library not in ("pyomo", "cvxpy"):
        raise InputError(
            f"Expected an rba.Problem, an rba.Cover or a solved model, not {type(solved).__name__}."
        )
    program, sense, labels = last_master(solved)
    names = [_plain_name(column, label) for column, label in enumerate(labels)]
    _write(program, sense > 0, names, _RELAXATION, path)


def _plain_name(column: int, label: str) -> str:
    """Labels may hold anything, and the formats' names very little. No label gives no name."""
    if not label:
        return ""
    plain = re.sub(r"[^A-Za-z0-9]+", "_", label)
    return f"v{column}_{plain[:_LONGEST_LABEL]}"


def _write(
    program: Program, maximised: bool, names: list[str], remarks: Sequence[str], path: Path
) -> None:
    import pyomo.environ as pyo
    from pyomo.core.base.label import NumericLabeler

    from rba_model.core.programs.in_pyomo import declare, linear

    is_mps = path.suffix.lower() == ".mps"
    model = pyo.ConcreteModel()
    columns = declare(model, program, [])
    # CBC ignores an MPS file's OBJSENSE section and GLPK refuses it, so such a file minimises.
    if maximised and not is_mps:
        model.objective = pyo.Objective(expr=linear(program.objective, columns), sense=pyo.maximize)
    else:
        model.objective = pyo.Objective(
            expr=linear(-program.objective, columns), sense=pyo.minimize
        )

    name_by_id = {id(column): name for column, name in zip(columns, names) if name}
    numbered = NumericLabeler("r")

    def name_of(part: Any) -> str:
        return name_by_id[id(part)] if id(part) in name_by_id else numbered(part)

    options: dict[str, Any] = {"labeler": name_of}
    if is_mps:
        options["skip_objective_sense"] = True
    with replacing(path) as scratch:
        model.write(str(scratch), io_options=options, int_marker=is_mps)
        comment_mark = "*" if is_mps else "\\"
        header = "".join(f"{comment_mark} {line}\n" for line in remarks)
        scratch.write_text(header + scratch.read_text())

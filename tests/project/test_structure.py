"""The shape of the package: stages, small folders, and imports that point one way."""

import ast
import graphlib
import importlib.util
import re
import tomllib
from pathlib import Path

import numpy as np

import rba_model as rba
from rba_model.backends import auto
from rba_model.base import compiler
from rba_model.models.mixture import Mixture
from rba_model.models.model import Model, Reportable

ROOT = Path(__file__).parents[2]
# Each imports only from itself and from those before it.
ORDER = """errors legacy storage base io core.programs core.curves core.influence core.limits
core.cuts core.master core.bundle core.linear curves models sets counts mix rules search backends
generation hosting by_draws solving cluster reports language explaining problems
planning conformance testing cli __main__"""
STAGES = ORDER.split()
FILES = {
    ".".join((package, *path.relative_to(ROOT / folder).with_suffix("").parts)): path
    for package, folder in [("rba_model", "rba_model"), ("rba_formulations", "formulations")]
    for path in (ROOT / folder).rglob("*.py")
}


def module_of(name):
    """The file that a dotted name comes from, through the package's lazy public names."""
    if name.startswith("rba_model.") and (public := name.split(".")[1]) in rba.__all__:
        name = getattr(getattr(rba, public), "__module__", name)
    while name and name not in FILES and f"{name}.__init__" not in FILES:
        name = name.rpartition(".")[0]
    return name if name in FILES else f"{name}.__init__"


def imports_of(name):
    """At the top, inside functions, only for type checkers, as `rba.Name`, or by a string."""
    found, source = set(), FILES[name].read_text("utf-8")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(relative, name.rpartition(".")[0])
            found |= {f"{module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "rba":
            found.add(f"rba_model.{node.attr}")
    found |= set(re.findall(r"(?:resolve_name|import_module|EntryPoint)\(.*?(rba_[\w.]+)", source))
    # The package's own file only wires its parts together.
    return {module_of(each) for each in found} & FILES.keys() - {name, "rba_model.__init__"}


def test_no_files_import_each_other_in_a_circle():
    graph = {name: imports_of(name) for name in FILES}
    assert "rba_model.core.programs.in_cvxpy" in graph["rba_model.backends.conic"]  # a lazy one
    graphlib.TopologicalSorter(graph).prepare()


def stage(name):
    return next(i for i, each in enumerate(STAGES) if f"{name}.".startswith(f"rba_model.{each}."))


def test_imports_follow_the_stages():
    for name in FILES.keys() - {"rba_model.__init__", "rba_model.core.__init__"}:
        if name.startswith("rba_model"):
            assert all(stage(each) <= stage(name) for each in imports_of(name)), name


def test_no_folder_is_a_heap():
    folders = [path.parent for path in FILES.values() if path.stem != "__init__"]
    assert max(map(folders.count, folders)) <= 16


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {name.rpartition(".")[0] for name in FILES}


def test_backends_holds_only_what_a_user_can_name():
    named = {getattr(rba.backends, name).__module__ for name in rba.backends.__all__}
    held = {name for name in FILES if name.startswith("rba_model.backends.")}
    assert held == named | {"rba_model.backends.__init__"}


def test_a_task_is_left_as_it_was_given():
    class Watched(auto.Auto):
        def propose(self, task):
            before = dict(vars(task))
            super().propose(task)
            assert vars(task) == before
            return rba.Proposal()

    futures = rba.Finite(map(rba.Bipartite, np.random.default_rng(0).random((3, 5, 6))))
    assert rba.Problem(futures, 4, fixed_cost=0.5).solve(Watched()).gap <= 1e-3


def test_a_mixture_answers_for_each_hook_of_a_model():
    """A permissive default would hide a limit of its parts."""
    hooks = {
        name
        for name, member in (vars(Reportable) | vars(Model)).items()
        if re.match("_[^_]", name) and callable(member)
    }
    # These are written on the other hooks, or add only detail to an explanation.
    inherited = {"_plan", "_cascade", "_details", "_by_target", "_hardest_hit"}
    # By default these refuse, which hides nothing.
    inherited |= {"_own_weights", "_reweighted", "_target_of_compiled", "_reach_below_compiled"}
    assert hooks - inherited <= vars(Mixture).keys()


def test_a_kernels_fingerprint_follows_packages_and_their_names(tmp_path):
    def fingerprint(constant):
        root = tmp_path / str(constant)
        (root / "inner").mkdir(parents=True)
        (root / "inner" / "__init__.py").write_text("from .sizes import (\n    SIZE,\n)")
        (root / "inner" / "sizes.py").write_text(f"SIZE = {constant}")
        (root / "helpers.py").write_text("from .jit import helper\nfrom .inner import SIZE")
        (root / "kernels.py").write_text("from .jit import kernel\nfrom . import other, helpers")
        return compiler._fingerprint(root / "kernels.py")

    assert fingerprint(1) != fingerprint(2)


def names_taken(source):
    """The names of rba_model that some code uses, and the private members that it reads."""
    names, private, aliases = set(), set(), {"rba_model"}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            ours = [alias for alias in node.names if alias.name.startswith("rba_model")]
            aliases |= {alias.asname for alias in ours}
            names |= {alias.name for alias in ours} - {"rba_model"}
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("rba_model"):
            names |= {f"{node.module}.{a.name}".removeprefix("rba_model.") for a in node.names}
        elif isinstance(node, ast.Attribute):
            owner = getattr(node.value, "id", None)
            names |= {node.attr} if owner in aliases else set()
            private |= {node.attr} if re.match("_[^_]", node.attr) and owner != "self" else set()
    return names, private


def test_the_check_of_public_names_sees_what_it_should():
    code = "import rba_model as r\nfrom rba_model.core import form\nr.Box(m._p)"
    assert names_taken(code) == ({"core.form", "Box"}, {"_p"})


def test_a_set_can_be_written_on_public_names():
    names, private = names_taken((ROOT / "examples/own_set.py").read_text("utf-8"))
    assert names and names <= {*rba.__all__, "testing.check_set"} and not private

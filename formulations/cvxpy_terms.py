"""A robust term in CVXPY: a concave atom."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NoReturn
from weakref import WeakValueDictionary

import cvxpy as cp
from cvxpy.atoms.atom import Atom

from rba_model import InputError, UnsupportedError

from .declared import PLAIN_SOLVER, TermSpec

# A solution lists terms by name, so no two that are alive may share one.
_by_name: WeakValueDictionary[str, TermSpec] = WeakValueDictionary()


def _new_name(declared: TermSpec, x: Any) -> str:
    variables = ", ".join(variable.name() for variable in x.variables())
    plain_name = f"influence({type(declared.uncertainty).__name__}, {variables})"
    name = plain_name
    number = 1
    while name in _by_name:
        number += 1
        name = f"{plain_name} #{number}"
    _by_name[name] = declared
    return name


class WorstCase(Atom):  # type: ignore[misc]
    """Concave to CVXPY's rules, which then allow just the uses in which more of it is better."""

    def __init__(self, x: Any, declared: TermSpec, label: str | None = None) -> None:
        self.declared = declared
        # CVXPY's copies of a term keep its label, by which they are known to be one term.
        self._name = _new_name(declared, x) if label is None else label
        super().__init__(x)

    def name(self) -> str:
        return self._name

    def get_data(self) -> list[Any]:
        return [self.declared, self._name]

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return True

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def numeric(self, values: list[Any]) -> float:
        return self.declared.value(values[0])

    def _grad(self, values: Any) -> list[None]:
        return [None]

    def graph_implementation(self, *arguments: Any) -> NoReturn:
        raise UnsupportedError(PLAIN_SOLVER)

    def _supports_diffengine(self) -> bool:
        """So that a plain solver comes to `graph_implementation`, and the user to its advice."""
        return False

    def __getattr__(self, name: str) -> Any:
        if name == "canonical_form":
            raise UnsupportedError(PLAIN_SOLVER)
        raise AttributeError(name)


def term(declared: TermSpec, x: Any) -> Any:
    """An atom that is the term at the units x."""
    size = len(declared.sources)
    is_vector = sum(length > 1 for length in x.shape) <= 1
    if x.size != size or not is_vector:
        raise InputError(f"There are {size} sources, but x has the shape {x.shape}. Give a vector.")
    if not x.is_affine():
        raise UnsupportedError("The units of a term must be an affine expression.")
    return WorstCase(cp.reshape(x, (size,), order="F"), declared)


def terms_in(node: Any) -> Iterator[WorstCase]:
    if isinstance(node, WorstCase):
        yield node
    for argument in getattr(node, "args", ()):
        yield from terms_in(argument)


def terms_of(problem: Any) -> list[WorstCase]:
    """Each term once, in the order in which they are first met."""
    terms_by_name: dict[str, WorstCase] = {}
    for part in [problem.objective, *problem.constraints]:
        for term in terms_in(part):
            if terms_by_name.setdefault(term.name(), term).declared is not term.declared:
                raise InputError(
                    f"Two terms are called {term.name()}, as after copying or unpickling one. "
                    "Make each with rf.influence."
                )
    return list(terms_by_name.values())

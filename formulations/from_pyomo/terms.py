"""Finding the terms in a Pyomo model's expressions, and putting a variable in each one's place."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, is_potentially_variable, replace_expressions

from ..declared import TermSpec
from ..pyomo_terms import TermOnlyForRfSolve


def terms_in(expression: Any) -> Iterator[TermOnlyForRfSolve]:
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        if isinstance(node, TermOnlyForRfSolve):
            yield node
        elif hasattr(node, "args") and not isinstance(node, LinearExpression):
            waiting += reversed(node.args)


def declared_terms(model: Any, active: bool | None) -> dict[str, TermOnlyForRfSolve]:
    """The terms of the blocks that `rf.influence` made, by the blocks' names."""
    terms: dict[str, TermOnlyForRfSolve] = {}
    for named in model.component_data_objects(pyo.Expression, active=active):
        if isinstance(named.expr, TermOnlyForRfSolve):
            terms.setdefault(named.parent_block().name, named.expr)
    return terms


def _key(node: TermOnlyForRfSolve) -> tuple[int, ...]:
    """Copies of a term that a transformation makes are one term while they share their units."""
    return (id(node.declared), *map(id, node.args))


@dataclass
class Use:
    """A term at one list of units. A substitution of variables can give a term several."""

    variable: Any  # stands for its value
    nodes: list[TermOnlyForRfSolve]
    where: Any  # the constraint or objective in which it was first met
    name: str = ""

    @property
    def declared(self) -> TermSpec:
        return self.nodes[0].declared

    @property
    def units(self) -> tuple[Any, ...]:
        return tuple(self.nodes[0].args)


class Uses:
    def __init__(self, new_variable: Callable[[], Any]) -> None:
        self._new_variable = new_variable
        self._by_key: dict[tuple[int, ...], Use] = {}

    def _use_of(self, node: TermOnlyForRfSolve, where: Any) -> Use:
        key = _key(node)
        if key not in self._by_key:
            self._by_key[key] = Use(self._new_variable(), [], where)
        self._by_key[key].nodes.append(node)
        return self._by_key[key]

    def without_terms(self, expression: Any, where: Any) -> Any:
        """A copy with variables in the terms' places, or the expression itself if it has none."""
        substitutes = {}
        for node in terms_in(expression):
            if any(map(is_potentially_variable, node.args)):
                substitutes[id(node)] = self._use_of(node, where).variable
            else:
                substitutes[id(node)] = node()
        return replace_expressions(expression, substitutes) if substitutes else expression

    def completed(self, model: Any) -> list[Use]:
        """All uses with their names, in the order of the model's blocks. A term that nothing uses
        is valued too, unless its block is switched off."""
        in_use = {id(use.declared) for use in self._by_key.values()}
        for node in declared_terms(model, active=True).values():
            if id(node.declared) not in in_use:
                self._use_of(node, None)

        by_block = declared_terms(model, active=None)
        block_names = {id(node.declared): name for name, node in by_block.items()}
        places = {declared: place for place, declared in enumerate(block_names)}
        uses = sorted(
            self._by_key.values(), key=lambda use: places.get(id(use.declared), len(places))
        )
        counts = Counter(id(use.declared) for use in uses)
        taken = set()
        for use in uses:
            node = use.nodes[0]
            use.name = block_names.get(id(use.declared), node.getname())
            is_as_declared = use.name in by_block and _key(by_block[use.name]) == _key(node)
            if counts[id(use.declared)] > 1 and not is_as_declared:
                use.name += f" in {use.where.name}"
            while use.name in taken:
                use.name += "'"
            taken.add(use.name)
        return uses

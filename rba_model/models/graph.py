"""The labelled edges of a model, and per-edge arguments on them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..base.arrays import Array, Floats, Ints, owners, starts
from ..base.checks import floats, in_range, label_index, locate, shown, weights_of
from ..errors import InputError
from ..io.columns import Columns, first_rows
from ..storage import Stored


@dataclass(frozen=True)
class Graph(Stored):
    """Edges sorted by source. All per-edge arrays inside the package follow this order."""

    sources: pd.Index
    targets: pd.Index
    start: Ints
    head: Array  # uint32
    listed: Ints | None = None  # each edge's place in the order that the user sees
    row: Ints | None = None  # each edge's first row in the user's table, which may repeat edges
    rows: int = 0

    @classmethod
    def from_matrix(cls, matrix: Any, sources: Any, targets: Any, name: str) -> tuple[Graph, Array]:
        """The non-zero entries of an array, a sparse matrix or a DataFrame, and their values."""
        if isinstance(matrix, pd.DataFrame):
            sources = label_index(
                matrix.index if sources is None else sources, len(matrix), "source"
            )
            targets = label_index(
                matrix.columns if targets is None else targets, matrix.shape[1], "target"
            )
            matrix = matrix.iloc[
                _reordering(matrix.index, sources), _reordering(matrix.columns, targets)
            ]
        given = matrix if sp.issparse(matrix) else floats(matrix, name, masked=0.0)
        if given.ndim != 2 or not min(given.shape):
            raise InputError(
                f"{name} has shape {given.shape}, but must be a matrix of sources × targets "
                "with at least one of each."
            )
        sources = label_index(sources, given.shape[0], "source")
        targets = label_index(targets, given.shape[1], "target")
        if getattr(given, "format", None) == "coo":
            given = _without_repeats(given, name)
        csr = sp.csr_array(given)
        if not csr.has_canonical_format or not csr.data.all():
            csr = csr.copy()
            csr.sum_duplicates()
            csr.eliminate_zeros()
        return cls(
            sources, targets, csr.indptr.astype(np.int64), csr.indices.astype(np.uint32)
        ), csr.data

    @classmethod
    def from_pairs(
        cls, tail: Ints, head: Ints, sources: pd.Index, targets: pd.Index
    ) -> tuple[Graph, Ints]:
        """The distinct pairs, and for each pair given, its edge's place in the listed order."""
        keys, row, edge = np.unique(
            tail * len(targets) + head, return_index=True, return_inverse=True
        )
        is_first = np.zeros(len(tail), bool)
        is_first[row] = True
        listed = np.cumsum(is_first)[row] - 1
        start = starts(np.bincount(tail[row], minlength=len(sources)))
        heads = (keys % len(targets)).astype(np.uint32)
        return cls(sources, targets, start, heads, listed, row, len(tail)), listed[edge]

    @classmethod
    def from_table(cls, table: Columns, source: Any, target: Any) -> tuple[Graph, Ints]:
        tail, sources = table.labels(source)
        head, targets = table.labels(target)
        return cls.from_pairs(tail, head, sources, targets)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sources), len(self.targets)

    @cached_property
    def tail(self) -> Ints:
        return owners(self.start)

    @cached_property
    def by_head(self) -> Ints:
        """The edges, sorted by target."""
        numbered = self.matrix(np.arange(len(self.head))).tocsc()
        return np.asarray(numbered.data, np.int64)

    def degree(self) -> Floats:
        return np.diff(self.start).astype(np.float64)

    def place(self, edge: int) -> str:
        source = self.sources[int(np.searchsorted(self.start, edge, side="right")) - 1]
        return f"the edge from {shown(source)} to {shown(self.targets[int(self.head[edge])])}"

    def matrix(self, values: Array) -> sp.csr_array:
        return sp.csr_array((values, self.head.astype(np.int64), self.start), self.shape, copy=True)

    def as_listed(self, values: Array) -> Array:
        """Per-edge values in the order that the user sees."""
        if self.listed is None:
            return values.copy()
        ordered = np.empty_like(values)
        ordered[self.listed] = values
        return ordered

    def from_listed(self, values: Array, name: str) -> Array:
        """Per-edge values (or rows of values) from the user's order."""
        if len(values) == len(self.head):
            return values if self.listed is None else values[self.listed]
        if self.row is not None and len(values) == self.rows:
            return values[self.row]
        raise InputError(
            f"{name} has {len(values)} entries, but the model has {len(self.head)} edges. Give "
            "one for each, in the order of model.edges."
        )

    def table(self, **columns: Array) -> pd.DataFrame:
        ends = {
            "source": self.sources.take(self.as_listed(self.tail)),
            "target": self.targets.take(self.as_listed(self.head).astype(np.int64)),
        }
        return pd.DataFrame(
            ends | {name: self.as_listed(values) for name, values in columns.items()}
        )

    def aligned(self, matrix: Any, name: str) -> sp.csr_array:
        """A matrix argument in this graph's source and target order."""
        if isinstance(matrix, pd.DataFrame) and matrix.shape == self.shape:
            unlabelled = isinstance(matrix.index, pd.RangeIndex) and isinstance(
                matrix.columns, pd.RangeIndex
            )
            if not unlabelled:
                rows = locate(matrix.index, self.sources, "source", name)
                columns = locate(matrix.columns, self.targets, "target", name)
                matrix = matrix.iloc[np.argsort(rows), np.argsort(columns)]
        given = matrix if sp.issparse(matrix) else floats(matrix, name, masked=0.0)
        if given.shape != self.shape:
            raise InputError(
                f"{name} has shape {given.shape}, but the model's is {self.shape}. Give a number, "
                "a matrix of that shape, or one value for each edge in the order of model.edges."
            )
        return sp.csr_array(given)

    def by_labels(self, value: Any, name: str) -> Any:
        """Values indexed by (source, target), in the listed order; anything else as it is."""
        if not isinstance(getattr(value, "index", None), pd.MultiIndex):
            return value
        ends = self.table()
        flat = [
            sum((end if isinstance(end, tuple) else (end,) for end in pair), ())
            for pair in zip(ends["source"], ends["target"])
        ]
        places = locate(value.index, pd.Index(flat, tupleize_cols=False), "edge", name)
        if len(places) < len(flat):
            raise InputError(
                f"{name} has no value for the edge "
                f"{flat[np.setdiff1d(range(len(flat)), places)[0]]}. Give one for each edge."
            )
        return value.iloc[np.argsort(places)]

    def per_edge(self, value: Any, name: str, most: float = 1.0) -> Floats:
        """A checked per-edge argument: a number, a matrix, or an array in the listed order."""
        value = self.by_labels(value, name) if isinstance(value, pd.Series) else value
        given = value if is_matrix(value) else floats(value, name, masked=0.0)
        if is_matrix(given) or given.ndim > 1:
            picked = (
                self.aligned(given, name)[self.tail, self.head.astype(np.int64)]
                if len(self.head)
                else []
            )
            values = floats(picked, name).ravel()
        elif given.ndim == 1:
            values = self.from_listed(given, name)
        else:
            values = np.full(len(self.head), float(given))
        in_range(values, name, self.place, most)
        return values

    def widened(self, matrix: sp.csr_array) -> tuple[Graph, Ints]:
        """This graph plus the matrix's other non-zero entries, and where the old edges now are."""
        tail, head = matrix.nonzero()
        old = self.as_listed(self.tail), self.as_listed(self.head)
        wider, _ = Graph.from_pairs(
            np.append(old[0], tail),
            np.append(old[1], head).astype(np.int64),
            self.sources,
            self.targets,
        )
        if len(wider.head) == len(self.head):
            return self, np.arange(len(self.head))
        keys = [graph.tail * len(self.targets) + graph.head for graph in (wider, self)]
        return replace(wider, row=None, rows=0), np.searchsorted(keys[0], keys[1])

    def weights(self, value: Any, table: Columns | None = None, target: Any = None) -> Floats:
        """Target weights: per-target values, or the name of a column of `table`."""
        if table is not None and isinstance(value, str):
            codes = table.labels(target)[0]
            return table.per_code(table.numbers(value, "weight"), codes, "weights", "target")
        return weights_of(value, self.targets, "target")


def _reordering(own: pd.Index, wanted: pd.Index) -> Any:
    """A frame's own labels in another order reorder it; any others rename it."""
    if isinstance(own, pd.RangeIndex) or set(own) != set(wanted):
        return slice(None)
    return label_index(own, None, "frame").get_indexer(wanted)


def _without_repeats(matrix: Any, name: str) -> Any:
    """A COO matrix with each entry once; SciPy would add repeated ones up."""
    entries = pd.DataFrame({"source": matrix.row, "target": matrix.col, name: matrix.data})
    if matrix.has_canonical_format or not entries.duplicated(["source", "target"]).any():
        return matrix
    table = Columns(entries)
    pairs = table.labels(["source", "target"])[0]
    first = first_rows(pairs)
    values = table.per_code(table.numbers(name, name), pairs, f"values of {name}", "edge")
    table.note_repeats(pairs)
    return sp.coo_array((values, (matrix.row[first], matrix.col[first])), matrix.shape)


def is_matrix(value: Any) -> bool:
    return bool(sp.issparse(value) or isinstance(value, pd.DataFrame))

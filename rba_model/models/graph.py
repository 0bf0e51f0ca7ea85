"""The labelled edges of a model, and per-edge arguments on them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..base.arrays import Array, Flags, Floats, Ints, owners, starts
from ..base.checks import floats, in_range, label_index, locate, shown, unwrapped, weights_of
from ..errors import InputError
from ..io.columns import Columns, first_rows
from ..storage import Stored


@dataclass(frozen=True)
class Graph(Stored):
    """Edges sorted by source. All per-edge arrays inside the package follow this order."""

    sources: pd.Index
    targets: pd.Index
    start: Ints  # per source, and one more: where its edges begin
    head: Array  # per edge: its target, as a uint32
    listed: Ints | None = None  # each edge's place in the order that the user sees
    row: Ints | None = None  # each edge's first row in the user's table, which may repeat edges
    rows: int = 0  # the length of that table

    @classmethod
    def from_matrix(cls, matrix: Any, sources: Any, targets: Any, name: str) -> tuple[Graph, Array]:
        """The non-zero entries of an array, a sparse matrix, a DataFrame or a dict by pair, and
        their values."""
        matrix = unwrapped(matrix)
        if isinstance(matrix, Mapping):
            matrix, sources, targets = _from_pairs(matrix, sources, targets, name)
        if isinstance(matrix, pd.DataFrame):
            matrix, sources, targets = _in_label_order(matrix, sources, targets)
        entries = matrix if sp.issparse(matrix) else floats(matrix, name, masked=0.0)
        if entries.ndim != 2 or not min(entries.shape):
            raise InputError(
                f"{name} has shape {entries.shape}, but must be a matrix of sources × targets "
                "with at least one of each."
            )
        sources = label_index(sources, entries.shape[0], "source")
        targets = label_index(targets, entries.shape[1], "target")
        if getattr(entries, "format", None) == "coo":
            entries = _without_repeats(entries, name)
        csr = sp.csr_array(entries)
        if not csr.has_canonical_format or not csr.data.all():
            csr = csr.copy()  # it may share its arrays with the user's matrix
            csr.sum_duplicates()
            csr.eliminate_zeros()
        graph = cls(sources, targets, csr.indptr.astype(np.int64), csr.indices.astype(np.uint32))
        return graph, csr.data

    @classmethod
    def from_pairs(
        cls, tail: Ints, head: Ints, sources: pd.Index, targets: pd.Index
    ) -> tuple[Graph, Ints]:
        """The distinct pairs, and for each pair given, its edge's place in the listed order."""
        # Sorting these keys sorts the edges by source, and then by target.
        pair_keys = tail * len(targets) + head
        keys, row, edge = np.unique(pair_keys, return_index=True, return_inverse=True)
        # The user sees the edges in the order in which each first appears.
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
        """Per edge, its source."""
        return owners(self.start)

    @cached_property
    def by_head(self) -> Ints:
        """The edges, sorted by target."""
        numbered = self.matrix(np.arange(len(self.head))).tocsc()
        return np.asarray(numbered.data, np.int64)

    def degree(self) -> Floats:
        return np.diff(self.start).astype(np.float64)

    def place(self, edge: int) -> str:
        """An edge's name in an error message."""
        source = self.sources[int(np.searchsorted(self.start, edge, side="right")) - 1]
        target = self.targets[int(self.head[edge])]
        return f"the edge from {shown(source)} to {shown(target)}"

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
        listed_columns = {name: self.as_listed(values) for name, values in columns.items()}
        return pd.DataFrame(ends | listed_columns)

    def aligned(self, matrix: Any, name: str) -> sp.csr_array:
        """A matrix argument in this graph's source and target order."""
        matrix = unwrapped(matrix)
        if isinstance(matrix, Mapping):
            matrix, _, _ = _from_pairs(matrix, self.sources, self.targets, name)
        if _has_labels(matrix) and matrix.shape == self.shape:
            rows = locate(matrix.index, self.sources, "source", name)
            columns = locate(matrix.columns, self.targets, "target", name)
            matrix = matrix.iloc[np.argsort(rows), np.argsort(columns)]
        entries = matrix if sp.issparse(matrix) else floats(matrix, name, masked=0.0)
        if entries.shape != self.shape:
            raise InputError(
                f"{name} has shape {entries.shape}, but the model's is {self.shape}. Give a "
                "number, a matrix of that shape, or one value for each edge in the order of "
                "model.edges."
            )
        return sp.csr_array(entries)

    def by_labels(self, value: Any, name: str) -> Any:
        """Values indexed by (source, target), in the listed order; anything else as it is."""
        if not isinstance(getattr(value, "index", None), pd.MultiIndex):
            return value
        ends = self.table()
        # An end may have several labels, such as a channel and a period. Each is a level.
        edge_labels = [
            _as_tuple(source) + _as_tuple(target)
            for source, target in zip(ends["source"], ends["target"])
        ]
        places = locate(value.index, pd.Index(edge_labels, tupleize_cols=False), "edge", name)
        if len(places) < len(edge_labels):
            missing = np.setdiff1d(range(len(edge_labels)), places)
            raise InputError(
                f"{name} has no value for the edge {edge_labels[missing[0]]}. Give one for each "
                "edge."
            )
        return value.iloc[np.argsort(places)]

    def per_edge(self, value: Any, name: str, most: float = 1.0) -> Floats:
        """A checked per-edge argument: a number, a matrix, or an array in the listed order."""
        value = unwrapped(value)
        if isinstance(value, Mapping):
            self._check_all_named(value, name)
        if isinstance(value, pd.Series):
            value = self.by_labels(value, name)
        if not is_matrix(value):
            value = floats(value, name, masked=0.0)
        if is_matrix(value) or value.ndim > 1:
            values = self._entries_on_edges(value, name)
        elif value.ndim == 1:
            values = self.from_listed(value, name)
        else:
            values = np.full(len(self.head), float(value))
        in_range(values, name, self.place, most)
        return values

    def _check_all_named(self, by_pair: Mapping[Any, Any], name: str) -> None:
        """An edge that a dict leaves out must not be taken for 0."""
        is_named = self._entries_on_edges(dict.fromkeys(by_pair, 1.0), name)
        if not is_named.all():
            raise InputError(
                f"{name} has no value for {self.place(int(is_named.argmin()))}. Give one for each "
                "edge."
            )

    def _entries_on_edges(self, matrix: Any, name: str) -> Floats:
        if not len(self.head):
            return np.zeros(0)
        entries = self.aligned(matrix, name)[self.tail, self.head.astype(np.int64)]
        return floats(entries, name).ravel()

    def _keys(self) -> Ints:
        """A number for each edge, which rises in the edges' order."""
        keys: Ints = self.tail * len(self.targets) + self.head
        return keys

    def widened(self, matrix: sp.csr_array) -> tuple[Graph, Ints]:
        """This graph plus the matrix's other non-zero entries, and where the old edges now are."""
        new_tail, new_head = matrix.nonzero()
        # The old edges come first, so that they keep their places in the listed order.
        tail = np.append(self.as_listed(self.tail), new_tail)
        head = np.append(self.as_listed(self.head), new_head).astype(np.int64)
        wider, _ = Graph.from_pairs(tail, head, self.sources, self.targets)
        if len(wider.head) == len(self.head):
            return self, np.arange(len(self.head))
        old_edges = np.searchsorted(wider._keys(), self._keys())
        return replace(wider, row=None, rows=0), old_edges

    def among(self, kept: Flags) -> Graph:
        """With only these edges, and all the labels."""
        start = starts(np.bincount(self.tail[kept], minlength=len(self.sources)))
        return Graph(self.sources, self.targets, start, self.head[kept])

    def weights(self, value: Any, table: Columns | None = None, target: Any = None) -> Floats:
        """Target weights: per-target values, or the name of a column of `table`."""
        if table is not None and isinstance(value, str):
            codes = table.labels(target)[0]
            return table.per_code(table.numbers(value, "weight"), codes, "weights", "target")
        return weights_of(value, self.targets, "target")


def _has_labels(matrix: Any) -> bool:
    if not isinstance(matrix, pd.DataFrame):
        return False
    return not all(isinstance(labels, pd.RangeIndex) for labels in matrix.axes)


def _as_tuple(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def _from_pairs(
    by_pair: Mapping[Any, Any], sources: Any, targets: Any, name: str
) -> tuple[sp.csr_array, pd.Index, pd.Index]:
    """A matrix and its labels, which by default are in the order in which the keys first have them.

    Pyomo flattens nested labels, so in a longer key all but the last part name the source.
    """
    for key in by_pair:
        if not isinstance(key, tuple) or len(key) < 2:
            raise InputError(f"{name} must be keyed by (source, target), but has the key {key!r}.")
    tails = [key[0] if len(key) == 2 else key[:-1] for key in by_pair]
    heads = [key[-1] for key in by_pair]
    sources, rows = _places_among(tails, sources, "source", name)
    targets, columns = _places_among(heads, targets, "target", name)
    values = floats(list(by_pair.values()), name)
    return sp.csr_array((values, (rows, columns)), (len(sources), len(targets))), sources, targets


def _places_among(keys: list[Any], labels: Any, kind: str, name: str) -> tuple[pd.Index, Ints]:
    distinct = list(dict.fromkeys(keys))
    labels = label_index(distinct if labels is None else labels, None, kind)
    place_of = dict(zip(distinct, locate(distinct, labels, kind, name).tolist()))
    return labels, np.array([place_of[key] for key in keys], np.int64)


def _in_label_order(
    frame: pd.DataFrame, sources: Any, targets: Any
) -> tuple[pd.DataFrame, pd.Index, pd.Index]:
    """The frame in the order of these labels, which are its own by default, and the labels."""
    sources = label_index(frame.index if sources is None else sources, len(frame), "source")
    targets = label_index(frame.columns if targets is None else targets, frame.shape[1], "target")
    rows = _reordering(frame.index, sources)
    columns = _reordering(frame.columns, targets)
    return frame.iloc[rows, columns], sources, targets


def _reordering(present: pd.Index, wanted: pd.Index) -> slice | Ints:
    """A frame's own labels in another order reorder it; any others rename it."""
    if isinstance(present, pd.RangeIndex) or set(present) != set(wanted):
        return slice(None)
    order: Ints = label_index(present, None, "frame").get_indexer(wanted)
    return order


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
    return bool(sp.issparse(value) or isinstance(unwrapped(value), pd.DataFrame | Mapping))

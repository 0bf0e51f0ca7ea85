"""What the first lines of an edge list are: titles, the network's size, a header or edges."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from ..errors import InputError, warn
from .columns import folded
from .numbers import is_figure, readings

TAIL_HEADINGS = {"source", "from", "src", "fromnodeid", "origin", "sender", "von"}
HEAD_HEADINGS = {
    "target",
    "to",
    "dst",
    "dest",
    "destination",
    "tonodeid",
    "receiver",
    "recipient",
    "nach",
}
# Words that say what a node is to an edge. Nodes themselves are seldom called so.
ROLE_HEADING = re.compile(
    rf"(?:{'|'.join(sorted(TAIL_HEADINGS | HEAD_HEADINGS))}"
    "|node|vertex|user|person|account|member|actor|author"
    "|friend|follower|followee|followed|following|influencer|parent|child|ego|alter|head|tail|sink"
    "|start|end|first|second|left|right|name|id)+(?:[ab12]|one|two)?(?:id)?"
)
_PAIRED_HEADINGS = [
    re.compile(r"(\w{3,})(?:er|or|ing) \1(?:ee|ed)"),  # mentor and mentee, citing and cited
    re.compile(r"(\w{3,})(?:ee|ed) \1(?:er|or|ing)"),
    re.compile(r"(\w{3,})(?:1 \1[2]|a \1b|from \1to)"),  # Protein A and Protein B
    re.compile(r"(?:from|source|src)(\w+) (?:to|target|dst)\1"),
]
# Titles and a header are looked for in so many rows.
_OPENING_ROWS = 50


def title_rows(grid: pd.DataFrame) -> pd.Index:
    """The opening lines that hold only one cell, of words."""
    opening = grid.head(_OPENING_ROWS).iloc[:-1]
    has_one_cell = (opening.iloc[:, 1:] == "").all(axis=1)
    begins_with_figure = opening.iloc[:, 0].map(is_figure).astype(bool)
    is_title = has_one_cell & ~begins_with_figure
    return opening.index[is_title.cummin().astype(bool)]


def states_size(grid: pd.DataFrame, name: str) -> bool:
    """Whether the first line is no edge, but "nodes", "nodes edges" or "nodes nodes edges"."""
    first_line = [cell for cell in grid.iloc[0] if cell != ""]
    edges = grid.iloc[1:]
    if len(first_line) > 3 or not all(cell.isdecimal() for cell in first_line) or edges.empty:
        return False
    stated_nodes = int(first_line[0])
    stated_edges = int(first_line[-1])
    nodes = set(edges.iloc[:, 0]) | set(edges.iloc[:, 1])
    # A node may have no edge, and an edge may be listed once for each way.
    nodes_fit = len(nodes) <= stated_nodes
    edges_fit = len(edges) in (stated_edges, 2 * stated_edges)
    if len(first_line) == 1:
        return nodes_fit or edges_fit
    if len(first_line) == 3:
        return first_line[0] == first_line[1] and nodes_fit and edges_fit

    # Two numbers could be an edge, unless all edges have a third cell or no node is a number.
    has_chances = edges.shape[1] > 2 and (edges.iloc[:, 2] != "").all()
    if has_chances or not any(map(str.isdecimal, nodes)):
        if not edges_fit:
            warn(f"{name} announces {stated_edges:,} edges, but lists {len(edges):,}.")
        return True
    both_are_nodes = set(first_line) <= nodes
    if nodes_fit and edges_fit:
        if both_are_nodes:
            warn(
                f"The first line of {name} was read as its numbers of nodes and edges. If it is an "
                "edge, move it down."
            )
        return True
    fits_reversed = len(edges) == stated_nodes and len(nodes) == stated_edges
    one_counts_nodes = len(nodes) in (stated_nodes, stated_edges)
    if fits_reversed or (one_counts_nodes and not both_are_nodes):
        warn(
            f"The first line of {name}, {' '.join(first_line)!r}, was read as an edge. If it gives "
            "the numbers of nodes and edges, remove it."
        )
    return False


def has_header(grid: pd.DataFrame, labels: Sequence[str], name: str, refuse_doubt: bool) -> bool:
    """Whether the edges have a header. `labels` are the columns that the user has named."""
    known_headings = TAIL_HEADINGS | HEAD_HEADINGS | {folded(label) for label in labels}
    opening = grid.head(_OPENING_ROWS).to_numpy()
    if any(len({folded(cell) for cell in row} & known_headings) > 1 for row in opening):
        return True
    first_line = opening[0]
    if first_line[0] == "" and set(first_line) == set(grid.iloc[:, 0]):
        return True  # It is a matrix, with an empty corner.
    if _has_a_number(first_line):
        return False
    if len(grid) == 1:
        return _names_roles(list(first_line[:2])) and not re.search(r"\d", first_line[0])
    if _has_a_number(opening[1]):
        return True
    return _words_are_headings(grid.iloc[:, :2], name, refuse_doubt)


def _has_a_number(line: Iterable[str]) -> bool:
    return any(cell != "" and readings(cell) for cell in line)


def _words_are_headings(ends: pd.DataFrame, name: str, refuse_doubt: bool) -> bool:
    """Whether the first of these pairs of words is a header.

    A heading occurs once, whereas most nodes occur again.
    """
    occurrences = pd.Series(ends.to_numpy().ravel()).value_counts()
    stands_apart = ends.isin(occurrences.index[occurrences == 1]).all(axis=1)
    if not stands_apart.iloc[0]:
        return False
    first_pair = list(ends.iloc[0])
    shapes = set(map(_shape, first_pair))
    node_shapes = set(map(_shape, ends.iloc[1:].head(_OPENING_ROWS).to_numpy().ravel()))
    looks_like_nodes = shapes <= node_shapes
    # Letters, or numbered labels such as n1 and n2, above more of their kind are nodes.
    if looks_like_nodes and all(shape == "x" or "0" in shape for shape in shapes):
        return False
    if _names_roles(first_pair):
        return True
    tail, head = first_pair
    doubt = (
        f"The first line of {name} could be a header or an edge, since neither {tail!r} nor "
        f"{head!r} occurs again."
    )
    is_like_other_edges = looks_like_nodes and stands_apart.iloc[1:].any()
    if refuse_doubt and not is_like_other_edges:
        raise InputError(
            f"{doubt} If it is a header, say --source {tail!r} --target {head!r}. If it is "
            "an edge, put the header source, target above it."
        )
    warn(f"{doubt} It was read as an edge. If it is a header, call the columns source and target.")
    return False


def _shape(label: str) -> str:
    """How a label is built: "Word word" for "Ada king", and "x0" for "n15"."""

    def kind(piece: re.Match[str]) -> str:
        if piece[0].isdecimal():
            return "0"
        if len(piece[0]) == 1:
            return "x"
        return "Word" if piece[0][0].isupper() else "word"

    return re.sub(r"\d+|[^\W\d_]+", kind, label)


def _names_roles(pair: list[str]) -> bool:
    first, second = map(folded, pair)
    if ROLE_HEADING.fullmatch(first) and ROLE_HEADING.fullmatch(second):
        return True
    return any(pattern.fullmatch(f"{first} {second}") for pattern in _PAIRED_HEADINGS)

"""A network's file as a table of arcs: its header, its line of sizes and its direction."""

from __future__ import annotations

import re
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags
from ..errors import InputError, warn
from . import tables
from .columns import Columns, find_column, folded
from .decoding import decode, split
from .layout import trimmed
from .network_formats import Listing, listing_of
from .numbers import answer_in, is_blank, is_figure, readings
from .sources import File, fetch

_TAILS = {"source", "from", "src", "fromnodeid", "origin", "sender", "von"}
_HEADS = {"target", "to", "dst", "dest", "destination", "tonodeid", "receiver", "recipient", "nach"}
# Words that say what a node is to an edge. Nodes themselves are seldom called so.
_ROLE = re.compile(
    rf"(?:{'|'.join(sorted(_TAILS | _HEADS))}|node|vertex|user|person|account|member|actor|author"
    "|friend|follower|followee|followed|following|influencer|parent|child|ego|alter|head|tail|sink"
    "|start|end|first|second|left|right|name|id)+(?:[ab12]|one|two)?(?:id)?"
)
_PAIRED_HEADINGS = [
    re.compile(r"(\w{3,})(?:er|or|ing) \1(?:ee|ed)"),  # mentor and mentee, citing and cited
    re.compile(r"(\w{3,})(?:ee|ed) \1(?:er|or|ing)"),
    re.compile(r"(\w{3,})(?:1 \1[2]|a \1b|from \1to)"),  # Protein A and Protein B
    re.compile(r"(?:from|source|src)(\w+) (?:to|target|dst)\1"),
]
# Two cells and any number, where the first could be a hashtag.
_TAGGED_EDGE = re.compile(r"^#[^\s#,;:]+[,;\t ][^\s,;]+(?:[,;\t ][\d.]+)?$", re.MULTILINE)
_NO_NODES = re.compile(r"(?:edge)?id|index|column1|date|time|timestamp|year|weight|p")
_DIRECTIONS = {"directed": False, "oneway": False, "arc": False}
_DIRECTIONS |= dict.fromkeys(("undirected", "mutual", "both", "bidirectional", "twoway"), True)
# Headings over yes and no, with whether yes means both ways.
_DIRECTION_QUESTIONS = _DIRECTIONS | {"reciprocal": True, "reciprocated": True, "symmetric": True}
_ARROWS = dict.fromkeys(("--", "-", "<->"), "undirected") | dict.fromkeys(("->", "-->"), "directed")
_MOST_DIRECTIONS = 20  # a column of more distinct cells is about something else
_HEAD_ROWS = 50


def load_edges(
    file: File,
    labels: Sequence[str],
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    refuse_doubt: bool = False,
) -> pd.DataFrame:
    """As `tables.load`, for a file that may have no header.

    With `refuse_doubt`, a first line that could be a header or an edge is an error.
    """
    if file.kind != "text":
        return _with_header(tables.load(file, labels, (), sheet, encoding, decimal))
    text = decode(file.content, file.name, encoding)
    listing = listing_of(text, file.name)
    grid, delimiter = _grid(listing.text, file.name)
    titles = grid.index[:0] if listing.is_bare else _title_rows(grid)
    grid = grid.drop(titles)
    if not listing.is_bare and _states_size(grid, file.name):
        grid = grid.iloc[1:]
    elif not listing.is_bare and _has_header(grid, labels, file.name, refuse_doubt):
        table = _with_header(tables.load(file, labels, (), sheet, encoding, decimal))
        return _completed(table, listing, labels)
    if tagged := _TAGGED_EDGE.findall(text):
        warn(
            f"Lines of {file.name} that begin with # were left out as comments, though "
            f"{len(tagged):,} could be edges, such as {tagged[0]!r}. If they are, add the header "
            "source, target."
        )
    if len(titles):
        warn(f"{file.name}, up to row {titles[-1] + 1}: left out as lying above the edges.")
    table = _without_header(grid.loc[:, (grid != "").any(axis=0)], listing, file.name)
    tables.annotate(table, file.name, ["source", "target"], delimiter, decimal)
    return _completed(table, listing, labels)


def _grid(text: str, name: str) -> tuple[pd.DataFrame, str]:
    if not re.search(r"[^\d\s.eE+-]", text[:100_000]):  # numbered nodes: any white space parts them
        text = text.replace("\t", " ")
    grid, delimiter = split(text, name)
    grid = trimmed(grid)
    grid = grid.loc[(grid != "").any(axis=1), (grid != "").any(axis=0)]
    if grid.shape[1] < 2:
        raise InputError(
            f"{name} is no edge list: each line needs two nodes, and may then have a probability."
        )
    return grid, delimiter


def _title_rows(grid: pd.DataFrame) -> pd.Index:
    """The opening lines that hold only one cell, of words."""
    head = grid.head(_HEAD_ROWS).iloc[:-1]
    is_title = (head.iloc[:, 1:] == "").all(axis=1) & ~head.iloc[:, 0].map(is_figure).astype(bool)
    return head.index[is_title.cummin().astype(bool)]


def _states_size(grid: pd.DataFrame, name: str) -> bool:
    """Whether the first line is no edge, but "nodes", "nodes edges" or "nodes nodes edges"."""
    first = [cell for cell in grid.iloc[0] if cell != ""]
    rest = grid.iloc[1:]
    if len(first) > 3 or not all(cell.isdecimal() for cell in first) or rest.empty:
        return False
    nodes = int(first[0])
    edges = int(first[-1])
    fits = len(rest) in (edges, 2 * edges)
    has_chances = rest.shape[1] > 2 and (rest.iloc[:, 2] != "").all()
    labels = set(rest.iloc[:, 0]) | set(rest.iloc[:, 1])
    if len(first) == 1:
        return len(labels) <= nodes or fits
    if len(first) == 3:
        return first[0] == first[1] and len(labels) <= nodes and fits
    if has_chances or not any(map(str.isdecimal, labels)):
        if not fits:
            warn(f"{name} announces {edges:,} edges, but lists {len(rest):,}.")
        return True
    if fits and len(labels) <= nodes:
        if set(first) <= labels:
            warn(
                f"The first line of {name} was read as its numbers of nodes and edges. If it is an "
                "edge, move it down."
            )
        return True
    fits_reversed = (len(rest), len(labels)) == (nodes, edges)
    if fits_reversed or (len(labels) in (nodes, edges) and not set(first) <= labels):
        warn(
            f"The first line of {name}, {' '.join(first)!r}, was read as an edge. If it gives the "
            "numbers of nodes and edges, remove it."
        )
    return False


def _has_header(grid: pd.DataFrame, labels: Sequence[str], name: str, refuse_doubt: bool) -> bool:
    known = _TAILS | _HEADS | {folded(label) for label in labels}
    head = grid.head(_HEAD_ROWS).to_numpy()
    if any(len({folded(cell) for cell in row} & known) > 1 for row in head):
        return True
    if head[0][0] == "" and set(head[0]) == set(grid.iloc[:, 0]):  # the corner of a matrix
        return True
    has_numbers = [any(cell != "" and readings(cell) for cell in row) for row in head[:2]]
    if has_numbers == [False, True]:
        return True
    if has_numbers[0]:
        return False
    if len(grid) == 1:
        return _names_roles(list(head[0][:2])) and not re.search(r"\d", head[0][0])
    # Only words are left to go by. A heading occurs once, whereas most nodes occur again.
    ends = grid.iloc[:, :2]
    occurrences = pd.Series(ends.to_numpy().ravel()).value_counts()
    stands_apart = ends.isin(occurrences.index[occurrences == 1]).all(axis=1)
    if not stands_apart.iloc[0]:
        return False
    first = list(ends.iloc[0])
    shapes = set(map(_shape, first))
    node_shapes = set(map(_shape, ends.iloc[1:].head(_HEAD_ROWS).to_numpy().ravel()))
    looks_like_nodes = shapes <= node_shapes
    # Letters, or numbered labels such as n1 and n2, above more of their kind are nodes.
    if looks_like_nodes and all(shape == "x" or "0" in shape for shape in shapes):
        return False
    if _names_roles(first):
        return True
    doubt = (
        f"The first line of {name} could be a header or an edge, since neither {first[0]!r} nor "
        f"{first[1]!r} occurs again."
    )
    if refuse_doubt and not (looks_like_nodes and stands_apart.iloc[1:].any()):
        raise InputError(
            f"{doubt} If it is a header, say --source {first[0]!r} --target {first[1]!r}. If it is "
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
    if _ROLE.fullmatch(first) and _ROLE.fullmatch(second):
        return True
    return any(pattern.fullmatch(f"{first} {second}") for pattern in _PAIRED_HEADINGS)


def _without_header(grid: pd.DataFrame, listing: Listing, name: str) -> pd.DataFrame:
    width = grid.shape[1]
    is_square = width == len(grid) > 3 and grid.map(is_figure).all(axis=None)
    if is_square and set(grid.iloc[:, 0]) <= {"0", "1"}:
        raise InputError(
            f"{name} looks like a square matrix. Label its rows and columns with the nodes, or "
            "give a line for each edge."
        )
    if width > 3 and (grid != "").sum(axis=1).nunique() > 2:
        raise InputError(
            f"The lines of {name} differ in length, as in a list of each node's neighbours. Give a "
            "line for each edge: two nodes, and then any probability."
        )
    if width > 2 and grid.iloc[:, 1].isin(_ARROWS).all():
        tail, arrow, head, *rest = grid.columns
        table = _without_header(grid[[tail, head, *rest]], listing, name)
        return table.assign(type=grid[arrow].map(_ARROWS).to_numpy(object))
    further = [f"column {i + 1}" for i in range(3, width)]
    table = grid.reset_index(drop=True)
    table.columns = ["source", "target", listing.third_column, *further][:width]
    return table


def _with_header(table: pd.DataFrame) -> pd.DataFrame:
    """The table as it is; but a matrix with a row and a column for each node, as its arcs."""
    corner, *nodes = table.columns
    if len(nodes) != len(table) or set(tables.as_text_column(table[corner])) != set(nodes):
        return table
    columns = Columns(table)
    chances = np.nan_to_num([columns.chances(node) for node in nodes]).T
    # The diagonal keeps the nodes that have no arc.
    rows, heads = np.nonzero((chances != 0) | np.eye(len(nodes), dtype=bool))
    arcs = pd.DataFrame(
        {
            "source": tables.as_text_column(table[corner]).to_numpy(object)[rows],
            "target": np.array(nodes, object)[heads],
            "p": chances[rows, heads],
        }
    )
    arcs.attrs = table.attrs
    return arcs


def end_columns(table: pd.DataFrame) -> tuple[Any, Any]:
    """The columns of the arcs' tails and heads: by their headings, or else the first two."""
    tails, heads = (
        [name for name in table.columns if folded(name) in words] for words in (_TAILS, _HEADS)
    )
    if tails and heads:
        return find_column(tails, "source") or tails[0], find_column(heads, "target") or heads[0]
    names = list(table.columns)
    if len(names) > 2:
        names = [name for name in names if not _NO_NODES.fullmatch(folded(name))]
        roles = [name for name in names if _ROLE.fullmatch(folded(name))]
        names = roles if len(roles) == 2 else names
    if len(names) < 2:
        raise InputError(f"{table.attrs['file']} is no edge list: each row needs two nodes.")
    return names[0], names[1]


def _completed(table: pd.DataFrame, listing: Listing, labels: Sequence[str]) -> pd.DataFrame:
    """With the arcs that the file implies, and a loop on each node that has no arc."""
    if not (listing.undirected_by or listing.nodes):
        return table
    named = [column for label in labels if (column := find_column(table.columns, label))]
    tail, head = named[:2] if len(named) > 1 else end_columns(table)
    parts = [table]
    if listing.undirected_by:
        warn(
            f"{table.attrs['file']} says that it is undirected ({listing.undirected_by!r}), so "
            "each edge was read as an arc both ways."
        )
        mirrored = table.rename(columns={tail: head, head: tail})
        is_listed = pd.concat([table, mirrored]).duplicated().to_numpy()[len(table) :]
        parts.append(mirrored[~is_listed])
    linked = set(table[tail]) | set(table[head])
    if unlinked := [str(node) for node in listing.nodes if str(node) not in linked]:
        loops = dict.fromkeys(table.columns, "0") | {tail: unlinked, head: unlinked}
        parts.append(pd.DataFrame(loops, dtype=object))
    completed = pd.concat(parts, ignore_index=True)
    completed.attrs = table.attrs
    return completed


def direction_column(table: Columns, labels: Sequence[Any]) -> tuple[Any, Flags] | None:
    """The column that gives each edge's direction, as Gephi's Type does, and the rows that it
    says run both ways."""
    for name in table.table.columns:
        column = table.table[name]
        question = folded(name).removeprefix("is")
        if folded(name) in map(folded, labels):
            continue
        if column.dtype.kind != "O" and question not in _DIRECTION_QUESTIONS:
            continue
        codes, cells = pd.factorize(column.astype(object), use_na_sentinel=False)
        if len(cells) > _MOST_DIRECTIONS:
            continue
        if question in _DIRECTION_QUESTIONS:
            answers = [answer_in(cell) for cell in cells]
            yes_is_both = _DIRECTION_QUESTIONS[question]
            ways = [None if yes is None else yes == yes_is_both for yes in answers]
        else:
            ways = [_DIRECTIONS.get(folded(cell)) for cell in cells]
        unread = [cell for cell, way in zip(cells, ways) if way is None]
        unclear = [cell for cell in unread if not is_blank(cell)]
        if not unclear and ways.count(None) < len(ways):
            return name, np.array([bool(way) for way in ways])[codes]
        is_headed_so = question in _DIRECTION_QUESTIONS or question == "direction"
        if unclear and (is_headed_so or "undirected" in map(folded, cells)):
            raise InputError(
                f"Column {name!r}{table.of_file} gives the edges' directions, but holds "
                f"{unclear[0]!r}. Write directed or undirected under the heading Type."
            )
    return None


def read_edge_list(path: str | PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """Read a network's edge list: plain, or from SNAP, KONECT, Matrix Market, Pajek or DIMACS.

    Comments (# or %) and a first line of sizes are left out. If the file says that it is
    undirected, each edge gets a row for each way. A declared node without edges gets a loop.

    Parameters
    ----------
    path : str or Path
    encoding : str, optional
        By default it is detected.

    Returns
    -------
    DataFrame
        With the file's header, or the columns source, target and, if there is a third, p.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "graph.txt")
    ...     _ = path.write_text("# a path\\n3 2\\n0 1 0.5\\n1 2 0.25\\n")
    ...     read_edge_list(path).to_dict("list")
    {'source': [0, 1], 'target': [1, 2], 'p': [0.5, 0.25]}
    """
    table = load_edges(fetch(path), (), None, encoding, None)
    tail, head = end_columns(table)
    # Both ends are typed together, so that a node has one label.
    ends = tables.typed(pd.concat([table[tail], table[head]], ignore_index=True), table.attrs)
    for name in table.columns.drop([tail, head]):
        table[name] = tables.typed(table[name], table.attrs)
    table[tail], table[head] = np.split(ends.to_numpy(), 2)
    return table

"""A network's file as a table of arcs: their tails, their heads and their directions."""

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
from .edge_header import (
    HEAD_HEADINGS,
    ROLE_HEADING,
    TAIL_HEADINGS,
    has_header,
    states_size,
    title_rows,
)
from .layout import trimmed
from .network_formats import Listing, listing_of
from .numbers import answer_in, is_blank, is_figure
from .sources import File, fetch

# Two cells and any number, where the first could be a hashtag.
_TAGGED_EDGE = re.compile(r"^#[^\s#,;:]+[,;\t ][^\s,;]+(?:[,;\t ][\d.]+)?$", re.MULTILINE)
_NON_NODE_HEADING = re.compile(r"(?:edge)?id|index|column1|date|time|timestamp|year|weight|p")
# Words for a direction, with whether they mean both ways.
_DIRECTIONS = {
    "directed": False,
    "oneway": False,
    "arc": False,
    "undirected": True,
    "mutual": True,
    "both": True,
    "bidirectional": True,
    "twoway": True,
}
# Headings over yes and no, with whether yes means both ways.
_DIRECTION_QUESTIONS = _DIRECTIONS | {"reciprocal": True, "reciprocated": True, "symmetric": True}
_ARROWS = dict.fromkeys(("--", "-", "<->"), "undirected") | dict.fromkeys(("->", "-->"), "directed")
# A column of more distinct cells than this is about something else.
_MOST_DIRECTIONS = 20
# So many characters decide whether a file holds nothing but numbers.
_OPENING_CHARS = 100_000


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
        return _matrix_as_arcs(tables.load(file, labels, (), sheet, encoding, decimal))
    text = decode(file.content, file.name, encoding)
    listing = listing_of(text, file.name)
    grid, delimiter = _grid(listing.text, file.name)
    titles = grid.index[:0]
    if not listing.is_bare:
        titles = title_rows(grid)
        grid = grid.drop(titles)
        if states_size(grid, file.name):
            grid = grid.iloc[1:]
        elif has_header(grid, labels, file.name, refuse_doubt):
            table = _matrix_as_arcs(tables.load(file, labels, (), sheet, encoding, decimal))
            return _completed(table, listing, labels)
    _note_lines_left_out(text, titles, file.name)
    table = _without_header(grid.loc[:, (grid != "").any(axis=0)], listing, file.name)
    tables.annotate(table, file.name, ["source", "target"], delimiter, decimal)
    return _completed(table, listing, labels)


def _note_lines_left_out(text: str, titles: pd.Index, name: str) -> None:
    tagged = _TAGGED_EDGE.findall(text)
    if tagged:
        warn(
            f"Lines of {name} that begin with # were left out as comments, though "
            f"{len(tagged):,} could be edges, such as {tagged[0]!r}. If they are, add the header "
            "source, target."
        )
    if len(titles):
        warn(f"{name}, up to row {titles[-1] + 1}: left out as lying above the edges.")


def _grid(text: str, name: str) -> tuple[pd.DataFrame, str]:
    """The cells without empty rows and columns, and the delimiter."""
    holds_only_numbers = not re.search(r"[^\d\s.eE+-]", text[:_OPENING_CHARS])
    if holds_only_numbers:  # Any white space parts numbered nodes.
        text = text.replace("\t", " ")
    grid, delimiter = split(text, name)
    grid = trimmed(grid)
    grid = grid.loc[(grid != "").any(axis=1), (grid != "").any(axis=0)]
    if grid.shape[1] < 2:
        raise InputError(
            f"{name} is no edge list: each line needs two nodes, and may then have a probability."
        )
    return grid, delimiter


def _without_header(grid: pd.DataFrame, listing: Listing, name: str) -> pd.DataFrame:
    """The grid under the headings source, target and so on, if its lines are edges."""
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


def _matrix_as_arcs(table: pd.DataFrame) -> pd.DataFrame:
    """The arcs of a matrix with a row and a column for each node; any other table as it is."""
    corner, *nodes = table.columns
    if len(nodes) != len(table):
        return table
    row_labels = tables.as_text_column(table[corner])
    if set(row_labels) != set(nodes):
        return table
    columns = Columns(table)
    chances = np.nan_to_num([columns.chances(node) for node in nodes]).T
    # The diagonal keeps the nodes that have no arc.
    rows, heads = np.nonzero((chances != 0) | np.eye(len(nodes), dtype=bool))
    arcs = pd.DataFrame(
        {
            "source": row_labels.to_numpy(object)[rows],
            "target": np.array(nodes, object)[heads],
            "p": chances[rows, heads],
        }
    )
    arcs.attrs = table.attrs
    return arcs


def end_columns(table: pd.DataFrame) -> tuple[Any, Any]:
    """The columns of the arcs' tails and heads: by their headings, or else the first two."""
    tails = [name for name in table.columns if folded(name) in TAIL_HEADINGS]
    heads = [name for name in table.columns if folded(name) in HEAD_HEADINGS]
    if tails and heads:
        return _preferring("source", tails), _preferring("target", heads)
    names = list(table.columns)
    if len(names) > 2:
        names = [name for name in names if not _NON_NODE_HEADING.fullmatch(folded(name))]
        roles = [name for name in names if ROLE_HEADING.fullmatch(folded(name))]
        if len(roles) == 2:
            names = roles
    if len(names) < 2:
        raise InputError(f"{table.attrs['file']} is no edge list: each row needs two nodes.")
    return names[0], names[1]


def _preferring(usual_name: str, columns: list[Any]) -> Any:
    column = find_column(columns, usual_name)
    return columns[0] if column is None else column


def _completed(table: pd.DataFrame, listing: Listing, labels: Sequence[str]) -> pd.DataFrame:
    """With the arcs that the file implies, and a loop on each node that has no arc."""
    if not (listing.undirected_by or listing.nodes):
        return table
    matches = [find_column(table.columns, label) for label in labels]
    named = [column for column in matches if column]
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
    unlinked = [str(node) for node in listing.nodes if str(node) not in linked]
    if unlinked:
        loops = dict.fromkeys(table.columns, "0") | {tail: unlinked, head: unlinked}
        parts.append(pd.DataFrame(loops, dtype=object))
    completed = pd.concat(parts, ignore_index=True)
    completed.attrs = table.attrs
    return completed


def direction_column(table: Columns, labels: Sequence[Any]) -> tuple[Any, Flags] | None:
    """The column that gives each edge's direction, as Gephi's Type does, and the rows that it
    says run both ways."""
    label_headings = {folded(label) for label in labels}
    for name in table.table.columns:
        if folded(name) in label_headings:
            continue
        runs_both_ways = _directions_in(table, name)
        if runs_both_ways is not None:
            return name, runs_both_ways
    return None


def _directions_in(table: Columns, name: Any) -> Flags | None:
    """The rows that this column says run both ways; None if it is about something else."""
    column = table.table[name]
    heading = folded(name).removeprefix("is")
    is_question = heading in _DIRECTION_QUESTIONS
    if column.dtype.kind != "O" and not is_question:
        return None
    codes, cells = pd.factorize(column.astype(object), use_na_sentinel=False)
    if len(cells) > _MOST_DIRECTIONS:
        return None
    both_ways = [_means_both_ways(cell, heading) for cell in cells]
    unread = [cell for cell, both in zip(cells, both_ways) if both is None]
    unclear = [cell for cell in unread if not is_blank(cell)]
    if unclear:
        if is_question or heading == "direction" or "undirected" in map(folded, cells):
            raise InputError(
                f"Column {name!r}{table.of_file} gives the edges' directions, but holds "
                f"{unclear[0]!r}. Write directed or undirected under the heading Type."
            )
        return None
    if len(unread) == len(cells):
        return None
    runs_both_ways: Flags = np.array([bool(both) for both in both_ways])[codes]
    return runs_both_ways


def _means_both_ways(cell: object, heading: str) -> bool | None:
    """What a cell under this folded heading says of its edge; None if it gives no direction."""
    if heading not in _DIRECTION_QUESTIONS:
        return _DIRECTIONS.get(folded(cell))
    answer = answer_in(cell)
    if answer is None:
        return None
    return answer == _DIRECTION_QUESTIONS[heading]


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

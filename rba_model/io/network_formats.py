"""The formats in which networks are published, each brought to plain lines of arcs."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError, warn

# Beyond this, the labels of the nodes alone would take gigabytes.
_MOST_NODES = 20_000_000
# A format shows itself within so many characters.
_OPENING = 100_000
_COMMENT = re.compile(r"^[ \t\"]*(?:[#%]|//).*$", re.MULTILINE)
_MATRIX_MARKET = re.compile(r"\s*%+ *MatrixMarket\b(.*)", re.IGNORECASE)
_PAJEK = re.compile(r"^[ \t]*\*vertices\b", re.IGNORECASE | re.MULTILINE)
_DIMACS = re.compile(r"(?:c\b.*\n|\s)*p +[a-z]+ +(\d+) +\d+ *\n")
_KONECT = re.compile(r"\s*% *(sym|asym|bip)\b *(\w*)")
_FOREIGN = {
    "GraphML or GEXF": r"\s*<(\?xml|graphml|gexf)",
    "GML": r"(\s*(Creator|Version).*)*\s*graph\s*\[",
    "DOT": r"\s*(strict\s+)?(di)?graph\b[^\n]*\s*\{\s*[^}'\s]",
    "JSON": r"\s*[\[{]\s*[\[{\"]",
    "GDF": r"\s*nodedef>",
    "UCINET's DL": r"\s*(?i:dl)[\s,]+(?i:n) *=",
}
_SAYS_UNDIRECTED = re.compile(
    r"\b(?:un|non)-?directed\b|\bsymmetric\b|\bbidirectional\b|\bdirected\W+(?:false|no)\b",
    re.IGNORECASE,
)
_SAYS_DIRECTED = re.compile(
    r"(?<!-)\bdirected\b(?!\W+(?:false|no)\b)"
    r"|\b(?:not|non)\W+(?:an? )?(?:undirected|symmetric|bidirectional)"
    r"|\b(?:undirected|symmetric|bidirectional)\W+(?:false|no)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Listing:
    """A network's lines, and what its file says about them."""

    text: str
    is_bare: bool = False  # whether every line is known to be an edge: no header and no sizes
    undirected_by: str = ""  # the words that say that each edge runs both ways
    nodes: Sequence[object] = ()  # all of them, if the file declares them
    third_column: str = "p"


def listing_of(text: str, name: str) -> Listing:
    """Tell the format by the content."""
    opening = text[:_OPENING]
    banner = _MATRIX_MARKET.match(opening)
    if banner:
        return _matrix_market(text, banner[1].casefold().split(), name)
    if _PAJEK.search(opening):
        return _pajek(text, name)
    problem_line = _DIMACS.match(opening)
    if problem_line:
        return _dimacs(text, _numbered_nodes(int(problem_line[1]), name))
    konect_line = _KONECT.match(opening)
    if konect_line:
        return _konect(text, shape=konect_line[1], weighting=konect_line[2], name=name)
    for format_name, pattern in _FOREIGN.items():
        if re.match(pattern, opening):
            raise InputError(
                f"{name} is in the format {format_name}, not a list of edges. Export its edges as "
                "CSV, or read it with NetworkX and pass the graph to rba.Network."
            )
    return Listing(_COMMENT.sub("", text), undirected_by=_undirected_comment(opening, name))


def _undirected_comment(opening: str, name: str) -> str:
    """The comment that calls the network undirected, as those of SNAP do."""
    comments = [line.strip() for line in _COMMENT.findall(opening)]
    undirected = next(filter(_SAYS_UNDIRECTED.search, comments), "")
    if undirected and any(map(_SAYS_DIRECTED.search, comments)):
        warn(
            f"The comments of {name} leave in doubt whether it is directed ({undirected!r}). If "
            "each edge runs both ways, say --undirected (directed=False)."
        )
        return ""
    return undirected


def _numbered_nodes(count: int, name: str) -> range:
    if count > _MOST_NODES:
        raise InputError(f"{name} declares {count:,} nodes, and the limit is {_MOST_NODES:,}.")
    return range(1, count + 1)


def _matrix_market(text: str, banner: list[str], name: str) -> Listing:
    size_line, _, body = _COMMENT.sub("", text).strip().partition("\n")
    sizes = [int(size) for size in re.findall(r"\d+", size_line)]
    if "coordinate" not in banner or "complex" in banner or "skew-symmetric" in banner:
        raise InputError(
            f"{name} is a Matrix Market file of the kind {' '.join(banner)!r}. A network needs "
            "the coordinate form, with real entries or a pattern, general or symmetric."
        )
    if len(sizes) != 3 or sizes[0] != sizes[1]:
        raise InputError(
            f"{name} gives its size as {size_line.strip()!r}, but a network's matrix needs as many "
            "rows as columns, and then the number of entries."
        )
    _, node_count, announced = sizes
    listed = sum(bool(line.strip()) for line in body.split("\n"))
    if listed != announced:
        warn(f"{name} announces {announced:,} edges, but lists {listed:,}.")
    return Listing(
        body,
        is_bare=True,
        undirected_by=next((word for word in banner if word in ("symmetric", "hermitian")), ""),
        nodes=_numbered_nodes(node_count, name),
    )


def _konect(text: str, shape: str, weighting: str, name: str) -> Listing:
    if shape == "bip":
        raise InputError(
            f"{name} says that it is bipartite, so one number means two nodes in its two columns. "
            "Give it the header 'source target', and read it without --network."
        )
    # In these two kinds, a third column counts how often an edge occurs.
    counts_edges = weighting in ("unweighted", "positive")
    return Listing(
        _COMMENT.sub("", text),
        is_bare=True,
        undirected_by="% sym" if shape == "sym" else "",
        third_column="count" if counts_edges else "p",
    )


def _dimacs(text: str, nodes: range) -> Listing:
    """An edge's line begins with e, and an arc's with a."""
    lines = re.findall(r"^([ea])[ \t]+(.*)$", text, re.MULTILINE)
    return Listing(
        "\n".join(numbers for _, numbers in lines),
        is_bare=True,
        undirected_by="e" if any(letter == "e" for letter, _ in lines) else "",
        nodes=nodes,
    )


def _pajek(text: str, name: str) -> Listing:
    labels, arcs = _pajek_sections(text, name)
    if len(set(labels.values())) < len(labels):
        warn(f"{name} gives two vertices one label, so the nodes go by their numbers.")
        labels = {node: node for node in labels}
    lines = []
    for tail, head, *weight in arcs:
        cells = [labels.get(tail, tail), labels.get(head, head), *weight]
        lines.append(",".join(map(_quoted, cells)))
    # Pajek's programs write a weight of 1 on every edge of an unweighted network.
    is_unweighted = all(re.fullmatch(r"(1(\.0*)?)?", "".join(arc[2:])) for arc in arcs)
    return Listing(
        "\n".join(lines),
        is_bare=True,
        nodes=list(labels.values()),
        third_column="weight" if is_unweighted else "p",
    )


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'


def _pajek_sections(text: str, name: str) -> tuple[dict[str, str], list[list[str]]]:
    """Each vertex's label by its number, and the arcs, among which an edge runs both ways."""
    labels: dict[str, str] = {}
    arcs: list[list[str]] = []
    section = ""
    for line in filter(str.strip, _COMMENT.sub("", text).split("\n")):
        words = _pajek_words(line, name)
        if words[0].startswith("*"):
            section = words[0][1:].casefold()
            if section == "vertices":
                count = int(words[1]) if words[1:] and words[1].isdecimal() else 0
                labels = {str(node): str(node) for node in _numbered_nodes(count, name)}
        elif section == "vertices":
            labels[words[0]] = words[1] if len(words) > 1 else words[0]
        elif section in ("arcs", "edges", "arcslist", "edgeslist"):
            arcs += _pajek_arcs(words, section)
        else:
            raise InputError(
                f"{name} has a section *{section}. Of a Pajek file, only vertices, arcs, edges and "
                "their lists can be read."
            )
    return labels, arcs


def _pajek_words(line: str, name: str) -> list[str]:
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split = True
    lexer.quotes = '"'
    lexer.commenters = ""
    try:
        return list(lexer)
    except ValueError:
        raise InputError(f"The line {line!r} of {name} has an unclosed quote.") from None


def _pajek_arcs(words: list[str], section: str) -> list[list[str]]:
    """Each arc of a line, as its tail, its head and any weight."""
    tail, *rest = words
    if section.endswith("list"):
        arcs = [[tail, head] for head in rest]
    else:
        # Words after the weight say how to draw the arc.
        weight = [word for word in rest[1:2] if not word.isalpha()]
        arcs = [[tail, head, *weight] for head in rest[:1]]
    if section.startswith("edges"):
        arcs += [[head, tail, *weight] for tail, head, *weight in arcs if head != tail]
    return arcs

"""Proposals as one page. It has no scripts: radio buttons and a style sheet do the choosing."""

from __future__ import annotations

import math
from typing import Any

import jinja2

from .. import text
from ..figures import number
from ..words import about, words_of
from . import charts, tables
from .record import Meeting, Proposed
from .tables import Column, Table

_FIRST_ROWS = 14
# All the proposals together have so many rows of each kind, and each has at least so many.
_MOST_ROWS = 3_000
_FEWEST_ROWS = 60
_MOST_CURVES = 400
_MOST_SIDE_BY_SIDE = 8


def figures_of(column: Column) -> list[str]:
    if column.kind == "text":
        return [number(cell) for cell in column.cells]
    formats = {"share": "+.1%", "percent": ".1%", "change": f"+,.{column.decimals}f"}
    spec = formats.get(column.kind, f",.{column.decimals}f")
    texts = [format(cell, spec) if math.isfinite(cell) else "–" for cell in column.cells]
    if column.kind == "percent" and not any(".0%" not in cell for cell in texts if cell != "–"):
        texts = [cell.replace(".0%", "%") for cell in texts]
    return [_unsigned_zero(cell).replace("-", "−") for cell in texts]


def _unsigned_zero(figure: str) -> str:
    return figure if figure.strip("+-0.,%") else figure.lstrip("+-")


def _rows(table: Table) -> list[list[str]]:
    return [list(row) for row in zip(*map(figures_of, table))]


def _spend_table(proposal: Proposed, key: str, most_rows: int) -> dict[str, Any]:
    """Times keep their order. Otherwise the largest changes, or spends, come first."""
    table = tables.changes(proposal, key)
    spend = proposal.spend_by(key).reset_index(drop=True)
    sizes = spend.get("change", spend["planned"])
    if key in proposal.line_keys:
        is_used = (spend.filter(["baseline", "planned"]) > 0).any(axis=1)
        sizes = sizes[is_used | proposal.is_a_media_plan]
        sizes = sizes.sort_values(key=abs, ascending=False, kind="stable")
    shown = sizes.head(most_rows)
    largest = shown.abs().max() or 1.0
    return {
        "key": key,
        "table": [
            column._replace(cells=[column.cells[i] for i in shown.index]) for column in table
        ],
        "bars": (shown / largest).tolist(),
        "left_out": len(sizes) - len(shown),
    }


def _section(proposal: Proposed, count: int) -> dict[str, Any]:
    most_rows = max(_MOST_ROWS // count, _FEWEST_ROWS)
    curves = proposal.curves
    if len(curves) * count > _MOST_CURVES:
        curves = sorted(curves, key=lambda curve: -curve.planned[0])[: _MOST_CURVES // count]
    return {
        "proposal": proposal,
        "words": words_of(proposal.plan),
        "headline": tables.headline(proposal),
        "spends": [_spend_table(proposal, key, most_rows) for key in proposal.groupings],
        "curves": [(curve, charts.curve_chart(curve)) for curve in curves],
        "has_rivals": getattr(about(proposal.plan), "rivals", False),
        "limits": [
            column._replace(cells=column.cells[:most_rows]) for column in tables.limits(proposal)
        ],
        "on_the_calendar": tables.on_the_calendar(proposal),
        "facts": text.facts(proposal.plan),
    }


def rendered(meeting: Meeting) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(rows_of=_rows, number=number, first_rows=_FIRST_ROWS)
    proposals = meeting.proposals
    tested = meeting.tested
    side_by_side = tables.side_by_side(meeting)
    fits = len(proposals) <= _MOST_SIDE_BY_SIDE and len(side_by_side[0].cells) <= _FEWEST_ROWS
    return templates.get_template("page.html").render(
        meeting=meeting,
        words=words_of(proposals[0].plan),
        overview=tables.overview(meeting),
        side_by_side=side_by_side if fits else None,
        chart=charts.proposals_chart(meeting),
        sections=[_section(proposal, len(proposals)) for proposal in proposals],
        tested=tested,
        tests=tables.tests(tested) if tested else None,
    )
